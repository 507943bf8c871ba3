"""Burg's recursion from the sample covariance alone.

At order k, let C be the sum over the array of R̂'s k + 1 by k + 1 diagonal blocks, forward and backward.
The filter a then leaves the error power aᴴCa, and Burg's reflection coefficient is a ratio of two such forms.
Matrices are held as their real and imaginary parts, [0] and [1], so that the loops vectorise.
"""

import numpy as np
from numpy import uint64

from asfest.kernels.jit import kernel


@kernel
def _fold(covariance: np.ndarray, folded: np.ndarray) -> None:
    """R̂ plus the covariance of the reversed and conjugated snapshots."""
    end = len(covariance) - 1
    for i in range(end + 1):
        for j in range(end + 1):
            both = covariance[i, j] + covariance[uint64(end - i), uint64(end - j)].conjugate()
            folded[0, i, j], folded[1, i, j] = both.real, both.imag


@kernel
def _grow(blocks: np.ndarray, folded: np.ndarray, lags: np.ndarray, order: int) -> None:
    """Turn C of the order before into C of this order."""
    last = len(lags) - order
    for i in range(order):  # one block fewer fits at each end of the array
        for j in range(order):
            blocks[0, i, j] -= folded[0, uint64(last + i), uint64(last + j)]
            blocks[1, i, j] -= folded[1, uint64(last + i), uint64(last + j)]
    corner = 2 * last * lags[order]
    blocks[0, order, 0], blocks[1, order, 0] = corner.real, corner.imag
    blocks[0, 0, order], blocks[1, 0, order] = corner.real, -corner.imag
    for i in range(1, order + 1):  # C is Hermitian, and symmetric about its other diagonal
        real, imag = blocks[0, 0, order - i], blocks[1, 0, order - i]
        blocks[0, i, order], blocks[1, i, order] = real, imag
        blocks[0, order, i], blocks[1, order, i] = real, -imag


@kernel
def _reflection(blocks: np.ndarray, forward: np.ndarray, order: int, loading: float) -> complex:
    """The coefficient that leaves the least forward and backward error, with `loading` on C's diagonal."""
    cross, energy = 0j, 0.0
    for i in range(order + 1):
        real, imag = loading * forward[i].real, loading * forward[i].imag
        for j in range(order):
            real += blocks[0, i, j] * forward[j].real - blocks[1, i, j] * forward[j].imag
            imag += blocks[0, i, j] * forward[j].imag + blocks[1, i, j] * forward[j].real
        energy += forward[i].real * real + forward[i].imag * imag
        cross += forward[order - i] * complex(real, imag)
    stable = abs(cross) < energy  # always, unless R̂ is zero or indefinite
    return cross * (-1 / energy) if stable else 0j


@kernel
def _step_up(polynomial: np.ndarray, order: int, reflection: complex) -> None:
    """Levinson's step, a_i += κ·conj(a_{order − i})."""
    for i in range(order // 2 + 1):
        low, high = polynomial[i], polynomial[order - i]
        polynomial[i] = low + reflection * high.conjugate()
        polynomial[order - i] = high + reflection * low.conjugate()


@kernel
def fit_filters(
    covariance: np.ndarray, lags: np.ndarray, orders: np.ndarray, loading: float, filters: np.ndarray
) -> None:
    """Fill `filters` (B, 2, largest order + 1), given as zeros, from R̂ (B, M, M), its lags and `orders` (B,).

    filters[:, 0] is the prediction-error filter, and filters[:, 1] the filter with every reflection
    coefficient negated. `loading` times the total power is added to R̂'s diagonal.
    """
    antennas, size = covariance.shape[1], filters.shape[2]
    blocks, folded = np.empty((2, size, size)), np.empty((2, antennas, antennas))
    for trial in range(len(covariance)):
        _fold(covariance[trial], folded)
        total = lags[trial, 0].real
        blocks[0, 0, 0], blocks[1, 0, 0] = 2 * antennas * total, 0.0
        filters[trial, 0, 0] = filters[trial, 1, 0] = 1.0
        for order in range(1, orders[trial] + 1):
            _grow(blocks, folded, lags[trial], order)
            reflection = _reflection(
                blocks, filters[trial, 0], order, 2 * (antennas - order) * loading * total
            )
            _step_up(filters[trial, 0], order, reflection)
            _step_up(filters[trial, 1], order, -reflection)
