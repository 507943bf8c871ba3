"""Join a study to the Snakemake run that has included it.

Snakemake calls no `onstart` of a module, and has no hook for deleting. So two methods of its workflow object
are wrapped, `execute` and `delete_output`. With a Snakemake that lacks a part, the run goes on without
the feature that needs it.
"""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.logging import logger

from asfest.study.planning.plan import Plan
from asfest.study.running.lock import claim
from asfest.workflow.discarding import delete_work, forcing


def attach(workflow: Any, plan: Plan, in_conda: bool) -> None:
    """One workflow may include several studies, or the same one several times."""
    if not hasattr(workflow, "asfest_hooks"):
        workflow.asfest_hooks = _Hooks(workflow, in_conda)
    if workflow.asfest_hooks.plans.setdefault(plan.study.output, plan).study != plan.study:
        raise WorkflowError(f"Two studies write to {plan.study.output}: give each an `output` of its own.")


class _Hooks:
    def __init__(self, workflow: Any, in_conda: bool) -> None:
        self.plans: dict[str, Plan] = {}
        self._workflow, self._in_conda = workflow, in_conda
        self._wrap("execute", self._prepare_run)
        self._wrap("delete_output", self._prepare_deletion)

    def _wrap(self, name: str, prepare: Callable[[ExitStack, dict[str, Any]], None]) -> None:
        def wrapped(*arguments: Any, **settings: Any) -> Any:
            with ExitStack() as stack:
                with _optional(f"additions to `{name}`"):
                    prepare(stack, settings)
                return method(*arguments, **settings)

        with _optional(f"additions to `{name}`"):
            if self._workflow.is_main_process:
                method = getattr(self._workflow, name)
                setattr(self._workflow, name, wrapped)

    def _prepare_run(self, stack: ExitStack, settings: dict[str, Any]) -> None:
        executor, plans, forced = settings["executor_plugin"], self.plans.values(), set[str]()
        if executor.name in ("dryrun", "touch"):
            return
        for plan in () if self._in_conda else plans:
            _check_torch(plan)
        self._lock(stack)
        with _optional("forcing of shards"):
            for plan in plans:
                forced |= stack.enter_context(forcing(plan, self._is_forced))
        with _optional("patience with SLURM"):
            if executor.name == "slurm":
                from asfest.workflow.slurm import PatientExecutor

                settings["executor_plugin"] = replace(executor, executor=PatientExecutor)
        with _optional("faster scheduling"):
            _lift_default_rate_limit(self._workflow.scheduling_settings)
        with _optional("progress bar"):
            from asfest.workflow.display import displayed

            stack.enter_context(displayed(self._workflow.output_settings, plans, forced))

    def _prepare_deletion(self, stack: ExitStack, settings: dict[str, Any]) -> None:
        dryrun = settings["dryrun"]
        if not dryrun:
            self._lock(stack)
        if not settings["only_temp"]:
            stack.enter_context(self._then_delete_shards(self.plans.values(), dryrun))

    @contextmanager
    def _then_delete_shards(self, plans: Collection[Plan], dryrun: bool) -> Iterator[None]:
        yield
        with _optional("deletion of shards"):
            outputs = {str(output) for job in self._workflow.dag.jobs for output in job.output}
            for plan in plans:
                if not outputs.isdisjoint(plan.steps):
                    logger.info(f"{'Would delete' if dryrun else 'Deleting'} their shards in {plan.work}")
                if not dryrun:
                    delete_work(plan, outputs)

    def _is_forced(self, output: str) -> bool:
        """Whether --forceall, --forcerun or --force names this file or its rule."""
        workflow, flags = self._workflow, self._workflow.dag_settings
        return flags.forceall or any(
            workflow.get_rule(name).is_producer(output)
            if workflow.is_rule(name)
            else Path(name).absolute() == Path(output).absolute()
            for name in (*flags.forcerun, *(flags.targets if flags.forcetargets else ()))
        )

    def _lock(self, stack: ExitStack) -> None:
        for output in self.plans:
            try:
                stack.callback(os.close, claim(Path(output)))
            except OSError as error:
                raise WorkflowError(f"Cannot start: {error}") from None


@contextmanager
def _optional(feature: str) -> Iterator[None]:
    try:
        yield
    except (AttributeError, ImportError, KeyError, TypeError) as error:
        logger.warning(f"With this Snakemake, the run goes on without asfest's {feature} ({error!r}).")


def _lift_default_rate_limit(scheduling: Any) -> None:
    """Under a limit, each finished job makes Snakemake 9.27 wake once more a second, until that takes a core.

    The flag --max-jobs-per-timespan has no value for "none". Any value but its default is kept.
    """
    limit = scheduling.max_jobs_per_timespan
    if limit and (limit.max_jobs, limit.timespan) == (100, 1):
        scheduling.max_jobs_per_timespan = None


def _check_torch(plan: Plan) -> None:
    if not find_spec("torch") and not all(Path(plan.networks[name]).exists() for name in plan.curves):
        raise WorkflowError(
            "This study trains dnn, which needs torch. Take dnn out of `estimators`, or run "
            "`pip install torch`. docs/install.md shows how to take its small build."
        )
