import errno
import os
import resource
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from asfest.study import shards
from asfest.study.__main__ import main
from asfest.study.running.lock import claim

FLAKY = """
import numpy as np

def flaky(observations):
    mark = observations.covariance[:, 1, 0].real
    if (mark > 0.7).any():
        raise RuntimeError("too large")
    power = np.ones((len(observations), observations.grid.cells))
    power[mark < -0.7, 3] = np.nan
    power[abs(mark) < 0.1, 5] = -1
    observations.covariance[:] = 0
    return power, mark > 0

def marks(observations):
    mark = observations.covariance[:, 1, 0].real
    return np.ones((len(observations), observations.grid.cells)), (abs(mark) > 0.7) | (abs(mark) < 0.1)

def misshapen(observations):
    return np.ones(3)
"""


def test_failed_trials_are_stored_counted_and_explained(lab, caplog):
    (lab.folder / "flaky.py").write_text(FLAKY)
    errors = lab.run(estimators=[f"flaky.py:{name}" for name in ("flaky", "marks", "misshapen")], ratios=2)
    flaky, marks = (errors.sel(estimator=name).squeeze() for name in ("flaky", "marks"))
    failed = flaky.failed.values
    assert 0 < failed.sum() < 60
    np.testing.assert_array_equal(failed, marks.converged)
    np.testing.assert_array_equal(flaky.l1, np.where(failed, np.nan, marks.l1))

    summary = pd.read_csv(lab.output / "summary.csv").query("metric == 'l1'").set_index("estimator")
    assert summary.failed.to_dict() == {"flaky": failed.sum(), "marks": 0, "misshapen": 60}
    assert (summary.trials == 60).all() and np.isnan(summary["mean"]["misshapen"])
    assert summary["mean"]["flaky"] == pytest.approx(marks.l1[~failed].mean().item())
    assert summary.not_converged["flaky"] == (~flaky.converged & ~flaky.failed).sum() > 0
    for reason in ("RuntimeError: too large", "NaN", "negative power", "must return real cell powers"):
        assert reason in caplog.text


def test_a_lack_of_memory_is_not_stored_as_a_failed_trial(lab):
    (lab.folder / "greedy.py").write_text("def greedy(observations):\n    raise MemoryError\n")
    with pytest.raises(MemoryError):
        lab.run(estimators="greedy.py:greedy")
    assert not lab.shards()


def cut(path, other):
    path.write_bytes(path.read_bytes()[:-200])


def flipped(path, other):
    content = bytearray(path.read_bytes())
    content[1000] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (cut, "is cut"),
        (flipped, "is cut"),
        (lambda path, _: path.write_text("notes"), "is not a shard"),
        (lambda path, _: np.savez(path, values=np.zeros((13, 100))), "is not a shard"),
        (lambda path, other: shutil.copy(other, path), "belongs to other work"),
        (lambda path, _: path.unlink(), "is missing"),
    ],
)
def test_a_bad_shard_is_named_and_alone_computed_again(lab, reference, caplog, spoil, message):
    lab.run()
    (lab.output / "errors.nc").unlink()
    path, other = sorted(lab.shards("scan"))
    spoil(path, other)
    lab.calls()
    assert lab.run_steps() and not (lab.output / "errors.nc").exists()
    assert str(path) in caplog.text and message in caplog.text and "run the same command" in caplog.text
    xr.testing.assert_equal(lab.run(), reference)
    assert lab.calls() == [(16, 0.1, 0)] * 2


def test_a_cut_tuning_file_is_computed_again(lab, reference):
    lab.run()
    cut(next(lab.output.glob("work/tuning/scan/*/*.npz")), None)
    assert lab.run_steps()
    xr.testing.assert_equal(lab.run(), reference)


def test_a_cut_network_is_named_and_discarded(lab, caplog):
    plan = lab.plan(estimators="dnn")
    network = Path(plan.networks["dnn_M8"])
    network.parent.mkdir(parents=True)
    network.write_bytes(b"cut")
    assert lab.run_steps(estimators="dnn")
    assert f"{network} is cut" in caplog.text and not network.exists() and not lab.shards()


def test_files_of_a_newer_format_are_refused_by_name(lab, caplog, monkeypatch):
    lab.run()
    errors = lab.output / "errors.nc"
    with netCDF4.Dataset(errors, "a") as file:
        file.format_version = 99
    assert main(["summarise", str(errors), str(lab.folder / "a.nc"), str(lab.folder / "a.csv")]) == 1
    assert f"{errors} has format_version 99" in caplog.text

    job = next(iter(lab.plan().estimates.values()))
    shard = job.store.scores("bartlett", job.points[0], 0)
    monkeypatch.setattr(shards, "stamp", lambda _: {"format_version": 99})
    shard.write(*shard.read())
    assert lab.run_steps() and f"{shard.path} has format_version 99" in caplog.text


def test_a_full_disk_during_estimation_loses_no_shard(lab, reference, caplog, monkeypatch):
    def fsync(descriptor):
        if len(lab.shards()) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert lab.run_steps()
    finished = lab.shards()
    assert "the disk is full" in caplog.text and len(finished) == 3
    assert not list(lab.output.rglob(".partial*"))
    xr.testing.assert_equal(lab.run(), reference)
    assert finished.items() < lab.shards().items()


def test_a_full_disk_during_aggregation_leaves_the_last_result(lab, reference):
    lab.run()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))  # the child inherits it
    try:
        outputs = lab.output / "errors.nc", lab.output / "tuning.csv"
        process = lab.start("asfest.study", "aggregate", "resolved.json", *outputs)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert process.wait(120) == 1
    assert "is the disk full?" in lab.console and "Traceback" not in lab.console
    assert not list(lab.output.rglob(".partial*"))
    xr.testing.assert_equal(lab.errors(), reference)


def test_two_runs_cannot_share_a_folder(lab):
    first = claim(lab.output)
    with pytest.raises(BlockingIOError, match="another run is writing"):
        claim(lab.output)
    os.close(first)
    os.close(claim(lab.output))


def test_a_run_killed_during_estimation_goes_on_with_the_same_command(lab, reference):
    lab.hold()
    run = lab.start_snakemake(lab.output / "errors.nc", "--cores", "1")
    lab.held()
    lab.kill(run)
    finished = lab.shards()
    assert not (lab.output / "errors.nc").exists()
    assert len(lab.calls()) == 3 and len(lab.shards("scan")) == 1

    lab.snakemake(lab.output / "errors.nc", "--cores", "2")
    assert finished.items() < lab.shards().items() and len(lab.calls()) == 2
    xr.testing.assert_equal(lab.errors(), reference)


def test_a_run_killed_during_training_resumes_to_the_same_numbers(lab):
    changes = {"estimators": "dnn", "training": {"steps": 300, "batch": 16, "samples": 500}}
    curve = lab.output / "weights/dnn_M8.csv"
    run = lab.start_snakemake(curve, "--cores", "1", checkpoint_seconds=0.1, **changes)
    lab.wait_for(lambda: list(lab.output.glob("work/train/dnn*.checkpoint")))
    lab.kill(run)
    assert not list(lab.output.glob("**/dnn*.safetensors"))

    assert "resuming at step" in lab.snakemake(curve, "--cores", "2", **changes)
    resumed = lab.run(**changes)
    assert curve.exists() and not resumed.failed.any()
    lab.output = lab.folder / "undisturbed"
    xr.testing.assert_equal(lab.run(**changes), resumed)
