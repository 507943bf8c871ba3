"""The sentences of the display."""

import re
import signal
from collections.abc import Mapping
from datetime import timedelta

from asfest.study.config.schema import Study


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def study(study: Study) -> str:
    """What a study covers."""
    return (
        f"{study.output}: {count(len(study.estimators), 'estimator')} on {', '.join(study.families)}, "
        f"at M = {', '.join(map(str, study.antennas))}, {count(len(study.snr_db), 'SNR')} and "
        f"{count(len(study.ratios), 'ratio')} T/M, with {count(study.trials, 'trial')} each."
    )


def job(rule: str, wildcards: Mapping[str, str]) -> str:
    """A job's name, without the hash that ends its files' names."""
    return " ".join([rule, *(re.sub(r"-[0-9a-f]{16}$", "", value) for _, value in wildcards.items())])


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
