import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import asfest
from asfest.estimators.registry import find_method
from asfest.metrics import METRICS
from asfest.model.asf import Ensemble
from asfest.model.families import FAMILIES
from asfest.provenance import processor
from asfest.study.results import ensembles
from asfest.study.results import errors as gathering
from asfest.study.results.example import example_asf, write_example
from asfest.study.running.trials import Point, draw_block


def test_errors_are_those_of_the_tuned_estimator_on_the_stored_ensemble(lab):
    errors, plan = lab.run(), lab.plan()
    ensembles.write_ensembles(plan, lab.output / "ensembles.nc")
    stored = xr.load_dataset(lab.output / "ensembles.nc").sel(family="rect", trial=slice(0, 49))
    asfs = Ensemble(*(stored[name].values for name in ("centre", "width", "power", "shape")))
    tuning = pd.read_csv(lab.output / "tuning.csv").query("estimator == 'bartlett' and ratio == 2")
    best = tuning.loc[tuning.validation_l1.idxmin()]
    assert best.chosen and tuning.chosen.sum() == 1

    observations = draw_block(
        plan.design, plan.plugins.families[0], Point(8, 10, 16), "test", 0, asfs
    ).observations
    power = find_method("bartlett")(observations, margin=best.value).power
    expected = np.abs(power / power.sum(1, keepdims=True) - asfs.cell_powers(32)).sum(1)
    np.testing.assert_allclose(errors.l1.sel(estimator="bartlett", ratio=2).squeeze()[:50], expected)
    assert errors.l1.dims == ("antennas", "family", "estimator", "snr_db", "ratio", "trial")
    assert set(errors) == {*METRICS, "converged", "failed"}


def test_summary_agrees_with_scipy(lab):
    sample = lab.run().l1.sel(estimator="scan", ratio=0.5).values.ravel()
    interval = stats.ttest_1samp(sample, 0).confidence_interval(0.95)
    expected = {"mean": sample.mean(), "ci_low": interval.low, "ci_high": interval.high}
    expected |= {"median": np.median(sample), "trials": 60, "failed": 0, "not_converged": 0}
    row = pd.read_csv(lab.output / "summary.csv").query(
        "estimator == 'scan' and ratio == 0.5 and metric == 'l1'"
    )
    cell = xr.load_dataset(lab.output / "summary.nc").sel(estimator="scan", ratio=0.5, metric="l1")
    for name, value in expected.items():
        assert row[name].item() == pytest.approx(value) and cell[name].item() == pytest.approx(value)


def test_results_carry_their_provenance(lab):
    lab.run(smoke=True)
    for name in ("errors.nc", "summary.nc"):
        attributes = xr.load_dataset(lab.output / name).attrs
        config = json.loads(attributes["config"])
        assert (attributes["format_version"], config["trials"], config["smoke"]) == (1, 60, True)
        assert json.loads(attributes["versions"])["numpy"] == np.__version__ and attributes["commit"]
        assert json.loads(attributes["processors"]) == [processor()]
    assert pd.read_csv(lab.output / "summary.csv").smoke.all()


def test_one_trial_of_every_family_has_a_mean_and_no_interval(lab):
    lab.run(trials=1, ratios=1 / 8, families=list(FAMILIES))
    l1 = xr.load_dataset(lab.output / "summary.nc").sel(metric="l1")
    assert l1["mean"].notnull().all() and l1.ci_low.isnull().all() and (l1.trials == 1).all()


def test_rows_longer_than_a_slab_are_gathered_in_order(lab, monkeypatch):
    whole = lab.run(trials=1030, ratios=2, estimators="bartlett")
    monkeypatch.setattr(gathering, "_SLAB_TRIALS", 500)
    xr.testing.assert_equal(lab.run(trials=1030, ratios=2, estimators="bartlett"), whole)
    assert len(np.unique(whole.l1)) == 1030


def test_training_validation_test_and_example_share_no_asf(lab):
    (rect,) = lab.plan().plugins.families
    purposes = ("training", "test", "validation")
    centres = [rect.block(1, purpose, block).centre[:, 0] for purpose in purposes for block in range(4)]
    everything = np.concatenate([*centres, example_asf(1, rect).centre[:, 0]])
    assert len(np.unique(everything)) == len(everything)


@pytest.mark.parametrize("metric", ["l1", "lmmse_loss_db"])
def test_tuning_scores_the_chosen_metric_on_validation_draws(lab, metric):
    lab.run(estimators="bartlett", ratios=2, validation_trials=60, tune_for=metric)
    tuning = pd.read_csv(lab.output / "tuning.csv")
    trials = asfest.simulate(antennas=8, n_snapshots=16, snr_db=10, grid=32, trials=60, purpose="validation")
    estimates = [find_method("bartlett")(trials.observations, margin=margin) for margin in tuning.value]
    expected = [asfest.score(estimate, trials, metric)[metric].mean() for estimate in estimates]
    np.testing.assert_allclose(tuning[f"validation_{metric}"], expected)
    assert tuning.chosen[np.argmin(expected)]


def test_the_interval_of_a_time_counts_batches(lab):
    lab.run(trials=200, ratios=2, estimators="bartlett")
    batches = xr.load_dataset(lab.output / "errors.nc").seconds.values.reshape(4, 50)[:, 0]
    interval = stats.ttest_1samp(batches, 0).confidence_interval(0.95)
    cell = xr.load_dataset(lab.output / "summary.nc").sel(metric="seconds")
    assert (cell.ci_low.item(), cell.ci_high.item()) == pytest.approx(tuple(interval))


def test_the_config_can_name_the_values_to_tune(lab):
    lab.run(tune={"scan": {"floor": [1e9, 0]}})
    tuning = pd.read_csv(lab.output / "tuning.csv").query("estimator == 'scan' and ratio == 2")
    assert tuning.candidate.nunique() == 6
    assert tuning.query("chosen and option == 'floor'").value.item() == 0


def test_the_example_has_two_clusters_at_the_nearest_points(lab):
    plan = lab.plan(snr_db=[0, 15, 40], ratios=[0.5, 1, 3, 8], families="cdl")
    write_example(plan, lab.folder / "example.nc")
    example = xr.load_dataset(lab.folder / "example.nc")
    assert (example.snr_db.item(), list(example.ratio.values)) == (15, [1, 3, 8])
    assert example.family == "rect" and example.truth.sum() == pytest.approx(1)
    assert (xr.corr(example.power, example.truth, "xi") > 0.3).all()
