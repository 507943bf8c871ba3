"""What was released keeps working. Each release has a folder, named by its commit, with a user's program and
config, and files.zip: what that commit's own code made of them, by make_files.py.

Every number must repeat, but for those that were wrong, and those of `auto`, which is trained again and may
improve. Two corrections touch no stored number: `sbl` takes at least 15 steps, and its stored run takes more;
a study that leads with a covariance gets a finer default grid, and the stored ones set their `grid`.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from contextlib import chdir
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from asfest.learning.weights import load_weights
from asfest.provenance import processor
from asfest.study.__main__ import main
from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from tests.studies import ROOT, plan_of, run_jobs

HERE = Path(__file__).resolve().parent
# The files were made on one processor. Another rounds differently, and an iteration may stop a step apart.
CLOSE = {"rtol": 1e-3, "atol": 1e-4}
# For these, rounding can also pick another of many optima. So the released code runs them on this processor.
NOT_UNIQUE = ["nnls", "ml"]
# That takes a minute of compiling, which is spared if today's answers have a digest that it has given before.
RELEASED_DIGESTS = {"da40aa92eb9918b0", "e70db4cd846464e5"}  # on AMD EPYCs: Zen 5, Zen 3
OF_COVARIANCES = ["covariance_nmse", "downlink_nmse", "lmmse_loss_db", "beamforming_loss_db"]
# Whatever `auto` answers, these stay.
OF_NO_ANSWER = ["trials", "failed", "converged", "not_converged", "true_clusters"]
ERRORS = [*OF_COVARIANCES, "absolute_nmse", "absolute_downlink_nmse", "l1", "own_grid_l1", "mean_angle_error"]
# Over so few trials, another training moves `auto`'s mean error by up to a tenth either way.
LARGEST_RISE = 1.15
FIRST, SECOND, THIRD = "e1371ef", "0d78548", "a5d016d"
each_release = pytest.mark.parametrize("commit", [FIRST, SECOND, THIRD])


def unpacked(commit, folder):
    shutil.unpack_archive(HERE / commit / "files.zip", folder)
    return shutil.copytree(HERE / commit, folder, dirs_exist_ok=True)


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    """A released study's folder, with its results in `old` and today's in `results`."""

    @cache
    def folder_of(commit):
        folder = unpacked(commit, tmp_path_factory.mktemp(commit))
        (folder / "results").rename(folder / "old")
        with chdir(folder):
            assert not run_jobs(plan_of(folder / "study.yaml"))
        run_study(folder, *([] if commit == FIRST else ["--", "data"]))
        return folder

    return folder_of


def run_study(folder, *arguments, code=ROOT):
    """A folder that `asfest init` made has its own Snakefile."""
    snakefile = () if (folder / "Snakefile").exists() else ("-s", code / "Snakefile")
    flags = (*snakefile, "--cores", "2", "--configfile", "study.yaml")
    python(folder, "-m", "snakemake", *flags, *arguments, code=code)


def python(folder, *arguments, code=ROOT):
    environment = os.environ | {"PYTHONPATH": str(code)}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def key_paths(value, path=()):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(item, (*path, key)) for key, item in value.items()))
    return {path}.union(*(key_paths(item, path) for item in value)) if isinstance(value, list) else {path}


def assert_no_worse(now, before, name):
    np.testing.assert_array_equal(np.isfinite(now), np.isfinite(before), name)
    assert np.nansum(now) <= LARGEST_RISE * np.nansum(before), name


def assert_much_the_same_asf(now, before):
    assert np.nansum(abs(now - before)) <= 0.15 * np.nansum(before)
    np.testing.assert_array_equal(np.isfinite(now), np.isfinite(before))


@each_release
def test_a_program_gets_the_same_answers_from_old_weights_and_an_old_estimate(commit, tmp_path):
    released = unpacked(commit, tmp_path)
    old, new = json.loads((released / "program.json").read_text()), json.loads(python(released, "program.py"))
    if commit == SECOND:
        now, before = (np.array(run["numbers"].pop("auto")) for run in (new, old))
        assert_much_the_same_asf(now, before)
        truth = old["numbers"]["trials.true_power"]
        assert_no_worse(abs(now - truth), abs(before - truth), "auto")
    for name, errors in old.get("errors", {}).items():
        assert_no_worse(new["errors"][name], errors, name)
    for name, numbers in old["numbers"].items():
        np.testing.assert_allclose(new["numbers"][name], numbers, **CLOSE, err_msg=name)
    assert key_paths(old) <= key_paths(new)
    for method, entry in old["methods"].items():
        for name, option in entry["options"].items():
            assert new["methods"][method]["options"][name]["default"] == option["default"]


def without_corrected(results, commit):
    """Blank the numbers that were wrong in a release, and the answers of `auto`, which have their own test.

    Before the third, smoothed_l1 blurred the study's cells, the genie was not told an imperfect array's
    response, and its covariances were those of its cells on a perfect array.
    """
    if "estimator" not in results.dims:
        return results
    auto = (results.estimator == "auto") & (commit != FIRST)  # in the first, it is a plug-in's name

    def blanked(values):
        if "estimator" not in values.dims:
            return values
        metric = values.coords.get("metric", xr.DataArray(values.name))
        moved = auto & ~metric.isin(OF_NO_ANSWER) & (values.name not in OF_NO_ANSWER)
        if commit != THIRD and "family" in values.dims:
            imperfect = results.family.astype(str).str.contains("error_deg=5")
            genie = (results.estimator == "genie") & (imperfect | metric.isin(OF_COVARIANCES))
            moved = moved | genie | (metric == "smoothed_l1")
        return values.where(~moved)

    return results.map(blanked)


@each_release
def test_a_config_gives_the_same_files_and_numbers(commit, rerun):
    folder = rerun(commit)
    old, new = folder / "old", folder / "results"
    assert [
        name for name in (folder / "outputs.txt").read_text().split() if not (folder / name).exists()
    ] == []
    for name in sorted(path.name for path in old.glob("*.nc")):
        before, now = (xr.load_dataset(folder / name) for folder in (old, new))
        assert before.attrs.keys() <= now.attrs.keys()
        for dimension, labels in {"metric": ["seconds"], "estimator": NOT_UNIQUE}.items():
            before = (
                before.drop_sel({dimension: labels}, errors="ignore") if dimension in before.dims else before
            )
        before = before.drop_vars("seconds", errors="ignore")
        now = now[list(before)].sel(before.indexes)
        xr.testing.assert_allclose(without_corrected(now, commit), without_corrected(before, commit), **CLOSE)
    for path in old.rglob("*.csv"):
        now = new / path.relative_to(old)
        assert set(pd.read_csv(path, comment="#")) <= set(pd.read_csv(now, comment="#")), path.name


@pytest.mark.parametrize("commit", [SECOND, THIRD])
def test_auto_is_no_worse_in_a_released_study(commit, rerun):
    def of_auto(name):
        paths = (rerun(commit) / part / name for part in ("results", "old"))
        return [xr.load_dataset(path).sel(estimator="auto") for path in paths]

    now, before = of_auto("errors.nc")
    assert set(OF_COVARIANCES[:3]) <= set(before)
    for metric in set(ERRORS) & set(before):
        assert_no_worse(now[metric].values, before[metric].values, metric)
        # A gain on one family must not hide a loss on another. Among its few trials, one false alarm of a
        # faulty array would decide a mean.
        typical = (now[metric] / before[metric]).median("trial")
        assert not (typical > LARGEST_RISE).any(), metric
    assert_much_the_same_asf(*(run.power.values for run in of_auto("example.nc")))


@pytest.mark.parametrize(
    "name", ["config", "full", "hybrid", "large", "panels", "paper", "quick", "reviewer", "channels"]
)
def test_the_configs_of_a_released_init_folder_are_taken(name, tmp_path):
    (file,) = unpacked(THIRD, tmp_path).glob(f"{'' if name == 'config' else 'workflow/presets/'}{name}.yaml")
    config = read_yaml(file)
    if {"uma", "umi"} & set(config.get("families", ())):
        pytest.importorskip("sionna")
    study = resolve([read_yaml(ROOT / "config.yaml"), config], [file.parent])
    assert study.output == config["output"]
    assert study.grid == config.get("grid", 128)


def test_answers_that_are_not_unique_equal_the_released_codes_bit_for_bit(rerun, tmp_path):
    def answers(folder):
        for name in ("errors.nc", "example.nc"):
            old = xr.load_dataset(rerun(FIRST) / "old" / name).sel(estimator=NOT_UNIQUE)
            old = old.drop_vars("seconds", errors="ignore")
            yield xr.load_dataset(folder / name)[list(old)].sel(old.indexes)

    def digest(files):
        numbers = [values.values.tolist() for file in files for values in file.values()]
        return hashlib.sha256(repr(numbers).encode()).hexdigest()[:16]

    today = list(answers(rerun(FIRST) / "results"))
    if digest(today) in RELEASED_DIGESTS:
        return
    released = unpacked(FIRST, tmp_path)
    code = released / "code"
    if subprocess.run(["git", "archive", "-o", f"{code}.zip", FIRST], cwd=ROOT).returncode:
        pytest.skip(f"this copy has no git history back to {FIRST}")
    shutil.unpack_archive(f"{code}.zip", code)
    config = yaml.safe_load((released / "study.yaml").read_text())
    config |= {"output": "then", "estimators": NOT_UNIQUE, "options": {}, "tune": {}, "seconds_per_trial": {}}
    (released / "study.yaml").write_text(yaml.safe_dump(config))
    run_study(released, "--", "data", code=code)
    then = list(answers(released / "then"))
    print(f"The released code's digest on {processor()} is {digest(then)}.")
    for now, before in zip(today, then, strict=True):
        xr.testing.assert_equal(now, before)


def test_a_training_function_gets_the_same_draws_and_its_old_weights_open(rerun):
    paths = (rerun(SECOND) / part / "weights" / "prior_M8.safetensors" for part in ("old", "results"))
    before, now = (load_weights(path, "prior")[0]["mean"] for path in paths)
    np.testing.assert_allclose(now, before, **CLOSE)


@each_release
def test_old_results_open_whole(commit, tmp_path):
    released = unpacked(commit, tmp_path)
    results = released / "results"
    assert not main(
        ["summarise", *map(str, (results / "errors.nc", released / "new.nc", released / "new.csv"))]
    )
    before, now = xr.load_dataset(results / "summary.nc"), xr.load_dataset(released / "new.nc")
    xr.testing.assert_allclose(now.drop_sel(metric="seconds"), before.drop_sel(metric="seconds"))


def test_old_figures_are_redrawn(tmp_path):
    results = unpacked(FIRST, tmp_path) / "results"
    python(tmp_path, "-m", "asfest.report", results / "figures")
    sheets = sorted(results.glob("figures/*.csv"))
    assert len(sheets) > 8 and all(
        sheet.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for sheet in sheets
    )
