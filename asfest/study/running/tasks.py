"""A job's pieces of work: each is prepared and timed on a worker, and saved by the job as soon as it ends."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from asfest.provenance import processor
from asfest.study.plugins import Options
from asfest.study.running.outcomes import Solver, attempt
from asfest.study.running.parallel import Workers
from asfest.study.running.progress import progress_reporter
from asfest.study.running.store import Store
from asfest.study.running.trials import Point, draw_trial

Settings = list[tuple[str, Options]]  # labels, each with values for its tuned options


@dataclass(frozen=True)
class Task:
    """A worker calls `prepare()` to import and compile, and then what that returns. The job calls `save`."""

    prepare: Callable[[], Callable[[], Any]]
    save: Callable[[Any, str], None]  # the result, and the worker's processor


def run_tasks(title: str, tasks: Sequence[Task], workers: Workers) -> float:
    """Returns the seconds of real work."""
    report, seconds = progress_reporter(title), []

    def receive(index: int, outcome: tuple[Any, str, float]) -> None:
        tasks[index].save(*outcome[:2])
        seconds.append(outcome[2])
        report(len(seconds), len(tasks))

    workers.run([partial(_work, task.prepare) for task in tasks], receive)
    return sum(seconds)


def warm_solvers(store: Store, point: Point, settings: Settings, purpose: str) -> list[Solver]:
    """The solvers, each label's called once on one trial, so that no timed call has to compile."""
    family, estimator = store.family, store.estimator
    solvers = [estimator.solver(label, tuned, family, point.antennas) for label, tuned in settings]
    asf = None if family.is_recorded else family.block(store.design.seed, purpose, 0)[:1]
    trial = draw_trial(store.design, family, point, "warm-up", asf, estimator.needs_snapshots)
    for solver in dict(zip([label for label, _ in settings], solvers, strict=True)).values():
        attempt(solver, trial)
    threadpool_limits(1)  # a first call may have loaded another BLAS
    return solvers


def _work(prepare: Callable[[], Callable[[], Any]]) -> tuple[Any, str, float]:
    """What a worker does: the result, its processor, and the seconds once all was imported and compiled."""
    compute = prepare()
    threadpool_limits(1)  # the last bits of a result depend on the number of BLAS threads
    start = time.perf_counter()
    return compute(), processor(), time.perf_counter() - start
