"""Expectation-maximisation of the powers on given steering vectors, in white noise."""

import numpy as np

from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.steering import bartlett_scan
from asfest.kernels.likelihood.toeplitz import (
    inverse,
    lag_gradient,
    levinson,
    log_det_weights,
    trace,
    trace_weights,
)


def bartlett_start(steering: np.ndarray, lags: np.ndarray, noise: float, signal: float) -> np.ndarray:
    """Powers to start from: Bartlett's scan less the noise, kept above 0, that sum to `signal`."""
    power = np.maximum(bartlett_scan(steering, lags) - noise, 0.01 * noise)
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
) -> bool:
    """Update `power` in place by γ ← γ + γ²·aᴴ(R⁻¹R̂R⁻¹ − R⁻¹)a. Return whether it stopped before the limit.

    It stops when a step raises a snapshot's log-likelihood by no more than `least_gain` plus
    `relative_gain` times the gain so far.
    """
    first = previous = np.inf
    for step in range(max_iterations):
        lags = np.dot(power, steering).view(np.complex128)
        lags[0] += noise
        x, log_det = levinson(lags)
        cost = log_det + trace(form, x)
        if step == 0:
            first = cost
        elif not previous - cost > relative_gain * (first - cost) + least_gain:
            return np.isfinite(cost)
        previous = cost
        gradient = lag_gradient(trace_weights(form, x, inverse(x)) + log_det_weights(x), x)
        slopes = np.dot(steering, gradient.view(np.float64))
        for g in range(len(power)):
            power[g] = max(power[g] - power[g] ** 2 * slopes[g], 0.0)
    return False
