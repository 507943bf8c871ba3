"""The fixed-point rule of sparse Bayesian learning, on given steering vectors in white noise."""

import numpy as np

from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.toeplitz import inverse, lag_gradient, levinson, log_det_weights, trace_weights


@kernel
def iterate_fixed_point(
    form: np.ndarray,
    steering: np.ndarray,
    power: np.ndarray,
    noise: float,
    exponent: float,
    tolerance: float,
    max_iterations: int,
) -> bool:
    """Update `power` in place by γ ← γ·(aᴴR⁻¹R̂R⁻¹a / aᴴR⁻¹a)^exponent, until ‖Δγ‖₁ ≤ tolerance·‖γ‖₁.

    Return whether it got there. Power that dies away, as in noise alone, is measured against N₀/100.
    """
    for _ in range(max_iterations):
        lags = np.dot(power, steering).view(np.complex128)
        lags[0] += noise
        x, log_det = levinson(lags)
        if log_det == np.inf:
            return False
        observed = np.dot(steering, lag_gradient(trace_weights(form, x, inverse(x)), x).view(np.float64))
        expected = np.dot(steering, lag_gradient(log_det_weights(x), x).view(np.float64))
        change = 0.0
        for g in range(len(power)):
            # Rounding can take either form below 0. The floor keeps slow denormal numbers away.
            updated = max(power[g] * max(-observed[g] / max(expected[g], 1e-3), 1e-6) ** exponent, 1e-30)
            change, power[g] = change + abs(updated - power[g]), updated
        if change <= tolerance * max(power.sum(), noise / 100):
            return True
    return False
