"""Tell the course of a run from Snakemake's log events: the plan, the progress, failures and results.

It reads only the events that a logger plug-in gets. It is no plug-in itself, because one must be named on the
command line and cannot see the plan, from which the time left is known.
"""

import logging
import re
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

from rich.console import Console
from snakemake.logging import logger
from snakemake_interface_logger_plugins.common import LogEvent

from asfest.provenance import FormatError
from asfest.study.planning.plan import Plan
from asfest.study.planning.prerequisites import SHIPPED, shipped_training
from asfest.workflow import wording
from asfest.workflow.logs import JobLog
from asfest.workflow.progress import JobProgress, forecast
from asfest.workflow.screen import Screen

_START_SECONDS = 3
_REPORT_SECONDS = 25
_LOGS_A_SECOND = 20
_MAX_NOTES = 25
_MAX_FAILURES = 3
_LINES_OF_A_FAILURE = 15
_EXIT = re.compile(r"returned non-zero exit status (\d+)|died with <Signals\.\w+: (\d+)>")
_SHOWN = ("Creating conda", "Terminating processes", "Will exit after", "Nothing to be done")
_HIDDEN = (
    *("Exiting because a job", "Removing output files of failed job"),
    *("MinJobAge ", "No SLURM account given", "No account was given", "SLURM sbatch failed for array"),
)


@contextmanager
def displayed(flags: Any, plans: Collection[Plan], forced: Collection[str]) -> Iterator[None]:
    """Show the run. `flags` are Snakemake's output settings, and `forced` the outputs that it makes again."""
    default = next((handler for handler in logger.handlers if handler.name == "DefaultStreamHandler"), None)
    if default is None or flags.quiet:  # the user has chosen a logger plug-in, or what to leave out
        yield
        return
    screen = Screen(Console(stderr=not flags.stdout, no_color=flags.nocolor or None))
    brief = not (flags.printshellcmds or flags.verbose or flags.debug_dag)
    display, success = Display(plans, forced, screen, brief), False
    default.addFilter(lambda _: not display.brief)
    logger.addHandler(display)
    try:
        yield
        success = True
    finally:
        display.end(success)


class Display(logging.Handler):
    """With `brief`, it stands in for Snakemake's own output. Otherwise it adds to that."""

    def __init__(self, plans: Collection[Plan], forced: Collection[str], screen: Screen, brief: bool) -> None:
        super().__init__()
        self._plans, self._forced, self._screen, self.brief = plans, forced, screen, brief
        self._waiting: dict[str, list[JobProgress]] = defaultdict(list)  # by rule
        self._started: dict[int, JobProgress] = {}
        self._logs: dict[int, JobLog] = {}
        self._statuses: dict[int | None, int] = {}
        self._notes: set[str] = set()
        self._overdue: set[str] = set()
        self._failed: set[int] = set()
        self._cores, self._cluster = 1, False
        self._ended = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._handle(vars(record), record.getMessage())
        except (AttributeError, KeyError, TypeError) as error:
            self._screen.say(f"This Snakemake's events are not known ({error!r}), so its own output follows.")
            self._stop()

    def end(self, success: bool) -> None:
        self._stop()
        if success:
            if self._started:
                self._screen.say(f"Done in {wording.duration(self._screen.elapsed)}.", "green")
            for plan in self._plans:
                self._show_results(plan)
        elif self._started:
            self._screen.say(wording.stopped(len(self._failed)))

    def _stop(self) -> None:
        """Hand the terminal back to Snakemake."""
        self._ended.set()
        self.addFilter(lambda _: False)
        with self.lock:  # type: ignore[union-attr]
            self.brief = False
            self._screen.clear()

    def _handle(self, fields: dict[str, Any], message: str) -> None:
        event = fields.get("event")
        if event == LogEvent.RESOURCES_INFO:
            self._cores = fields.get("cores") or fields.get("nodes") or self._cores
            self._cluster |= "nodes" in fields
        elif event == LogEvent.RUN_INFO:
            self._begin(fields["stats"])
        elif event == LogEvent.JOB_INFO:
            self._start(fields)
        elif event == LogEvent.JOB_FINISHED:
            self._follow(fields["job_id"])
            self._logs.pop(fields["job_id"], None)
            self._started[fields["job_id"]].share, self._started[fields["job_id"]].running = 1, False
        elif event == LogEvent.JOB_ERROR:
            self._fail(fields, self._statuses.pop(fields["thread"], None))
        elif event == LogEvent.ERROR and (status := _EXIT.search(message)):
            # The same thread names the job next.
            self._statuses[fields["thread"]] = int(status[1]) if status[1] else 128 + int(status[2])
        elif self.brief and not message.startswith(_HIDDEN):
            if fields["levelno"] >= logging.ERROR:
                self._screen.say(message.strip(), "red")
            elif fields["levelno"] >= logging.WARNING or message.startswith(_SHOWN):
                self._note(message.strip())

    @property
    def _jobs(self) -> list[JobProgress]:
        return [*self._started.values(), *(job for jobs in self._waiting.values() for job in jobs)]

    def _begin(self, counts: dict[str, int]) -> None:
        for rule in counts.keys() - {"total"}:
            self._waiting[rule] = self._expected(rule, counts[rule])
        for plan in self._plans:
            self._screen.say(wording.study(plan.study), "bold")
        jobs = self._jobs
        if self._cluster:
            self._cores *= max(job.cores for job in jobs)
            seconds, where = sum(job.seconds * job.cores for job in jobs), "of processor time in all"
        else:
            seconds, where = forecast(jobs, self._cores, 0)[1], f"on {wording.count(self._cores, 'core')}"
        hint = " Add -p for Snakemake's full output." if self.brief else ""
        self._screen.say(
            f"{wording.count(len(jobs), 'job')}, about {wording.roughly(seconds)} {where}.{hint}"
        )
        self._screen.restart_clock()  # building a conda environment says nothing of the jobs' pace
        threading.Thread(target=self._watch, daemon=True).start()

    def _expected(self, rule: str, count: int) -> list[JobProgress]:
        """A rule's jobs, from the steps that are still to do. A module puts a prefix before a rule's name."""
        steps = {
            path: step
            for plan in self._plans
            for path, step in plan.steps.items()
            if rule.endswith(Path(path).parent.name) and (path in self._forced or not Path(path).exists())
        }
        steps |= {name: shipped_training(name) for name in SHIPPED if rule.endswith(f"retrain_{name}")}
        jobs = [
            JobProgress(_START_SECONDS + step.seconds / step.threads, step.threads, output=path)
            for path, step in steps.items()
        ]
        seconds = _REPORT_SECONDS if rule.endswith("artifacts") else _START_SECONDS
        return (jobs + [JobProgress(seconds, serial=not jobs) for _ in range(count)])[:count]

    def _start(self, fields: dict[str, Any]) -> None:
        number, waiting = fields["jobid"], self._waiting[fields["rule_name"]]
        if number not in self._started:
            index = next((i for i, job in enumerate(waiting) if job.output in fields["output"]), -1)
            self._started[number] = waiting.pop(index) if waiting else JobProgress(_START_SECONDS)
        job = self._started[number]
        job.title, job.running, job.began = wording.job(fields["rule_name"], fields["wildcards"]), True, None
        if number in self._failed and self.brief:
            self._note(f"{job.title} is tried again.")
        self._failed.discard(number)
        if fields["log"]:
            self._logs[number] = JobLog(fields["log"][0])

    def _watch(self) -> None:
        """Each second, look at a few of the logs in turn: a cluster may be writing a thousand."""
        turn: list[int] = []
        while not self._ended.wait(1):
            with self.lock:  # type: ignore[union-attr]
                turn = turn or list(self._logs)
                for number in turn[:_LOGS_A_SECOND]:
                    self._follow(number)
                    self._name_if_overdue(number)
                del turn[:_LOGS_A_SECOND]
                if self.brief:
                    self._screen.show(self._jobs, self._cores)

    def _follow(self, number: int) -> None:
        log = self._logs.get(number)
        if log and log.changed():
            job = self._started[number]
            lines, job.share = log.read()
            job.began = job.began or time.monotonic()
            for line in takewhile(lambda line: not line.startswith("Traceback"), lines):
                self._note(line)

    def _name_if_overdue(self, number: int) -> None:
        """Once for all jobs of one name."""
        job = self._started[number]
        if job.title not in self._overdue and (seconds := job.overdue(time.monotonic())):
            self._overdue.add(job.title)
            self._screen.say(wording.overdue(job, seconds), "yellow")

    def _note(self, line: str) -> None:
        """Show a warning, or what a job printed, once."""
        if line not in self._notes:
            self._notes.add(line)
            if len(self._notes) <= _MAX_NOTES or not self.brief:
                self._screen.say(line, "yellow")
            elif len(self._notes) == _MAX_NOTES + 1:
                folders = ", ".join(f"{plan.study.output}/logs" for plan in self._plans)
                self._screen.say(f"Further messages are in {folders}.", "yellow")

    def _fail(self, fields: dict[str, Any], status: int | None) -> None:
        job, log = self._started[fields["jobid"]], self._logs.pop(fields["jobid"], None)
        job.running, job.share = False, 0
        if status == 128 + signal.SIGINT:  # the user's Ctrl-C
            return
        self._failed.add(fields["jobid"])
        if self.brief and len(self._failed) <= _MAX_FAILURES:
            lines = log.read()[0] if log else []
            for path in fields["log"][1:] if not lines else ():  # it did not start, and SLURM's log says why
                lines = JobLog(path, fresh=True).read()[0]
            self._screen.say(f"{job.title} failed. {wording.cause(fields['rule_msg'], status)}", "bold red")
            for line in lines[-_LINES_OF_A_FAILURE:]:
                self._screen.say(f"  {line}")
            if lines or status:
                self._screen.say(f"Its log: {', '.join(fields['log'])}")

    def _show_results(self, plan: Plan) -> None:
        """Only files that are newer than the record of this config: others are those of an older one."""
        folder = Path(plan.study.output)
        record, summary, page = Path(plan.record), folder / "summary.nc", folder / "report.html"
        if _follows(summary, record):
            from asfest.report.summaries.terminal import brief

            try:
                self._screen.table(*brief(folder))
            except (OSError, FormatError) as error:
                self._screen.say(f"No table of results: {error}", "yellow")
            best = page if _follows(page, summary) else summary.with_suffix(".csv")
            self._screen.say(f"All results: {best.absolute()}", "bold")


def _follows(later: Path, earlier: Path) -> bool:
    return later.exists() and earlier.exists() and later.stat().st_mtime_ns >= earlier.stat().st_mtime_ns
