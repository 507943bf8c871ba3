"""A forced job computes its shards again, where any other job reuses them.

The run leaves a marker beside each forced job's output, and the job removes it. So a retry keeps what the
first attempt finished, and a job that never starts loses nothing.
"""

import shutil
from pathlib import Path

from asfest.study.running import stages


def marker(output: Path) -> Path:
    return output.with_name(f".forced-{output.name}")


def discard_if_forced(stage: str, spec: str, output: Path) -> None:
    if marker(output).exists():
        discard(stage, spec, output)
        marker(output).unlink()


def discard(stage: str, spec: str, output: Path) -> None:
    """Delete the finished work that the job with this output would reuse."""
    if stage in stages.STAGES:
        stages.discard(stage, spec, output)
    elif stage == "example":
        remove_folder(output.parent / "work" / stage)


def remove_folder(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder.resolve())
