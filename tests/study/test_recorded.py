"""A file of recordings as a family."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.io import savemat

import asfest
from asfest.metrics.optional import HELD_OUT
from asfest.model.sampling import complex_normal
from asfest.study.config.values import ConfigError

pytestmark = pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")


def places(snapshots, recording):
    """Where each of the snapshots (M, n) stands in the recording (M, T)."""
    return np.nonzero(snapshots[0, :, None] == recording[0])[1]


def fading(rng, correlation, shape):
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], complex_normal(rng, shape))


@pytest.fixture
def campus(lab):
    snapshots = asfest.simulate(antennas=8, n_snapshots=100, snr_db=10, trials=12).snapshots
    np.savez(lab.folder / "campus.npz", snapshots=1e-5 * snapshots)
    return snapshots


def test_recordings_are_scored_on_held_out_snapshots_and_what_needs_a_truth_is_empty(lab, campus):
    config = {"families": ["rect", "campus.npz"], "estimators": ["bartlett", "sample", "genie"], "trials": 20}
    errors = lab.run(**config, snr_db=[0, 10], ratios=2, channel={"coupling": [0]}, metrics="absolute_nmse")
    assert list(errors.family) == ["rect[coupling=0]", "campus"] and not errors.failed.any()
    assert json.loads(errors.labels)["family"]["campus"]["recorded"]
    recorded = errors.sel(family="campus").squeeze()
    assert recorded[["l1", "covariance_nmse", "absolute_nmse"]].to_array().isnull().all()
    scores = recorded[list(HELD_OUT)].to_array()
    assert (
        scores.sel(estimator=["bartlett", "sample"]).notnull().all() and len(set(recorded.user.values)) == 6
    )
    np.testing.assert_array_equal(scores.sel(snr_db=0), scores.sel(snr_db=10))
    rows = pd.read_csv(lab.output / "summary.csv").query("family == 'campus' and estimator == 'genie'")
    assert (rows.trials == 0).all()
    tuning = pd.read_csv(lab.output / "tuning.csv").query("chosen")
    assert list(tuning.tuned_for) == ["l1", "l1", HELD_OUT[0], HELD_OUT[0]]

    trials = asfest.simulate(lab.folder / "campus.npz", antennas=8, n_snapshots=16, trials=50)
    notebook = asfest.score(asfest.channel_covariance(trials.snapshots, "sample"), trials).isel(
        trial=slice(20)
    )
    np.testing.assert_allclose(notebook[HELD_OUT[0]], recorded[HELD_OUT[0]].sel(estimator="sample", snr_db=0))
    assert not lab.gathered("ensembles").power.sel(family="campus").any()
    assert lab.gathered("references")["mean"].sel(family="campus", metric=HELD_OUT[0])[0, 0].notnull().all()


def test_a_study_of_recordings_alone_gives_every_result_file(lab, campus):
    savemat(lab.folder / "hall.mat", {"snapshots": campus})
    assert not lab.run(
        families="hall.mat", estimators="nnls", trials=5, array={"rf_chains": 4}, ratios=2
    ).failed.any()
    example = lab.gathered("example")
    assert example.truth.isnull().all() and (example.power.sum("xi") > 0).all()
    assert not lab.gathered("ensembles").power.any()


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_the_held_out_run_is_the_same_users_and_too_far_away_to_be_correlated(tmp_path, rng, correlation):
    recordings = fading(rng, correlation, (8, 8, 900))
    np.save(tmp_path / "walk.npy", recordings)
    trials = asfest.simulate(tmp_path / "walk.npy", antennas=8, n_snapshots=64, trials=12)
    starts = set()
    for user, seen, held_out in zip(
        trials.user, trials.snapshots, trials.blocks[0].truth.held_out, strict=False
    ):
        seen_at, held_at = places(seen, recordings[user]), places(held_out, recordings[user])
        assert (len(seen_at), len(held_at)) == (64, 256) and set(np.diff(seen_at)) == set(
            np.diff(held_at)
        ) == {1}
        assert seen_at[0] > held_at[-1] and correlation ** (seen_at[0] - held_at[-1]) < 0.1
        starts.add((user, seen_at[0]))
    assert len(starts) > len(set(trials.user))


def test_too_few_snapshots_get_the_number_that_is_needed(lab, campus, rng):
    with pytest.raises(
        ConfigError, match="families: on campus, a user has 100 snapshots, but 104 are needed"
    ):
        lab.study(families="campus.npz", ratios=[1, 12])
    with pytest.raises(ConfigError, match="its recordings have 8 ports, but `antennas` has 16"):
        lab.study(families="campus.npz", antennas=16)
    np.savez(lab.folder / "wide.npz", snapshots=campus, spacing_wavelengths=0.7)
    with pytest.raises(ConfigError, match=r"its columns are 0\.7 wavelengths apart, but `array` has 0\.5"):
        lab.study(families="wide.npz")
    np.save(lab.folder / "slow.npy", fading(rng, 0.98, (8, 8, 100)))
    with pytest.raises(ValueError, match=r"1\d\d are needed: T = 80 .* a gap of \d+ because neighbours"):
        asfest.simulate(lab.folder / "slow.npy", antennas=8, n_snapshots=80)


def test_memory_grows_neither_with_the_users_nor_with_the_length_of_their_recordings(tmp_path, rng):
    def peak(users, length):
        path = tmp_path / f"{users}_{length}.npy"
        np.save(path, np.tile(complex_normal(rng, (4, length)).astype(np.complex64), (users, 1, 1)))
        tracemalloc.start()
        asfest.simulate(path, antennas=4, n_snapshots=8)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(4, 30)
    assert max(peak(1000, 2200), peak(100, 22_000)) < 1.5 * peak(100, 2200)


def test_a_silent_user_is_refused(tmp_path):
    snapshots = asfest.simulate(antennas=8, n_snapshots=40, trials=4).snapshots
    snapshots[2] = 0
    np.savez(tmp_path / "silent.npz", snapshots=snapshots)
    split = {"training": 0, "validation": 0, "test": 1}
    with pytest.raises(ValueError, match=r"user 2 .* has no signal"):
        asfest.simulate(tmp_path / "silent.npz", antennas=8, n_snapshots=16, split=split)
