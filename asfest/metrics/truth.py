"""The truth of N trials, as every metric is given it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asfest.metrics.sharing import Unavailable, given, shared
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.covariance import seen_through
from asfest.model.exact import exact_cell_powers, exact_covariance
from asfest.model.geometry import AnyArray
from asfest.model.grid import Grid
from asfest.model.impairments import Channel
from asfest.model.ofdm import Links
from asfest.seeds import generator


@dataclass(frozen=True, eq=False)
class Truth:
    """N true ASFs, and the array that saw them.

    ensemble: the `asf`, or None for recordings, which have only their `held_out` snapshots.
    grid, vertical_grid: the study's cells in ξ and, with several rows, in η. Shapes are compared on them.
    carrier_ratio: ν, the downlink's carrier over the uplink's.
    noise_power: the true N₀, shape (N,). For recordings it is an estimate.
    response: C in y = C h + z, shape (N, M, M), or None for a perfect array.
    panel: the `array`, unless that is a uniform line.
    n_snapshots, combiners: T, and the W (T, chains, M) of a hybrid array.
    channel: the imperfections that were simulated.
    stream: the seed and the names of these trials' random numbers.
    other_snapshots: what gives `held_out`.
    links: the channels and their pilots, in an OFDM study.
    """

    ensemble: Ensemble | None
    antennas: int
    grid: Grid
    carrier_ratio: float
    noise_power: np.ndarray
    response: np.ndarray | None = None
    panel: AnyArray | None = None
    vertical_grid: Grid | None = None
    n_snapshots: int = 1
    combiners: np.ndarray | None = None
    channel: Channel = field(default_factory=Channel)
    stream: tuple[Any, ...] = (0,)
    other_snapshots: Callable[[], np.ndarray] | None = None
    links: Links | None = None

    def __len__(self) -> int:
        return len(self.noise_power)

    def __getitem__(self, rows: slice | np.ndarray) -> "Truth":
        return replace(
            self,
            ensemble=None if self.ensemble is None else self.ensemble[rows],
            noise_power=self.noise_power[rows],
            response=None if self.response is None else self.response[rows],
            other_snapshots=lambda: self.held_out[rows],
            links=None if self.links is None else self.links[rows],
        )

    @property
    def asf(self) -> Ensemble:
        """The clusters or paths."""
        return given(self.ensemble, "recordings have no truth")

    @property
    def array(self) -> AnyArray:
        """The antennas' layout."""
        return self.panel or Array(1, self.antennas, spacing=self.grid.spacing)

    @property
    def uniform_array(self) -> Array:
        """The `array`, for a metric that needs its rows and columns, or cells in ξ."""
        if not (array := self.array).is_uniform:
            raise Unavailable(f"there are no cells in ξ on {array.summary}")
        return array

    @property
    def is_toeplitz(self) -> bool:
        """Whether there are `lags`: far sources on a uniform line."""
        return self.array.is_line and self.asf.distance is None

    @property
    def grids(self) -> tuple[Grid, Grid]:
        """The cells in η and in ξ, as the array's operators take them."""
        return self.vertical_grid or Grid(1), self.grid

    def rng(self, *names: str | float) -> np.random.Generator:
        """Random numbers for a metric that needs draws. Every estimator of these trials gets the same."""
        return generator(*self.stream, "metric", *names)

    @shared
    def held_out(self) -> np.ndarray:
        """Snapshots of the same users that no estimator has seen, noise included: shape (N, M, T′)."""
        return given(self.other_snapshots, "no snapshots were held out")()

    @shared
    def power(self) -> np.ndarray:
        """The exact power in each cell, shape (N, G), or (N, G_η, G) with several rows."""
        return cell_powers(self.asf, self.array, self.grids)

    @shared
    def lags(self) -> np.ndarray:
        """The exact lags on a perfect line, shape (N, M)."""
        return self._line_lags(1.0)

    @shared
    def downlink_lags(self) -> np.ndarray:
        """The same at the downlink carrier."""
        return self._line_lags(self.carrier_ratio)

    @shared
    def covariance(self) -> np.ndarray:
        """The covariance of what the array receives, C R Cᴴ, without noise: shape (N, M, M)."""
        return seen_through(self.response, exact_covariance(self.asf, self.array))

    @shared
    def downlink_covariance(self) -> np.ndarray:
        """The covariance at the downlink carrier. C belongs to the receiver, and plays no part in it."""
        return exact_covariance(self.asf, self.array, self.carrier_ratio)

    def _line_lags(self, carrier_ratio: float) -> np.ndarray:
        if not self.is_toeplitz:
            raise Unavailable("only far sources on a uniform line have a Toeplitz covariance")
        return self.asf.lags(self.antennas, 2 * self.grid.spacing * carrier_ratio)


def cell_powers(asf: Ensemble, array: AnyArray, grids: tuple[Grid, Grid]) -> np.ndarray:
    """The exact cell powers in the shape of an estimate's."""
    power = exact_cell_powers(asf, array, grids)
    return power if grids[0].cells > 1 else power[:, 0]
