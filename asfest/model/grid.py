"""The cells of angle on which an ASF is estimated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np


@dataclass(frozen=True)
class Grid:
    """G equal cells in ξ = sin θ, for an array whose elements are `spacing` wavelengths apart.

    The array sees only the phase step u = 2·spacing·ξ between neighbours (in units of π), modulo 2.
    Estimators work in u, where a(u)_m = exp(jπmu) at every spacing. At half a wavelength u = ξ,
    cell g is centred on −1 + 2g/G, and cell 0 straddles ±1.

    `window_centre` moves the cells, whose u is then counted from there. A panel's cells in η may need that.
    """

    cells: int = 128
    spacing: float = 0.5
    window_centre: float = 0.0

    @property
    def span(self) -> float:
        """The share of the circle of u that real angles reach: below 1 for spacings under 0.5."""
        return min(1.0, 2 * self.spacing)

    @property
    def sector(self) -> float:
        """The largest unambiguous |ξ|: below 1 for spacings over 0.5, where the grid ends there."""
        return min(1.0, 1 / (2 * self.spacing))

    @property
    def xi(self) -> np.ndarray:
        """Cell centres in ξ, shape (G,)."""
        return self.window_centre + self.sector * (2 * np.arange(self.cells) / self.cells - 1)

    @property
    def theta_deg(self) -> np.ndarray:
        """Cell centres in degrees from broadside, shape (G,)."""
        return np.degrees(np.arcsin(self.xi))

    @property
    def centres(self) -> np.ndarray:
        """Cell centres in u, shape (G,)."""
        return self.span * (2 * np.arange(self.cells) / self.cells - 1)

    @property
    def edges(self) -> np.ndarray:
        """Cell edges in u, shape (G + 1,)."""
        return self.span * ((2 * np.arange(self.cells + 1) - 1) / self.cells - 1)

    def cell_of(self, xi: np.ndarray) -> np.ndarray:
        """The cell that holds each ξ, or η, or else the one that aliases it."""
        index = np.floor(((xi - self.window_centre) / self.sector + 1) * self.cells / 2 + 0.5).astype(int)
        return index % self.cells if self.span == 1 else np.clip(index, 0, self.cells - 1)

    def lags(self, antennas: int, carrier_ratio: float = 1.0) -> np.ndarray:
        """Lags of a unit of power in each cell, exp(jπrνu_g)·sinc(rν·span/G): read-only, shape (M, G).

        ν is `carrier_ratio`, the carrier at which the lags are wanted over that of the estimate.
        """
        return _kept_lags(self, antennas, carrier_ratio)

    def integrate(self, cumulative: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Cell powers (..., G) from a function that maps u (n,) in [−1, 1] to the power below it (..., n)."""
        edges = self.edges
        if self.span < 1:
            edges[0], edges[-1] = max(edges[0], -1.0), self.span  # the last cell reaches endfire
            return np.maximum(np.diff(cumulative(edges)), 0.0)
        pieces = np.diff(cumulative(np.concatenate([[-1.0], edges[1:], [1.0]])))
        pieces[..., 0] += pieces[..., -1]
        return np.maximum(pieces[..., :-1], 0.0)

    def rebin(self, power: np.ndarray, first_edge: float = -1.0) -> np.ndarray:
        """Cell powers (..., G) from powers (..., n) in n equal bins round the circle of u."""
        bins = power.shape[-1]
        running = np.cumsum(power, axis=-1, dtype=np.float64)

        def cumulative(u: np.ndarray) -> np.ndarray:
            position = (u - first_edge) * bins / 2
            turns, index = np.divmod(np.floor(position).astype(int), bins)
            above = (1 - position % 1) * power[..., index]
            return turns * running[..., -1:] + running[..., index] - above

        return self.integrate(cumulative)


@lru_cache(maxsize=8)
def _kept_lags(grid: Grid, antennas: int, carrier_ratio: float) -> np.ndarray:
    lags = np.ascontiguousarray(cell_lags(grid, antennas, carrier_ratio))
    lags.flags.writeable = False
    return lags


def cell_lags(grid: Grid, antennas: int, carrier_ratio: float) -> np.ndarray:
    """`Grid.lags` as a new table, stored cell by cell. It can take 512 MB, so it is built in place."""
    r = carrier_ratio * np.arange(antennas)
    lags = 1j * np.pi * np.outer(grid.centres, r).T
    np.exp(lags, out=lags)
    lags *= np.sinc(r * grid.span / grid.cells)[:, None]
    if grid.span == 1 and carrier_ratio != 1:
        # At another carrier the two halves of cell 0, at −1 and +1, no longer coincide.
        half = 1 / (2 * grid.cells)
        lags[:, 0] = np.cos(np.pi * r * (1 - half)) * np.sinc(r * half)
    lags *= np.exp(2j * np.pi * grid.spacing * grid.window_centre * r)[:, None]
    return lags
