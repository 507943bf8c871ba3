"""Lean on the data where a fitted covariance fails, as far as the evidence says.

The prior is a generalised inverse Wishart law round the model. In the model's eigenvectors, strongest first,
each component is regressed on those before it, and the model counts as ν_i snapshots for component i:

    1/ν_i = 1/ν + ε·λ_i/(N₀·T)

A slight error in a strong eigenvector leaks more than the noise holds, so ε lets the data decide those first.
With ε = 0 the posterior mean is (ν·R₀ + T·R̂)/(ν + T).
"""

from functools import cache

import numpy as np
from scipy.linalg.lapack import zpotrf
from scipy.special import gammaln

from asfest.estimators.auto.repair.response import ResponseLikelihood
from asfest.estimators.auto.repair.self_calibration import PortCovariance
from asfest.kernels.filters import LOADS, SLIGHT_FLOOR, loaded
from asfest.model.covariance import energy_of

_WEIGHTS = np.logspace(3, -3, 13)  # ν/T
_LEAKS = np.append(0, np.logspace(-3, 3, 7))  # ε
_NOTICEABLE = 0.02  # the NMSE between the model and the answer, from which the user is told
_MOST_HEDGE = 0.3  # and less beyond T = M, where the filter of R̂ itself grows exact
_HIDDEN = 0.2  # of the sampling error, which adds 4% to the NMSE
_SPHERICITY_LIMIT = 3.0  # standard deviations
_OWN_FAULTS = 0.02  # of the dispersion. The fit leaves up to 0.007 on a perfect line of 2,048


def fails(likelihood: ResponseLikelihood, n_snapshots: int) -> bool:
    """John's test of sphericity: whether R̂, whitened with the model, is further from I than chance allows."""
    chance = _SPHERICITY_LIMIT * np.sqrt(2) / len(likelihood.signal)
    return likelihood.dispersion(n_snapshots) > 1 + max(chance, _OWN_FAULTS)


def reconciled(model: np.ndarray, recording: PortCovariance) -> tuple[np.ndarray, bool]:
    """The covariance (M, M) without noise, and whether the `model` had to be distrusted."""
    count = recording.n_snapshots
    likelihood = ResponseLikelihood.of(recording.covariance, model, recording.noise)
    if not fails(likelihood, count):
        return model, False
    (mean, data_decide), scored = _posterior_mean(likelihood, count), recording.scored(model)
    differs = energy_of(mean - model) > _NOTICEABLE * energy_of(
        mean
    )  # very many snapshots overrule any model
    distrusted = data_decide and bool(differs or scored.needs_loading)
    if scored.floor > SLIGHT_FLOOR:
        return mean, distrusted
    # The angles hold, so the paths are coherent or near, or the snapshots are dependent after all. The
    # next ones may show the paths fading apart: add as much of the model as the sampling error hides.
    scored = scored.best_blurred()
    cautious = loaded(scored.covariances[0], LOADS[scored.errors.argmin()])
    sampling = recording.covariance.trace().real / np.sqrt(count)
    share = min(
        _HIDDEN * sampling / max(np.linalg.norm(cautious - mean), 1e-9),
        _MOST_HEDGE * min(len(model) / count, 1),
    )
    return mean + share * (cautious - mean), distrusted or bool(scored.blur)


def _posterior_mean(likelihood: ResponseLikelihood, n_snapshots: int) -> tuple[np.ndarray, bool]:
    """The covariance (M, M) without noise, from R̂ and from the model.

    Also returns whether the data count for more than the model does.
    """
    covariance, noise = likelihood.sample, likelihood.noise
    values, vectors = np.linalg.eigh(likelihood.signal)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    roots = np.sqrt(values + noise)
    scatter = n_snapshots * (vectors / roots).conj().T @ covariance @ (vectors / roots)

    @cache
    def posterior(weight: int, leak: int) -> tuple[float, np.ndarray]:
        prior = n_snapshots / (1 / _WEIGHTS[weight] + _LEAKS[leak] * values / noise)
        return _evidence_and_root(scatter, n_snapshots, prior)

    best, last = (len(_WEIGHTS) // 3, 2), None
    while best != last:  # climb the evidence
        around = [(best[0] + i, best[1] + j) for i, j in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))]
        inside = [(i, j) for i, j in around if 0 <= i < len(_WEIGHTS) and 0 <= j < len(_LEAKS)]
        best, last = max(inside, key=lambda place: posterior(*place)[0]), best
    root = (vectors * roots) @ posterior(*best)[1]

    # Where the model is far off, it would lift directions in which the data hold noise alone. So no direction
    # gets more power than was measured there. Fewer snapshots than ports miss some directions altogether:
    # those may hold as much as each snapshot had outside the span of the others.
    values, vectors = np.linalg.eigh(root @ root.conj().T)
    measured = np.vecdot(vectors.T, (covariance @ vectors).T).real
    if (missed := len(values) - n_snapshots) > 0:
        spanned = np.linalg.eigvalsh(covariance)[missed:]
        spanned = spanned[spanned > 1e-9 * spanned[-1]]  # taking off a mean leaves one fewer
        measured = np.maximum(
            measured * len(values) / n_snapshots, n_snapshots / np.mean(1 / spanned) / missed
        )
    mean = vectors * np.maximum(np.minimum(values, measured) - noise, 0) @ vectors.conj().T
    return mean, _WEIGHTS[best[0]] < 1


def _evidence_and_root(scatter: np.ndarray, n_snapshots: int, prior: np.ndarray) -> tuple[float, np.ndarray]:
    """The log evidence for the `prior` snapshots ν_i, and a root of the whitened posterior mean.

    One Cholesky factor of T·R̂ + diag(ν) holds every regression, with the squares of the residuals.
    """
    factor, indefinite = zpotrf(scatter + np.diag(prior), lower=True, clean=True)
    if indefinite:  # by rounding
        return -np.inf, np.eye(len(prior))
    residuals, shape = factor.diagonal().real ** 2, prior + np.arange(1, len(prior) + 1)
    growth = np.log(residuals / prior)
    evidence = gammaln(shape + n_snapshots) - gammaln(shape) - n_snapshots * np.log(residuals)
    return np.sum(evidence - shape * growth - (np.cumsum(growth) - growth)), factor / np.sqrt(
        prior + n_snapshots
    )
