"""Keep two runs out of one output folder. Unlike Snakemake's lock, this one dies with its process."""

import fcntl
import os
from pathlib import Path


def claim(output: Path) -> int:
    """Lock the folder until the returned descriptor is closed, and clear what a killed run left half done."""
    (output / "work").mkdir(parents=True, exist_ok=True)
    descriptor = os.open(output / "work/lock", os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise BlockingIOError(
            f"another run is writing to {output}: let it end, or choose another `output`"
        ) from None
    except OSError:  # some cluster file systems have no locks
        return descriptor
    for partial in (*output.glob(".partial-*"), *output.glob("work/train/.partial-*")):
        partial.unlink()
    return descriptor
