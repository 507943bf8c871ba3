"""Multiplicative likelihood steps on a fine grid, with momentum.

A step multiplies the power at each angle by aᴴR⁻¹R̂R⁻¹a / aᴴR⁻¹a, the power that the data show there over
the power that the model expects. Strong angles settle at once and weak ones slowly, so stopping early
shrinks the maximum-likelihood estimate towards its start. A step costs O(M²) and three FFTs.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.toeplitz import (
    inverse,
    lag_gradient,
    levinson,
    log_det_weights,
    trace,
    trace_weights,
)

STEP_NOISE_FLOOR = 1e-5  # the least N₀, over the total power, at which the steps run
_LARGEST_RATIO = 8.0  # keeps one step within reach of the next, where few snapshots leave deep nulls


class Spectrum(NamedTuple):
    """B models of the covariance: `power` (B, N) in the cells of Grid(N), and the noise power (B,)."""

    power: np.ndarray
    noise: np.ndarray

    def lags(self, antennas: int) -> np.ndarray:
        """Noise included: shape (B, M)."""
        lags = fft.rfft(self.power)[:, :antennas].conj() * _first_cell(antennas, self.power.shape[1])
        lags[:, 0] += self.noise
        return lags


class Misfit(NamedTuple):
    """log det R + tr R⁻¹R̂ (B,), and log(observed / expected power) by angle (B, N) and overall (B,)."""

    cost: np.ndarray
    by_angle: np.ndarray
    overall: np.ndarray


def misfit(forms: np.ndarray, lags: np.ndarray, cells: int) -> Misfit:
    """How the data differ from the models' `lags` (B, M) in Grid(cells). `forms` are R̂'s trace forms."""
    antennas = forms.shape[1]
    cost, slopes = _slopes(forms, lags)
    padded = np.zeros((*slopes.shape[:2], cells // 2 + 1), dtype=np.complex128)
    padded[..., :antennas] = slopes.conj() * _first_cell(antennas, cells)
    padded[..., 0] *= 2
    scans = fft.irfft(padded, cells, norm="forward").astype(np.float32)
    return Misfit(cost, _log_ratio(*scans), _log_ratio(*slopes[..., 0].real))


def steps(forms: np.ndarray, start: Spectrum, fit_noise: bool = False) -> Iterator[Spectrum]:
    """The models after each step, without end."""
    cells = start.power.shape[1]
    reached = np.log(np.column_stack([start.power, start.noise]) + 1e-30).astype(np.float32)
    ahead, last_cost = reached, np.full(len(forms), np.inf)
    momentum_steps = np.zeros((len(forms), 1), dtype=np.float32)

    def spectrum(logs: np.ndarray) -> Spectrum:
        values = np.exp(np.clip(logs, -60, 10))
        noise = np.maximum(values[:, -1], STEP_NOISE_FLOOR, dtype=np.float64) if fit_noise else start.noise
        return Spectrum(values[:, :-1].astype(np.float64), noise)

    while True:
        cost, by_angle, overall = misfit(forms, spectrum(ahead).lags(forms.shape[1]), cells)
        momentum_steps[cost > last_cost] = 0  # Nesterov's momentum starts again where it overshot
        before, reached = reached, ahead + np.column_stack([by_angle, overall.astype(np.float32)])
        ahead, last_cost = reached + momentum_steps / (momentum_steps + 3) * (reached - before), cost
        momentum_steps += 1
        yield spectrum(reached)


@lru_cache(maxsize=8)
def _first_cell(antennas: int, cells: int) -> np.ndarray:
    """The lags of a unit of power in cell 0."""
    r = np.arange(antennas)
    return (1 - 2 * (r % 2)) * np.sinc(r / cells)


def _log_ratio(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.log(np.clip(observed / np.maximum(expected, 1e-3), 1 / _LARGEST_RATIO, _LARGEST_RATIO))


@kernel
def line_slopes(form: np.ndarray, lags: np.ndarray) -> tuple[float, np.ndarray]:
    """log det R + tr R⁻¹R̂, and the gradients (2, M) of −tr R⁻¹R̂ and of log det R by the lags.

    This is `Likelihood` for a Toeplitz R. It stays beside that since it costs O(M²) for O(M³):
    `python -m benchmarks line-kernel` shows the gain.
    """
    x, log_det = levinson(lags)
    observed = lag_gradient(trace_weights(form, x, inverse(x)), x)
    expected = lag_gradient(log_det_weights(x), x)
    slopes = np.empty((2, len(x)), dtype=np.complex128)
    for r in range(len(x)):
        slopes[0, r], slopes[1, r] = -observed[r], expected[r]
    return log_det + trace(form, x), slopes


@kernel
def _slopes(forms: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`line_slopes` of a batch: (B,) and (2, B, M)."""
    cost, slopes = np.empty(len(lags)), np.empty((2, *lags.shape), dtype=np.complex128)
    for trial in range(len(lags)):
        cost[trial], own = line_slopes(forms[trial], lags[trial])
        for r in range(lags.shape[1]):
            slopes[0, trial, r], slopes[1, trial, r] = own[0, r], own[1, r]
    return cost, slopes
