"""The steering vectors a(u), with entries exp(jπmu), among which EM and SPICE share out the power.

A steering vector is also the first column of a·aᴴ, so it holds the lags of a unit of power at u.
"""

import numpy as np

from asfest.model.grid import Grid


def steering_vectors(u: np.ndarray, antennas: int) -> np.ndarray:
    """a(u) for each u (n,), with real and imaginary parts interleaved: shape (n, 2M)."""
    return np.exp(1j * np.pi * np.outer(u, np.arange(antennas))).view(np.float64)


def grid_steering_vectors(grid: Grid, antennas: int) -> np.ndarray:
    """Those of the `grid_angles`: shape (G·n, 2M)."""
    return steering_vectors(grid_angles(grid, antennas), antennas)


def grid_angles(grid: Grid, antennas: int) -> np.ndarray:
    """n evenly spaced values of u in each cell: shape (G·n,).

    n is 1, the cell's centre, unless cells are wider than half a beam. One angle in so wide a cell could
    not explain a source near its edge.
    """
    per_cell = int(np.ceil(2 * antennas * grid.span / grid.cells))
    return grid.edges[0] + (np.arange(grid.cells * per_cell) + 0.5) * (2 * grid.span / grid.cells / per_cell)


def bartlett_scan(steering: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """aᴴR̂a / M for every steering vector, from R̂'s lags (..., M)."""
    weights = np.append(1.0, 2 - 2 * np.arange(1, lags.shape[-1]) / lags.shape[-1])
    return (steering @ (lags * weights).view(np.float64).T).T


def sum_cells(power: np.ndarray, grid: Grid) -> np.ndarray:
    """Cell powers (B, G) from the powers (B, G·n) of `grid_steering_vectors`."""
    return power.reshape(len(power), grid.cells, power.shape[1] // grid.cells).sum(axis=2)
