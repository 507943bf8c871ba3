"""An estimator's answer for N trials, as every metric is given it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.metrics.distances import unit_power
from asfest.metrics.sharing import given, shared
from asfest.metrics.truth import Truth, cell_powers
from asfest.model.asf import Ensemble
from asfest.model.grid import Grid


@dataclass(frozen=True, eq=False)
class Answer:
    """What is scored: a checked, finite estimate, and the `observations` that it was made from.

    at_hand: the `estimate`, or only its ASF if there is `estimate_again`, which then gives all of it.
    failed: the trials (N,) whose estimate is only a stand-in. Their values are discarded.
    """

    at_hand: Estimate
    observations: Observations
    truth: Truth
    failed: np.ndarray | bool = False
    estimate_again: Callable[[], Estimate] | None = None

    @cached_property
    def estimate(self) -> Estimate:
        """All that the estimator returned."""
        return self.estimate_again() if self.estimate_again else self.at_hand

    @shared
    def signal_power(self) -> np.ndarray:
        """The measured power per antenna, less the noise: shape (N,)."""
        return self.observations.signal_power

    @shared
    def own_power(self) -> np.ndarray:
        """The cell powers as they were given, on `own_grids`."""
        return given(self.at_hand.power, "the answer has no cell powers")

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
        if (paths := self.at_hand.paths) is None:
            return None
        power = paths["power"] / self.truth.array.polarisations
        if "azimuth_deg" in paths:
            azimuth, zenith = np.radians([paths["azimuth_deg"], 90 - paths["elevation_deg"]])
            return replace(Ensemble.of_paths(power, azimuth, zenith), distance=paths["distance"])
        xi, eta = (np.clip(paths.get(angle, 0 * paths["xi"]), -1, 1) for angle in ("xi", "eta"))
        no_width = np.zeros(xi.shape)
        return Ensemble(xi, no_width, power, no_width.astype(np.int8), eta=eta, eta_width=no_width)

    @shared
    def power(self) -> np.ndarray:
        """The ASF on the truth's cells. Power is flat inside each of its own, and a path lies in one."""
        if self.paths is not None:
            return cell_powers(self.paths, self.truth.array, self.truth.grids)
        power = _rebinned(self.own_power, self.own_grid, self.truth.grid)
        if self.truth.vertical_grid is None:
            return power
        return _rebinned(power.mT, self.own_grids[0], self.truth.vertical_grid).mT

    @shared
    def covariance(self) -> np.ndarray:
        """R̃ (N, M, M) without noise: the matrix as it was given, or the ASF's at the measured power."""
        return self._covariance(self._at_signal_power, downlink=False)

    @shared
    def downlink_covariance(self) -> np.ndarray:
        """The same at the downlink carrier."""
        return self._covariance(self._at_signal_power, downlink=True)

    @shared
    def absolute_covariance(self) -> np.ndarray:
        """`covariance`, with an ASF left at its own power."""
        return self._covariance(self.estimate, downlink=False)

    @shared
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
            power = paths["power"]  # with no path there is no angle to put the power at
            shares = unit_power(power) * power.any(axis=1, keepdims=True)
            return replace(estimate, paths={**paths, "power": shares * total[:, None]})
        return estimate if estimate.power is None else replace(estimate, power=(self._own_shares.T * total).T)

    def _covariance(self, estimate: Estimate, downlink: bool) -> np.ndarray:
        observations = replace(self.observations, carrier_ratio=self.truth.carrier_ratio)
        if estimate.power is not None:
            vertical_grid = self.truth.vertical_grid and self.own_grids[0]
            observations = replace(observations, grid=self.own_grid, vertical_grid=vertical_grid)
        lack = f"the answer has no ASF and no {'downlink' if downlink else 'uplink'} covariance"
        return given(covariance_of(estimate, observations, downlink), lack)


def _rebinned(power: np.ndarray, own: Grid, grid: Grid) -> np.ndarray:
    """Powers (..., own G) on other cells over the same angles."""
    if own == grid:
        return power
    if grid.span == 1:
        return grid.rebin(power, own.edges[0])
    width = 2 * own.span / own.cells  # the ends of such a grid do not meet
    return grid.integrate(lambda u: power @ np.clip((u - own.edges[:-1, None]) / width, 0, 1))
