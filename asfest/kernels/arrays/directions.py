"""Directions along one axis of an array, which crowd where the power is.

On an even grid, a strong path between two points needs both of them. That gives the model an eigenvalue
which the data lack, and the likelihood answers by understating the path's power, by up to two thirds.
The operators stay separable however each axis is spaced, so points can go where they are needed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asfest.model.array import Array, Operators, SeparableOperators
from asfest.model.grid import Grid

_EVEN_SHARE = 0.5  # of the points; the others follow the power
_CROWDING = 0.7  # their density is the power to this exponent


@dataclass(frozen=True)
class Directions:
    """Points in the middle of intervals of u, whose `edges` run from −1 to 1."""

    edges: np.ndarray

    @classmethod
    def even(cls, count: int) -> "Directions":
        """Equal intervals."""
        return cls(np.linspace(-1, 1, count + 1))

    @cached_property
    def centres(self) -> np.ndarray:
        """The points."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def shares(self) -> np.ndarray:
        """Each interval's share of the circle."""
        return np.diff(self.edges) / 2

    def crowded(self, power: np.ndarray, count: int) -> "Directions":
        """`count` new points, given the `power` at these even ones."""
        density = power**_CROWDING
        density = _EVEN_SHARE * self.shares + (1 - _EVEN_SHARE) * density / density.sum()
        return Directions(np.interp(np.linspace(0, 1, count + 1), np.r_[0, np.cumsum(density)], self.edges))

    def lags(self, elements: int, grid: Grid, carrier_ratio: float = 1.0) -> np.ndarray:
        """Those of a unit of power at each point, (elements, points). u counts from the grid's centre."""
        u = self.centres + 2 * grid.spacing * grid.window_centre
        return np.vander(np.exp(1j * np.pi * carrier_ratio * u), elements, increasing=True).T

    def in_cells(self, power: np.ndarray, grid: Grid) -> np.ndarray:
        """Cell powers (..., G) from powers (..., points), each spread evenly over its interval."""
        if grid.cells == 1:
            return power.sum(axis=-1, keepdims=True)
        running = np.cumsum(power, axis=-1)

        def cumulative(u: np.ndarray) -> np.ndarray:
            position = np.interp(u, self.edges, np.arange(len(self.edges)))
            index = np.minimum(position.astype(int), len(self.edges) - 2)
            return running[..., index] - (index + 1 - position) * power[..., index]

        return grid.integrate(cumulative)


Axes = tuple[Directions, Directions]  # in η and in ξ


def interpolation(points: np.ndarray, nodes: int) -> np.ndarray:
    """Matrices (..., n, nodes) that interpolate from even nodes to points (..., n), not across ±1."""
    position = np.clip((points.ravel() + 1) * nodes / 2 - 0.5, 0, nodes - 1)
    below, rows = np.minimum(position.astype(int), nodes - 2), np.arange(points.size)
    matrix = np.zeros((points.size, nodes), dtype=np.float32)
    matrix[rows, below], matrix[rows, below + 1] = below + 1 - position, position - below
    return matrix.reshape(*points.shape, nodes)


def operators_at(axes: Axes, array: Array, grids: tuple[Grid, Grid], carrier_ratio: float = 1.0) -> Operators:
    """The operators on all pairs of these points, in the windows of `grids`."""
    vertical = axes[0].lags(array.rows, grids[0], carrier_ratio)
    return SeparableOperators(
        array.polarisations, vertical, axes[1].lags(array.columns, grids[1], carrier_ratio)
    )
