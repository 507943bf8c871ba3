"""docs/tutorial.md, run as it is written in a copy of the checkout."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
import yaml

from tests.studies import ROOT, copy_checkout

BLOCKS = re.findall(
    r"^```(\w+)\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE | re.DOTALL
)


def checkout(folder):
    """A copy whose .venv stands for the Python that runs the tests, so that make installs nothing."""
    copy_checkout(folder)
    commands = folder / ".venv/bin"
    commands.mkdir(parents=True)
    for name, module in {"python": "", "snakemake": "-m snakemake", "asfest": "-m asfest"}.items():
        (commands / name).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {module} "$@"\n')
        (commands / name).chmod(0o755)
    (commands / "activate").write_text(f'export PATH={shlex.quote(str(commands))}:"$PATH"\n')
    for stamp in ("installed", "installed-torch"):
        (folder / ".venv" / stamp).touch()


def script():
    """The commands, and between them the files, whose first lines name them."""
    for language, text in BLOCKS:
        yield text if language == "sh" else f"cat > {text.split()[1]} <<'END'\n{text}END\n"


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    if not (shutil.which("make") and shutil.which("pdflatex")):
        pytest.skip("the tutorial needs make and pdflatex")
    folder = tmp_path_factory.mktemp("tutorial")
    checkout(folder)
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "FLAGS"))
    }
    settings = {"cwd": folder, "env": environment | {"PYTHONPATH": str(folder)}, "text": True}
    done = subprocess.run(
        ["bash", "-ec", "".join(script())],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=1500,
        **settings,
    )
    assert done.returncode == 0, done.stdout[-3000:]
    return folder, done


def test_the_demo_runs_its_estimators_and_prints_little(followed):
    folder, done = followed
    errors = xr.load_dataset(folder / "results-quick/errors.nc")
    listed = yaml.safe_load((ROOT / "workflow/presets/quick.yaml").read_text())["estimators"]
    assert set(errors.method.values) == set(listed) and json.loads(errors.attrs["config"])["smoke"]
    before, path, _ = done.stdout.partition("results-quick/report.html")
    assert path and len(before.splitlines()) <= 80
    assert list(errors.p0.dropna("estimator")) == [1, 4, 16] and not errors.failed.any()
    l1 = errors.l1.sel(snr_db=20, ratio=8).mean("trial").squeeze()
    assert l1.sel(estimator="genie") < l1.sel(estimator="gnnls[p0=16]") < l1.sel(estimator="nnls")


def test_the_tutorial_ends_with_a_paper_that_has_the_figure_and_the_table(followed):
    folder, done = followed
    assert (folder / "results-quick/report.html").exists() and (folder / "asf.png").exists()
    assert 0 < float(re.search(r"mean error: (\S+)", done.stdout)[1]) < 0.5
    assert "Tapered scan" in (folder / "my-paper/tables/accuracy.tex").read_text()
    assert set(pd.read_csv(folder / "my-paper/results/gains.csv").estimator) == {"tapered"}
    log = (folder / "my-paper/paper.log").read_text(errors="replace")
    assert "sweep-phase_error_deg.pdf" in log and "undefined" not in log


def test_the_last_step_draws_the_bound_the_rates_limits_and_the_recordings_scores(followed):
    figures = followed[0] / "my-paper/review/figures"
    rates, bound, held_out = (
        pd.read_csv(figures / f"error_vs_ratio{metric}.csv")
        for metric in ("-spectral_efficiency", "", "-held_out_likelihood")
    )
    assert {"tapered", "perfect_covariance", "least_squares"} <= set(rates.estimator)
    assert "2 users on each pilot" in (figures / "error_vs_ratio-spectral_efficiency.txt").read_text()
    assert "cramer_rao" in set(bound.estimator) and "measured" in set(held_out.family)
