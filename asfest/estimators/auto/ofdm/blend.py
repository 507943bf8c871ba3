"""Which models a user's pilots get, and how far each is trusted."""

import numpy as np
from scipy import linalg, optimize

from asfest.estimators.auto.ofdm.models import Model, OnBeams, OnTaps
from asfest.kernels.ofdm.band import Band
from asfest.kernels.ofdm.delays import Profile, energy
from asfest.kernels.ofdm.eigenbeams import Eigenbeams
from asfest.kernels.ofdm.taps import MOST_TAPS, fitted_taps
from asfest.learning.layers import Weights
from asfest.learning.ofdm.prior import evidence_of, learned_scatter

_PROMISING = 1.05  # the eigenvectors' foreseen error over the beams', up to which the geometry is in doubt
_TAP_STEPS = 30
# The factors on the divergences of the beams, the eigenvectors and the taps. The last two fit the noise in
# ways that their counts miss. They and `_UNSURE` give the least error on the training mix.
_CAUTION = (0.95, 1.1, 1.15)
_UNSURE = 0.8  # draws the shares of like models together, since their divergences are only estimates


def blended(
    data: np.ndarray, band: Band, profile: Profile, weights: Weights
) -> tuple[OnBeams, list[tuple[float, Model]]]:
    """The model of `data` (S, N, E) on the array's beams, and all models that count, each with its share.

    Where the geometry explains the pilots at no less cost than their own eigenvectors would, a model on those
    and one without any beams join it.
    """
    first, own = _on_beams(data, band, profile, weights), Eigenbeams(data, profile)
    missed = energy(first.residual) / len(data) + first.divergence - data[0].size - 3 * data[0].size ** 0.5
    error = first.error + max(missed, 0)
    if (foreseen := own.foreseen_error()) > _PROMISING * error:
        return first, [(1.0, first)]
    models: list[Model] = [first, _on_beams(data, Band(band.comb, own.beams), profile, weights, own.cost)]
    if len(first.scatter.delays) <= MOST_TAPS // 2:
        models.append(OnTaps(fitted_taps(data, profile, _TAP_STEPS), data))
    shares = _shares(models, min(error / foreseen, 2) ** 0.6)
    return first, [(float(share), model) for share, model in zip(shares, models, strict=True) if share]


def _on_beams(data: np.ndarray, band: Band, profile: Profile, weights: Weights, cost: float = 0.0) -> OnBeams:
    scatter = learned_scatter(evidence_of(data, band, profile), weights)
    return OnBeams(scatter, scatter.solve(data), cost)


def _shares(models: list[Model], doubt: float) -> np.ndarray:
    """Those that minimise Stein's estimate of the blend's error, ‖residual‖² + 2·divergence, and sum to 1.

    doubt: a further factor on the first model's divergence.
    """
    residuals = np.array([model.residual.ravel() for model in models], dtype=np.complex128)
    centre, layers = residuals.mean(axis=0), len(models[0].residual)
    residuals -= centre
    divergences = [factor * model.divergence for factor, model in zip(_CAUTION, models, strict=False)]
    divergences[0] *= doubt
    gram = (residuals @ residuals.conj().T).real / layers
    slope = (residuals @ centre.conj()).real / layers + divergences
    gram += _UNSURE * min(divergences) * np.eye(len(gram))
    # A heavy penalty on the sum makes it a problem of non-negative least squares.
    heavy = 1e4 * (gram.trace() + np.ptp(slope) + 1)
    root = linalg.cholesky(gram + heavy + 1e-8 * heavy * np.eye(len(gram)))
    shares = optimize.nnls(root, linalg.solve_triangular(root, heavy - slope + slope.min(), trans="T"))[0]
    shares[shares <= 0.01 * shares.sum()] = 0
    return shares / shares.sum()
