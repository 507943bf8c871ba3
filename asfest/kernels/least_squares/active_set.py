"""Lawson and Hanson's active-set method over rectangular pulses, without forming the dictionary.

It minimises ‖ADα − b‖² + ς′‖α‖₁² + ε‖Dα‖² over α ≥ 0, which for ε = 0 is the paper's (23). A pulse covers
the cells from `start` up to `stop`, and its column is a difference of two cumulative columns of A. So two
vectors stand for the whole problem:

    table[G + d] = F(d), with which the product of two pulses is four look-ups (see `_product`);
    target[e] = the sum of Aᵀb over the cells below edge e.

The active pulses' Gram matrix is held as RᵀR with R upper triangular, and their part of (AD)ᵀb as Rᵀz.
Indices are cast to unsigned in the inner loops, where Numba's test for a negative index stops vectorising.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from asfest.kernels.jit import kernel

ROUNDING = 1e-15  # of a product of two pulses, relative to the table's largest entry
ENTRY_SHARE = 0.3  # pulses enter together if their gradients reach this share of the largest


class ActiveSet(NamedTuple):
    """The active pulses, in the first entries of each array."""

    start: np.ndarray
    stop: np.ndarray
    height: np.ndarray  # α/√p
    root_width: np.ndarray  # √p
    factor: np.ndarray  # R
    z: np.ndarray
    scratch: np.ndarray


def empty_set(capacity: int) -> ActiveSet:
    """Room for `capacity` pulses."""
    start, stop = np.zeros((2, capacity), dtype=np.int64)
    height, root_width, z, scratch = np.zeros((4, capacity))
    # Rows of 2ⁿ numbers would all compete for the same lines of the processor's cache.
    return ActiveSet(start, stop, height, root_width, np.zeros((capacity, capacity | 1)), z, scratch)


@kernel
def _product(table: np.ndarray, start: int, stop: int, other_start: int, other_stop: int) -> float:
    """The inner product of the columns of two pulses of height 1."""
    zero = len(table) // 2
    rise = table[uint64(zero + stop - other_start)] - table[uint64(zero + stop - other_stop)]
    return rise - table[uint64(zero + start - other_start)] + table[uint64(zero + start - other_stop)]


@kernel
def _enter(
    active: ActiveSet, size: int, start: int, stop: int, table: np.ndarray, target: np.ndarray, penalty: float
) -> bool:
    """Give R a column for one more pulse, unless it depends on the others or would get no weight."""
    starts, stops, height, root_width, factor, z, column = active
    root = np.sqrt(stop - start)
    for i in range(size):
        column[i] = _product(table, start, stop, starts[i], stops[i]) + penalty * root * root_width[i]
    pivot = _product(table, start, stop, start, stop) + penalty * root * root
    gradient = target[stop] - target[start]
    for i in range(size):
        entry = column[i] / factor[i, i]
        factor[i, size] = entry
        pivot -= entry * entry
        gradient -= entry * z[i]
        for j in range(uint64(i + 1), uint64(size)):
            column[j] -= entry * factor[i, j]
    if not (pivot > 2 * ROUNDING * (table[0] + penalty * root * root) and gradient > 0):
        return False
    factor[size, size] = np.sqrt(pivot)
    z[size] = gradient / factor[size, size]
    starts[size], stops[size], height[size], root_width[size] = start, stop, 0.0, root
    return True


@kernel
def _leave(active: ActiveSet, size: int, leaving: int) -> None:
    """Delete a column of R, and make R triangular again by Givens rotations."""
    start, stop, height, root_width, factor, z, _ = active
    for i in range(leaving + 1):
        for j in range(uint64(leaving), uint64(size - 1)):
            factor[i, j] = factor[i, j + uint64(1)]
    for i in range(leaving, size - 1):
        start[i], stop[i] = start[i + 1], stop[i + 1]
        height[i], root_width[i] = height[i + 1], root_width[i + 1]
        length = np.sqrt(factor[i, i] ** 2 + factor[i + 1, i + 1] ** 2)
        cos, sin = factor[i, i] / length, factor[i + 1, i + 1] / length
        for j in range(uint64(i), uint64(size - 1)):
            upper, lower = factor[i, j], factor[i + 1, j + uint64(1)]
            factor[i, j], factor[i + 1, j] = cos * upper + sin * lower, cos * lower - sin * upper
        z[i], z[i + 1] = cos * z[i] + sin * z[i + 1], cos * z[i + 1] - sin * z[i]


@kernel
def _descend(active: ActiveSet, size: int) -> int:
    """Move to the least-squares heights, dropping each pulse that reaches 0 first. Return the new size."""
    height, factor, z, solution = active.height, active.factor, active.z, active.scratch
    while True:
        step, blocking = 1.0, size
        for i in range(size - 1, -1, -1):
            rest = z[i]
            for j in range(uint64(i + 1), uint64(size)):
                rest -= factor[i, j] * solution[j]
            solution[i] = rest / factor[i, i]
            if solution[i] < 0 and height[i] <= step * (height[i] - solution[i]):
                step, blocking = height[i] / (height[i] - solution[i]), i
        for i in range(size):
            height[i] = max(height[i] + step * (solution[i] - height[i]), 0.0)
        if blocking == size:
            return size
        _leave(active, size, blocking)
        size -= 1


@kernel
def _sum_gradient(
    active: ActiveSet, size: int, table: np.ndarray, target: np.ndarray, sums: np.ndarray
) -> None:
    """sums[e] = the sum of Aᵀ(b − ADα) over the cells below edge e, up to a constant."""
    zero = len(table) // 2
    for edge in range(len(sums)):
        sums[edge] = target[edge]
    for i in range(size):
        height, start, stop = active.height[i], zero - active.start[i], zero - active.stop[i]
        for edge in range(len(sums)):
            sums[edge] -= height * (table[uint64(start + edge)] - table[uint64(stop + edge)])


@kernel
def _scan(sums: np.ndarray, scales: np.ndarray, best: np.ndarray) -> float:
    """best[g] = the largest product with the residual of a unit pulse from cell g. Return the best of all."""
    cells = len(sums) - 1
    for cell in range(cells):
        best[cell] = sums[cell + 1] - sums[cell]
    for width in range(2, len(scales) + 1):
        scale = scales[width - 1]
        for cell in range(cells - width + 1):
            best[cell] = max(best[cell], (sums[uint64(cell + width)] - sums[cell]) * scale)
    largest = best[0]
    for cell in range(cells):
        largest = max(largest, best[cell])
    return largest


@kernel
def _best_stop(sums: np.ndarray, scales: np.ndarray, start: int) -> int:
    """Where the best pulse from cell `start` ends."""
    largest, stop = -np.inf, start + 1
    for width in range(1, min(len(scales), len(sums) - 1 - start) + 1):
        product = (sums[start + width] - sums[start]) * scales[width - 1]
        if product > largest:
            largest, stop = product, start + width
    return stop


@kernel
def _solve(
    active: ActiveSet, table: np.ndarray, target: np.ndarray, scales: np.ndarray, penalty: float
) -> tuple[int, float]:
    """Fill `active` with the solution, where scales[p − 1] = 1/√p for p = 1…p0.

    Return the number of its pulses, and a bound on how far it is from the KKT conditions: ∞ if it failed.
    """
    cells = len(target) - 1
    sums, best = np.empty(cells + 1), np.empty(cells)
    size: Any = np.int64(0)  # a literal 0 would have each callee compiled twice
    for _ in range(100 + 20 * len(active.z)):
        _sum_gradient(active, size, table, target, sums)
        threshold, rounding, kkt_violation = 0.0, 0.0, 0.0
        for i in range(size):
            threshold += penalty * active.height[i] * active.root_width[i]
            rounding += ROUNDING * table[0] * active.height[i]
        for i in range(size):
            product = (sums[active.stop[i]] - sums[active.start[i]]) / active.root_width[i]
            kkt_violation = max(kkt_violation, abs(product - threshold))
        steepest = _scan(sums, scales, best) - threshold
        rounding = max(rounding + ROUNDING * threshold, 2 * kkt_violation)
        if steepest <= rounding:
            return size, rounding
        # Several peaks of the gradient enter at once, which saves most of the scans.
        before, level = size, threshold + max(ENTRY_SHARE * steepest, rounding)
        for cell in range(cells):
            peak = best[cell] >= max(level, best[max(cell - 1, 0)], best[min(cell + 1, cells - 1)])
            if peak and size < len(active.z):
                size += _enter(active, size, cell, _best_stop(sums, scales, cell), table, target, penalty)
        if size == before:  # rounding hides the difference between the columns
            break
        size = _descend(active, size)
    return size, np.inf


@kernel
def solve_batch(
    active: ActiveSet,
    table: np.ndarray,
    correlation: np.ndarray,
    scales: np.ndarray,
    penalty: np.ndarray,
    ridge: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From Aᵀb (B, G), ς′ and ε (B,): Dα (B, G), the KKT violation (B,) and ‖b‖² less the objective (B,)."""
    count, cells = correlation.shape
    power, violation, explained = np.empty((count, cells)), np.empty(count), np.empty(count)
    target, ridged = np.empty(cells + 1), np.empty(len(table))
    for trial in range(count):
        for i in range(len(table)):  # F(d) = |d|/2 counts the cells that two pulses share
            ridged[i] = table[i] + ridge[trial] * abs(i - cells) / 2
        target[0] = explained[trial] = 0.0
        for cell in range(cells):
            target[cell + 1] = target[cell] + correlation[trial, cell]
            power[trial, cell] = 0.0
        size, violation[trial] = _solve(active, ridged, target, scales, penalty[trial])
        for i in range(size):
            explained[trial] += active.z[i] ** 2
            for cell in range(active.start[i], active.stop[i]):
                power[trial, cell] += active.height[i]
    return power, violation, explained
