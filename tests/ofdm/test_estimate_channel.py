"""`estimate_channel` against channels that are written out path by path."""

import pickle

import numpy as np
import pytest

import asfest
from asfest import AsfestWarning, estimate_channel

pytestmark = pytest.mark.filterwarnings("error")
PANEL = np.array([[0, 0.5 * column, 0.5 * row] for row in range(4) for column in range(4)])
RING = 1.3 * np.c_[np.cos(np.arange(16) * np.pi / 8), np.sin(np.arange(16) * np.pi / 8), np.zeros(16)]


def test_finds_the_paths_and_the_channel_in_gaps_with_an_honest_error(ofdm):
    at, kept = 60e3 * np.arange(-64, 64), np.r_[2:30, 34:62]
    frequencies, truth = ofdm.frequencies[kept], ofdm.channel(ofdm.line, at)
    pilots = ofdm.noisy(np.stack([ofdm.channel(ofdm.line, frequencies)] * 12))
    result = estimate_channel(pilots, frequencies, at=at)
    bound = 0.1 * 3 * 2 / (16 * len(kept))  # Cramér and Rao's: a path has four real parameters
    assert ofdm.error(result, truth) < 2 * bound
    assert result.error_variance.mean() / ofdm.error(result, truth) == pytest.approx(1.2, abs=0.6)
    assert result.error_variance[0, 0, 0] > 1.2 * result.error_variance[0, 0, 40]
    assert result.noise_power.mean() == pytest.approx(0.1, rel=0.1)
    power = result.power[0]
    for azimuth, elevation, delay, gain, _ in ofdm.paths:
        xi = np.sin(np.radians(azimuth)) * np.cos(np.radians(elevation))
        near = (abs(power.xi - xi) < 0.02) & (abs(power.delay - delay) < 1e-7)
        assert power.where(near).sum() == pytest.approx(gain**2, rel=0.25)


@pytest.mark.parametrize("method", ["auto", "ls", "dft", "kronecker"])
def test_every_method_scales_sorts_and_has_covariances_of_the_right_sign(ofdm, method):
    truth = ofdm.channel(ofdm.line, ofdm.frequencies, paths=ofdm.paths[:1])
    pilots, order = ofdm.noisy(truth), ofdm.rng.permutation(64)
    result = estimate_channel(pilots, ofdm.frequencies, method, noise_power=0.1)
    assert ofdm.error(result, truth) < (0.11 if method == "ls" else 0.06)
    other = estimate_channel(
        2.0**-80 * pilots[:, order], ofdm.frequencies[order], method, noise_power=0.1 * 2.0**-160
    )
    np.testing.assert_allclose(2.0**80 * other.channel, result.channel[:, order], atol=1e-4)
    for name, vector in {"space": truth[:, 0, 0], "frequency": truth[0, :, 0]}.items():
        covariance = result[f"{name}_covariance"].values
        assert np.linalg.eigvalsh(covariance)[0] > -1e-9
        assert covariance.diagonal().real.mean() == pytest.approx(1, rel=0.1)
        assert np.vdot(vector, covariance @ vector).real > 0.4 * len(vector) ** 2
    assert pickle.loads(pickle.dumps(result)).power.sum() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("positions", "array", "angles"),
    [
        (PANEL, {"ports": "rows=4,columns=4"}, {"xi": 0.416, "eta": 0.174}),
        (PANEL * [1, 1, -1], {"ports": "rows=4,columns=4", "first_row": "top"}, {"eta": 0.174}),
        (RING, {"positions": RING}, {"azimuth_deg": 25}),
        (PANEL[:4] * 2, {"steering": np.exp(2j * np.pi * np.outer(range(4), np.arange(90) / 90))}, {}),
    ],
)
def test_any_array(ofdm, positions, array, angles):
    truth = ofdm.channel(positions, ofdm.frequencies)
    result = estimate_channel(ofdm.noisy(truth), ofdm.frequencies, **array)
    assert ofdm.error(result, truth) < 0.1 * 30 / truth.size
    peak = result.power[result.power.argmax(...)]
    for name, value in angles.items():
        assert peak[name] == pytest.approx(value, rel=0.15)


def test_two_polarisations_in_sionnas_order_with_gains_and_a_dead_element(ofdm):
    positions = PANEL.reshape(4, 4, 3)[::-1].swapaxes(0, 1).reshape(-1, 3)
    gains = np.exp(2j * np.pi * ofdm.rng.random(32)) * (np.arange(32) % 16 != 5)
    truth = np.kron([[[1.0]], [[0.5j]]], ofdm.channel(positions, ofdm.frequencies)) * gains[:, None, None]
    layout = {"ports": "polarisations=2,columns=4,rows=4", "first_row": "top", "calibration": gains}
    result = estimate_channel(ofdm.noisy(truth), ofdm.frequencies, noise_power=0.1, **layout)
    assert ofdm.error(result, truth) < 0.003
    expected = truth[..., 0] @ truth[..., 0].conj().T / 64
    assert np.linalg.norm(result.space_covariance - expected) < 0.2 * np.linalg.norm(expected)


def test_follows_the_channel_over_time(ofdm):
    times, paths = 71e-6 * np.arange(14), ofdm.paths + np.array([0, 0, 0, 0, 100])
    truth = ofdm.channel(ofdm.line, ofdm.frequencies, times, paths=paths)
    pilots, where = ofdm.noisy(truth[..., [11, 2, 7]]), {"times": times[[11, 2, 7]], "at_times": times}
    result = estimate_channel(pilots, ofdm.frequencies, **where)
    assert ofdm.error(result, truth) < 0.02 * ofdm.error(
        estimate_channel(pilots, ofdm.frequencies, "ls", **where), truth
    )
    turn = np.angle(result.time_covariance[1, 0].item()) / (2 * np.pi * 71e-6)
    assert turn == pytest.approx(np.average(paths[:, 4], weights=paths[:, 3] ** 2), rel=0.2)


def test_the_carrier_undoes_beam_squint(ofdm):
    line, carrier = np.outer(np.arange(32), [0, 0.5, 0]), 25e6
    truth = ofdm.channel(line, ofdm.frequencies, carrier=carrier)
    result = estimate_channel(ofdm.noisy(truth, 0.01), ofdm.frequencies, carrier=carrier, noise_power=0.01)
    assert ofdm.error(result, truth) < 0.01 * 14 / truth.size


def test_an_uncalibrated_array_is_found_out_and_still_gains_from_the_delays(ofdm):
    line = np.outer(np.arange(48), [0, 0.5, 0])
    truth = ofdm.channel(line, ofdm.frequencies) * ofdm.noisy(np.zeros((48, 1, 1)), 1.0)
    with pytest.warns(AsfestWarning, match="do not fit the array"):
        result = estimate_channel(ofdm.noisy(truth), ofdm.frequencies)
    assert ofdm.error(result, truth) < 1.4 * 0.1 * 3 / 64


def test_delays_that_wrap_round_the_comb_get_a_warning(ofdm):
    paths = np.c_[ofdm.rng.uniform(-60, 60, 30), np.zeros(30), np.linspace(0, 12e-6, 30), np.ones((30, 2))]
    with pytest.warns(AsfestWarning, match="too long"):
        estimate_channel(ofdm.noisy(ofdm.channel(ofdm.line, ofdm.frequencies, paths=paths)), ofdm.frequencies)


def test_a_timing_offset_and_uneven_pilots_without_noise(ofdm):
    frequencies, paths = np.sort(ofdm.rng.uniform(-4e6, 4e6, 80)), ofdm.paths - np.array([0, 0, 1.5e-6, 0, 0])
    result = estimate_channel(
        ofdm.channel(ofdm.line, frequencies, paths=paths), frequencies, at=ofdm.frequencies
    )
    assert ofdm.error(result, ofdm.channel(ofdm.line, ofdm.frequencies, paths=paths)) < 1e-6


@pytest.mark.parametrize("gains", [(0.5, 1), (1, 0.5)])
@pytest.mark.parametrize("late", [0.2, 0.3, 0.45, 0.58])
def test_a_gap_in_the_delays_moves_no_path_by_a_period(ofdm, gains, late):
    paths, at = np.c_[ofdm.paths[:2, :2], [0, late / 120e3], gains, [0, 0]], ofdm.frequencies[1:] - 60e3
    pilots = ofdm.noisy(ofdm.channel(ofdm.line, ofdm.frequencies, paths=paths))
    result = estimate_channel(pilots, ofdm.frequencies, at=at)
    assert ofdm.error(result, ofdm.channel(ofdm.line, at, paths=paths)) < 0.003


def test_eight_pilots_follow_a_timing_offset(ofdm):
    frequencies, paths = ofdm.frequencies[:8], ofdm.paths * [1, 1, 0.3, 1, 1] - [0, 0, 1.5e-6, 0, 0]
    pilots = ofdm.noisy(ofdm.channel(ofdm.line, frequencies, paths=paths), 1e-3)
    result = estimate_channel(pilots, frequencies, at=frequencies[1:] - 60e3)
    assert ofdm.error(result, ofdm.channel(ofdm.line, frequencies[1:] - 60e3, paths=paths)) < 1e-3


def test_paths_that_nearly_cancel_show_the_power_that_they_leave(ofdm):
    paths = np.array([[25, 0, 1e-6, 10, 0], [25.3, 0, 1e-6, -10, 0], [-40, 0, 2e-6, 1, 0]])
    truth = ofdm.channel(ofdm.line, ofdm.frequencies, paths=paths)
    power = estimate_channel(ofdm.noisy(truth, 1e-4), ofdm.frequencies).power
    assert power.where(power.xi < 0).sum() == pytest.approx(1, rel=0.1)


def test_noise_alone_is_removed_and_zeros_leave_the_batch_alone(ofdm):
    pilots = ofdm.noisy(np.zeros((2, 2, 16, 64, 1)))
    pilots[0, 1] = 0
    with pytest.warns(AsfestWarning, match=r"all zero.*1 of 4"):
        result = estimate_channel(pilots, ofdm.frequencies)
    assert ofdm.error(result, 0) < 1e-3 and not result.channel[0, 1].any()
    np.testing.assert_array_equal(
        result.channel[1, 1], estimate_channel(pilots[1, 1], ofdm.frequencies).channel
    )


def test_a_noise_power_far_too_high_gets_a_warning(ofdm):
    with pytest.warns(AsfestWarning, match="given noise power"):
        estimate_channel(
            ofdm.noisy(ofdm.channel(ofdm.line, ofdm.frequencies)), ofdm.frequencies, noise_power=1
        )


F = 120e3 * np.arange(8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pilots": np.ones((4, 8))}, r"pilots\[\.\.\., None\]"),
        ({"pilots": np.full((4, 8, 2), np.nan)}, "NaN"),
        ({"pilots": np.broadcast_to(1j, (2048, 16384, 1))}, "limit"),
        ({"frequencies": F[1:]}, "7 frequencies"),
        ({"frequencies": F.clip(120e3)}, "repeat"),
        ({"frequencies": F / 1e3}, "unit is Hz"),
        ({"frequencies": F / 1e6, "carrier": 3.5e9}, "unit is Hz"),
        ({"frequencies": np.arange(8)}, "subcarrier numbers"),
        ({"frequencies": F + 3.5e9, "carrier": 3.5e9}, "absolute"),
        ({"carrier": 3.5}, "unit"),
        ({"at": np.arange(16)}, "unit is Hz"),
        ({"at_times": [0.0]}, "needs times"),
        ({"times": [0.0]}, "1 times"),
        ({"combiners": np.eye(4)}, "combiners"),
        ({"method": "gnnls"}, "auto, dft, kronecker"),
        ({"typo": 1}, "no option"),
        ({"method": asfest.describe(needs="pilots")(lambda o: o.pilots[0])}, r"shape \(1, 4, 8, 2\)"),
    ],
)
def test_refuses(changes, message):
    with pytest.raises(ValueError, match=message):
        estimate_channel(**{"pilots": np.ones((4, 8, 2), complex), "frequencies": F} | changes)


def test_a_channel_estimator_refuses_snapshots():
    with pytest.raises(ValueError, match="estimate_channel"):
        asfest.estimate(np.ones((4, 8), complex), "ls")
