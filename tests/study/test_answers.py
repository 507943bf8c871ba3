"""Answers that are covariances or paths, their details, and what is kept of them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import asfest

pytestmark = pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")

POINT = {"antennas": 8, "n_snapshots": 16, "snr_db": 10, "grid": 32, "trials": 60}
EXAMPLES = Path(__file__).parents[2] / "examples"
MATRICES = """
from pathlib import Path

import numpy as np

from asfest import Estimate, tunable


@tunable(scale=[0.1, 1.0, 3.0])
def scaled(observations, *, scale: float = 1.0):
    with Path(__file__).with_name("calls").open("a") as calls:
        calls.write("1\\n" * (len(observations) == 50))
    power = observations.total_power
    details = {"total": ((), power), "l1": 2 * power, "first/lags": (("lag",), observations.lags[:, :2])}
    return Estimate(covariance=scale * observations.covariance, details=details | {"text": "no number"})

def lopsided(observations):
    return Estimate(covariance=np.triu(observations.covariance))

def fickle(observations):
    if len(observations) > 1:
        raise ValueError
    if observations.total_power[0] > 1:
        return Estimate(paths={"xi": [[0.1, 0.2]], "power": [[1, 1]]})
    return Estimate(paths={"xi": [[0.1]], "power": [[2]]}, covariance=observations.covariance)

def both(observations):
    return Estimate(np.ones((len(observations), 32)), covariance=scaled(observations).covariance)

def peak(answer, truth):
    return answer.power.max(axis=1)
"""


def nmse(estimate, true):
    return (np.linalg.norm(estimate - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))) ** 2


@pytest.fixture
def matrices(lab):
    (lab.folder / "matrices.py").write_text(MATRICES)
    return {"estimators": "matrices.py:scaled", "ratios": 2}


def test_a_covariance_is_scored_as_given_and_what_it_lacks_is_empty(lab, matrices):
    metrics = ["absolute_nmse", "absolute_downlink_nmse", "smoothed_l1", "matrices.py:peak"]
    errors = lab.run(**matrices, metrics=metrics, options={"scaled": {"scale": 3}}).squeeze()
    trials = asfest.simulate(**POINT)
    np.testing.assert_allclose(errors.absolute_nmse, nmse(3 * trials.covariance, trials.true_covariance))
    unit = trials.covariance / trials.observations.total_power[:, None, None]
    np.testing.assert_allclose(errors.covariance_nmse, nmse(unit, trials.true_covariance))
    empty = ["l1", "clusters", "downlink_nmse", "absolute_downlink_nmse", "smoothed_l1", "peak"]
    assert not errors.failed.any() and errors[empty].to_array().isnull().all()
    row = pd.read_csv(lab.output / "summary.csv").query("metric == 'l1'").squeeze()
    assert np.isnan(row["mean"]) and (row.trials, row.failed) == (60, 0)
    example = lab.gathered("example")
    assert example.power.isnull().all() and not example.failed.any()

    scores = asfest.score(3 * trials.covariance, trials, metrics[:3])
    xr.testing.assert_allclose(scores, errors[list(scores)].reset_coords(drop=True))


def test_an_answer_without_an_asf_is_tuned_for_its_covariance(lab, matrices):
    lab.run(**matrices)
    chosen = pd.read_csv(lab.output / "tuning.csv").query("chosen").squeeze()
    assert (chosen.value, chosen.tuned_for) == (1, "absolute_nmse")


def test_details_are_kept_for_the_estimators_that_have_them(lab, matrices, caplog):
    errors = lab.run(estimators=["nnls", matrices["estimators"]], ratios=2).squeeze()
    observations = asfest.simulate(**POINT).observations
    np.testing.assert_allclose(errors.total, [np.full(60, np.nan), observations.total_power])
    np.testing.assert_allclose(errors.detail_l1[1], 2 * observations.total_power)
    arrays = (
        xr.load_dataset(lab.output / "errors.nc", group="details").sel(estimator="scaled", ratio=2).squeeze()
    )
    np.testing.assert_allclose(arrays.first_lags_real + 1j * arrays.first_lags_imag, observations.lags[:, :2])
    mean = xr.load_dataset(lab.output / "summary.nc")["mean"].sel(estimator="scaled", metric="total")
    assert mean.item() == pytest.approx(observations.total_power.mean())
    assert "the detail 'text' is not kept" in caplog.text


@pytest.mark.parametrize(("keep_mb", "blocks"), [(10, 0), (0.05, 2)])
def test_a_first_metric_runs_no_estimator_if_the_answers_were_small_enough_to_keep(
    lab, matrices, keep_mb, blocks
):
    before = lab.run(**matrices, keep_mb=keep_mb)
    assert len(lab.calls()) == 2 and bool(lab.shards(kind="estimates")) == (not blocks)
    after = lab.run(**matrices, keep_mb=keep_mb, metrics=["absolute_nmse", "lmmse_loss_db"])
    assert len(lab.calls()) == blocks
    xr.testing.assert_equal(after[list(before)], before)
    trials = asfest.simulate(**POINT)
    np.testing.assert_allclose(after.absolute_nmse.squeeze(), nmse(trials.covariance, trials.true_covariance))


def test_a_study_with_metrics_keeps_every_asf_and_estimates_again_only_for_a_matrix(lab, matrices):
    study = {"estimators": ["own.py:scan", "matrices.py:both"], "ratios": 2, "keep_mb": 0}
    study["options"] = {"scan": {"sharpness": 1}}
    lab.run(**study, metrics="absolute_nmse")
    assert len(lab.calls()) == 4
    lab.run(**study, metrics=["smoothed_l1", "matrices.py:peak"])
    assert not lab.calls()
    later = lab.run(**study, metrics=["lmmse_loss_db", "sgcs"]).squeeze()
    assert lab.calls() == [(1.0,)] * 2
    trials = asfest.simulate(**POINT)
    np.testing.assert_allclose(
        later.sgcs.sel(estimator="both"), asfest.score(trials.covariance, trials, "sgcs").sgcs
    )


@pytest.mark.parametrize("slots", [0, 2])
def test_an_answer_with_no_path_is_scored_as_an_empty_one(slots):
    trials, none = asfest.simulate(**POINT), np.zeros((POINT["trials"], slots))
    errors = asfest.score(asfest.Estimate(paths={"xi": none, "power": none}), trials, "absolute_nmse")
    empty = asfest.score(np.zeros_like(trials.true_power), trials, "absolute_nmse")
    for name in ("l1", "absolute_nmse"):
        np.testing.assert_allclose(errors[name], empty[name])
    identity = np.broadcast_to(np.eye(8), trials.covariance.shape)
    np.testing.assert_allclose(errors.covariance_nmse, nmse(identity, trials.true_covariance))


def test_paths_in_degrees_are_refused():
    ones = np.ones((POINT["trials"], 1))
    with pytest.raises(ValueError, match="beyond ±1"):
        asfest.score(asfest.Estimate(paths={"xi": 30 * ones, "power": ones}), asfest.simulate(**POINT))


def test_score_says_why_the_last_cell_has_no_rates():
    trials = asfest.simulate(**POINT | {"trials": 13})
    with pytest.warns(asfest.AsfestWarning, match="last 3 trial"):
        rates = asfest.score(trials.true_covariance, trials, "spectral_efficiency_mr").spectral_efficiency_mr
    np.testing.assert_array_equal(rates.isnull(), np.arange(13) >= 10)


def test_trials_that_lack_a_part_which_others_have_fail(lab, matrices, caplog):
    errors = lab.run(estimators="matrices.py:fickle", ratios=2, metrics="absolute_downlink_nmse").squeeze()
    np.testing.assert_array_equal(errors.failed, asfest.simulate(**POINT).observations.total_power > 1)
    np.testing.assert_array_equal(errors.failed, errors.absolute_downlink_nmse.isnull())
    assert "returned no covariance" in caplog.text and not (lab.output / "work/failures.txt").read_text()


def test_an_estimator_that_fails_every_trial_ends_the_run_with_an_error_after_the_rest(lab, matrices):
    config = {"estimators": ["sample", "matrices.py:lopsided"], "ratios": 2, "trials": 5}
    lab.prepare(**config)
    printed = lab.snakemake("data", "--cores", "1", status=1, **config)
    assert f"lopsided ({lab.folder / 'matrices.py'}) failed on all of its 5 trials" in printed
    assert "ValueError: lopsided returned a covariance that is not Hermitian" in printed
    assert "Traceback" in printed and (lab.output / "references.nc").exists()
    assert lab.errors().covariance_nmse.sel(estimator="sample").notnull().all()


def test_the_examples_give_a_covariance_use_the_snapshots_and_leave_the_grid(lab):
    (lab.folder / "rays.py").write_text(
        "def rays(rng, count):\n"
        "    return {'xi': rng.uniform(-0.2, 0.2, (count, 2)) + [-0.5, 0.5], 'power': [[1, 2]] * count}\n"
    )
    names = ("oas", "tyler", "esprit")
    assert all(len((EXAMPLES / f"{name}.py").read_text().splitlines()) < 30 for name in names)
    estimators = ["sample", "shrinkage", *(f"{EXAMPLES}/{name}.py:{name}" for name in names)]
    config = {"families": "rays.py:rays", "ratios": [0.5, 50], "grid": 8, "trials": 50}
    errors = lab.run(**config, estimators=estimators, metrics=["absolute_nmse", "smoothed_l1"]).squeeze()
    assert not errors.failed.any()
    error = errors.absolute_nmse
    np.testing.assert_allclose(error.sel(estimator="oas"), error.sel(estimator="shrinkage"))
    mean = error.sel(ratio=50).mean("trial").to_series()
    assert mean.esprit < mean["sample"] < mean.tyler < 2 * mean["sample"] < 0.02
    assert errors.smoothed_l1.sel(estimator="esprit", ratio=50).mean() < 0.08  # on 8 cells it would be 0.5
    assert json.loads(errors.labels)["estimator"]["esprit"]["title"] == "ESPRIT"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (np.triu, "not Hermitian"),
        (lambda r: np.nan * r, "not finite"),
        (lambda r: r[1:], r"shape \(60, 8, 8\)"),
    ],
)
def test_score_refuses_matrices_that_are_no_covariances(spoil, message):
    trials = asfest.simulate(**POINT)
    with pytest.raises(ValueError, match=message):
        asfest.score(spoil(trials.covariance), trials)


def test_a_users_metric_keeps_a_name_that_has_since_been_built_in(lab):
    (lab.folder / "mine.py").write_text(
        "def absolute_nmse(answer, truth, *, gain=1.0):\n    return gain * answer.signal_power\n"
    )
    config = {"metrics": "mine.py:absolute_nmse", "tune_for": "absolute_nmse", "estimators": "sample"}
    errors = lab.run(**config, ratios=2, options={"absolute_nmse": {"gain": 3}}).squeeze()
    np.testing.assert_allclose(errors.absolute_nmse, 3 * asfest.simulate(**POINT).observations.signal_power)
    assert "absolute_nmse" not in lab.gathered("references").metric


def test_an_estimate_of_a_dual_polarised_line_is_scored_in_its_own_units():
    trials = asfest.simulate(antennas=16, n_snapshots=64, trials=4, array={"polarisations": 2})
    settings = {"ports": "columns=8,polarisations=2", "noise_power": trials.noise_power}
    joint = asfest.estimate(trials.snapshots, "bartlett", along="both", **settings)
    own = asfest.downlink_covariance(joint, 1.1)
    scored = asfest.score(joint, trials, "absolute_downlink_nmse").absolute_downlink_nmse
    np.testing.assert_allclose(scored, nmse(own, trials.true_downlink_covariance), rtol=1e-6)
    pooled = asfest.estimate(trials.snapshots, "bartlett", **settings)
    own = np.kron(asfest.downlink_covariance(pooled, 1.1), np.eye(2))
    scored = asfest.score(pooled, trials, "absolute_downlink_nmse").absolute_downlink_nmse
    np.testing.assert_allclose(scored, nmse(own, trials.true_downlink_covariance), rtol=1e-6)
