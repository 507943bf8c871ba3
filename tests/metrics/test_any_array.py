import numpy as np
import pytest

import asfest
from asfest.contract import Estimate
from asfest.metrics.optional import OF_CHANNEL, OPTIONAL
from asfest.study.running.genie import genie

TURN = np.linspace(0, 2 * np.pi, 8, endpoint=False)
NEED_XI = {
    *("wasserstein", "support_iou", "support_ratio", "cluster_error", "clusters", "true_clusters"),
    *("smoothed_l1", "angle_error_deg", "missed_sources", "false_sources"),
}
PATHS = {"azimuth_deg": [[130.0, -20.0]], "power": [[0.25, 0.75]], "distance": [[6.0, np.inf]]}


def two_paths(rng, count):
    return {
        name: np.repeat(values, count, 0) for name, values in (PATHS | {"zenith_deg": [[70, 90]]}).items()
    }


@pytest.fixture
def ring(tmp_path):
    np.save(tmp_path / "ring.npy", 0.7 * np.c_[np.cos(TURN), np.sin(TURN), 0 * TURN])
    return {"positions": str(tmp_path / "ring.npy"), "nearest": 4}


def test_on_a_ring_the_true_paths_have_no_error_and_metrics_in_xi_are_empty(ring):
    trials = asfest.simulate(two_paths, antennas=8, array=ring, trials=10)
    paths = {
        name: np.repeat(values, 10, 0) for name, values in (PATHS | {"elevation_deg": [[20.0, 0]]}).items()
    }
    scores = asfest.score(Estimate(paths=paths), trials, list(OPTIONAL)).mean()
    assert {name for name in scores if np.isnan(scores[name])} == {*NEED_XI, *OF_CHANNEL, "own_grid_l1"}
    for name in ("l1", "leakage", "covariance_nmse", "downlink_nmse", "absolute_nmse", "beamforming_loss_db"):
        assert abs(scores[name]) < 1e-9, name


def test_a_line_that_assumes_the_far_field_is_scored_against_the_curved_wavefronts():
    trials = asfest.simulate("near_field", antennas=32, trials=4, grid=512, options={"distance": 12})
    far = asfest.score(trials.true_power, trials, "smoothed_l1").mean()
    assert far.l1 < 1e-9 and far.smoothed_l1 < 0.03 and far.covariance_nmse > 0.3
    assert asfest.score(trials.true_covariance, trials).covariance_nmse.max() < 1e-20


@pytest.mark.parametrize("family", [two_paths, "near_field", "rect"])
@pytest.mark.parametrize("on_ring", [True, False])
def test_the_genie_beats_the_sample_covariance_without_lags(family, on_ring, ring):
    settings = {"array": ring if on_ring else {}, "channel": {"phase_error_deg": 10}}
    trials = asfest.simulate(family, antennas=8, n_snapshots=8, snr_db=0, trials=6, **settings)
    block = trials.blocks[0][:6]
    answers = genie(block.observations, block.truth), trials.covariance
    told, sample = (asfest.score(each, trials, "lmmse_loss_db").lmmse_loss_db.mean() for each in answers)
    assert told < sample / 2
