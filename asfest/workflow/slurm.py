"""Snakemake's SLURM executor, made to outlast a full queue and a job that ends unseen.

The plug-in (2.8) submits the jobs and judges their states. This adds what it lacks: it counts a refused
`sbatch` as a failed attempt, even if the job was accepted and only the answer lost. It drops its jobs when
the controller is silent, and waits for ever for a job that SLURM has forgotten or will not requeue.
"""

import asyncio
import re
import subprocess
import threading
import time
from collections import deque
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from snakemake_executor_plugin_slurm import Executor
from snakemake_executor_plugin_slurm.job_status_query import query_job_status
from snakemake_executor_plugin_slurm.utils import get_job_wildcards
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

_LONGEST_PAUSE = 6  # between two looks at the queue, as a multiple of the first
_ENDED = re.compile("COMPLETED|PREEMPTED|CANCELLED|DEADLINE|TIMEOUT|OUT_OF_MEMORY|.*FAIL.*")
# The errors that pass, in the words of SLURM's slurm_errno.c from 22.05 on. After these, no job was made.
# Limits on submitted jobs have names like QOSMaxSubmitJobPerUserLimit.
_NOT_NOW = re.compile(
    r"\w*SubmitJob\w*|MaxJobCount limit reached|temporarily unavailable|Unable to create job record"
    r"|Rate limit exceeded|nodes are busy|ports are in use|in standby mode|submissions disabled"
    r"|Unable to connect to database|credential expired|connect(ion)? failure|Process is shutting down"
)
# After these, the controller may have accepted the job.
_NO_ANSWER = re.compile(
    r"Socket timed out on send/recv operation|Connection timed out|(send|receive|shutdown) failure"
    r"|Zero Bytes were transmitted|zero length message|Failed to send entire message"
    r"|Header lengths are longer|Unexpected (message received|missing socket)"
    r"|Connection (reset by peer|forced closed|rejected)"
)


class PatientExecutor(Executor):
    def __init__(self, workflow: Any, logger: Any) -> None:
        self._held: deque[Any] = deque()
        self._submitting = threading.Lock()
        self._cancelled = False
        self._unanswered = False  # whether SLURM may hold a job whose number sbatch never gave
        self._known: set[str] = set()
        self._warned: set[str] = set()
        self._old_outputs: dict[Any, list[int | None]] = {}
        self._reported: set[str] = set()
        self._ended: dict[str, tuple[float, str]] = {}  # when each job was first seen to have ended, and how
        super().__init__(workflow, logger)  # last, because it starts the thread that polls

    def run_job_pre(self, job: Any) -> None:
        super().run_job_pre(job)
        self._old_outputs[job] = _modified(job)

    def run_job(self, job: Any) -> None:
        """Submit the job, unless others are already waiting for room in the queue."""
        with self._submitting:
            if self._held or self._cancelled:
                self._held.append(job)
            else:
                super().run_job(job)

    def run_array_jobs(self, jobs: list[Any]) -> None:
        with self._submitting:
            if self._held or self._cancelled:
                self._held.extend(jobs)
            else:
                super().run_array_jobs(jobs)

    def report_job_submission(self, job_info: Any, register_job: bool = True) -> None:
        self._known.add(job_info.external_jobid)
        super().report_job_submission(job_info, register_job)

    def report_job_success(self, job_info: Any) -> None:
        self._reported.add(job_info.external_jobid)
        super().report_job_success(job_info)

    def report_job_error(self, job_info: Any, msg: str | None = None, **details: Any) -> None:
        if msg and "failed array sbatch" in msg:  # its jobs may fit one by one, or else are told the cause
            self._held.append(job_info.job)
            self._unanswered = True  # the plug-in does not pass the cause on
            return
        if msg and msg.startswith("SLURM sbatch failed"):
            msg = msg.partition("sbatch call:")[0].strip() + " "
            if refusal := _NO_ANSWER.search(msg) or _NOT_NOW.search(msg):
                self._held.appendleft(job_info.job)
                self._unanswered |= refusal.re is _NO_ANSWER
                self._warn(f"SLURM takes no more jobs for now ({refusal[0]}). The rest wait for their turn.")
                return
            job_info.job.attempt = job_info.job.restart_times + 1  # to ask for more would not help
        self._reported.add(job_info.external_jobid)
        super().report_job_error(job_info, msg=msg, **details)

    async def sleep(self) -> None:
        """Between two looks at the queue, offer the held jobs again until one is refused."""
        with self._submitting:
            offer = not self._unanswered or await self._claim_strays()
        while offer:
            with self._submitting:
                if not self._held or self._cancelled:
                    break
                job = self._held.popleft()
                super().run_job(job)
                if self._held and self._held[0] is job:
                    break
        longest = _LONGEST_PAUSE * self.workflow.executor_settings.init_seconds_before_status_checks
        end = time.monotonic() + min(self.next_seconds_between_status_checks, longest)
        while self.wait and time.monotonic() < end:  # in short naps, so that an interrupted run ends soon
            await asyncio.sleep(0.5)

    def cancel(self) -> None:
        self._cancelled = True
        with self._submitting:  # so that a job that is being submitted now is cancelled too
            if self._unanswered:
                self._scancel(f"--name={self.run_uuid}")
        super().cancel()

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        """Let the plug-in report the ended jobs, settle those that it missed, and yield the rest."""
        async for _ in super().check_active_jobs(active_jobs):
            pass
        left = [info for info in active_jobs if info.external_jobid not in self._reported]
        states = await self._queue("%T") if left else {}
        for info in left:
            if states is None or not self._settle(info, states.get(info.external_jobid)):
                yield info

    @property
    def _clusters(self) -> list[str]:
        return ["--clusters=all"] if getattr(self, "_submitted_job_clusters", None) else []

    async def _queue(self, field: str) -> dict[str, str] | None:
        """One of squeue's fields for each job of this run, by the job's number."""
        command = f"squeue --all --array --noheader --states=all --format=%i|{field} --name={self.run_uuid}"
        fields, _ = await query_job_status(" ".join([command, *self._clusters]), self.logger)
        if fields is None:
            self._warn("squeue does not answer. The run waits until it does.")
        return fields

    def _scancel(self, *jobs: str) -> bool:
        return not subprocess.run(["scancel", *jobs, *self._clusters], capture_output=True).returncode

    async def _claim_strays(self) -> bool:
        """Find the jobs that SLURM accepted without saying so, and tell whether it has no others.

        One that is still held counts as submitted. The rest are cancelled, so that no work runs twice: an
        array, whose tasks cannot be told apart, or a job that showed only after it was submitted again.
        """
        comments = await self._queue("%k")
        if comments is None:
            return False
        held, surplus = {_comment(job): job for job in self._held}, []
        for number in sorted(comments.keys() - self._known):
            if number.isdigit() and (job := held.pop(comments[number], None)):
                self._held.remove(job)
                log = self.slurm_logdir / f"rule_{job.name}" / get_job_wildcards(job) / f"{number}.log"
                self.report_job_submission(SubmittedJobInfo(job, number, aux={"slurm_logfile": log}))
            else:
                surplus.append(number)
        if surplus and self._scancel(*surplus):
            self._known.update(surplus)
        return not surplus

    def _settle(self, info: Any, state: str | None) -> bool:
        """Judge an ended or forgotten job by its files, after `latency_wait` for them or for a requeue."""
        number = info.external_jobid
        if state and not _ENDED.fullmatch(state):
            self._ended.pop(number, None)
            return False
        if number not in self._ended:  # the plug-in may see it at its next look
            self._ended[number] = time.monotonic(), state or "forgotten"
            return False
        since, ending = self._ended[number]
        files = zip(self._old_outputs[info.job], _modified(info.job), strict=True)
        if all(new not in (None, old) for old, new in files):
            self.report_job_success(info)
        elif time.monotonic() - since < self.workflow.execution_settings.latency_wait:
            return False
        elif ending == "PREEMPTED":
            self.logger.warning(f"SLURM job {number} was preempted and not requeued. It is submitted again.")
            self._held.append(info.job)
        else:
            message = f"SLURM job {number} ended without its output ({ending}). "
            self.report_job_error(info, message, aux_logs=[str(info.aux["slurm_logfile"])])
        return True

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self.logger.warning(message)


def _comment(job: Any) -> str:
    """The comment that the plug-in gives a job."""
    wildcards = get_job_wildcards(job)
    return f"rule_{job.name}" + (f"_wildcards_{wildcards}" if wildcards else "")


def _modified(job: Any) -> list[int | None]:
    """When each of the job's outputs was written, if it is there."""
    return [path.stat().st_mtime_ns if path.exists() else None for path in map(Path, job.output)]
