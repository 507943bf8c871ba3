"""What the tests that launch Snakemake share. A launch costs seconds, and each of its jobs one more."""

import shutil
from pathlib import Path

from asfest.study.__main__ import main
from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from asfest.study.planning.plan import make_plan

ROOT = Path(__file__).resolve().parents[1]


def plan_of(configfile):
    return make_plan(resolve([read_yaml(ROOT / "config.yaml"), read_yaml(configfile)], [configfile.parent]))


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


def copy_checkout(folder, compiled=True):
    """With or without the bytecode and the kernels that earlier tests have compiled."""
    unfinished = (".partial*", "*.pyc.*")  # which another worker is about to rename
    ignored = shutil.ignore_patterns(*unfinished if compiled else ["__pycache__"])
    for name in ("asfest", "workflow", "profiles", "envs", "examples"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=ignored)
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
