"""Make forcing and deleting reach the shards, of which Snakemake sees only the receipts."""

import logging
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

from snakemake.logging import logger
from snakemake_interface_logger_plugins.common import LogEvent

from asfest.study.planning.plan import Plan
from asfest.study.planning.prerequisites import SHIPPED
from asfest.study.running.stages import STAGES, discard

# Only these are deleted, because a user's `output` may have had a folder `work` before.
_FOLDERS = (*STAGES, "ensembles", "estimates", "example", "metrics", "references", "shards", "tuning")


class Afresh(logging.Handler):
    """Discards what a forced job, or one that depends on it, would reuse, just before it first starts.

    This happens in the process that the user started. A cluster's jobs are all started with --force, and a
    retry is to keep what the first attempt finished.
    """

    def __init__(self, workflow: Any, plans: Collection[Plan]) -> None:
        super().__init__()
        self._workflow, self._plans = workflow, plans
        self._forced: dict[int, Any] = {}

    def emit(self, record: logging.LogRecord) -> None:
        fields = vars(record)
        if fields.get("event") == LogEvent.RUN_INFO:
            dag = self._workflow.dag
            forced = [job for job in dag.needrun_jobs() if dag.reason(job).forced]
            self._forced = {dag.jobid(job): job for job in dag.bfs(dag.depending, *forced)}
        elif fields.get("event") == LogEvent.JOB_INFO and (job := self._forced.pop(fields["jobid"], None)):
            for plan in self._plans:
                for output in job.output:
                    _discard(plan, str(output))


def delete_work(dag: Any, plan: Plan, dryrun: bool) -> None:
    """Delete the shards of these jobs. If they are the whole study, delete those of earlier configs too."""
    outputs = {str(output) for job in dag.jobs for output in job.output}
    if not outputs.isdisjoint(plan.steps):
        logger.info(f"{'Would delete' if dryrun else 'Deleting'} their shards in {plan.work}")
    if dryrun:
        return
    if outputs >= plan.steps.keys():
        for folder in _FOLDERS:
            _remove(Path(plan.work, folder))
    else:
        for output in outputs:
            _discard(plan, output)


def _discard(plan: Plan, output: str) -> None:
    if output in plan.steps:
        Path(output).unlink(missing_ok=True)  # first, so that no receipt outlives its shards
        discard(Path(output).parent.name, plan.steps[output].spec, Path(output))
    elif output in (f"{plan.study.output}/example.nc", f"{plan.study.output}/references.nc"):
        _remove(Path(plan.work, Path(output).stem))
    elif output in (f"{plan.study.output}/weights/{network}.safetensors" for network in SHIPPED):
        discard("train", "", Path(output))


def _remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder.resolve())
