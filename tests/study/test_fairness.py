"""Cells that hold no rival back, absurd answers, and result files that can be published."""

import json
import logging

import numpy as np
import pytest

import asfest
from asfest.estimators.auto import auto
from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from asfest.study.planning.plan import make_plan
from asfest.study.running.trials import Point

RIVALS = {"antennas": [64, 128], "estimators": ["auto", "burg", "sample", "nnls"], "trials": 50}


@pytest.fixture
def planned(lab):
    def plan(**keys):
        return make_plan(resolve([read_yaml(lab.root / "config.yaml"), RIVALS | keys], [lab.folder]))

    return plan


def cells(plan):
    return {label: (own.get("cells"), own.get("limited")) for label, own in plan.labels["estimator"].items()}


def test_a_study_of_a_link_gives_the_rivals_fine_cells(planned, caplog):
    plan = planned(tune_for="lmmse_loss_db")
    fine, none = ({"64": 2048, "128": 4096}, []), (None, None)
    assert cells(plan) == {"auto": none, "burg": fine, "sample": none, "nnls": fine}
    assert plan.study.grid == 128 and not caplog.records
    burg = plan.plugins.estimators[1]
    assert {"order": None, "margin": None} in burg.candidates("burg", Point(64, 0.0, 64))


def test_the_papers_study_keeps_its_cells_in_silence(planned, caplog):
    assert cells(planned())["burg"] == ({"64": 128, "128": 128}, [64, 128])
    assert not caplog.records


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"tune_for": "absolute_nmse", "grid": 1024}, r"M = 128, and holds back burg (G = 1024), nnls"),
        ({"tune_for": "absolute_nmse", "options": {"nnls": {"grid": 64}}}, "holds back nnls (G = 64)."),
        ({"metrics": ["lmmse_loss_db"]}, "Set `tune_for: lmmse_loss_db`"),
    ],
)
def test_the_run_names_the_rivals_that_a_grid_holds_back(planned, caplog, keys, said):
    with caplog.at_level(logging.WARNING):
        planned(**keys)
    assert said in caplog.text and "auto (" not in caplog.text and "sample" not in caplog.text


def test_fine_cells_remove_the_floor_under_a_rivals_error(lab):
    (lab.folder / "one.py").write_text(
        "def one(rng, count):\n"
        "    return {'xi': rng.uniform(-1, 1, (count, 1)), 'power': 1 + 0 * rng.random((count, 1))}\n"
    )
    keys = {"antennas": 64, "snr_db": 20, "ratios": 2, "trials": 10, "tune_for": "covariance_nmse"}
    keys |= {"output": str(lab.output), "estimators": "nnls", "families": "one.py:one"}
    errors = []
    for grid in ({"grid": 128}, {}):
        lab.config = lambda grid=grid: keys | grid
        errors.append(lab.run().covariance_nmse.mean().item())
    assert errors[1] < errors[0] / 100


@pytest.mark.filterwarnings("ignore:overflow")
def test_an_absurd_covariance_is_a_failure(lab, caplog):
    (lab.folder / "huge.py").write_text(
        "from asfest import Estimate\n"
        "def huge(observations):\n"
        "    scale = 1 + 1e200 * (observations.total_power > 1.1)\n"
        "    return Estimate(covariance=observations.covariance * scale[:, None, None])\n"
    )
    errors = lab.run(estimators="huge.py:huge", ratios=2, trials=50)
    assert 0 < errors.failed.sum() < 50 and (errors.covariance_nmse.isnull() == errors.failed).all()
    assert "covariance of over 1e+12 times the measured power" in caplog.text
    trials = asfest.simulate(antennas=8, trials=2)
    with pytest.warns(asfest.AsfestWarning, match="2 trial.* no scores: the estimator returned a covariance"):
        assert asfest.score(1e200 * trials.covariance, trials).covariance_nmse.isnull().all()


@pytest.mark.parametrize("inside", [True, False])
def test_no_result_file_holds_an_absolute_path(lab, monkeypatch, inside):
    monkeypatch.chdir(lab.folder.parent if inside else lab.root)
    (lab.folder / "taper.py").write_text(
        "from pathlib import Path\n"
        "import numpy as np\n"
        "def flat(observations, *, window: Path, other: Path):\n"
        "    return np.ones((len(observations), observations.grid.cells))\n"
    )
    files = [str(lab.folder / name / "w.txt") for name in "ab"]
    for name in "ab":
        (lab.folder / name).mkdir()
        (lab.folder / name / "w.txt").write_text(name)
    np.savez(lab.folder / "paths.npz", xi=np.linspace(-0.5, 0.5, 8)[:, None], power=np.ones((8, 1)))
    keys = {"options": {"flat": {"window": files}}, "tune": {"flat": {"other": files}}, "ratios": 2}
    errors = lab.run(estimators="taper.py:flat", families="paths.npz", trials=2, **keys)
    assert errors.estimator.values.tolist() == ["flat[window=a/w.txt]", "flat[window=b/w.txt]"]
    assert json.loads(errors.config)["estimators"] == [f"{lab.folder.name}/" * inside + "taper.py:flat"]
    lab.gathered("example")
    for file in (file for file in lab.output.iterdir() if file.is_file()):
        assert str(lab.folder.parent).encode() not in file.read_bytes(), file.name


def test_trials_join_every_field_of_their_blocks():
    channel = {"snapshot_correlation": 0.9999, "phase_error_deg": 180}
    trials = asfest.simulate(antennas=8, n_snapshots=32, trials=60, channel=channel)
    last, own = trials.observations[55:], trials.blocks[1].observations[5:10]
    np.testing.assert_array_equal(last.covariance, own.covariance)
    np.testing.assert_array_equal(last.fading.effective, own.fading.effective)
    np.testing.assert_allclose(auto(trials.observations).covariance[55:], auto(own).covariance, atol=1e-5)
