"""The jobs that tune and estimate. Each computes only those of its shards that are not on disk yet."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from asfest.study.fingerprints import slug
from asfest.study.plugins import Options, PluginError
from asfest.study.running.estimation import Gap, filling
from asfest.study.running.metric import Metric
from asfest.study.running.parallel import Workers
from asfest.study.running.scoring import validation_means
from asfest.study.running.store import SHARD_BLOCKS, Store
from asfest.study.running.tasks import Settings, Task, run_tasks, warm_solvers
from asfest.study.running.trials import Point
from asfest.study.shards import Shard


@dataclass(frozen=True)
class Job:
    """One estimator on one family at some points, on the test blocks from `first_block` up to `end_block`.

    keep_bytes: a block's answers are kept whole if they take less.
    """

    store: Store
    points: tuple[Point, ...]
    first_block: int = 0
    end_block: int = 0
    metrics: tuple[Metric, ...] = ()
    keep_bytes: float = 0.0

    @property
    def title(self) -> str:
        return f"{self.store.estimator.name}-{slug(self.store.family.label)}-M{self.points[0].antennas}"

    def shard_blocks(self) -> dict[int, range]:
        """The blocks of each of its shards, by the shard's index."""
        starts = range(self.first_block, self.end_block, SHARD_BLOCKS)
        return {s // SHARD_BLOCKS: range(s, min(s + SHARD_BLOCKS, self.end_block)) for s in starts}

    def tuning_shards(self) -> Iterator[Shard]:
        for point, label in itertools.product(self.points, self.store.estimator.variants):
            if len(self.store.estimator.candidates(label, point)) > 1:
                yield self.store.tuning(label, point)

    def places(self) -> Iterator[tuple[str, Point, int]]:
        """The label, point and index of each of its shards."""
        return itertools.product(self.store.estimator.variants, self.points, self.shard_blocks())

    def metrics_of(self, label: str) -> list[Metric]:
        return [metric for metric in self.metrics if metric.scores(label)]

    def result_shards(self) -> Iterator[tuple[Shard, int]]:
        """The shards that the result files are made of, each with the number of trials that it must hold."""
        blocks, each = self.shard_blocks(), self.store.block_trials(self.points[0])
        for place in self.places():
            further = (self.store.metric(*place, metric) for metric in self.metrics_of(place[0]))
            yield from (
                (shard, len(blocks[place[2]]) * each) for shard in (self.store.scores(*place), *further)
            )


def tune(job: Job, workers: Workers) -> float:
    """Score every candidate on the validation draws. Returns the seconds of real work."""
    store = job.store

    def save(
        point: Point, candidates: dict[str, list[Options]], result: tuple[Metric, np.ndarray], made_on: str
    ) -> None:
        (metric, means), ends = result, np.cumsum([len(settings) for settings in candidates.values()])
        for label, own in zip(candidates, np.split(means, ends[:-1]), strict=True):
            notes = {"metric": metric.label, "best": int(np.argmin(-own if metric.higher_is_better else own))}
            store.tuning(label, point).write(own, processors=[made_on], notes=notes)

    tasks = []
    for point in job.points:
        candidates = {
            label: settings
            for label in store.estimator.variants
            if len(settings := store.estimator.candidates(label, point)) > 1
            and store.tuning(label, point).read_if_sound() is None
        }
        if candidates:
            pairs = [(label, setting) for label, settings in candidates.items() for setting in settings]
            tasks.append(Task(partial(_validation, store, point, pairs), partial(save, point, candidates)))
    return run_tasks(f"tuning {job.title}", tasks, workers)


def tuned_options(store: Store, label: str, point: Point) -> Options:
    """The candidate that did best on the validation draws, once `tune` has run."""
    candidates = store.estimator.candidates(label, point)
    if not candidates:
        raise ValueError(f"{label} has a tuned option with no value to try at {point}")
    return candidates[store.tuning(label, point).read().notes["best"] if len(candidates) > 1 else 0]


def estimate(job: Job, workers: Workers) -> float:
    """Score the test trials. Returns the seconds of real work.

    A further metric that fails ends the job only after the rest is saved.
    """
    seconds = tune(job, workers)  # nothing to do, unless a tuning file has been lost
    store, tasks = job.store, []
    errors: list[PluginError] = []

    def save(gaps: list[Gap], made_on: str) -> None:
        for gap in gaps:
            gap.save(store, made_on)
            errors.extend(gap.errors)

    for point in job.points:
        tuned = {label: tuned_options(store, label, point) for label in store.estimator.variants}
        for index, blocks in job.shard_blocks().items():
            by_first_block = defaultdict(list)
            for label, options in tuned.items():
                gap = Gap.find(store, (label, point, index), options, job.metrics_of(label), len(blocks))
                if gap.first < len(blocks):
                    by_first_block[gap.first].append(gap)
            for gaps in by_first_block.values():
                tasks.append(Task(partial(filling, store, gaps, blocks, job.keep_bytes), save))
    seconds += run_tasks(f"estimating {job.title}", tasks, workers)
    if errors:
        raise errors[0]
    return seconds


def _validation(store: Store, point: Point, settings: Settings) -> Callable[[], tuple[Metric, np.ndarray]]:
    count, solvers = store.validation_trials, warm_solvers(store, point, settings, "validation")
    each = store.block_trials(point)
    blocks = (
        store.draw(point, "validation", start // each)[: count - start] for start in range(0, count, each)
    )
    return partial(validation_means, solvers, blocks, store.tune_for)
