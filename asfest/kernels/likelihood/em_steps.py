"""Expectation-maximisation of the powers of plane waves in white noise."""

import numpy as np

from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.toeplitz import (
    inverse,
    lag_gradient,
    levinson,
    log_det_weights,
    trace,
    trace_weights,
)


@kernel
def iterate(
    form: np.ndarray,
    waves: np.ndarray,
    power: np.ndarray,
    noise: float,
    share: float,
    least: float,
    limit: int,
) -> bool:
    """Update `power` in place by γ ← γ + γ²·aᴴ(R⁻¹R̂R⁻¹ − R⁻¹)a. Return whether it stopped before the limit.

    It stops when a step raises a snapshot's log-likelihood by no more than `least` plus `share` of the gain
    so far.
    """
    first = previous = np.inf
    for step in range(limit):
        lags = np.dot(power, waves).view(np.complex128)
        lags[0] += noise
        x, log_det = levinson(lags)
        cost = log_det + trace(form, x)
        if step == 0:
            first = cost
        elif not previous - cost > share * (first - cost) + least:
            return np.isfinite(cost)
        previous = cost
        gradient = lag_gradient(trace_weights(form, x, inverse(x)) + log_det_weights(x), x)
        slopes = np.dot(waves, gradient.view(np.float64))
        for g in range(len(power)):
            power[g] = max(power[g] - power[g] ** 2 * slopes[g], 0.0)
    return False
