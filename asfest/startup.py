"""Start and end a short process sooner. `python -m asfest.startup -m MODULE` runs `python -m MODULE` so."""

import atexit
import gc
import runpy
import sys

_ALLOCATIONS = 10_000  # between two collections of the youngest objects, where Python 3.11 has 700


def spare_the_collector() -> None:
    """For a process of our own, never a user's.

    The objects that imports make all stay. The garbage collector would search them again and again, and once
    more at the exit, which takes about a quarter of a small job's time.
    """
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)


if __name__ == "__main__":
    spare_the_collector()
    _, _, module, *sys.argv[1:] = sys.argv
    runpy.run_module(module, run_name="__main__", alter_sys=True)
