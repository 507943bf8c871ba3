"""Read clusters off a spectrum: sharp spikes first, then the humps that lie beneath and between them."""

import numpy as np

from asfest.kernels.clusters.fit import FLAT, GAUSSIAN, LAPLACIAN
from asfest.kernels.jit import kernel

_SPIKE_HEIGHT = 2.5  # over its base
_VALLEY_DEPTH = 0.8  # a valley under this share of both neighbouring peaks parts two humps


@kernel
def segments(power: np.ndarray, beam: int) -> np.ndarray:
    """Rows of centre, width, power and `Shape`, from equal bins of u from −1, `beam` bins a beamwidth."""
    bins, reach = len(power), beam // 4
    first = np.argmin(_moving_sum(power, beam))  # so that no cluster straddles the ends
    rotated = np.empty(bins)
    for i in range(bins):
        rotated[i] = power[(first + i) % bins]
    spikes, rest = _spikes(rotated, reach)
    rows, count = np.empty((2 * bins, 4)), 0
    for part, smoothed in ((spikes, spikes), (rest, _moving_sum(_moving_sum(rest, reach), reach))):
        for start, stop in _humps(smoothed):
            if part[start:stop].sum() > 0:
                centre, deviation, mass, shape = _moments(part[start:stop])
                rows[count, 0] = (2 * (first + start + centre + 0.5) / bins) % 2 - 1
                rows[count, 1], rows[count, 2], rows[count, 3] = 48**0.5 * deviation / bins, mass, shape
                count += 1
    return rows[:count]


@kernel
def _moving_sum(values: np.ndarray, reach: int) -> np.ndarray:
    """Sums over `reach` neighbours on each side, round the circle."""
    size = len(values)
    sums, running = np.empty(size), 0.0
    for i in range(-reach - 1, reach):
        running += values[i]
    for i in range(size):
        running += values[i + reach - size] - values[i - reach - 1]
        sums[i] = running
    return sums


@kernel
def _spikes(power: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """What stands high above the morphological opening, and the rest."""
    size = len(power)
    eroded, base, spikes, rest = power.copy(), np.zeros(size), np.zeros(size), power.copy()
    for i in range(size):
        for j in range(max(i - reach, 0), min(i + reach + 1, size)):
            eroded[i] = min(eroded[i], power[j])
    for i in range(size):
        for j in range(max(i - reach, 0), min(i + reach + 1, size)):
            base[i] = max(base[i], eroded[j])
    for i in range(size):
        if power[i] > _SPIKE_HEIGHT * base[i]:
            for j in range(max(i - reach, 0), min(i + reach + 1, size)):
                spikes[j], rest[j] = power[j] - base[j], base[j]
    return spikes, rest


@kernel
def _humps(values: np.ndarray) -> list[tuple[int, int]]:
    """The stretches between deep valleys."""
    humps = []
    start = peak = valley = 0
    for i in range(1, len(values)):
        if values[valley] < _VALLEY_DEPTH * min(values[peak], values[i]):
            humps.append((start, valley))
            start, peak, valley = valley, i, i
        elif values[i] > values[peak]:
            peak = valley = i
        elif values[i] < values[valley]:
            valley = i
    humps.append((start, len(values)))
    return humps


@kernel
def _moments(power: np.ndarray) -> tuple[float, float, float, int]:
    """The mean and standard deviation in bins, the sum, and the shape that the mean deviation suggests."""
    mass, centre, absolute, squared = power.sum(), 0.0, 0.0, 1e-12
    for i in range(len(power)):
        centre += i * power[i] / mass
    for i in range(len(power)):
        absolute += abs(i - centre) * power[i] / mass
        squared += (i - centre) ** 2 * power[i] / mass
    ratio = absolute / squared**0.5  # 0.866, 0.798 and 0.707 for the three shapes
    return centre, squared**0.5, mass, FLAT if ratio > 0.83 else GAUSSIAN if ratio > 0.76 else LAPLACIAN
