"""Scores that need no truth: how well an estimate describes other snapshots of the same user.

The estimate's law of a snapshot is Gaussian, with the covariance Σ = R̃ + N₀I. N₀ is the one that all
estimators are given. S is the sample covariance of the held-out snapshots. No score depends on the units.
"""

import numpy as np

from asfest.contract import describe
from asfest.metrics.answer import Answer
from asfest.metrics.link import power_along, strongest
from asfest.metrics.sharing import kept
from asfest.metrics.truth import Truth
from asfest.model.covariance import sample_covariance

_DIAGONAL_LOADING = 1e-10  # of the held-out power, so that Σ has an inverse


@describe(title="Held-out log-likelihood (nats a port)")
def held_out_likelihood(answer: Answer, truth: Truth) -> np.ndarray:
    """Log-likelihood of held-out snapshots over that of white noise of their power, in nats a port."""
    values, _, power = _in_eigenbasis(answer)
    values = np.maximum(values, _DIAGONAL_LOADING / 2)  # an indefinite Σ is no law, and gets the worst score
    return 1 - np.mean(np.log(values) + power / values, axis=1)


@describe(title="Held-out power in the beams")
def held_out_beam_power(answer: Answer, truth: Truth, *, beams: int = 1) -> np.ndarray:
    """Share of the held-out snapshots' power that the dominant eigenvectors of the estimate capture."""
    _, _, power = _in_eigenbasis(answer)
    return power[:, strongest(beams, "beams", truth)].sum(axis=1) / truth.antennas


@describe(title="NMSE of a withheld antenna")
def held_out_prediction_nmse(answer: Answer, truth: Truth) -> np.ndarray:
    """NMSE of predicting each antenna of a held-out snapshot from the others, with the estimated covariance.

    The LMMSE prediction of antenna m misses by (Σ⁻¹y)_m / (Σ⁻¹)_mm.
    """
    values, vectors, _ = _in_eigenbasis(answer)
    inverse = vectors / values[:, None] @ vectors.conj().mT
    missed = np.vecdot(inverse, inverse @ _unit_sample(truth)[0]).real
    return np.mean(missed / np.einsum("nmm->nm", inverse).real ** 2, axis=1)


@kept
def _unit_sample(truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    """S over its mean diagonal, and that mean (N, 1)."""
    sample = sample_covariance(truth.held_out)
    power = np.einsum("nmm->n", sample).real[:, None] / truth.antennas
    return sample / power[..., None], power


@kept
def _in_eigenbasis(answer: Answer) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Σ's rising eigenvalues (N, M), its eigenvectors u, and uᴴSu, in units of the held-out power."""
    sample, unit = _unit_sample(answer.truth)
    noise = answer.observations.noise_power[:, None]
    values, vectors = np.linalg.eigh(answer.covariance)
    values = values / unit + np.maximum(noise / unit, _DIAGONAL_LOADING)
    values[np.abs(values) < _DIAGONAL_LOADING / 2] = _DIAGONAL_LOADING / 2
    return values, vectors, power_along(vectors, sample)
