"""Each fuzzer runs one seeded round, under a cap of 1 GB and 10 s an input.

With ASFEST_FUZZ_SECONDS, it runs further rounds for that long. ASFEST_FUZZ_SEED is the first round's seed.
"""

import itertools
import os
import resource
import signal
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import hypothesis
import pytest

import asfest

MOST_BYTES, MOST_SECONDS = 10**9, 10


class TooSlow(BaseException):
    """No Exception, which a reader would report as a damaged file, and Hypothesis would slowly shrink."""


def is_ours(error):
    """Whether asfest raised this ValueError itself, and not as a wrapper round an accident."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    if not (
        Path(last.filename).is_relative_to(Path(asfest.__file__).parent) and last.line.startswith("raise ")
    ):
        return False
    inner = error.__context__
    wraps = error.__cause__ or (type(inner) is ValueError and str(inner) in str(error))
    return not wraps or is_ours(inner)


@contextmanager
def memory_cap():
    status = Path("/proc/self/statm")
    before = resource.getrlimit(resource.RLIMIT_AS)
    if status.exists():
        used = int(status.read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + MOST_BYTES, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@contextmanager
def time_cap(inputs):
    def interrupt(*_):
        raise TooSlow(f"{inputs!r:.1000}")

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


@pytest.fixture
def fuzz(request):
    """Call `check` on drawn inputs. It may end in one of our own errors, unless `may_refuse` is false."""

    def run(check, *strategies, examples=100, may_refuse=True):
        accepted = []

        @hypothesis.settings(
            max_examples=examples,
            database=None,
            deadline=None,
            phases=["generate", "shrink"],
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        @hypothesis.given(hypothesis.strategies.tuples(*strategies))
        def one_round(inputs):
            try:
                with memory_cap(), time_cap(inputs):
                    check(*inputs)
                accepted.append(True)
            except ValueError as error:
                if not (may_refuse and is_ours(error)):
                    raise
                accepted.append(False)

        end = time.monotonic() + float(os.environ.get("ASFEST_FUZZ_SECONDS", 0))
        for seed in itertools.count(int(os.environ.get("ASFEST_FUZZ_SEED", 0))):
            hypothesis.seed(seed)(one_round)()
            if time.monotonic() >= end:
                break
        assert any(accepted), "every input was refused, so no answer was checked"
        print(f"{request.node.name}: {len(accepted)} inputs, {sum(accepted)} accepted")

    return run
