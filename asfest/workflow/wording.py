"""The sentences of the display."""

import re
import signal
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path

from asfest.study.config.schema import Study
from asfest.workflow.progress import JobProgress


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def study(study: Study) -> str:
    """What a study covers."""
    families = ", ".join(Path(family).name for family in study.families)
    data = f"{count(len(study.ratios), 'ratio')} T/M" if study.ofdm is None else "OFDM pilots"
    return (
        f"{study.output}: {count(len(study.estimators), 'estimator')} on {families}, "
        f"at M = {', '.join(map(str, study.antennas))}, {count(len(study.snr_db), 'SNR')} and {data}, "
        f"with {count(study.trials, 'trial')} each."
    )


def job(rule: str, wildcards: Mapping[str, str]) -> str:
    """A job's name, without the hash that ends its files' names."""
    return " ".join([rule, *(re.sub(r"-[0-9a-f]{16}$", "", value) for _, value in wildcards.items())])


def overdue(job: JobProgress, seconds: float) -> str:
    done = f", and is {int(100 * job.share)}% done" if job.share else ""
    key = {"tune": "seconds_per_trial", "estimate": "seconds_per_trial", "train": "training.seconds"}.get(
        Path(job.output).parent.name
    )
    hint = f" If your own code is that slow, say so in `{key}`." if key else ""
    return f"{job.title} should take {roughly(job.seconds)}, but has run for {duration(seconds)}{done}.{hint}"


def cause(message: str | None, status: int | None) -> str:
    """Why a job failed, from the executor's message or else from its exit status."""
    if message:
        return message.partition("For further error details")[0].strip()
    if status is None:
        return ""
    if status - 128 == signal.SIGKILL:
        return "It was killed, which often means that memory ran out."
    if status - 128 in signal.valid_signals():
        return f"It was ended by a signal ({signal.strsignal(status - 128)})."
    return f"Its exit status was {status}."


def stopped(failures: int) -> str:
    why = f": {count(failures, 'job')} failed" if failures else ""
    return (
        f"The study stopped{why}. Finished shards and training checkpoints are kept, "
        "so the same command goes on from here.\nSnakemake's log is in .snakemake/log/."
    )


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def roughly(seconds: float) -> str:
    """A time with no more digits than a forecast deserves."""
    if seconds < 57.5:
        return f"{max(5, 5 * round(seconds / 5))} s"
    if seconds < 90 * 60:
        return f"{round(seconds / 60)} min"
    return f"{seconds / 3600:.1f} h" if seconds < 10 * 3600 else f"{seconds / 3600:,.0f} h"
