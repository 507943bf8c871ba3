"""What a link loses by using an estimated covariance R̃ in place of the true R."""

import numpy as np

from asfest.contract import describe
from asfest.metrics.answer import Answer
from asfest.metrics.sharing import kept
from asfest.metrics.truth import Truth
from asfest.model.checks import scalar


@describe(title="LMMSE loss (dB)")
def lmmse_loss_db(answer: Answer, truth: Truth) -> np.ndarray:
    """Error of channel estimation with the estimated covariance over that with the true one, in dB.

    The filter is W = R̃(R̃ + N₀I)⁻¹ with the true N₀, and its error is tr((I − W)R(I − W)ᴴ) + N₀‖W‖²_F.
    An indefinite R̃ is scored as given: an eigenvalue near −N₀ makes W explode.
    """
    values, vectors = np.linalg.eigh(answer.covariance)
    error = _lmmse_error(values, power_along(vectors, truth.covariance), truth.noise_power)
    return 10 * np.log10(error / _least_lmmse_error(truth))


@describe(title="Beamforming loss (dB)")
def beamforming_loss_db(answer: Answer, truth: Truth, *, beams: int = 1) -> np.ndarray:
    """Downlink power in the true dominant eigenvectors over that in the estimated ones, in dB.

    That is tr(UᴴRU) / tr(ŨᴴRŨ) at the downlink carrier, where U and Ũ hold p = `beams` eigenvectors.
    """
    dominant = strongest(beams, "beams", truth)
    vectors = np.linalg.eigh(answer.downlink_covariance).eigenvectors[..., dominant]
    reached = power_along(vectors, truth.downlink_covariance).sum(axis=1)
    best = _downlink_eigenvalues(truth)[:, dominant].sum(axis=1)
    # A beam in an exact null receives only rounding error, which may be negative.
    return 10 * np.log10(best / np.maximum(reached, np.finfo(float).eps * best))


def strongest(count: int, option: str, truth: Truth) -> slice:
    """The place of the `count` largest among rising eigenvalues."""
    return slice(-int(scalar(count, option, 1, truth.antennas, whole=True)), None)


def power_along(vectors: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """uᴴRu for each column u."""
    return np.vecdot(vectors.mT, (covariance @ vectors).mT).real


def _lmmse_error(assumed: np.ndarray, true: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """The error, from the assumed and the true power (N, M) along each eigenvector of R̃."""
    true, noise = np.maximum(true, 0), noise_power[:, None]
    loaded = np.maximum(np.abs(assumed + noise), np.spacing(noise))
    return (noise * (noise * true + assumed**2) / loaded**2).sum(axis=1)


@kept
def _least_lmmse_error(truth: Truth) -> np.ndarray:
    values = np.linalg.eigvalsh(truth.covariance)
    return _lmmse_error(values, values, truth.noise_power)


@kept
def _downlink_eigenvalues(truth: Truth) -> np.ndarray:
    return np.linalg.eigvalsh(truth.downlink_covariance)
