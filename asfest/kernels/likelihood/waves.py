"""The plane waves among which the likelihood-based grid estimators share out the power."""

import numpy as np

from asfest.model.grid import Grid


def plane_waves(grid: Grid, antennas: int) -> np.ndarray:
    """Lags of n evenly spaced waves in each cell, as real and imaginary parts: shape (G·n, 2M).

    n is 1, a wave at each centre, unless cells are wider than half a beam. One wave in so wide a cell
    could not explain a source near its edge.
    """
    per_cell = int(np.ceil(2 * antennas * grid.span / grid.cells))
    u = grid.edges[0] + (np.arange(grid.cells * per_cell) + 0.5) * (2 * grid.span / grid.cells / per_cell)
    return wave_lags(u, antennas)


def wave_lags(u: np.ndarray, antennas: int) -> np.ndarray:
    """Lags of a plane wave from each u (n,), as real and imaginary parts: shape (n, 2M)."""
    return np.exp(1j * np.pi * np.outer(u, np.arange(antennas))).view(np.float64)


def bartlett_scan(waves: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """aᴴR̂a / M of every wave, from R̂'s lags (M,)."""
    weights = np.append(1.0, 2 - 2 * np.arange(1, len(lags)) / len(lags))
    return waves @ (lags * weights).view(np.float64)


def sum_cells(power: np.ndarray, grid: Grid) -> np.ndarray:
    """Cell powers (B, G) from wave powers (B, G·n)."""
    return power.reshape(len(power), grid.cells, power.shape[1] // grid.cells).sum(axis=2)
