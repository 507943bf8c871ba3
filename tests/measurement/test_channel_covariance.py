import tracemalloc

import numpy as np
import pytest

import asfest
from asfest.estimators.registry import snapshot_methods
from asfest.kernels.imperfections.dead_antennas import find_dead
from asfest.measurement import moments
from asfest.model.asf import Ensemble
from asfest.model.covariance import sample_covariance, toeplitz
from asfest.model.sampling import draw_snapshots

ASF = Ensemble.flat([-0.5, 0.3], [0.2, 0.1], [0.7, 0.3])
TRUTH = toeplitz(ASF.lags(16))[0]
METHODS = [name for name in snapshot_methods() if name not in ("dnn", "gmm")]


@pytest.fixture
def signal(rng):
    return draw_snapshots(rng, ASF.lags(16), 1e-9, 400)[0]


@pytest.fixture
def noise(white):
    return 0.1 * white(16, 400)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("error")
def test_every_method_answers_in_the_datas_units(signal, noise, nmse, method):
    rough = method in ("bartlett", "capon", "covariance_omp") or method.endswith("published")
    assert nmse(asfest.channel_covariance(30 * (signal + noise), method), 900 * TRUTH) < (
        0.3 if rough else 0.05
    )


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_recording_gives_the_same_result_alone_and_in_a_batch_of_1000(rng, method):
    users = draw_snapshots(rng, ASF.lags(8).repeat(4, axis=0), 0.01, 20)
    users /= np.sqrt(np.mean(np.abs(users) ** 2, axis=2, keepdims=True))
    users[0, 3] *= 0.48  # so weak that the false-alarm rate decides
    rates = (1e-4, 1e-4 / 1000)
    assert [find_dead(sample_covariance(users), 20, np.zeros(4), rate).sum() for rate in rates] == [1, 0]
    batch, places = np.zeros((1000, 8, 20), dtype=complex), [0, 300, 700, 999]  # zeros cost little
    batch[places] = users
    if method in ("ls_covariance", "sample", "shrinkage", "toeplitz"):
        together = asfest.channel_covariance(batch, method)[places]
        alone = [asfest.channel_covariance(user, method) for user in users]
    else:
        together = asfest.estimate(batch, method, grid=16).power[places]
        alone = [asfest.estimate(user, method, grid=16).power for user in users]
    np.testing.assert_allclose(together, alone, atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_another_carrier_leaves_out_the_gains_that_the_uplink_keeps(rng, signal, noise, nmse):
    gains = rng.uniform(0.7, 1.4, 16) * np.exp(2j * np.pi * rng.random(16)) * (np.arange(16) != 5)
    snapshots = gains[:, None] * signal + noise
    uplink, downlink = (
        asfest.channel_covariance(snapshots, "nnls", calibration=gains, carrier_ratio=ratio)
        for ratio in (1, 1.2)
    )
    assert nmse(uplink, TRUTH * np.outer(gains, gains.conj())) < 0.02
    assert not uplink[5].any()
    assert nmse(downlink, toeplitz(ASF.lags(16, 1.2))[0]) < 0.03


@pytest.mark.parametrize("method", ["auto", "nnls", "toeplitz"])
@pytest.mark.parametrize("gain", [0, 0.3j])
def test_a_dead_port_gets_no_signal_and_a_weak_one_its_own(signal, noise, gain, method):
    signal[7] *= gain
    with pytest.warns(asfest.AsfestWarning, match="index 7 "):
        covariance = asfest.channel_covariance(signal + noise, method)
    np.testing.assert_allclose(covariance[7, 8], gain * TRUTH[7, 8], atol=0.03)


@pytest.mark.filterwarnings("error")
def test_only_an_answer_that_an_uncalibrated_array_spoils_draws_a_warning(rng, signal, noise, nmse):
    gains = np.exp(2j * np.pi * rng.random((16, 1)))
    snapshots = gains * signal + noise
    assert nmse(asfest.channel_covariance(snapshots, "sample"), TRUTH * gains * gains.conj().T) < 0.03
    with pytest.warns(asfest.AsfestWarning, match="nnls gives the covariance of one: use the method auto"):
        asfest.channel_covariance(snapshots, "nnls")
    with pytest.warns(asfest.AsfestWarning, match="asfest calibrate"):
        asfest.channel_covariance(snapshots, "nnls", carrier_ratio=1.1)


def test_a_function_gets_its_snapshots_and_options_and_a_missing_answer_is_named(signal):
    @asfest.describe(needs="snapshots")
    def first(observations, *, count: int = 1):
        return asfest.Estimate(covariance=sample_covariance(observations.snapshots[..., :count]))

    answer = asfest.channel_covariance(signal, first, count=3)
    np.testing.assert_allclose(answer, sample_covariance(signal[:, :3]))
    with pytest.raises(ValueError, match="first gives neither an ASF nor a covariance at the downlink"):
        asfest.channel_covariance(signal, first, carrier_ratio=1.1)
    with pytest.raises(ValueError, match="first estimates a covariance and no ASF"):
        asfest.estimate(signal, first)
    with pytest.raises(ValueError, match="first needs the snapshots"):
        asfest.estimate_from_covariance(TRUTH, 10, first)


def test_paths_keep_their_angles_and_fall_in_their_cells(signal):
    def two_paths(observations):
        return asfest.Estimate(paths={"xi": [[0.26, 0.99]], "power": [[2.0, 1.0]]})

    result = asfest.estimate(signal, two_paths, grid=8)
    assert result.power.values.tolist() == [1, 0, 0, 0, 0, 2, 0, 0]
    assert result.path_xi.values.tolist() == [0.26, 0.99]
    lag = asfest.channel_covariance(signal, two_paths)[1, 0]
    assert lag == pytest.approx(2 * np.exp(0.26j * np.pi) + np.exp(0.99j * np.pi))


def test_memory_beside_the_result_is_flat_in_the_number_of_users(signal, noise, monkeypatch):
    monkeypatch.setattr(moments, "BLOCK_ENTRIES", 10 * signal.size)
    extra = []
    for users in (1, 10, 60):
        tracemalloc.start()
        result = asfest.channel_covariance(np.broadcast_to(signal + noise, (2, users, 16, 400)), "bartlett")
        extra.append(tracemalloc.get_traced_memory()[1] - result.nbytes)
        tracemalloc.stop()
    assert extra[2] < 1.2 * extra[1]


@pytest.mark.parametrize("method", ["sample", "shrinkage", "toeplitz", "ls_covariance"])
def test_an_uplink_covariance_given_for_another_carrier_draws_a_warning(signal, noise, method):
    with pytest.warns(asfest.AsfestWarning, match=f"{method} has no ASF, and gives the uplink's covariance"):
        asfest.channel_covariance(signal + noise, method, carrier_ratio=1.1)


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
def test_a_port_that_gives_exactly_nothing_does_not_hide_the_noise(signal, white):
    snapshots = (signal + white(16, 400)) * (np.arange(16) != 5)[:, None]
    powers = asfest.channel_covariance(snapshots, "sample").diagonal().real
    assert np.delete(powers, 5).mean() == pytest.approx(1, abs=0.2)


def test_a_function_may_give_one_noise_power_but_no_nan_and_no_bare_detail(signal):
    def giving(value=1.0, **parts):
        return lambda seen: asfest.Estimate(np.full((len(seen), *seen.cells), value), **parts)

    assert asfest.estimate([signal, signal], giving(noise_power=0.1)).noise_power.values.tolist() == [
        0.1,
        0.1,
    ]
    with pytest.raises(ValueError, match="returned an ASF that holds NaN"):
        asfest.channel_covariance(signal, giving(np.nan))
    for detail in (np.ones(1), ((), 3.0)):
        with pytest.raises(ValueError, match="the detail 'steps' as"):
            asfest.estimate(signal, giving(details={"steps": detail}))
