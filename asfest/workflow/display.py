"""Tell the course of a run from Snakemake's log events: the plan, the progress, failures and results.

This is a plain log handler, and no logger plugin. A plugin must be installed and named on the command line,
and cannot see the plan, from which the time left is known.
"""

import logging
import re
import signal
import threading
import time
from collections.abc import Collection
from itertools import takewhile
from pathlib import Path
from typing import Any

from snakemake.common import NOTHING_TO_BE_DONE_MSG
from snakemake_interface_logger_plugins.common import LogEvent

from asfest.provenance import FormatError
from asfest.study.planning.plan import Plan
from asfest.study.planning.prerequisites import SHIPPED, shipped_training
from asfest.workflow import wording
from asfest.workflow.forecast import Work, forecast, roughly
from asfest.workflow.logs import JobLog
from asfest.workflow.screen import Screen

_START_SECONDS = 3
_REPORT_SECONDS = 25
_LOGS_A_SECOND = 20
_NOTES = 25
_FAILURES = 3
_LINES_OF_A_FAILURE = 15
_EXIT = re.compile(r"returned non-zero exit status (\d+)|died with <Signals\.\w+: (\d+)>")
_WORTH_SHOWING = ("Creating conda", "Terminating processes", "Will exit after", NOTHING_TO_BE_DONE_MSG)
_NOT_WORTH_SHOWING = (
    *("Exiting because a job", "Removing output files of failed job"),
    *("MinJobAge ", "No SLURM account given", "No account was given"),
)


class Display(logging.Handler):
    """With `brief`, it stands in for Snakemake's own output. Otherwise it adds to that."""

    def __init__(self, workflow: Any, plans: Collection[Plan], screen: Screen, brief: bool) -> None:
        super().__init__()
        self._workflow, self._plans, self._screen, self._brief = workflow, plans, screen, brief
        self._jobs: dict[int, Any] = {}
        self._work: dict[int, Work] = {}
        self._logs: dict[int, JobLog] = {}
        self._statuses: dict[int | None, int] = {}
        self._notes: set[str] = set()
        self._failed: list[str] = []
        self._cores = 1
        self._ended = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        fields, message = vars(record), record.getMessage()
        event = fields.get("event")
        if event == LogEvent.RUN_INFO:
            self._begin()
        elif event == LogEvent.JOB_INFO and fields["jobid"] in self._work:
            self._work[fields["jobid"]].start = time.monotonic()
            if logs := self._jobs[fields["jobid"]].log:
                self._logs[fields["jobid"]] = JobLog(logs[0])
        elif event == LogEvent.JOB_FINISHED and fields["job_id"] in self._work:
            self._follow(fields["job_id"])
            self._logs.pop(fields["job_id"], None)
            self._work[fields["job_id"]].share, self._work[fields["job_id"]].end = 1, time.monotonic()
        elif event == LogEvent.JOB_ERROR:
            self._fail(fields, self._statuses.pop(record.thread, None))
        elif event == LogEvent.ERROR and (status := _EXIT.search(message)):
            # The same thread names the job next.
            self._statuses[record.thread] = int(status[1]) if status[1] else 128 + int(status[2])
        elif self._brief and not message.startswith(_NOT_WORTH_SHOWING):
            if record.levelno >= logging.ERROR:
                self._screen.say(message.strip(), "red")
            elif record.levelno >= logging.WARNING or message.startswith(_WORTH_SHOWING):
                self._note(message.strip())

    def end(self, success: bool) -> None:
        self._ended.set()
        with self.lock:  # type: ignore[union-attr]
            self._screen.clear()
        if success:
            if self._work:
                self._screen.say(f"Done in {self._screen.elapsed}.", "green")
            for plan in self._plans:
                self._show_results(plan.study.output)
        elif self._work:
            self._screen.say(wording.stopped(len(self._failed), self._workflow.logger_manager.get_logfile()))

    def _show_results(self, output: str) -> None:
        """Only files that this run has made or checked, for others may be those of an older config."""
        made = {str(path) for job in self._workflow.dag.jobs for path in job.output}
        if f"{output}/summary.nc" in made:
            from asfest.report.summaries.terminal import brief

            try:
                self._screen.table(*brief(Path(output)))
            except (OSError, FormatError) as error:
                self._screen.say(f"No table of results: {error}", "yellow")
            name = "report.html" if f"{output}/report.html" in made else "summary.csv"
            self._screen.say(f"All results: {Path(output, name).absolute()}", "bold")

    def _begin(self) -> None:
        workflow = self._workflow
        self._jobs = {workflow.dag.jobid(job): job for job in workflow.dag.needrun_jobs()}
        self._work = {number: self._expected(job) for number, job in self._jobs.items()}
        jobs = list(self._work.values())
        for plan in self._plans:
            self._screen.say(wording.study(plan.study), "bold")
        if workflow.local_exec:
            self._cores = workflow.cores
            cost = (
                f"about {roughly(forecast(jobs, self._cores, 0)[1])} on {wording.count(self._cores, 'core')}"
            )
        else:
            self._cores = workflow.nodes * max(job.cores for job in jobs)
            cost = f"about {roughly(sum(job.seconds * job.cores for job in jobs))} of processor time in all"
        hint = " Add -p for Snakemake's full output." if self._brief else ""
        self._screen.say(f"{wording.count(len(jobs), 'job')}, {cost}.{hint}")
        threading.Thread(target=self._watch, daemon=True).start()

    def _expected(self, job: Any) -> Work:
        steps = [plan.steps[path] for plan in self._plans for path in job.output if path in plan.steps]
        if network := re.search(f"retrain_({'|'.join(SHIPPED)})", job.name):
            steps = [shipped_training(network[1])]
        if steps:
            seconds = _START_SECONDS + steps[0].seconds / job.threads
        else:
            seconds = _REPORT_SECONDS if job.name.endswith("artifacts") else _START_SECONDS * bool(job.output)
        return Work(wording.job(job.name, job.wildcards), max(seconds, 0.1), job.threads, alone=not steps)

    def _watch(self) -> None:
        """Each second, look at a few of the logs in turn: a cluster may be writing a thousand."""
        turn: list[int] = []
        while not self._ended.wait(1):
            with self.lock:  # type: ignore[union-attr]
                turn = turn or list(self._logs)
                for number in turn[:_LOGS_A_SECOND]:
                    self._follow(number)
                del turn[:_LOGS_A_SECOND]
                if self._brief and not self._ended.is_set():
                    self._screen.show(list(self._work.values()), self._cores)

    def _follow(self, number: int) -> None:
        log = self._logs.get(number)
        if log and log.changed():
            lines, self._work[number].share = log.read()
            for line in takewhile(lambda line: not line.startswith("Traceback"), lines):
                self._note(line)

    def _note(self, line: str) -> None:
        """Show a warning, or what a job printed, once."""
        if line not in self._notes:
            self._notes.add(line)
            if len(self._notes) <= _NOTES or not self._brief:
                self._screen.say(line, "yellow")
            elif len(self._notes) == _NOTES + 1:
                folders = ", ".join(f"{plan.study.output}/logs" for plan in self._plans)
                self._screen.say(f"Further messages are in {folders}.", "yellow")

    def _fail(self, fields: dict[str, Any], status: int | None) -> None:
        number = fields["jobid"]
        job, work = self._jobs.get(number), self._work.get(number, Work(fields["rule_name"], 0))
        log = self._logs.pop(number, None)
        work.start, work.share = None, 0
        if status == 128 + signal.SIGINT:  # the user's Ctrl-C
            return
        cause = wording.cause(fields["rule_msg"], status)
        if job and job.attempt <= job.restart_times:
            if self._brief:
                self._note(f"{work.title} failed, and is tried again. {cause}")
            return
        self._failed.append(work.title)
        if self._brief and len(self._failed) <= _FAILURES:
            lines = log.read()[0] if log else []
            for path in fields["log"][1:] if not lines else ():  # it did not start, and SLURM's log says why
                lines = JobLog(path, fresh=True).read()[0]
            self._screen.say(f"{work.title} failed. {cause}", "bold red")
            for line in lines[-_LINES_OF_A_FAILURE:]:
                self._screen.say(f"  {line}")
            if lines or status:
                self._screen.say(f"Its log: {', '.join(fields['log'])}")
