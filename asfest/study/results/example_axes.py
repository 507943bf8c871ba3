"""The axes on which example.nc shows a trial: its angles, and in an OFDM study its delays."""

from dataclasses import dataclass, replace

import numpy as np

from asfest.metrics.answer import Answer
from asfest.metrics.sharing import given
from asfest.model.grid import Grid
from asfest.model.ofdm import Links
from asfest.study.running.layout import ArrayLayout
from asfest.study.running.outcomes import Outcome
from asfest.study.running.trials import Block

_AZIMUTH_STEP_DEG = 3.0
_DELAY_BINS = (24, 128)  # the fewest and the most
_BINS_BEFORE = 2  # the first path, where an estimate may put power too
_SHOWN_SHARE = 0.995  # of the true power


@dataclass(frozen=True)
class Axes:
    """grids: the cells in η and in ξ. A map over delay is summed over η.

    by_azimuth: whether azimuth takes the place of ξ, which cannot tell an array's back from its front.
    """

    grids: tuple[Grid, Grid]
    by_azimuth: bool = False
    delays: np.ndarray | None = None

    @classmethod
    def of(cls, trial: Block, layout: ArrayLayout, cells: int) -> "Axes":
        """Those that suit a trial on the study's smallest array, and serve for all."""
        truth = trial.truth
        vertical, grid = truth.grids if truth.array.is_uniform else (Grid(1), Grid(cells))
        if truth.links is not None:
            return cls((Grid(1), grid), delays=_delays(truth.links))
        return cls((vertical, grid), by_azimuth=layout.positions is not None)

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        if self.by_azimuth:
            return {"azimuth_deg": np.arange(-180, 180, _AZIMUTH_STEP_DEG)}
        vertical, grid = self.grids
        eta = {"eta": vertical.xi} if vertical.cells > 1 else {}
        return (eta if self.delays is None else {"delay": self.delays}) | {"xi": grid.xi}

    def truth(self, trial: Block) -> np.ndarray:
        """The true power. It raises `Unavailable` for a recording."""
        if self.delays is None or (links := trial.truth.links) is None or not links.paths:
            return self._gathered(trial.truth.power, trial)[0]
        delays = self._with_margins(self.delays)
        return links.angle_delay_power((delays[1:] + delays[:-1]) / 2, self.grids)[0]

    def estimate(self, outcome: Outcome, trial: Block) -> tuple[np.ndarray, np.ndarray]:
        """An answer on these axes, and on its own cells along the last one. It may raise `Unavailable`."""
        if self.delays is not None:
            (spectrum,) = given(outcome.spectra, "the answer has no power over delay")
            power = spectrum.on(self._with_margins(self.delays), trial.observations.cells)[1:-1]
            power = finest = self._gathered(power.reshape(len(power), -1, power.shape[-1]).sum(axis=1), trial)
        else:
            truth = replace(trial.truth, vertical_grid=trial.truth.vertical_grid and self.grids[0])
            answer = Answer(outcome.estimate(), trial.observations, truth)
            power = self._gathered(answer.power, trial)
            finest = answer.own_power if truth.array.is_uniform and not answer.paths else power
        return power, finest.reshape(-1, finest.shape[-1]).sum(axis=0)

    def _gathered(self, power: np.ndarray, trial: Block) -> np.ndarray:
        """Power (N, ..., G) on the array's cells, which a geometry has in no order, on the last axis."""
        if (array := trial.truth.array).is_uniform:
            return power
        size = len([*self.coordinates.values()][-1])
        if self.by_azimuth:
            bins = np.rint((array.directions.azimuth_deg + 180) / _AZIMUTH_STEP_DEG).astype(int) % size
        else:
            bins = self.grids[1].cell_of(array.directions.unit[:, 1])
        return np.array([np.bincount(bins, row, size) for row in power])

    @staticmethod
    def _with_margins(delays: np.ndarray) -> np.ndarray:
        """One more on either side, which takes all that lies outside."""
        return np.r_[2 * delays[0] - delays[1], delays, 2 * delays[-1] - delays[-2]]


def _delays(links: Links) -> np.ndarray:
    """Even delays round the paths, half the band's resolution apart where few enough bins allow it."""
    step = 0.5 / np.ptp(links.at)
    if links.paths:
        paths = links.paths[0]
        first = paths.delay[paths.power > 0].min()
        span = 1.2 * (
            np.quantile(paths.delay, _SHOWN_SHARE, method="inverted_cdf", weights=paths.power) - first
        )
    else:  # a measurement has a timing offset, so all that the comb can tell apart is shown
        span = 1 / np.diff(links.frequencies).min()
        first = -span / 2
    bins = int(np.clip(np.ceil(span / step), *_DELAY_BINS))
    return first + max(step, span / bins) * np.arange(-_BINS_BEFORE, bins)
