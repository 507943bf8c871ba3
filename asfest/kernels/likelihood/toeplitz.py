"""log det R and tr(R⁻¹S), and their derivatives, for a Hermitian Toeplitz R in O(M²).

By the Gohberg–Semencul formula R⁻¹ is a function of its first column x, which Levinson's recursion
gives. Then tr(R⁻¹S) = xᴴQx / x₀ for a matrix Q made once from S, and dx = −R⁻¹ dR x gives the rest.
A gradient g is with respect to the lags c: df = Re Σ_r conj(g_r) dc_r.
"""

import numpy as np

from asfest.kernels.jit import kernel

LEAST_NOISE = 1e-6  # of the total power; below this the recursions lose their precision


def unit_form(covariance: np.ndarray, noise_power: float, total: float) -> tuple[np.ndarray, float]:
    """R̂'s trace form and N₀, both over the total power, and both loaded up to `LEAST_NOISE`."""
    noise = noise_power / total
    scaled = np.ascontiguousarray(covariance * (1 / total))
    scaled.flat[:: len(scaled) + 1] += max(LEAST_NOISE - noise, 0.0)
    return trace_form(scaled), max(noise, LEAST_NOISE)


@kernel
def trace_form(s: np.ndarray) -> np.ndarray:
    """The Q for which tr(R⁻¹S) = xᴴQx / x₀ for every Toeplitz R."""
    size = len(s)
    tails = s.copy()
    for i in range(size - 2, -1, -1):
        for j in range(size - 1):
            tails[i, j] += tails[i + 1, j + 1]
    form = tails.copy()
    for i in range(1, size):
        for j in range(1, size):
            form[i, j] -= tails[size - j, size - i]
    return form


@kernel
def levinson(lags: np.ndarray) -> tuple[np.ndarray, float]:
    """The first column of R⁻¹, and log det R, which is infinite unless R is positive definite."""
    size = len(lags)
    x = np.zeros(size, dtype=np.complex128)
    x[0] = 1.0
    error = lags[0].real
    log_det = np.log(error)
    for order in range(1, size):
        residual = 0j
        for i in range(order):
            residual += lags[order - i] * x[i]
        reflection = -residual * (1 / error)
        for i in range(order // 2 + 1):
            low, high = x[i], x[order - i]
            x[i] = low + reflection * high.conjugate()
            x[order - i] = high + reflection * low.conjugate()
        error *= 1 - (reflection.real**2 + reflection.imag**2)
        if not error > 0:
            return x, np.inf
        log_det += np.log(error)
    for i in range(size):
        x[i] *= 1 / error
    return x, log_det


@kernel
def inverse(x: np.ndarray) -> np.ndarray:
    """R⁻¹ from its first column, by Trench's recursion."""
    size = len(x)
    mirrored = np.empty(size - 1, dtype=np.complex128)
    result = np.empty((size, size), dtype=np.complex128)
    for j in range(size):
        result[0, j] = x[j].conjugate()
    for j in range(size - 1):
        mirrored[j] = x[size - 1 - j]
    for i in range(1, size):
        near, far = x[i] * (1 / x[0].real), x[size - i].conjugate() * (1 / x[0].real)
        result[i, 0] = x[i]
        row, above, first = result[i, 1:], result[i - 1], result[0, 1:]
        for j in range(size - 1):
            row[j] = above[j] + near * first[j] - far * mirrored[j]
    return result


@kernel
def trace(form: np.ndarray, x: np.ndarray) -> float:
    """tr(R⁻¹S)."""
    return np.vdot(x, np.dot(form, x)).real / x[0].real


@kernel
def trace_weights(form: np.ndarray, x: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The w for which d tr(R⁻¹S) = Re wᴴ dR x. `precision` is R⁻¹."""
    slope = np.dot(form, x)
    slope[0] -= np.vdot(x, slope).real / (2 * x[0].real)
    for i in range(len(x)):
        slope[i] *= -2 / x[0].real
    return np.dot(precision, slope)


@kernel
def log_det_weights(x: np.ndarray) -> np.ndarray:
    """The w for which d log det R = Re wᴴ dR x."""
    weights = x.copy()
    for i in range(len(x)):
        weights[i] *= (len(x) - 2 * i) / x[0].real
    return weights


@kernel
def lag_gradient(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The gradient of a function whose differential is Re wᴴ dR x."""
    size = len(x)
    gradient = np.zeros(size, dtype=np.complex128)
    for j in range(size):
        x_j, w_j = x[j].conjugate(), weights[j].conjugate()
        later_x, later_w = x[j:], weights[j:]
        for r in range(size - j):
            gradient[r] += later_w[r] * x_j + later_x[r] * w_j
    gradient[0] = gradient[0].real / 2
    return gradient


@kernel
def toeplitz_products(lags: np.ndarray, x: np.ndarray) -> np.ndarray:
    """T_p x for the Hermitian Toeplitz matrix T_p of each row of `lags` (P, M), as one real product."""
    size = len(x)
    shifts = np.zeros((size, 2, size), dtype=np.complex128)
    for r in range(size):
        for i in range(size):
            below = x[i - r] if i >= r else 0j
            above = x[i + r] if r > 0 and i + r < size else 0j
            shifts[r, 0, i] = below + above
            shifts[r, 1, i] = complex(above.imag - below.imag, below.real - above.real)
    return np.dot(lags.view(np.float64), shifts.reshape(2 * size, size).view(np.float64)).view(np.complex128)


@kernel
def score_and_fisher(form: np.ndarray, x: np.ndarray, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gradient (P,) of log det R + tr(R⁻¹S) and Fisher information (P, P) of one snapshot.

    Row p of `jacobian` (P, M) is the derivative of the lags by parameter p. The information
    tr(R⁻¹ D_p R⁻¹ D_q) is minus the derivative along D_q of tr(R⁻¹ D_p) = Re wᴴ D_p x.
    """
    count, size = jacobian.shape
    precision, weights = inverse(x), log_det_weights(x)
    on_x, on_weights = toeplitz_products(jacobian, x), toeplitz_products(jacobian, weights)
    log_det_slope = np.dot(on_x.view(np.float64), weights.view(np.float64))
    trace_slope = np.dot(on_x.view(np.float64), trace_weights(form, x, precision).view(np.float64))
    for p in range(count):
        for i in range(size):
            on_weights[p, i] += on_x[p, i] * ((size - 2 * i) / x[0].real)
        on_weights[p, 0] -= log_det_slope[p] / x[0].real
        trace_slope[p] += log_det_slope[p]
    moves = np.dot(on_x, precision.T)
    return trace_slope, np.dot(on_weights.view(np.float64), moves.view(np.float64).T)
