"""Undo a real array's faults on one user's sample covariance: small gain errors, and dead antennas.

A sound array has a Toeplitz covariance. Where a test finds gain errors, a rough Toeplitz fit and the gains
are improved in turn.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import fft

from asfest.contract import Observations
from asfest.kernels.imperfections.dead_antennas import fill_in, find_dead
from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.steps import STEP_NOISE_FLOOR, Spectrum, steps
from asfest.kernels.likelihood.toeplitz import inverse, levinson, trace_form
from asfest.model.covariance import average_lags

FEWEST_ANTENNAS = 8  # on fewer, gain errors look like coherent paths
LARGEST_ERROR = 0.35  # rms of the log gains; a larger one is more likely something else
_ROUGH_CELLS, _CLOSE_CELLS, _CLOSE_STEPS = 8, 32, 20  # cells for each antenna
_ROUNDS = 6


class Repaired(NamedTuple):
    """`unit` has unit total power; `total` (B,) is what that stands for, and `gain_error` (B,) is an rms."""

    unit: Observations
    total: np.ndarray
    gain_error: np.ndarray


def repaired(observations: Observations) -> Repaired:
    """What a sound array would have observed, with the noise raised to `STEP_NOISE_FLOOR` if it is less."""
    antennas, n_snapshots, total = observations.antennas, observations.n_snapshots, observations.total_power
    covariance, told = observations.covariance * (1 / total)[:, None, None], observations.noise_power / total
    noise = np.clip(told, STEP_NOISE_FLOOR, 1.5)
    dead = find_dead(covariance, n_snapshots, told)
    np.einsum("bmm->bm", covariance)[:] += np.maximum(noise - told, 0)[:, None]
    covariance, error = fill_in(covariance, dead), np.zeros(len(total))
    for trial, spectrum in _suspects(covariance, noise, n_snapshots):
        calibrated, size = _calibrated(covariance[trial], spectrum, n_snapshots)
        if size < LARGEST_ERROR:
            covariance[trial], error[trial] = fill_in(calibrated[None], dead[[trial]])[0], size
    grown = np.einsum("bmm->b", covariance).real / antennas
    covariance *= (1 / grown)[:, None, None]
    return Repaired(
        replace(observations, covariance=covariance, noise_power=noise / grown), total * grown, error
    )


def _suspects(covariance: np.ndarray, noise: np.ndarray, n_snapshots: int) -> Iterator[tuple[int, Spectrum]]:
    """The trials that show gain errors, each with a rough fit.

    Coherent paths mislead the rough fit but not a close one, so a suspect must fail the test on both.
    """
    antennas = covariance.shape[-1]
    if antennas < FEWEST_ANTENNAS:
        return
    rough = _improved(covariance, _periodogram(covariance, noise, _ROUGH_CELLS * antennas), 2)
    # Far above the noise, many snapshots would show the fits' own small faults.
    trusted = np.minimum(n_snapshots, 100 + 1e4 * noise)
    for trial in np.flatnonzero(_show_gain_errors(covariance, rough, trusted)):
        matrix, level = covariance[[trial]], noise[[trial]]
        close = _improved(matrix, _periodogram(matrix, level, _CLOSE_CELLS * antennas), _CLOSE_STEPS)
        if _show_gain_errors(matrix, close, trusted[[trial]])[0]:
            yield int(trial), Spectrum(rough.power[[trial]], level)


def _show_gain_errors(covariance: np.ndarray, fit: Spectrum, n_snapshots: np.ndarray) -> np.ndarray:
    """The score test for gain errors, shape (B,).

    Independent errors raise the score's spectrum along the array at every frequency, and coherent paths
    only at the differences of their angles. So the test is on the median, which is log 2 on a sound array.
    """
    antennas = covariance.shape[-1]
    parts = np.array([_gain_score(*trial) for trial in zip(covariance, fit.lags(antennas), strict=True)])
    seen, expected = fft.fft(parts, 2 * antennas).swapaxes(0, 1)
    ratios = np.abs(seen) ** 2 / np.maximum(2 * expected.real - parts[:, 1, :1].real, 1e-30)
    return n_snapshots * np.partition(ratios, antennas)[:, antennas] > np.log(2) + 6 / np.sqrt(antennas)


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


def _calibrated(covariance: np.ndarray, spectrum: Spectrum, n_snapshots: int) -> tuple[np.ndarray, float]:
    """R̂ under the most probable corrections h, for independent errors of a fitted size; and that size.

    The corrections minimise T·(hᴴ(R⁻¹ ∘ R̂ᵀ)h − 2 Σ log |h|) + ‖log h‖² / size².
    """
    antennas = len(covariance)
    ramp = np.arange(antennas) - (antennas - 1) / 2
    logs, size, corrected = np.zeros(antennas, dtype=np.complex128), 0.1, covariance
    for _ in range(_ROUNDS):
        lags = spectrum.lags(antennas)[0]
        curvature = inverse(levinson(lags)[0]) * corrected.conj()
        prior = 1 / (n_snapshots * size**2)
        slope = curvature.sum(axis=1) - 1 + prior * logs
        curvature.flat[:: antennas + 1] += 1 + prior
        logs -= np.linalg.solve(curvature, slope)
        logs -= logs.mean() + 1j * ramp * (ramp @ logs.imag) / (ramp @ ramp)  # a ramp only turns the ASF
        size = max(float(np.sqrt(np.mean(np.abs(logs) ** 2))), 1e-4)
        if not size < LARGEST_ERROR:
            break
        corrected = covariance * np.outer(np.exp(logs), np.exp(logs).conj())
        spectrum = _improved(corrected[None], spectrum, 2)
    return corrected / np.mean(corrected.diagonal().real) * np.mean(covariance.diagonal().real), size
