"""One job of the workflow, with its memory and time."""

import math
from dataclasses import dataclass

_SNAKEMAKE_MEGABYTES = 600  # on a cluster, two of its processes stand around each job


@dataclass(frozen=True)
class Step:
    """spec: the JSON that tells the job what to do.

    needs: the files that must be there first.
    seconds: its expected core-seconds.
    """

    spec: str
    needs: tuple[str, ...]
    seconds: float
    megabytes: int
    threads: int = 1

    def minutes(self, attempt: int) -> int:
        """A time limit with room for a slow node and for compiling, doubled at each retry."""
        return math.ceil(10 + 4 * self.seconds / self.threads / 60) * 2 ** (attempt - 1)

    def memory(self, attempt: int) -> int:
        """Megabytes, doubled at each retry."""
        return (self.megabytes + _SNAKEMAKE_MEGABYTES) * 2 ** (attempt - 1)
