import itertools

import numpy as np
import pytest

import asfest
from asfest.measurement.moments import Moments
from asfest.measurement.pipeline import Pipeline
from asfest.measurement.receiver import receiver_of
from asfest.model.asf import Ensemble
from asfest.model.families import FAMILIES, rect
from asfest.model.sampling import draw_snapshots


def false_alarms(observed):
    for trial, covariance in enumerate(observed.covariance):
        pipeline = Pipeline(receiver_of(observed.antennas), (), [], 128, observed.noise_power[trial])
        list(pipeline.observations(Moments.of_covariance(covariance[None], observed.n_snapshots)))
        yield bool(pipeline.findings())


@pytest.fixture
def snapshots(rng):
    return draw_snapshots(rng, rect(rng, 10).lags(32), 0.01, 128)


@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_recordings_raise_almost_no_alarm(rng, observe, family):
    alarms = []
    for antennas, n_snapshots, snr_db in itertools.product((8, 32), (1, 3, 12, 64, 2000), (-10, 15, 40)):
        alarms += false_alarms(observe(FAMILIES[family](rng, 20), antennas, n_snapshots, snr_db))
    assert np.mean(alarms) <= 0.005


def test_two_equal_point_sources_are_no_false_alarm_either(observe):
    worst_case = Ensemble.flat([-0.3, 0.2], [0, 0], [0.5, 0.5])[np.zeros(2000, dtype=int)]
    assert np.mean(list(false_alarms(observe(worst_case, 16, 50, 40)))) <= 0.002


@pytest.mark.parametrize("phase_rms", [0.5, 10.0])
def test_uncalibrated_phases_are_noticed(snapshots, rng, warnings_of, phase_rms):
    assert warnings_of(snapshots) == []
    (message,) = warnings_of(snapshots * np.exp(1j * rng.normal(0, phase_rms, (10, 32, 1))))
    assert "calibrated far-field" in message and "asfest calibrate" in message
    assert "in 10 of 10 recordings" in message


def test_a_near_field_source_is_noticed(rng, warnings_of):
    distance = np.hypot(0.5 * np.arange(64) - 16, 30)
    snapshots = np.outer(np.exp(-2j * np.pi * distance), rng.standard_normal(40).view(complex))
    (message,) = warnings_of(snapshots)
    assert "calibrated far-field" in message and "near field" in message


@pytest.mark.parametrize(("gain", "n_snapshots"), [(0.0, 1), (0.0, 128), (0.2, 128)])
def test_a_dead_antenna_is_named(snapshots, warnings_of, gain, n_snapshots):
    snapshots[0, 7] *= gain
    assert any(
        "dead or weak antenna at index 7 " in text for text in warnings_of(snapshots[0, :, :n_snapshots])
    )


def test_real_data_are_noticed_in_a_complex_array_too(snapshots, warnings_of):
    for data in (snapshots[0].real, snapshots[0].real.astype(complex)):
        assert any("real-valued" in message for message in warnings_of(data))


def test_a_noise_power_above_the_whole_power_is_noticed(snapshots, warnings_of):
    (message,) = warnings_of(snapshots[0], noise_power=20)
    assert "not in dB" in message


def test_an_uncalibrated_array_is_noticed_on_a_static_channel_too(rng, white, wave, warnings_of):
    static = wave(64, 30) + 0.7 * wave(64, -10) + 0.1 * white(64, 100)
    turning = static * np.exp(0.3j * np.arange(100))
    assert warnings_of(static) == warnings_of(turning) == []
    (message,) = warnings_of(turning * np.exp(2j * np.pi * rng.random((64, 1))))
    assert "asfest calibrate" in message


def test_swapped_axes_are_named(rng, warnings_of):
    lags = Ensemble.flat([0.3], [0.1], [1.0]).lags(32)
    (message,) = warnings_of(draw_snapshots(rng, lags, 0.01, 128)[0].T)
    assert "transpose" in message


def test_swapped_channels_are_named(white, wave, warnings_of):
    snapshots = wave(6, 20) * white(500) + 0.1 * white(6, 500)
    (message,) = warnings_of(snapshots[[0, 1, 4, 3, 2, 5]])
    assert "swapped channels" in message and "2 and 4 " in message


@pytest.mark.parametrize("antennas", [8, 64])
@pytest.mark.parametrize("noise", [0.1, 0.001])
def test_the_null_of_coherent_paths_is_no_dead_antenna(white, wave, warnings_of, antennas, noise):
    first, second = wave(antennas, 30), wave(antennas, 15)
    paths = first - second * first[4] / second[4]
    (message,) = warnings_of(paths * white(500) + noise * white(antennas, 500))
    assert "coherent" in message


def test_noise_alone_is_no_signal_but_a_weak_source_is(white, wave, warnings_of):
    noise = white(32, 256)
    for snapshots in (noise, noise * np.linspace(1, 1.5, 32)[:, None]):
        assert any("no signal" in message for message in warnings_of(snapshots))
    assert not asfest.estimate(noise.repeat(3, axis=1)).signal_found
    assert asfest.estimate(noise + 0.15 * wave(32, 10) * white(256)).signal_found
    assert asfest.estimate(noise, noise_power=0.5).signal_found
    assert asfest.estimate(white(4, 6000) + 0.3 * wave(4, 10) * np.exp(1j * np.arange(6000))).signal_found


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
@pytest.mark.parametrize(
    ("shape", "most"), [((4, 1), 0.08), ((16, 4), 0.08), ((4, 64), 0.005), ((32, 16), 0.005)]
)
def test_noise_seldom_passes_for_a_signal(white, shape, most):
    assert asfest.estimate(white(1000, *shape), "bartlett", grid=8).signal_found.mean() <= most


@pytest.mark.parametrize("equal", [True, False])
@pytest.mark.parametrize("tone", [True, False])
def test_an_offset_is_named_and_can_be_taken_off(white, wave, warnings_of, equal, tone):
    symbols = np.exp(0.4j * np.arange(1000)) if tone else white(1000)
    snapshots = wave(5, 30) * symbols + 0.1 * white(5, 1000)
    assert warnings_of(snapshots) == []
    snapshots += 0.6 + 0.6j if equal else white(5, 1)
    (message,) = warnings_of(snapshots)
    assert "--remove-dc" in message
    assert warnings_of(snapshots, remove_dc=True) == []
    found = asfest.estimate(snapshots, "nnls", remove_dc=True)
    assert found.power[np.abs(found.theta_deg - 30) < 3].sum() > 0.95 * found.power.sum()


@pytest.mark.parametrize(("antennas", "n_snapshots"), [(8, 200), (32, 16), (64, 64)])
def test_a_noise_power_that_the_eigenvalues_contradict_is_noticed(rng, warnings_of, antennas, n_snapshots):
    snapshots = draw_snapshots(rng, Ensemble.flat([0.3], [0.2], [1.0]).lags(antennas), 0.1, n_snapshots)[0]
    assert warnings_of(snapshots, noise_power=0.15) == []
    (message,) = warnings_of(snapshots, noise_power=1.0)
    assert "eigenvalues" in message
