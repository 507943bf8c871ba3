"""Panels, spacings and hybrid arrays in a study."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import asfest
from asfest.study.config.values import ConfigError
from asfest.study.results.example import write_example

pytestmark = pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")


def test_a_sweep_of_the_array_labels_the_family_and_leaves_the_line_its_numbers(lab, reference):
    errors = lab.run(estimators="bartlett", array={"rows": [2, 1], "spacing": [0.5, 0.3]})
    assert list(errors.family) == [f"rect[rows={r},spacing={d}]" for r in (2, 1) for d in (0.5, 0.3)]
    assert json.loads(errors.labels)["family"]["rect[rows=2,spacing=0.3]"]["swept"] == ["rows", "spacing"]
    line = errors.sel(family="rect[rows=1,spacing=0.5]", drop=True)
    xr.testing.assert_equal(line, reference.sel(family="rect", drop=True).sel(estimator=["bartlett"]))
    assert errors.l1.notnull().all()
    assert (
        errors.clusters.isel(family=[0, 1]).isnull().all() and errors.clusters.isel(family=3).notnull().all()
    )

    assert "eta_width" in lab.gathered("ensembles")


def test_the_example_on_a_panel_has_both_angles_on_one_grid_for_all_sizes(lab):
    config = {"antennas": [16, 32], "snr_db": 20, "ratios": 8, "options": {"em": {"grid": 64}}}
    write_example(
        lab.plan(**config, estimators="em", validation_trials=2, array={"rows": 4}), lab.folder / "e.nc"
    )
    example = xr.load_dataset(lab.folder / "e.nc")
    assert example.truth.dims == example.power.dims[-2:] == ("eta", "xi") and (example.cells == 64).all()
    assert (xr.corr(example.power, example.truth, ["eta", "xi"]) > 0.5).all()
    np.testing.assert_allclose(example.own_power.sum("cell"), example.power.sum(["eta", "xi"]))


def test_the_truth_on_a_panel_is_a_sum_over_its_paths():
    def two_paths(rng, count):
        return {"xi": [[0.3, -0.6]] * count, "eta": [[-0.2, 0.1]] * count, "power": [[3, 1]] * count}

    array = {"rows": 2, "polarisations": 2, "spacing": 0.4, "vertical_spacing": 0.8}
    trials = asfest.simulate(two_paths, antennas=12, n_snapshots=10**7, snr_db=30, trials=1, array=array)
    row, column = np.divmod(np.arange(6), 3)
    waves = np.exp(2j * np.pi * (0.8 * np.outer(row, [-0.2, 0.1]) + 0.4 * np.outer(column, [0.3, -0.6])))
    expected = np.kron(waves * [0.75, 0.25] @ waves.conj().T, np.eye(2))
    np.testing.assert_allclose(trials.true_covariance[0], expected, atol=1e-12)
    np.testing.assert_allclose(trials.covariance[0], expected, atol=5e-3)
    paths = {"xi": [[0.3, -0.6]], "eta": [[-0.2, 0.1]], "power": [[1.5, 0.5]]}
    metrics = ["absolute_nmse", "absolute_downlink_nmse", "smoothed_l1"]
    scores = asfest.score(asfest.Estimate(paths=paths), trials, metrics)
    np.testing.assert_allclose(scores[["l1", "downlink_nmse", *metrics]].to_array(), 0, atol=1e-12)


def test_a_hybrid_array_sees_the_digital_arrays_snapshots_through_its_combiners():
    digital, hybrid, whole = (
        asfest.simulate(antennas=8, n_snapshots=20, trials=60, array={"rf_chains": n}) for n in (None, 3, 8)
    )
    expected = np.einsum("ntcm,nmt->nct", hybrid.combiners, digital.snapshots)
    np.testing.assert_allclose(hybrid.snapshots, expected, atol=1e-12)
    assert hybrid.observations.groups.covariance.shape == (60, 20, 3, 3)
    assert whole.combiners is None and np.array_equal(whole.covariance, digital.covariance)


def test_an_estimator_that_suits_only_some_arrays_has_empty_cells_for_the_others(lab, caplog):
    errors = lab.run(estimators=["sample", "capon"], array={"rf_chains": [2, 8]}, ratios=2, trials=5)
    assert "sample needs every antenna" in caplog.text and not errors.failed.any()
    assert "RF chains, so its cells stay empty" in caplog.text
    rows = pd.read_csv(lab.output / "summary.csv").query("metric == 'covariance_nmse'")
    assert list(rows.trials) == [0, 0, 5, 5] and list(rows["mean"].isna()) == [True, True, False, False]
    means = lab.gathered("references")["mean"].sel(metric="downlink_nmse").squeeze()
    assert means.notnull().values.tolist() == [[False, False, True], [True, True, True]]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"array": {"rows": 2}, "estimators": ["em", "burg"]}, "estimators: burg suits only a line"),
        ({"array": {"rf_chains": [2, 4]}, "estimators": "sample"}, "sample needs every antenna"),
        ({"array": {"rows": 3}}, "array: on rect, 8 antennas do not fill"),
        ({"array": {"rf_chains": 9}}, "rf_chains is 9, but there are only 8 antennas"),
        ({"array": {"polarizations": 2}}, "did you mean polarisations"),
        ({"array": {"polarisations": 3}}, "'polarisations': input should be less than or equal to 2"),
        ({"array": {"combiner": "beams"}}, "'phases' or 'switches'"),
        ({"array": {"rows": 2, "eta_centre": 0.1}}, "eta_centre must lie within ±0"),
        ({"array": {"rf_chains": 4}, "ratios": 1e5}, "ratios: on rect, T = 800000 would take over 2 GB"),
        ({"array": {"rows": 2}, "families": "flat.npz"}, "needs each path's elevation"),
        ({"options": {"burg": {"ordr": 3}}}, r"options.burg: unknown option 'ordr' \(did you mean order"),
        ({"tune": {"l2": {"epsilom": [1, 2]}}}, "tune.l2: unknown option 'epsilom'"),
        ({"options": {"beamforming_loss_db": {"beam": 2}}}, "did you mean beams"),
    ],
)
def test_what_cannot_work_is_refused_before_any_job(lab, config, message):
    np.savez(lab.folder / "flat.npz", xi=np.zeros((8, 2)), power=np.ones((8, 2)))
    with pytest.raises(ConfigError, match=message):
        lab.study(**{"estimators": "bartlett"} | config)


def test_the_options_of_an_estimator_that_is_left_out_may_stay(lab):
    assert lab.study(options={"burg": {"order": 3, "grid": "auto"}}).options["burg"]["order"] == 3


def test_a_job_that_holds_snapshots_asks_for_more_memory(lab):
    def megabytes(**array):
        plan = lab.plan(estimators="bartlett", antennas=64, ratios=16, array=array)
        return plan.steps[next(iter(plan.estimates))].megabytes

    assert megabytes(rf_chains=16) > megabytes() + 50 * 1024 * 16 * 16 * 16 / 1e6
