"""Studies of OFDM channel estimators."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import asfest
from asfest.cli.init import init
from asfest.estimators.registry import find_method
from asfest.model import ofdm
from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from asfest.study.config.values import ConfigError
from asfest.study.planning.plan import make_plan
from asfest.study.results.errors import aggregate
from asfest.study.results.example import write_example
from tests.studies import ROOT, run_jobs

GRID = {"subcarriers": 24, "subcarrier_khz": 120, "comb": 2, "symbols": 3, "pilot_symbols": [0, 2]}
SMALL = {"antennas": 4, "families": "own.py:two_paths", "snr_db": 10, "trials": 6, "estimators": "ls"}
OWN = """
import numpy as np
from asfest import Estimate, describe

def two_paths(rng, count):
    ones = np.ones((count, 1))
    return {"xi": ones * [-0.5, 0.25], "power": ones * [0.75, 0.25], "delay": ones * [0, 700e-9]}

def no_delays(rng, count):
    return {"xi": np.zeros((count, 1)), "power": np.ones((count, 1))}

def moving(rng, count):
    return two_paths(rng, count) | {"doppler": np.ones((count, 2))}

@describe(needs="pilots")
def nothing(observations):
    shape = len(observations), observations.antennas, len(observations.at), len(observations.at_times)
    return Estimate(channel=np.zeros(shape))

@describe(needs="pilots")
def at_the_pilots(observations):
    return Estimate(channel=observations.pilots)
"""


def planned(folder, **keys):
    (folder / "own.py").write_text(OWN)
    config = SMALL | {"output": str(folder / "results"), "ofdm": GRID} | keys
    return make_plan(resolve([read_yaml(ROOT / "config.yaml"), config], [folder, ROOT / "examples"]))


def errors_of(plan):
    assert not run_jobs(plan)
    folder = Path(plan.study.output)
    aggregate(plan, folder / "errors.nc", folder / "tuning.csv")
    return xr.load_dataset(folder / "errors.nc")


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return planned(
        tmp_path_factory.mktemp("ofdm"),
        ofdm=GRID | {"comb": [2, 4]},
        estimators="auto, ls, lmmse, genie, sample, own.py:nothing, "
        "delay_window.py:window, delay_window.py:profile",
        options={"lmmse": {"users": 50}, "profile": {"users": 50}},
        validation_trials=4,
    )


@pytest.fixture(scope="module")
def errors(plan):
    return errors_of(plan)


def test_sweeps_are_labels_and_the_pilots_set_the_ratio(errors):
    assert errors.channel_nmse.dims == ("antennas", "family", "estimator", "snr_db", "ratio", "trial")
    families = json.loads(errors.labels)["family"]
    assert {label: own["pilots"] for label, own in families.items()} == {
        "two_paths[comb=2]": 24,
        "two_paths[comb=4]": 12,
    }
    assert errors.ratio.values.tolist() == [6] and not errors.failed.any()


def test_every_estimator_and_comb_sees_the_same_channels(errors):
    energy = errors.channel_nmse.sel(estimator="nothing").squeeze()
    np.testing.assert_array_equal(energy[0], energy[1])
    np.testing.assert_allclose(energy, 1, atol=0.3)


def test_the_estimators_fall_in_their_order(errors):
    means = errors.channel_nmse.mean("trial").sel(family="two_paths[comb=2]").squeeze().to_series()
    assert means["genie"] < means["auto"] < means["ls"] / 4
    assert max(means["lmmse"], means["profile"], means["window"]) < means["ls"] / 2


def test_each_answer_gets_the_metrics_that_it_can_have(errors):
    has = (
        errors[["channel_nmse", "error_variance_ratio", "covariance_nmse", "l1"]]
        .notnull()
        .all(["antennas", "family", "snr_db", "ratio", "trial"])
    )
    assert has.to_pandas().loc[["auto", "ls", "nothing", "sample"], list(has)].values.tolist() == [
        [True, True, True, True],
        [True, True, False, False],
        [True, False, False, False],
        [False, False, True, False],
    ]


def test_options_are_tuned_and_weights_trained_for_each_grid(plan, errors):
    chosen = [
        line for line in Path(plan.study.output, "tuning.csv").read_text().lower().split() if "true" in line
    ]
    assert len(chosen) == 2 and all(",longest_ns,1000," in line and "channel_nmse" in line for line in chosen)
    assert len(set(plan.networks.values())) == 4 and "lmmse_two_paths_comb_4_M4" in plan.networks


def test_the_example_maps_the_paths(plan, errors, tmp_path):
    write_example(plan, tmp_path / "example.nc")
    example = xr.load_dataset(tmp_path / "example.nc").squeeze()
    for power in (example.truth, example.power.sel(estimator="auto")):
        for xi, delay, share in ((-0.5, 0, 0.75), (0.25, 700e-9, 0.25)):
            near = (abs(power.xi - xi) < 0.2) & (abs(power.delay - delay) < 250e-9)
            assert power.where(near).sum() == pytest.approx(share, abs=0.1)
    assert example.power.sel(estimator="ls").isnull().all()


def test_simulate_and_score_give_the_studys_numbers(plan, errors):
    family = plan.study.families[0]
    trials = asfest.simulate(family, antennas=4, snr_db=10, trials=6, ofdm=GRID)
    estimate = find_method("ls")(trials.observations)
    expected = errors.channel_nmse.sel(estimator="ls", family="two_paths[comb=2]").squeeze()
    for given in (estimate, estimate.channel):
        np.testing.assert_allclose(asfest.score(given, trials).channel_nmse, expected)
    np.testing.assert_allclose(
        np.mean(abs(estimate.channel - trials.true_channel) ** 2, axis=(1, 2, 3)), expected
    )


def test_pilots_on_every_subcarrier_have_the_noise_for_their_error(tmp_path):
    keys = {"ofdm": {"subcarriers": 64, "comb": 1}, "estimators": "own.py:at_the_pilots", "trials": 50}
    assert errors_of(planned(tmp_path, **keys)).channel_nmse.mean() == pytest.approx(0.1, rel=0.03)


def test_large_channels_come_one_at_a_time_with_the_same_numbers(tmp_path, monkeypatch):
    keys = {"ofdm": {"subcarriers": 512, "symbols": 4}, "channel": {"phase_error_deg": 5}, "keep_mb": 0}
    (tmp_path / "whole").mkdir()
    whole = errors_of(planned(tmp_path / "whole", trials=12, **keys)).channel_nmse
    monkeypatch.setattr(ofdm, "_VALUES_AT_ONCE", 1)
    peaks = []
    for trials in (2, 12):
        plan = planned(tmp_path, trials=trials, **keys)
        assert sum(count for job in plan.estimates.values() for _, count in job.result_shards()) == 3 * trials
        tracemalloc.start()
        assert not run_jobs(plan)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    np.testing.assert_allclose(errors_of(plan).channel_nmse, whole, rtol=1e-12)


def test_measured_pilots_are_scored_between_those_of_the_comb(tmp_path):
    pilots = np.ones((8, 4, 24), complex)
    pilots[..., 1::2] = -1  # which no estimator is shown
    np.savez(tmp_path / "street.npz", pilots=pilots)
    plan = planned(tmp_path, families="street.npz", ofdm={"subcarriers": 24}, estimators=["ls", "genie"])
    errors = errors_of(plan).squeeze()
    np.testing.assert_allclose(errors.channel_nmse.sel(estimator="ls"), 4)
    assert errors.seconds.sel(estimator="genie").isnull().all() and len(set(errors.user.values)) == 4
    write_example(plan, tmp_path / "example.nc")
    assert xr.load_dataset(tmp_path / "example.nc").truth.isnull().all()


def test_a_channel_of_the_wrong_shape_fails_with_the_right_one(tmp_path, caplog):
    assert errors_of(planned(tmp_path, estimators="own.py:at_the_pilots")).failed.all()
    assert "(1, 4, 24, 3)" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"families": "rect"}, "ofdm: on rect, OFDM needs the paths' delays"),
        ({"families": "own.py:no_delays"}, "on no_delays, OFDM needs the paths' delays"),
        ({"training": {"families": "rect"}, "estimators": "lmmse"}, "on rect, OFDM needs"),
        ({"families": "own.py:moving", "ofdm": {"speed_kmh": [3, 60]}}, "would change nothing"),
        ({"ofdm": None}, "ls estimates a channel from pilots: add the key `ofdm`"),
        ({"ofdm": None, "estimators": "sample", "metrics": "channel_nmse"}, "add the key `ofdm`"),
        ({"ofdm": {"subcarrier": 12}}, "did you mean subcarriers"),
        (
            {"ofdm": GRID | {"pilot_symbols": [1, 3]}},
            "ofdm: pilot_symbols must be different numbers from 0 to 2",
        ),
        ({"ofdm": {"subcarriers": 3276, "symbols": 14}, "antennas": 512}, "over 2 GB"),
        ({"array": {"rf_chains": 2}}, "take out `rf_chains`"),
        ({"channel": {"bandwidth_mhz": 20}}, "take out snapshot_correlation and bandwidth_mhz"),
        ({"tune_for": "error_variance_ratio"}, "is no error"),
    ],
)
def test_what_cannot_run_is_refused_before_any_job(tmp_path, keys, message):
    with pytest.raises(ConfigError, match=message):
        planned(tmp_path, **keys)


def test_the_key_alone_makes_a_study():
    study = resolve([read_yaml(ROOT / "config.yaml"), {"ofdm": {}}])
    assert (study.families, study.tune_for) == (["cdl"], "channel_nmse") and "kronecker" in study.estimators


def test_init_starts_an_ofdm_study(tmp_path):
    init(tmp_path, ofdm=True)
    study = resolve([read_yaml(ROOT / "config.yaml"), read_yaml(tmp_path / "config.yaml")], [tmp_path])
    assert study.output == "results" and study.estimators[0] == f"{tmp_path}/delay_window.py:window"
    assert "tapered" not in (tmp_path / "README.md").read_text()
