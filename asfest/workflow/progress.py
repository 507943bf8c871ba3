"""How far a run is, and how long it will still take."""

from collections.abc import Collection
from dataclasses import dataclass

# A job is overdue after this many times its expected time, and the seconds in which Numba compiles.
_OVERDUE_FACTOR, _COMPILING_SECONDS = 3, 60


@dataclass
class JobProgress:
    """seconds: the job's expected wall time.

    serial: whether it is one of the steps that follow each other at the end.
    share: how much of it is known to be done.
    began: when it opened its log, by `time.monotonic`. Its wait in a cluster's queue is thus left out.
    """

    seconds: float
    cores: int = 1
    serial: bool = False
    output: str = ""
    title: str = ""
    share: float = 0.0
    running: bool = False
    began: float | None = None

    def overdue(self, now: float) -> float:
        """The seconds that it has run, if they are far more than the plan gave it, and else 0."""
        if not (self.running and self.output) or self.began is None:
            return 0
        seconds = now - self.began
        return seconds if seconds > _OVERDUE_FACTOR * self.seconds + _COMPILING_SECONDS else 0


def forecast(jobs: Collection[JobProgress], cores: int, elapsed: float) -> tuple[float, float]:
    """The share of the work that is done, and the seconds that are left at the pace seen so far."""

    def makespan(shares: list[float]) -> float:
        parts = [(job, share * job.seconds) for job, share in zip(jobs, shares, strict=True)]
        parallel = [(job.cores, seconds) for job, seconds in parts if not job.serial] or [(1, 0.0)]
        longest, busy = max(seconds for _, seconds in parallel), sum(n * seconds for n, seconds in parallel)
        return max(longest, busy / cores) + sum(seconds for job, seconds in parts if job.serial)

    whole, left = makespan([1.0] * len(jobs)), makespan([1 - job.share for job in jobs])
    prior = max(
        10, whole / 40
    )  # the plan counts as this many seconds, so that compiling does not set the pace
    return 1 - left / whole, left * (prior + elapsed) / (prior + whole - left)
