"""Where the shards of one estimator on one family are."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from asfest.axes import BLOCK
from asfest.provenance import FORMAT_VERSION
from asfest.study.fingerprints import digest, slug
from asfest.study.running.estimator import Estimator
from asfest.study.running.family import Family
from asfest.study.running.metric import Metric
from asfest.study.running.trials import Block, Design, Point, draw_block
from asfest.study.shards import Shard

SHARD_BLOCKS = 10
SHARD_TRIALS = SHARD_BLOCKS * BLOCK  # at most: the blocks of large OFDM channels are smaller


@dataclass(frozen=True)
class Store:
    """`folder` is a study's `work` folder. Shard `index` holds up to `SHARD_BLOCKS` blocks of trials.

    tune_for: options are tuned for the first of these that the estimator's answers can have.
    """

    folder: str
    estimator: Estimator
    family: Family
    design: Design
    validation_trials: int
    tune_for: tuple[Metric, ...]

    def draw(self, point: Point, purpose: str, block: int) -> Block:
        """A block of its trials."""
        return draw_block(
            self.design, self.family, point, purpose, block, None, self.estimator.needs_snapshots
        )

    def block_trials(self, point: Point) -> int:
        return self.family.block_trials(point.antennas)

    def scores(self, label: str, point: Point, index: int) -> Shard:
        """`VARIABLES` (variables, trials), with the details as its arrays."""
        return self._shard("shards", label, point, index=index, carrier=self.design.carrier_ratio)

    def estimates(self, label: str, point: Point, index: int) -> Shard:
        """The answers of each block, if they are kept, so that a further metric runs no estimator."""
        return self._shard("estimates", label, point, index=index, carrier=self.design.carrier_ratio)

    def metric(self, label: str, point: Point, index: int, metric: Metric) -> Shard:
        """The values of a further metric: shape (1, trials)."""
        about = {"index": index, "carrier": self.design.carrier_ratio, "metric": metric.identity}
        return self._shard("metrics", label, point, **about)

    def tuning(self, label: str, point: Point) -> Shard:
        """The mean validation error of each candidate."""
        return self._shard("tuning", label, point)

    def example(self, label: str, point: Point, version: str) -> Shard:
        """The estimate of the example ASF, which that version of the code chooses."""
        return self._shard("example", label, point, version=version)

    @cached_property
    def tuning_identity(self) -> list[Any]:
        """What decides the tuned options, beside the estimator and its trials."""
        if not self.estimator.tunes:
            return []
        carrier = None if self.tune_for[0].name == "l1" else self.design.carrier_ratio
        return [self.validation_trials, [metric.identity for metric in self.tune_for], carrier]

    def _shard(self, kind: str, label: str, point: Point, **more: Any) -> Shard:
        about = {"kind": kind, "format": FORMAT_VERSION, "estimator": self.estimator.identity(label)}
        about |= {"family": self.family.identity, "seed": self.design.seed, "grid": self.design.cells}
        about |= {"tuning": self.tuning_identity, **asdict(point), **more}
        folder = Path(self.folder, kind, self.estimator.name, f"{slug(self.family.name)}-M{point.antennas}")
        return Shard(folder / f"{point.snr_db:g}dB-T{point.n_snapshots}-{digest(about)}.npz", about)
