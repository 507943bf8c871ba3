"""The jobs that tune and estimate. Each computes only those of its shards that are not on disk yet."""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from asfest.axes import BLOCK
from asfest.provenance import processor
from asfest.study.fingerprints import slug
from asfest.study.plugins import Options
from asfest.study.running import scoring
from asfest.study.running.metric import Metric
from asfest.study.running.parallel import Workers
from asfest.study.running.progress import progress_reporter
from asfest.study.running.scoring import Scores, Solver
from asfest.study.running.store import SHARD_BLOCKS, Store
from asfest.study.running.trials import Block, Point, count_blocks, draw_block
from asfest.study.shards import Shard

Settings = list[tuple[str, Options]]  # labels, each with values for its tuned options


@dataclass(frozen=True)
class Job:
    """One estimator on one family at some points, on the test blocks from `first_block` up to `end_block`."""

    store: Store
    points: tuple[Point, ...]
    first_block: int = 0
    end_block: int = 0
    metrics: tuple[Metric, ...] = ()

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

    def result_shards(self) -> Iterator[tuple[Shard, int]]:
        """The shards that the result files are made of, each with the number of trials that it must hold."""
        blocks = self.shard_blocks()
        for place in self.places():
            own = [self.store.scores(*place), *(self.store.metric(*place, metric) for metric in self.metrics)]
            yield from ((shard, len(blocks[place[2]]) * BLOCK) for shard in own)


@dataclass(frozen=True)
class _Task:
    """A worker calls `prepare()` to import and compile, and then what that returns. The job calls `save`."""

    prepare: Callable[[], Callable[[], Any]]
    save: Callable[[Any, str], None]  # the result, and the worker's processor


def tune(job: Job, workers: Workers) -> float:
    """Score every candidate on the validation draws. Returns the seconds of real work."""
    store = job.store

    def save(point: Point, candidates: dict[str, list[Options]], errors: np.ndarray, made_on: str) -> None:
        ends = np.cumsum([len(settings) for settings in candidates.values()])
        for label, own in zip(candidates, np.split(errors, ends[:-1]), strict=True):
            store.tuning(label, point).write(own, processors=[made_on])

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
            tasks.append(_Task(partial(_validation, store, point, pairs), partial(save, point, candidates)))
    return _run(f"tuning {job.title}", tasks, workers)


def tuned_options(store: Store, label: str, point: Point) -> Options:
    """The candidate with the least validation error, once `tune` has run."""
    candidates = store.estimator.candidates(label, point)
    if not candidates:
        raise ValueError(f"{label} has a tuned option with no value to try at {point}")
    return candidates[int(np.argmin(store.tuning(label, point).read().values)) if len(candidates) > 1 else 0]


def estimate(job: Job, workers: Workers) -> float:
    """Score the test trials. Returns the seconds of real work.

    Further metrics come last and from stored estimates, so that one that fails loses no finished work.
    """
    seconds = tune(job, workers)  # nothing to do, unless a tuning file has been lost
    seconds += _run(f"estimating {job.title}", list(_estimation_tasks(job)), workers)
    return seconds + _run(f"scoring {job.title}", list(_metric_tasks(job)), workers)


def _estimation_tasks(job: Job) -> Iterator[_Task]:
    store = job.store

    def save(
        point: Point, index: int, settings: Settings, done: int, results: list[Scores], made_on: str
    ) -> None:
        for (label, _), scores in zip(settings, results, strict=True):
            if scores.estimates is not None:
                _extend(store.estimates(label, point, index), done, scores.estimates, [], made_on)
            _extend(store.scores(label, point, index), done, scores.values, scores.reasons, made_on)

    for point in job.points:
        tuned = {label: tuned_options(store, label, point) for label in store.estimator.variants}
        for index, blocks in job.shard_blocks().items():
            by_blocks_done: dict[int, Settings] = defaultdict(list)
            for label in tuned:
                done = _blocks_in(store.scores(label, point, index))
                if job.metrics and (done < len(blocks) or _missing_metrics(job, label, point, index)):
                    done = min(done, _blocks_in(store.estimates(label, point, index)))
                by_blocks_done[done].append((label, tuned[label]))
            for done, settings in by_blocks_done.items():
                if done < len(blocks):
                    work = partial(_estimation, store, point, settings, blocks[done:], bool(job.metrics))
                    yield _Task(work, partial(save, point, index, settings, done))


def _metric_tasks(job: Job) -> Iterator[_Task]:
    def save(point: Point, index: int, wanted: dict[str, list[Metric]], results: Any, made_on: str) -> None:
        for label, metrics in wanted.items():
            for metric, values in zip(metrics, results[label], strict=True):
                job.store.metric(label, point, index, metric).write(values[None], processors=[made_on])

    for point, (index, blocks) in itertools.product(job.points, job.shard_blocks().items()):
        missing = {
            label: _missing_metrics(job, label, point, index) for label in job.store.estimator.variants
        }
        if wanted := {label: metrics for label, metrics in missing.items() if metrics}:
            work = partial(_further_metrics, job.store, point, index, blocks, wanted)
            yield _Task(work, partial(save, point, index, wanted))


def _missing_metrics(job: Job, label: str, point: Point, index: int) -> list[Metric]:
    blocks = len(job.shard_blocks()[index])
    return [m for m in job.metrics if _blocks_in(job.store.metric(label, point, index, m)) < blocks]


def _blocks_in(shard: Shard) -> int:
    stored = shard.read_if_sound()
    return stored.values.shape[1] // BLOCK if stored else 0


def _extend(shard: Shard, done: int, values: np.ndarray, reasons: list[str], made_on: str) -> None:
    """Write trials behind the first `done` blocks of a shard."""
    processors = [made_on]
    if done:
        old = shard.read()
        values = np.hstack([old.values[:, : done * BLOCK], values])
        reasons, processors = reasons + old.reasons, processors + old.processors
    shard.write(values, reasons, processors)


def _run(title: str, tasks: Sequence[_Task], workers: Workers) -> float:
    report, seconds = progress_reporter(title), []

    def receive(index: int, outcome: tuple[Any, str, float]) -> None:
        tasks[index].save(*outcome[:2])
        seconds.append(outcome[2])
        report(len(seconds), len(tasks))

    workers.run([partial(_work, task.prepare) for task in tasks], receive)
    return sum(seconds)


def _work(prepare: Callable[[], Callable[[], Any]]) -> tuple[Any, str, float]:
    """What a worker does: the result, its processor, and the seconds once all was imported and compiled."""
    compute = prepare()
    threadpool_limits(1)  # preparing may have loaded another BLAS
    start = time.perf_counter()
    return compute(), processor(), time.perf_counter() - start


def _solvers(store: Store, point: Point, settings: Settings, purpose: str) -> list[Solver]:
    """The solvers, each label's called once on one trial, so that no timed call has to compile."""
    solvers = [store.estimator.solver(label, tuned, point.antennas) for label, tuned in settings]
    threadpool_limits(1)  # the last bits of a result depend on the number of BLAS threads
    asf = store.family.block(store.design.seed, purpose, 0)[:1]
    trial = draw_block(store.design, store.family, point, "warm-up", 0, asf)
    for solver in dict(zip([label for label, _ in settings], solvers, strict=True)).values():
        scoring.attempt(solver, trial)
    return solvers


def _test_blocks(store: Store, point: Point, blocks: range) -> Iterator[Block]:
    return (draw_block(store.design, store.family, point, "test", block) for block in blocks)


def _validation(store: Store, point: Point, settings: Settings) -> Callable[[], np.ndarray]:
    count = store.validation_trials
    blocks = (
        draw_block(store.design, store.family, point, "validation", block)[: count - block * BLOCK]
        for block in range(count_blocks(count))
    )
    return partial(
        scoring.mean_errors, _solvers(store, point, settings, "validation"), blocks, store.tune_for
    )


def _estimation(
    store: Store, point: Point, settings: Settings, blocks: range, keep: bool
) -> Callable[[], list[Scores]]:
    solvers = _solvers(store, point, settings, "test")
    return partial(scoring.score, solvers, _test_blocks(store, point, blocks), keep)


def _further_metrics(
    store: Store, point: Point, index: int, blocks: range, wanted: dict[str, list[Metric]]
) -> Callable[[], dict[str, np.ndarray]]:
    def compute() -> dict[str, np.ndarray]:
        powers = {label: store.estimates(label, point, index).read().values.T for label in wanted}
        values = defaultdict(list)
        for number, block in enumerate(_test_blocks(store, point, blocks)):
            for label, metrics in wanted.items():
                power = np.ascontiguousarray(powers[label][number * BLOCK :][:BLOCK])
                values[label].append(scoring.evaluate(metrics, power, block))
        return {label: np.hstack(parts) for label, parts in values.items()}

    return compute
