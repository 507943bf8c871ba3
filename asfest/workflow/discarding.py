"""Make forcing and deleting reach the shards, of which Snakemake sees only the receipts."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from asfest.study.planning.plan import Plan
from asfest.study.planning.prerequisites import SHIPPED
from asfest.study.running.forcing import discard, marker, remove_folder
from asfest.study.running.stages import STAGES

# Only these are deleted, because a user's `output` may have had a folder `work` before.
_FOLDERS = (*STAGES, "ensembles", "estimates", "example", "metrics", "references", "shards", "tuning")


class _ResumableJob(NamedTuple):
    stage: str
    spec: str = ""
    needs: Collection[str] = ()


@contextmanager
def forcing(plan: Plan, is_forced: Callable[[str], bool]) -> Iterator[set[str]]:
    """For one run, mark the outputs that the user forces and all that depend on them. Yields them."""
    jobs, forced = _resumable_jobs(plan), set[str]()
    for output, job in jobs.items():
        marker(Path(output)).unlink(missing_ok=True)  # a killed run's
        if is_forced(output) or not forced.isdisjoint(job.needs):
            forced.add(output)
    markers = [marker(Path(output)) for output in forced]
    try:
        for path in markers:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        yield forced
    finally:
        for path in markers:
            path.unlink(missing_ok=True)


def delete_work(plan: Plan, outputs: set[str]) -> None:
    """Delete the shards behind these outputs. If they are the whole study, those of earlier configs too."""
    if outputs >= plan.steps.keys():
        for folder in _FOLDERS:
            remove_folder(Path(plan.work, folder))
        Path(plan.work, "failures.txt").unlink(missing_ok=True)
    else:
        for output, job in _resumable_jobs(plan).items():
            if output in outputs:
                discard(job.stage, job.spec, Path(output))


def _resumable_jobs(plan: Plan) -> dict[str, _ResumableJob]:
    """The jobs that reuse finished work, by their output, each after those that it needs."""
    folder = plan.study.output
    return {
        **{path: _ResumableJob(Path(path).parent.name, s.spec, s.needs) for path, s in plan.steps.items()},
        **{f"{folder}/weights/{network}.safetensors": _ResumableJob("train") for network in SHIPPED},
        f"{folder}/example.nc": _ResumableJob("example", needs=plan.steps),
    }
