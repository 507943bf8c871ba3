"""Which models a user's pilots get, and how far each is trusted."""

import numpy as np
from scipy import linalg, optimize

from asfest.estimators.auto.ofdm.models import Model, OnBeams, OnTaps
from asfest.kernels.ofdm.band import Band
from asfest.kernels.ofdm.delays import Profile, delay_profile, energy
from asfest.kernels.ofdm.eigenbeams import Eigenbeams
from asfest.kernels.ofdm.taps import MOST_TAPS, fitted_taps
from asfest.learning.layers import Weights
from asfest.learning.ofdm.prior import evidence_of, learned_scatter

_PROMISING = 1.25  # the eigenvectors' foreseen error over the beams', up to which the geometry is in doubt
_TAP_STEPS = 30
_UNSURE = 0.1  # the divergences' relative error, which draws the shares of like models together


def blended(data: np.ndarray, band: Band, weights: Weights) -> tuple[OnBeams, list[tuple[float, Model]]]:
    """The model of `data` (S, N, E) on the array's beams, and all models that count, each with its share.

    Where the geometry explains the pilots at no less cost than their own eigenvectors would, a model on those
    and one without any beams join it.
    """
    profile = delay_profile(data, band.comb)
    first, own = _on_beams(data, band, profile, weights), Eigenbeams(data, profile)
    missed = energy(first.residual) / len(data) + first.divergence - data[0].size - 3 * data[0].size ** 0.5
    if own.foreseen_error() > _PROMISING * (first.error + max(missed, 0)):
        return first, [(1.0, first)]
    models: list[Model] = [first, _on_beams(data, Band(band.comb, own.beams), profile, weights, own.cost)]
    if len(first.scatter.delays) <= MOST_TAPS // 2:
        models.append(OnTaps(fitted_taps(data, profile, _TAP_STEPS), data))
    return first, [
        (float(share), model) for share, model in zip(_shares(models), models, strict=True) if share
    ]


def _on_beams(data: np.ndarray, band: Band, profile: Profile, weights: Weights, cost: float = 0.0) -> OnBeams:
    scatter = learned_scatter(evidence_of(data, band, profile), weights)
    return OnBeams(scatter, scatter.solve(data), cost)


def _shares(models: list[Model]) -> np.ndarray:
    """Those that minimise Stein's estimate of the blend's error, ‖residual‖² + 2·divergence, and sum to 1."""
    residuals = np.array([model.residual.ravel() for model in models], dtype=np.complex128)
    centre, layers = residuals.mean(axis=0), len(models[0].residual)
    residuals -= centre
    # A learned filter's divergence is itself an estimate, so it must win by that estimate's error.
    divergences = [model.divergence * (1 + _UNSURE * isinstance(model, OnBeams)) for model in models]
    gram = (residuals @ residuals.conj().T).real / layers
    slope = (residuals @ centre.conj()).real / layers + divergences
    gram += _UNSURE * min(divergences) * np.eye(len(gram))
    # A heavy penalty on the sum makes it a problem of non-negative least squares.
    heavy = 1e4 * (gram.trace() + np.ptp(slope) + 1)
    root = linalg.cholesky(gram + heavy + 1e-8 * heavy * np.eye(len(gram)))
    shares = optimize.nnls(root, linalg.solve_triangular(root, heavy - slope + slope.min(), trans="T"))[0]
    shares[shares <= 0.01 * shares.sum()] = 0
    return shares / shares.sum()
