"""Read back the shards of a study's jobs, row by row."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from asfest.provenance import FormatError
from asfest.study.planning.plan import Plan
from asfest.study.running.family import Family
from asfest.study.running.jobs import Job
from asfest.study.running.store import Store
from asfest.study.running.trials import Point
from asfest.study.shards import Contents, Shard

LISTED = 5  # faults in one message


def rows(
    plan: Plan, stores: Callable[[int, Family], list[Store]]
) -> Iterator[tuple[tuple[int, ...], Store, str, Point]]:
    """The index along `AXES`, store, label and point of each row of trials."""
    study = plan.study
    for (m, antennas), (f, family) in itertools.product(
        enumerate(study.antennas), enumerate(plan.plugins.families)
    ):
        labels = [(store, label) for store in stores(antennas, family) for label in store.estimator.variants]
        for (e, (store, label)), (s, snr_db), (r, ratio) in itertools.product(
            enumerate(labels), enumerate(study.snr_db), enumerate(study.ratios)
        ):
            yield (m, f, e, s, r), store, label, plan.point(family, antennas, snr_db, ratio)


def read_trials(shard: Shard, trials: int) -> Contents:
    """The first trials of a shard."""
    contents = shard.read()
    if contents.values.shape[1] < trials:
        raise FormatError(f"{shard.path} holds too few trials")
    return contents.first(trials)


@contextmanager
def shards_of(jobs: Mapping[str, Job]) -> Iterator[None]:
    """A damaged shard stops the reading, and sends the job that made it back to work."""
    for receipt, job in jobs.items():
        if not Path(receipt).exists():
            raise FormatError(
                f"the source of {job.store.estimator.name}, of {job.store.family.name} or of a metric, or a "
                "file among their options, changed during the run"
            )
    try:
        yield
    except FormatError:
        damage = {fault: receipt for receipt, job in jobs.items() for fault in _faults(job)}
        for receipt in set(damage.values()):
            Path(receipt).unlink()
        listed = "\n".join(f"  {fault}" for fault in list(damage)[:LISTED])
        raise FormatError(f"{len(damage)} shard file(s) must be computed again:\n{listed}") from None


def _faults(job: Job) -> Iterator[str]:
    for shard, trials in [*((shard, 0) for shard in job.tuning_shards()), *job.result_shards()]:
        try:
            read_trials(shard, trials) if trials else shard.read()
        except FormatError as error:
            yield str(error)
