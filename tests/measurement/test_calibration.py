import warnings

import numpy as np
import pytest

import asfest
from asfest import calibrate
from asfest.metrics import l1
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.families import rect
from asfest.model.sampling import draw_snapshots

pytestmark = pytest.mark.filterwarnings("error")

AT_30 = Ensemble.flat([0.5], [0.0], [1.0])


def errors(rng, count):
    return 10 ** (rng.normal(0, 2, count) / 20) * np.exp(2j * np.pi * rng.random(count))


def users(rng, count, antennas, n_snapshots=128):
    lags = np.vstack([AT_30.lags(antennas), rect(rng, count - 1).lags(antennas)])
    return draw_snapshots(rng, lags, 0.01, n_snapshots)


def mismatch(found, true):
    """The log of their ratio, less the common factor that does not matter."""
    return np.log(found / true / np.mean(found / true))


@pytest.mark.parametrize("antennas", [2, 3, 16])
@pytest.mark.parametrize("spacing", [0.5, 0.3])
def test_exact_covariances_give_the_exact_gains(rng, antennas, spacing):
    lags = np.vstack([asf.lags(antennas, 2 * spacing) for asf in (AT_30, rect(rng, 3))])
    roots = np.linalg.cholesky(toeplitz(lags) + 0.01 * np.eye(antennas))
    gains, flat = errors(rng, antennas), np.linalg.qr(rng.normal(size=(200, antennas)))[0].T
    found = calibrate(gains[:, None] * roots @ flat, reference_angle_deg=30, spacing=spacing)
    assert np.abs(mismatch(found, gains)).max() < 1e-3
    assert np.mean(np.abs(found) ** 2) == pytest.approx(1)


def test_sixteen_users_restore_the_accuracy_of_a_perfect_array(rng, white):
    perfect, corrected = [], []
    for _ in range(3):
        asf, noise = rect(rng, 15), 0.1 * white(16, 64, 128)
        signal = draw_snapshots(rng, np.vstack([AT_30.lags(64), asf.lags(64)]), 1e-9, 128)
        impaired = errors(rng, 64)[:, None] * signal + noise
        gains = calibrate(impaired, reference_angle_deg=30)
        for scores, data, given in ((perfect, signal + noise, None), (corrected, impaired, gains)):
            scores.append(
                l1(asfest.estimate(data[1:], "cnn", calibration=given).power.values, asf.cell_powers(128))
            )
    assert np.mean(corrected) < 1.1 * np.mean(perfect)


def test_it_says_how_well_the_gains_fit(rng):
    gains = errors(rng, 32)
    found = calibrate(gains[:, None] * users(rng, 24, 32), reference_angle_deg=30, full_output=True)
    phases = mismatch(found.gains, gains).imag
    actual = np.degrees(np.std(phases - np.polyval(np.polyfit(range(32), phases, 1), range(32))))
    assert actual / 2 < found.phase_se_deg < 2 * actual
    assert found.misfit_before > 0.5 and found.misfit_after < 0.01


def test_small_errors_need_no_reference_and_large_ones_ask_for_it(rng):
    gains, data = np.exp(1j * rng.normal(0, 0.2, 32)), users(rng, 8, 32)
    assert np.abs(mismatch(calibrate(gains[:, None] * data), gains)).max() < 0.2
    with pytest.warns(asfest.AsfestWarning, match="--reference-angle"):
        calibrate(errors(rng, 32)[:, None] * data)


@pytest.mark.parametrize("dead", [[0], [1, 2, 9], [15]])
def test_dead_antennas_get_the_gain_zero_and_stay_out_of_the_estimate(rng, white, dead):
    gains = errors(rng, 16)
    data = gains[:, None] * users(rng, 8, 16)
    data[:, dead] = 0.1 * white(8, len(dead), 128)
    with pytest.warns(asfest.AsfestWarning, match=f"index {dead[0]}"):
        found = calibrate(data, reference_angle_deg=30)
    assert np.flatnonzero(found == 0).tolist() == dead
    assert np.abs(mismatch(found[found != 0], gains[found != 0])).max() < 0.1
    power = asfest.estimate(data[0], calibration=found).power
    assert power[np.abs(power.theta_deg - 30) < 3].sum() > 0.97 * power.sum()


def test_each_line_of_a_panel_is_turned_like_the_first(rng):
    lags = np.vstack([AT_30.lags(8), rect(rng, 7).lags(8)])
    gains = errors(rng, 16)
    data = gains[:, None] * draw_snapshots(rng, lags.repeat(2, axis=0), 0.01, 500).reshape(8, 16, 500)
    found = calibrate(data, reference_angle_deg=30, ports="polarisations=2,columns=8")
    for line in (slice(8), slice(8, 16)):
        assert np.abs(mismatch(found[line], gains[line])).max() < 0.1


def test_data_that_gains_cannot_explain_are_not_passed_as_calibrated(rng, white):
    with pytest.warns(asfest.AsfestWarning, match="gains do not explain"):
        calibrate(users(rng, 12, 16)[:, rng.permutation(16)], reference_angle_deg=30)
    with pytest.raises(ValueError, match="no signal"):
        calibrate(white(4, 16, 100))


def quietly_calibrated(data):
    with warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
        return calibrate(data, reference_angle_deg=20, full_output=True)


def static_link(rng, white, antennas, recordings, delay=0.1):
    """Recordings of one link with three paths, whose phases turn by multiples of `delay` over the band."""
    paths = np.exp(1j * np.pi * np.outer(np.arange(antennas), rng.uniform(-0.8, 0.8, 3))) * [1, 0.6, 0.4]
    channel = paths @ np.exp(-2j * np.pi * delay * np.outer(range(3), np.linspace(0, 1, 100)))
    return channel * np.exp(2j * np.pi * rng.random((recordings, 1, 1))) + 0.03 * white(
        recordings, antennas, 100
    )


@pytest.mark.parametrize(
    ("antennas", "places", "repeats", "delay"),
    [(32, 1, 12, 0.1), (8, 1, 40, 0.6), (16, 2, 6, 0.1), (16, 1, 1, 0)],
)
def test_recordings_that_are_all_alike_prove_no_gains(rng, white, antennas, places, repeats, delay):
    data = np.concatenate([static_link(rng, white, antennas, repeats, delay) for _ in range(places)])
    found = quietly_calibrated(data)
    assert np.isnan(found.phase_se_deg) and any("all alike" in warning for warning in found.warnings)


def test_repeats_of_static_links_do_not_shrink_the_standard_error(rng, white):
    data = np.array([static_link(rng, white, 16, 10) for _ in range(5)])
    once, often = (quietly_calibrated(some).phase_se_deg for some in (data[:, 0], data))
    assert often == pytest.approx(once, rel=0.1)


def test_one_place_is_enough_with_a_lone_source_or_with_fading(rng, white, wave):
    gains = np.exp(2j * np.pi * rng.random(16))
    lone = wave(16, 30) * np.exp(0.1j * np.arange(100)) + 0.1 * white(6, 16, 100)
    assert np.abs(mismatch(calibrate(gains[:, None] * lone, reference_angle_deg=30), gains)).max() < 0.03
    gains, lags = errors(rng, 16), Ensemble.flat([0.5], [0.3], [1.0]).lags(16).repeat(6, axis=0)
    found = calibrate(gains[:, None] * draw_snapshots(rng, lags, 0.01, 500), reference_angle_deg=30)
    assert np.abs(mismatch(found, gains).real).max() < 0.05
