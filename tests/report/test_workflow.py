"""The report's rules, run by Snakemake on a tiny real study in a copy of the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

PROJECT = Path(__file__).resolve().parents[2]
CONFIG = """
output: my results
smoke: true
antennas: 8
snr_db: 20
ratios: 4
estimators: ["mine.py:flat"]
trials: 3
"""
ESTIMATOR = """
import numpy as np
from helper import LEVEL

def flat(observations):
    return LEVEL * np.ones((len(observations), observations.grid.cells))
"""


def snakemake(checkout, *arguments):
    command = [sys.executable, "-m", "snakemake", *arguments, "--cores", "1", "--configfile", "tiny.yaml"]
    # Each copy of the package would compile its kernels again, which takes far longer than these trials.
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(checkout)}
    done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    copy = tmp_path_factory.mktemp("checkout")
    for name in ("asfest", "workflow", "envs"):
        shutil.copytree(PROJECT / name, copy / name)
    for name in ("Snakefile", "config.yaml", "pyproject.toml", "LICENSE", "CITATION.cff"):
        shutil.copy(PROJECT / name, copy)
    (copy / "tiny.yaml").write_text(CONFIG)
    (copy / "mine.py").write_text(ESTIMATOR)
    (copy / "helper.py").write_text("LEVEL = 2.0")
    snakemake(copy, "all", "supplement")
    return copy


def test_the_supplement_holds_the_results_and_the_environment(checkout):
    with zipfile.ZipFile(checkout / "my results" / "supplement.zip") as archive:
        pinned = archive.read("supplement/envs/requirements.txt")
        claims = pd.read_csv(archive.open("supplement/claims.csv"))
        curve = pd.read_csv(archive.open("supplement/figures/error_vs_snr.csv"))
        summary = pd.read_csv(archive.open("supplement/summary.csv")).set_index("metric")
    assert pinned == (PROJECT / "envs" / "requirements.txt").read_bytes()
    assert list(claims["claim"]) == list(range(1, 9))
    assert set(claims["verdict"]) == {"not tested by this config"}
    assert curve["mean"].item() == pytest.approx(summary.loc["l1", "mean"], rel=1e-5)


def test_the_supplement_reruns_the_study_with_the_users_plug_in(checkout, tmp_path):
    shutil.unpack_archive(checkout / "my results" / "supplement.zip", tmp_path)
    unpacked = tmp_path / "supplement"
    assert str(checkout) not in (unpacked / "config.yaml").read_text()
    (unpacked / "tiny.yaml").write_text("smoke: true")
    snakemake(unpacked, "rerun/summary.csv")
    before, again = (pd.read_csv(unpacked / f / "summary.csv").set_index("metric") for f in (".", "rerun"))
    assert again.loc["l1", "mean"] == before.loc["l1", "mean"] > 0


def test_snakemakes_own_report_has_the_captions(checkout):
    snakemake(checkout, "--report", "snakemake.html")
    page = (checkout / "snakemake.html").read_text(encoding="utf-8")
    for words in ("Smoke run", "one two-cluster ASF", "uplink carrier frequency", "booktabs", "eight claims"):
        assert words in page


def test_a_change_to_a_figure_reruns_the_artifacts_alone(checkout):
    with (checkout / "asfest/report/figures/style.py").open("a") as source:
        source.write("# changed\n")
    lines = snakemake(checkout, "--dry-run").splitlines()
    rules = {line.split()[1] for line in lines if line.startswith(("rule ", "localrule "))}
    assert rules == {"artifacts:", "verify:", "all:"}
