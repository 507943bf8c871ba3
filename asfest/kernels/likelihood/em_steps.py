"""The published steps of `em` and `sbl` on a line: powers on given steering vectors, in white noise.

Many evenly spaced angles need no table. Each is one of a few `steering` vectors (n, 2M) times one of a few
`shifts` (k, M), entry by entry, and these stay in the processor's cache.
"""

import math
from collections.abc import Callable

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.steering import bartlett_scan, grid_angles, steering_vectors, sum_cells
from asfest.kernels.likelihood.steps import line_slopes
from asfest.kernels.likelihood.toeplitz import unit_form

_LARGEST_TABLE = 2**14  # entries; a larger one is slower than its two factors


def fit_line(observations: Observations, steps: Callable[..., bool], *settings: float) -> Estimate:
    """Run `iterate` or `iterate_fixed_point` with its `settings` on each recording, from Bartlett's scan."""
    antennas, signal = observations.antennas, observations.signal_power
    u = grid_angles(observations.grid, antennas)
    size = len(u) if len(u) * antennas <= _LARGEST_TABLE else math.isqrt(8 * len(u))
    steering = steering_vectors(u[:size], antennas)
    shifts = steering_vectors(u[::size] - u[0], antennas).view(np.complex128)
    power, converged = np.zeros((len(observations), len(shifts) * size)), np.ones(len(observations), bool)
    for trial, total in enumerate(observations.total_power):
        if total > 0:
            form, noise = unit_form(observations.covariance[trial], observations.noise_power[trial], total)
            scan = bartlett_scan(steering, observations.lags[trial] / total * shifts.conj()).ravel()
            power[trial, : len(u)] = _above_noise(scan[: len(u)], noise, signal[trial] / total)
            converged[trial] = steps(form, steering, power[trial], noise, *settings, shifts)
    cells = sum_cells(power[:, : len(u)], observations.grid)
    return Estimate(observations.with_signal_power(cells), converged)


def bartlett_start(steering: np.ndarray, lags: np.ndarray, noise: float, signal: float) -> np.ndarray:
    """Powers to start from: Bartlett's scan less the noise, kept above 0, that sum to `signal`."""
    return _above_noise(bartlett_scan(steering, lags), noise, signal)


def _above_noise(scan: np.ndarray, noise: float, signal: float) -> np.ndarray:
    power = np.maximum(scan - noise, 0.01 * noise)
    return power * (signal / power.sum())


@kernel
def iterate(
    form: np.ndarray,
    steering: np.ndarray,
    power: np.ndarray,
    noise: float,
    relative_gain: float,
    least_gain: float,
    max_iterations: int,
    shifts: np.ndarray | None = None,
) -> bool:
    """Update `power` in place by γ ← γ + γ²·aᴴ(R⁻¹R̂R⁻¹ − R⁻¹)a. Return whether it stopped before the limit.

    It stops when a step raises a snapshot's log-likelihood by no more than `least_gain` plus
    `relative_gain` times the gain so far.
    """
    first = previous = np.inf
    for step in range(max_iterations):
        cost, slopes = line_slopes(form, _lags(power, noise, steering, shifts))
        if step == 0:
            first = cost
        elif not previous - cost > relative_gain * (first - cost) + least_gain:
            return np.isfinite(cost)
        previous, excess = cost, _scan(slopes[0] - slopes[1], steering, shifts)
        for g in range(len(power)):
            power[g] = max(power[g] + power[g] ** 2 * excess[g], 0.0)
    return False


@kernel
def iterate_fixed_point(
    form: np.ndarray,
    steering: np.ndarray,
    power: np.ndarray,
    noise: float,
    exponent: float,
    tolerance: float,
    fewest: int,
    most: int,
    shifts: np.ndarray,
) -> bool:
    """Update `power` in place by γ ← γ·(aᴴR⁻¹R̂R⁻¹a / aᴴR⁻¹a)^exponent, until ‖Δγ‖₁ ≤ tolerance·‖γ‖₁.

    Return whether it got there in `fewest` to `most` steps. Power that dies away, as in noise alone, is
    measured against N₀/100.
    """
    for step in range(1, most + 1):
        cost, slopes = line_slopes(form, _lags(power, noise, steering, shifts))
        if not cost < np.inf:
            return False
        observed, expected = _scan(slopes[0], steering, shifts), _scan(slopes[1], steering, shifts)
        change = 0.0
        for g in range(len(power)):
            # Rounding can take either form below 0. The floor keeps slow denormal numbers away.
            ratio = max(observed[g] / max(expected[g], 1e-3), 1e-6)
            factor = np.sqrt(ratio) if exponent == 0.5 else ratio if exponent == 1 else ratio**exponent
            updated = max(power[g] * factor, 1e-30) * (power[g] > 0)
            change, power[g] = change + abs(updated - power[g]), updated
        if step >= fewest and change <= tolerance * max(power.sum(), noise / 100):
            return True
    return False


@kernel
def _lags(power: np.ndarray, noise: float, steering: np.ndarray, shifts: np.ndarray | None) -> np.ndarray:
    """Those of the model, noise included."""
    if shifts is None:
        lags = np.dot(power, steering).view(np.complex128)
    else:
        parts = np.dot(power.reshape(len(shifts), -1), steering).view(np.complex128)
        lags = np.zeros(shifts.shape[1], dtype=np.complex128)
        for k in range(len(shifts)):
            for r in range(len(lags)):
                lags[r] += parts[k, r] * shifts[k, r]
    lags[0] += noise
    return lags


@kernel
def _scan(gradient: np.ndarray, steering: np.ndarray, shifts: np.ndarray | None) -> np.ndarray:
    """A gradient by the lags as one by the powers."""
    if shifts is None:
        return np.dot(steering, gradient.view(np.float64))
    shifted = np.empty_like(shifts)
    for k in range(len(shifts)):
        for r in range(len(gradient)):
            shifted[k, r] = gradient[r] * shifts[k, r].conjugate()
    return np.dot(shifted.view(np.float64), steering.T).ravel()
