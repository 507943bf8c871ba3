"""What every metric is given: an estimator's answer for N trials, and their truth.

Both work each array out when it is first asked for, and share it read-only between all metrics. A metric says
what it needs by reading it: a part that is missing raises `Unavailable`, and the metric's cell stays empty.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.metrics.distances import unit_power
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.covariance import seen_through
from asfest.model.exact import exact_cell_powers, exact_covariance
from asfest.model.grid import Grid
from asfest.model.impairments import Channel
from asfest.seeds import generator

Owner = TypeVar("Owner")
Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


class Unavailable(ValueError):
    """The answer or the truth lacks what was asked of it. That is no failure."""


def given(value: Value | None, lack: str) -> Value:
    """The value, or `Unavailable` with that message if it is None."""
    if value is None:
        raise Unavailable(lack)
    return value


def _shared(function: Callable[[Any], np.ndarray]) -> cached_property[np.ndarray]:
    return cached_property(wraps(function)(lambda self: _read_only(function(self))))


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def kept(
    function: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Make a function of a `Truth` or an `Answer` run only once for each, and for each further argument."""

    @wraps(function)
    def recall(owner: Owner, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        results, key = vars(owner).setdefault("_kept", {}), (function, arguments, *sorted(options.items()))
        if key not in results:
            results[key] = function(owner, *arguments, **options)
        return results[key]

    return recall


@dataclass(frozen=True, eq=False)
class Truth:
    """N true ASFs, and the array that saw them.

    ensemble: the `asf`, or None for recordings, which have only their `held_out` snapshots.
    grid, vertical_grid: the study's cells in ξ and, with several rows, in η. Shapes are compared on them.
    carrier_ratio: ν, the downlink's carrier over the uplink's.
    noise_power: the true N₀, shape (N,). For recordings it is an estimate.
    response: C in y = C h + z, shape (N, M, M), or None for a perfect array.
    panel: the `array`, unless that is a line.
    n_snapshots, combiners: T, and the W (T, chains, M) of a hybrid array.
    channel: the imperfections that were simulated.
    stream: the seed and the names of these trials' random numbers.
    other_snapshots: what gives `held_out`.
    """

    ensemble: Ensemble | None
    antennas: int
    grid: Grid
    carrier_ratio: float
    noise_power: np.ndarray
    response: np.ndarray | None = None
    panel: Array | None = None
    vertical_grid: Grid | None = None
    n_snapshots: int = 1
    combiners: np.ndarray | None = None
    channel: Channel = field(default_factory=Channel)
    stream: tuple[Any, ...] = (0,)
    other_snapshots: Callable[[], np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.noise_power)

    def __getitem__(self, rows: slice | np.ndarray) -> "Truth":
        return replace(
            self,
            ensemble=None if self.ensemble is None else self.ensemble[rows],
            noise_power=self.noise_power[rows],
            response=None if self.response is None else self.response[rows],
            other_snapshots=lambda: self.held_out[rows],
        )

    @property
    def asf(self) -> Ensemble:
        """The clusters or paths."""
        return given(self.ensemble, "recordings have no truth")

    @property
    def array(self) -> Array:
        """The antennas' layout."""
        return self.panel or Array(1, self.antennas, spacing=self.grid.spacing)

    @property
    def grids(self) -> tuple[Grid, Grid]:
        """The cells in η and in ξ, as the array's operators take them."""
        return self.vertical_grid or Grid(1), self.grid

    def rng(self, *names: str | float) -> np.random.Generator:
        """Random numbers for a metric that needs draws. Every estimator of these trials gets the same."""
        return generator(*self.stream, "metric", *names)

    @_shared
    def held_out(self) -> np.ndarray:
        """Snapshots of the same users that no estimator has seen, noise included: shape (N, M, T′)."""
        return given(self.other_snapshots, "no snapshots were held out")()

    @_shared
    def power(self) -> np.ndarray:
        """The exact power in each cell, shape (N, G), or (N, G_η, G) with several rows."""
        return cell_powers(self.asf, self.array, self.grids)

    @_shared
    def lags(self) -> np.ndarray:
        """The exact lags on a perfect line, shape (N, M)."""
        return self._line_lags(1.0)

    @_shared
    def downlink_lags(self) -> np.ndarray:
        """The same at the downlink carrier."""
        return self._line_lags(self.carrier_ratio)

    @_shared
    def covariance(self) -> np.ndarray:
        """The covariance of what the array receives, C R Cᴴ, without noise: shape (N, M, M)."""
        return seen_through(self.response, exact_covariance(self.asf, self.array))

    @_shared
    def downlink_covariance(self) -> np.ndarray:
        """The covariance at the downlink carrier. C belongs to the receiver, and plays no part in it."""
        return exact_covariance(self.asf, self.array, self.carrier_ratio)

    def _line_lags(self, carrier_ratio: float) -> np.ndarray:
        if not self.array.is_line:
            raise Unavailable("a panel's covariance is not Toeplitz")
        return self.asf.lags(self.antennas, 2 * self.grid.spacing * carrier_ratio)


@dataclass(frozen=True, eq=False)
class Answer:
    """What is scored: a checked, finite `estimate`, and the `observations` that it was made from.

    failed: the trials (N,) whose estimate is only a stand-in. Their values are discarded.
    """

    estimate: Estimate
    observations: Observations
    truth: Truth
    failed: np.ndarray | bool = False

    @_shared
    def signal_power(self) -> np.ndarray:
        """The measured power per antenna, less the noise: shape (N,)."""
        return self.observations.signal_power

    @_shared
    def own_power(self) -> np.ndarray:
        """The cell powers as they were given, on `own_grids`."""
        return given(self.estimate.power, "the answer has no cell powers")

    @property
    def own_grid(self) -> Grid:
        """The estimator's cells in ξ."""
        return replace(self.truth.grid, cells=self.own_power.shape[-1])

    @property
    def own_grids(self) -> tuple[Grid, Grid]:
        """Its cells in η and in ξ."""
        vertical = self.truth.vertical_grid
        return replace(vertical, cells=self.own_power.shape[1]) if vertical else Grid(1), self.own_grid

    @cached_property
    def paths(self) -> Ensemble | None:
        """An ASF that was given off the grid."""
        if (paths := self.estimate.paths) is None:
            return None
        xi, eta = (np.clip(paths.get(angle, 0 * paths["xi"]), -1, 1) for angle in ("xi", "eta"))
        power, no_width = paths["power"] / self.truth.array.polarisations, np.zeros(xi.shape)
        return Ensemble(xi, no_width, power, no_width.astype(np.int8), eta=eta, eta_width=no_width)

    @_shared
    def power(self) -> np.ndarray:
        """The ASF on the truth's cells. Power is flat inside each of its own, and a path lies in one."""
        if self.paths is not None:
            return cell_powers(self.paths, self.truth.array, self.truth.grids)
        power = _rebinned(self.own_power, self.own_grid, self.truth.grid)
        if self.truth.vertical_grid is None:
            return power
        return _rebinned(power.mT, self.own_grids[0], self.truth.vertical_grid).mT

    @_shared
    def covariance(self) -> np.ndarray:
        """R̃ (N, M, M) without noise: the matrix as it was given, or the ASF's at the measured power."""
        return self._covariance(self._at_signal_power, downlink=False)

    @_shared
    def downlink_covariance(self) -> np.ndarray:
        """The same at the downlink carrier."""
        return self._covariance(self._at_signal_power, downlink=True)

    @_shared
    def absolute_covariance(self) -> np.ndarray:
        """`covariance`, with an ASF left at its own power."""
        return self._covariance(self.estimate, downlink=False)

    @_shared
    def absolute_downlink_covariance(self) -> np.ndarray:
        """The same at the downlink carrier."""
        return self._covariance(self.estimate, downlink=True)

    def lags(self, total_power: np.ndarray, carrier_ratio: float = 1.0) -> np.ndarray:
        """The lags (N, M) of a line's cell powers, scaled to `total_power` (N,)."""
        power = self._own_shares * total_power[:, None]
        return power @ self.own_grid.lags(self.truth.antennas, carrier_ratio).T

    @cached_property
    def _own_shares(self) -> np.ndarray:
        return unit_power(self.own_power.reshape(len(self.truth), -1)).reshape(self.own_power.shape)

    @cached_property
    def _at_signal_power(self) -> Estimate:
        estimate, total = self.estimate, self.truth.array.polarisations * self.signal_power
        if paths := estimate.paths:
            return replace(estimate, paths={**paths, "power": unit_power(paths["power"]) * total[:, None]})
        return estimate if estimate.power is None else replace(estimate, power=(self._own_shares.T * total).T)

    def _covariance(self, estimate: Estimate, downlink: bool) -> np.ndarray:
        observations = replace(self.observations, carrier_ratio=self.truth.carrier_ratio)
        if estimate.power is not None:
            vertical_grid = self.truth.vertical_grid and self.own_grids[0]
            observations = replace(observations, grid=self.own_grid, vertical_grid=vertical_grid)
        lack = f"the answer has no ASF and no {'downlink' if downlink else 'uplink'} covariance"
        return given(covariance_of(estimate, observations, downlink), lack)


def cell_powers(asf: Ensemble, array: Array, grids: tuple[Grid, Grid]) -> np.ndarray:
    """The exact cell powers in the shape of an estimate's."""
    power = exact_cell_powers(asf, array, grids)
    return power if array.rows > 1 else power[:, 0]


def _rebinned(power: np.ndarray, own: Grid, grid: Grid) -> np.ndarray:
    """Powers (..., own G) on other cells over the same angles."""
    if own == grid:
        return power
    if grid.span == 1:
        return grid.rebin(power, own.edges[0])
    width = 2 * own.span / own.cells  # the ends of such a grid do not meet
    return grid.integrate(lambda u: power @ np.clip((u - own.edges[:-1, None]) / width, 0, 1))
