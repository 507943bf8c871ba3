import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

from tests.studies import copy_checkout, plan_of, run_jobs


def planned(console):
    """The number of jobs of each rule in Snakemake's own output."""
    table = console.partition("Job stats:")[2].partition("total")[0]
    return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", table, re.MULTILINE)}


def test_a_bad_config_stops_the_run_before_any_job(lab):
    console = lab.snakemake("--cores", "1", "--config", "Trials=-3", status=1)
    assert "trials: must be greater than or equal to 1, not -3" in console
    assert "Traceback" not in console and not lab.output.exists()


def test_a_copy_of_the_checkout_reruns_what_an_edit_touches(lab, reference):
    copy = copy_checkout(lab.folder / "check out")

    def snakemake(*arguments, target=lab.output / "errors.nc"):
        return lab.snakemake(target, "-s", copy / "Snakefile", "--cores", "2", *arguments)

    plan = lab.plan()
    assert not run_jobs(plan, only=plan.references)
    snakemake()
    xr.testing.assert_equal(lab.errors(), reference)
    for figure in (copy / "asfest/report").rglob("*.py"):
        figure.write_text(figure.read_text() + "\n")
    assert "Nothing to be done" in snakemake("--dry-run")

    bartlett = copy / "asfest/estimators/bartlett.py"
    original, scan = bartlett.read_text(), lab.shards("scan")
    bartlett.write_text(
        original + "\ndef bartlett(observations):\n    return [[1.0] * 32] * len(observations)\n"
    )
    assert planned(snakemake("-p"))["estimate"] == 1
    assert lab.shards("scan") == scan
    assert (lab.errors().clusters.sel(estimator="bartlett") == 1).all()
    assert (reference.clusters.sel(estimator="bartlett") > 1).any()

    # Going back needs no estimation, and is seen even without Snakemake's own records.
    bartlett.write_text(original)
    shutil.rmtree(lab.folder / ".snakemake")
    assert planned(snakemake("-p", target="data")).keys() & {"estimate", "aggregate"} == {"aggregate"}
    xr.testing.assert_equal(lab.errors(), reference)


def test_the_worked_example_reaches_the_summary_and_the_figures(lab, monkeypatch):
    example = lab.root / "examples/tapered.py"
    assert len(example.read_text().splitlines()) <= 20
    (lab.folder / "elsewhere").mkdir()
    monkeypatch.chdir(lab.folder / "elsewhere")
    plan = plan_of(example.with_suffix(".yaml"))
    assert not run_jobs(plan, only=[path for path in plan.steps if "/estimate/tapered" not in path])
    arguments = ["-s", lab.root / "Snakefile", "--cores", "2", "--directory", lab.folder / "elsewhere"]
    process = lab.start("snakemake", *arguments, "--configfile", example.with_suffix(".yaml"))
    assert process.wait(600) == 0, lab.console
    output = lab.folder / "elsewhere/results-tapered"
    summary = pd.read_csv(output / "summary.csv").query("metric == 'l1' and snr_db == 20 and ratio == 8")
    others = ["auto", "bartlett", "gnnls[p0=8]"]
    assert list(summary.estimator) == [*others, "tapered[taper=0]", "tapered[taper=1]"]
    assert (summary["mean"] < 0.4).all() and not summary.failed.any()
    assert "tapered (taper = 1)" in (output / "report.html").read_text()
    assert sum("tapered[taper=1]" in data.read_text() for data in output.glob("figures/*.csv")) >= 5


@pytest.mark.parametrize("preset", ["paper", "channels", "full", "large"])
def test_the_big_presets_plan(lab, preset):
    if preset == "channels":
        pytest.importorskip("sionna")
    config = lab.root / f"workflow/presets/{preset}.yaml"
    arguments = ["all", "retrain_cnn", "retrain_auto", "-s", lab.root / "Snakefile", "--dry-run"]
    assert lab.start("snakemake", *arguments, "--configfile", config).wait(600) == 0, lab.console[-3000:]
    jobs = planned(lab.console)
    assert jobs["estimate"] >= {"paper": 18, "channels": 45, "full": 24, "large": 200}[preset]
    assert jobs["retrain_cnn"] == jobs["retrain_auto"] == 1
    assert not list(lab.folder.glob("results*"))


def test_a_large_study_gets_jobs_whose_start_is_a_small_share(lab):
    steps = plan_of(lab.root / "workflow/presets/large.yaml").steps.values()
    assert 6 * len(steps) < 0.06 * sum(step.seconds for step in steps)
    assert min(step.memory(1) for step in steps) >= 2 * 740  # the megabytes that a job of ml has reached
    assert lab.plan().study.job_seconds == 30
    assert lab.plan(trials=10**5, seconds_per_trial={"scan": 1}, job_seconds=30).study.job_seconds == 30


def test_an_estimation_job_imports_nothing_heavy(lab):
    plan = lab.plan(estimators="own.py:scan")
    receipt = next(iter(plan.estimates))
    script = (
        "import sys; from asfest.study.__main__ import main; assert main(sys.argv[1:]) == 0; "
        "print(*{'xarray', 'pandas', 'distributed', 'torch', 'snakemake', 'matplotlib'} & sys.modules.keys())"
    )
    command = [sys.executable, "-c", script, "estimate", plan.steps[receipt].spec, receipt]
    assert subprocess.check_output(command, text=True).split() == []
