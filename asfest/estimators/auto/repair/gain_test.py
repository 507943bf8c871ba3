"""Test a line of antennas for independent gain errors, in O(M²), and tell them from coherent paths."""

from itertools import islice

import numpy as np
from scipy import fft

from asfest.contract import Observations
from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.steps import Spectrum, steps
from asfest.kernels.likelihood.toeplitz import inverse, levinson, trace_form
from asfest.model.covariance import average_lags

FEWEST_ANTENNAS = 8  # on fewer, gain errors look like coherent paths
_ROUGH_CELLS, _CLOSE_CELLS, _CLOSE_STEPS = 8, 32, 20  # cells for each antenna, and likelihood steps
_ROUGH_STEPS = 2
_TRUSTED, _TRUSTED_PER_NOISE = (
    100,
    1e4,
)  # snapshots. Far above the noise, more would show the fits' own faults
_DEVIATIONS = 6  # over √M, by which the median must exceed that of a sound array


def has_gain_errors(unit: Observations) -> np.ndarray:
    """Which recordings (B,) show them, from observations at unit power with a noise power above 0.

    Coherent paths mislead a rough Toeplitz fit but not a close one, so a recording must fail on both.
    """
    covariance, noise, antennas = unit.covariance, unit.noise_power, unit.antennas
    if antennas < FEWEST_ANTENNAS:
        return np.zeros(len(unit), dtype=bool)
    trusted = np.minimum(unit.n_snapshots, _TRUSTED + _TRUSTED_PER_NOISE * noise)
    rough = _improved(covariance, _periodogram(covariance, noise, _ROUGH_CELLS * antennas), _ROUGH_STEPS)
    suspect = _show_gain_errors(covariance, rough, trusted)
    if suspect.any():
        covariance, noise, trusted = covariance[suspect], noise[suspect], trusted[suspect]
        close = _improved(covariance, _periodogram(covariance, noise, _CLOSE_CELLS * antennas), _CLOSE_STEPS)
        suspect[suspect] = _show_gain_errors(covariance, close, trusted)
    return suspect


def _show_gain_errors(covariance: np.ndarray, fit: Spectrum, n_snapshots: np.ndarray) -> np.ndarray:
    """The score test for gain errors, shape (B,).

    Independent errors raise the score's spectrum along the array at every frequency, and coherent paths
    only at the differences of their angles. So the test is on the median, which is log 2 on a sound array.
    """
    antennas = covariance.shape[-1]
    parts = np.array([_gain_score(*trial) for trial in zip(covariance, fit.lags(antennas), strict=True)])
    seen, expected = fft.fft(parts, 2 * antennas).swapaxes(0, 1)
    ratios = np.abs(seen) ** 2 / np.maximum(2 * expected.real - parts[:, 1, :1].real, 1e-30)
    return n_snapshots * np.partition(ratios, antennas)[:, antennas] > np.log(2) + _DEVIATIONS / np.sqrt(
        antennas
    )


@kernel
def _gain_score(covariance: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """diag(R⁻¹R̂) − 1 under a taper, and the diagonal sums of its covariance for one snapshot."""
    size = len(lags)
    precision = inverse(levinson(lags)[0])
    score, sums = np.zeros(size, dtype=np.complex128), np.zeros(size, dtype=np.complex128)
    taper = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    for m in range(size):
        score[m] = taper[m] * (np.vdot(covariance[m], precision[m]) - 1)
        for r in range(m + 1):
            sums[r] += taper[m] * taper[m - r] * precision[m, m - r] * lags[r].conjugate()
    return score, sums


def _periodogram(covariance: np.ndarray, noise: np.ndarray, cells: int) -> Spectrum:
    antennas = covariance.shape[-1]
    r = np.arange(antennas)
    scan = fft.hfft(average_lags(covariance) * (1 - r / antennas) * (-1.0) ** r, cells)
    return Spectrum(np.maximum(scan - noise[:, None], 0.1 * noise[:, None]) / cells, noise)


def _improved(covariance: np.ndarray, spectrum: Spectrum, count: int) -> Spectrum:
    forms = np.array([trace_form(matrix) for matrix in covariance])
    return next(islice(steps(forms, spectrum), count - 1, None))
