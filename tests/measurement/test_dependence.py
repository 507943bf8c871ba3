import numpy as np
import pytest
from scipy import signal

import asfest
from asfest.io.paths import read_paths
from asfest.measurement.dependence import independent_snapshots
from asfest.measurement.moments import of_snapshot_blocks
from asfest.metrics import covariance_nmse
from asfest.model.asf import Ensemble
from asfest.model.covariance import sample_covariance
from asfest.model.families import rect
from asfest.model.impairments import Channel, draw
from asfest.model.sampling import draw_snapshots

pytestmark = pytest.mark.filterwarnings("error")

WIDE = Ensemble.flat([0.3], [0.5], [1.0])


def faded(rng, count, correlation, n_snapshots=256):
    """Channels on 16 antennas whose snapshots k apart have the correlation `correlation`^k."""
    fresh = draw_snapshots(rng, WIDE.lags(16).repeat(count, axis=0), 1e-9, n_snapshots + 100)
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], fresh)[..., 100:]


@pytest.mark.parametrize("n_snapshots", [1, 2, 9, 100])
def test_independent_snapshots_count_in_full(rng, white, wave, n_snapshots):
    ordinary = draw_snapshots(rng, rect(rng, 200).lags(12), 0.01, n_snapshots)
    real_symbols = wave(4, 20) * rng.choice([-1, 1], (200, 1, n_snapshots))
    one_source = wave(4, 20) * white(200, 1, n_snapshots) + 0.01 * white(200, 4, n_snapshots)
    for snapshots in (ordinary, real_symbols, one_source, np.zeros((1, 4, n_snapshots))):
        assert (independent_snapshots(snapshots) == n_snapshots).all()


@pytest.mark.parametrize("correlation", [0.5, 0.9])
def test_the_effective_number_has_its_closed_form_and_predicts_the_covariances_error(rng, correlation):
    snapshots = faded(rng, 60, correlation)
    effective = np.median(independent_snapshots(snapshots))
    assert effective == pytest.approx(256 * (1 - correlation**2) / (1 + correlation**2), rel=0.15)
    covariances = sample_covariance(snapshots)
    assert covariances.var(axis=0).sum() == pytest.approx(16**2 / effective, rel=0.25)


def test_impulse_responses_give_the_estimate_of_their_frequency_responses(rng, white):
    taps = 0.003 * white(32, 1025)
    taps[:, [3, 40, 41, 200]] += draw_snapshots(rng, WIDE.lags(32), 1e-9, 4)[0]
    in_delay, in_frequency = (asfest.estimate(y, "em") for y in (taps, np.fft.fft(taps, norm="ortho")))
    assert (
        int(in_delay.effective_snapshots) == int(in_frequency.effective_snapshots) == pytest.approx(4, abs=2)
    )
    np.testing.assert_allclose(in_delay.power, in_frequency.power, atol=1e-9)


def test_a_burst_counts_for_its_own_snapshots(white):
    burst = white(50, 4, 100) * np.where(np.arange(100) < 10, 100, 1)
    assert np.median(independent_snapshots(burst)) == pytest.approx(10, abs=2)


def test_repeats_are_found_at_any_distance(white):
    once = white(1, 8, 50)
    for repeated in (np.tile(once, 4), once.repeat(4, axis=2)):
        assert 35 < independent_snapshots(repeated)[0] < 80
    assert independent_snapshots(once[..., :1].repeat(64, axis=2)) == 1


def test_independent_snapshots_give_the_estimate_of_their_covariance(rng):
    snapshots = draw_snapshots(rng, rect(rng, 20).lags(16), 0.01, 64)
    expected = asfest.estimate_from_covariance(sample_covariance(snapshots), 64)
    np.testing.assert_array_equal(asfest.estimate(snapshots).power, expected.power)


def test_each_recording_of_a_batch_keeps_its_place_and_its_own_count(rng, white):
    batch = np.concatenate([faded(rng, 1, c) for c in (0.9, 0, 0.6, 0, 0.9)]) + 0.1 * white(5, 16, 256)
    together = asfest.estimate(batch)
    assert (together.effective_snapshots == 256).values.tolist() == [False, True, False, True, False]
    for index, snapshots in enumerate(batch):
        np.testing.assert_allclose(together.power[index], asfest.estimate(snapshots).power, atol=1e-9)


def test_error_bars_allow_for_the_dependence(rng, white):
    found = asfest.estimate(faded(rng, 60, 0.9) + 0.1 * white(60, 16, 256), "ml", max_clusters=1)
    power = found.isel(cluster=0)
    assert float(power.cluster_power_se.mean()) == pytest.approx(float(power.cluster_power.std()), rel=0.3)


@pytest.mark.parametrize("remove_dc", [False, True])
def test_blocks_with_gaps_add_up_to_the_moments_of_their_snapshots(rng, white, remove_dc):
    snapshots, valid = white(2, 4, 90) + np.linspace(5, 6, 90) * remove_dc, rng.random((2, 90)) < 0.8
    valid[0, :30] = False
    blocks = zip(np.split(snapshots * valid[:, None], 3, axis=2), np.split(valid, 3, axis=1), strict=True)
    moments = of_snapshot_blocks(blocks, remove_dc, "data")
    for user in range(2):
        kept = snapshots[user][:, valid[user]]
        expected = np.cov(kept, bias=True) if remove_dc else sample_covariance(kept)
        np.testing.assert_allclose(moments.covariance[user], expected, atol=1e-12)
        assert moments.count[user] == moments.effective_snapshots[user] == kept.shape[1]


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
def test_the_subcarriers_of_uma_users_are_no_fault_of_the_array(rng, measured, warnings_of):
    users = read_paths(measured("uma_paths.npz"))[:60]
    snapshots = draw(Channel(bandwidth_mhz=20), rng, rng, users, 64, 128, 0.01).snapshots
    assert sum(bool(warnings_of(one, method="bartlett")) for one in snapshots) <= 3
    estimate = asfest.estimate(snapshots, "cnn", noise_power=0.01, grid="auto")
    lags = asfest.downlink_covariance(estimate, 1.1)[..., 0]
    assert covariance_nmse(lags, users.lags(64, 1.1)).mean() < 0.32
