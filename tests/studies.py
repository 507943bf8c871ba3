"""What the tests that launch Snakemake share. A launch costs seconds, and each of its jobs one more."""

import shutil
from pathlib import Path

from asfest.study.__main__ import main

ROOT = Path(__file__).resolve().parents[1]


def run_jobs(plan, *flags, only=None):
    """Run the missing jobs of a plan in this process, which has its imports done. A launch then skips them.

    Returns the exit status of the first to fail, or 0.
    """
    for path, step in plan.steps.items():
        stage = Path(path).parent.name
        curve = [str(Path(path).with_suffix(".csv"))] * (stage == "train")
        wanted = not Path(path).exists() and (only is None or path in only)
        if wanted and (status := main([stage, step.spec, path, *curve, *flags])):
            return status
    return 0


def copy_checkout(folder):
    """With the bytecode and the kernels that earlier tests have compiled."""
    unfinished = shutil.ignore_patterns(".partial*", "*.pyc.*")  # which another worker is about to rename
    for name in ("asfest", "workflow", "profiles", "envs", "examples"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=unfinished)
    for name in (
        "Snakefile",
        "config.yaml",
        "Makefile",
        "pyproject.toml",
        "README.md",
        "LICENSE",
        "CITATION.cff",
    ):
        shutil.copy(ROOT / name, folder)
    return folder
