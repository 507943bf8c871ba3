"""Snakemake's conventions hold for a study: forcing, deleting, and use as a module."""

import os
import re
import signal
from pathlib import Path

import pandas as pd
import yaml

SCAN = {"estimators": "own.py:scan"}


def test_forcing_computes_again_but_a_retry_keeps_what_was_finished(lab):
    before = lab.run(**SCAN)
    (receipt,), shards, tuning = lab.plan(**SCAN).estimates, lab.shards(), lab.shards(kind="tuning")
    lab.calls()
    lab.snakemake(receipt, "--cores", "1", "--forceall", "--touch", **SCAN)
    assert lab.shards() == shards

    lab.hold()
    run = lab.start_snakemake(receipt, "--cores", "1", "--retries", "1", "--forcerun", "tune", **SCAN)
    os.kill(lab.held()[0], signal.SIGKILL)
    assert run.wait(300) == 0, lab.console
    assert "failed. It was killed" in lab.console and "is tried again" in lab.console
    assert len(lab.calls()) == 3 + 2  # of four blocks, only the third was computed twice
    for old, new in ((shards, lab.shards()), (tuning, lab.shards(kind="tuning"))):
        assert old.keys() == new.keys() and all(new[path] > old[path] for path in old)
    assert lab.run(**SCAN).equals(before)


def test_deleting_all_output_takes_every_shard_and_nothing_of_the_users(lab):
    lab.run(seed=2, **SCAN)
    lab.run(**SCAN)
    (lab.output / "work/notes.txt").touch()
    shards = lab.shards()
    assert "Would delete their shards" in lab.snakemake("--delete-all-output", "--dry-run", **SCAN)
    assert lab.shards() == shards
    lab.snakemake("--delete-all-output", **SCAN)
    assert {path.name for path in lab.output.rglob("*") if path.is_file()} == {"notes.txt", "lock"}


def test_the_manuals_paper_repository_uses_the_workflow_as_a_module(lab, reference):
    manual = (lab.root / "docs/install.md").read_text()
    (snakefile,) = re.findall(r"```python\n(# Snakefile\n.*?)```", manual, re.DOTALL)
    figure = 'rule figure:\n input: "results/summary.csv"\n output: "figure.pdf"\n'
    figure += ' shell: "python plot.py {input} {output}"\n'
    (lab.folder / "Snakefile").write_text(snakefile + figure)
    (lab.folder / "vendor").mkdir()
    (lab.folder / "vendor/asfest").symlink_to(lab.root)
    (lab.folder / "config.yaml").write_text(yaml.safe_dump(lab.config(output="results", **SCAN)))
    (lab.folder / "sibling.py").touch()  # the study's own jobs could not import this
    (lab.folder / "plot.py").write_text("import shutil, sibling, sys; shutil.copy(*sys.argv[1:])")

    run = lab.start("snakemake", "figure.pdf", "--cores", "1", "--config", "trials=50")
    assert run.wait(300) == 0, lab.console
    summary = pd.read_csv(lab.folder / "figure.pdf").query("metric == 'l1' and ratio == 2")
    expected = reference.l1.sel(estimator="scan", ratio=2).isel(trial=slice(50)).mean().item()
    assert abs(summary["mean"].item() - expected) < 1e-5

    opening, ending = lab.console.split("Done in")
    assert re.search(r"with 50 trials each.\n\d+ jobs, about \d+ s on 1 core", opening)
    assert "jobid" not in opening
    assert f"{expected:.3g}" in ending and str(Path(lab.folder, "results/summary.csv")) in ending
