"""Faults of real receivers and their files: each is named, and what resembles it on a sound array is not."""

import re

import numpy as np
import pytest

import asfest
from asfest.kernels.imperfections.noisy_ports import find_noisy
from asfest.model.asf import Ensemble
from asfest.model.covariance import sample_covariance, toeplitz
from asfest.model.families import FAMILIES
from asfest.model.sampling import draw_snapshots

CLUSTER = Ensemble.flat([0.3], [0.2], [1.0])


@pytest.fixture
def csi(rng, wave):
    """A user at 25° on (antennas, subcarriers, packets), with a new phase in each packet."""
    return lambda antennas, subcarriers, packets: (
        wave(antennas, 25)[..., None]
        * np.exp(-0.1j * np.arange(subcarriers))[:, None]
        * np.exp(2j * np.pi * rng.random(packets))
    )


@pytest.mark.parametrize("same", [True, False])
@pytest.mark.parametrize(
    ("shape", "unused", "size"), [((4, 64, 50), 9, 20), ((8, 56, 1), 4, 30), ((32, 256, 4), 1, 300)]
)
def test_junk_on_unused_subcarriers_is_named(csi, white, warned, shape, unused, size, same):
    h = csi(*shape) + 0.1 * white(*shape)
    assert warned(h.reshape(shape[0], -1)) == []
    batch = np.repeat(h[None], 20, axis=0)
    batch[:, :, :unused] = size * white(20, 1 if same else shape[0], unused, 1)
    (message,) = warned(batch.reshape(20, shape[0], -1))
    assert "a few snapshots hold nearly all the power" in message
    assert int(re.search(r"in (\d+) of 20", message)[1]) >= 19


@pytest.mark.parametrize(("antennas", "taps", "noise"), [(4, 128, 0.01), (32, 128, 0.1), (32, 64, 0.01)])
def test_the_taps_of_an_impulse_response_are_no_junk(rng, white, warned, antennas, taps, noise):
    paths = np.exp(1j * np.pi * np.arange(antennas)[:, None] * rng.uniform(-1, 1, (20, 1, 6)))
    turns = np.exp(-2j * np.pi * rng.exponential(1.5, (20, 6, 1)) * np.arange(taps) / taps)
    response = paths * white(20, 1, 6) @ turns + noise * white(20, antennas, taps)
    assert warned(np.fft.ifft(response)) == []


@pytest.mark.parametrize(
    ("antennas", "steps", "jumping", "noise"),
    [(2, 2, 1, 0.05), (3, 4, 2, 0.05), (3, 2, 2, 0.2), (8, 4, 1, 0.1), (8, 360, 8, 0.1)],
)
@pytest.mark.parametrize("fading", [False, True])
def test_phases_that_jump_between_packets_are_named(rng, csi, white, antennas, steps, jumping, noise, fading):
    h = csi(antennas, 30, 100) * (white(100) if fading else 1)
    h[-jumping:] *= np.exp(2j * np.pi * rng.integers(steps, size=(jumping, 1, 100)) / steps)
    with pytest.warns(asfest.AsfestWarning, match="phases jump") as caught:
        result = asfest.estimate((h + noise * white(*h.shape)).reshape(antennas, -1), "bartlett")
    assert len(caught) == 1
    assert not result.signal_found and not result.fits_array


@pytest.mark.parametrize("antennas", [2, 3, 8])
def test_a_moving_source_two_tones_and_one_bit_are_no_jumps(rng, white, warned, antennas):
    places = np.pi * np.arange(antennas)[:, None]
    moving = np.exp(1j * places * rng.uniform(-1, 1, (20, 1, 256))) * white(20, 1, 256)
    two = np.exp(1j * places * rng.uniform(-1, 1, (20, 1, 2))) @ 1j ** rng.integers(4, size=(20, 2, 256))
    coarse = two + white(*two.shape)
    for signal in (moving, two):
        assert warned(signal + 0.05 * white(*signal.shape)) == []
    assert warned(np.sign(coarse.real) + 1j * np.sign(coarse.imag)) == []


@pytest.mark.parametrize("static", [True, False])
@pytest.mark.parametrize(
    ("order", "named"),
    [([0, 1, 1, 0], "0 and 3, 1 and 2 "), ([0, 0, 0], "0 and 1 and 2 "), ([*range(63), 5], "5 and 63 ")],
)
def test_identical_antennas_are_named(white, wave, warned, order, named, static):
    fading = np.exp(-0.007j * np.arange(300)) if static else white(300)
    samples = np.round(2000 * (wave(64, 25) * fading + 0.05 * white(64, 300)))[order]
    for gains in (None, np.exp(1j * np.arange(len(order)))):
        (message,) = warned(samples, calibration=gains)
        assert f"identical antennas at index {named}" in message


def test_a_simulation_without_noise_has_no_identical_antennas(white, wave, warned):
    assert warned(wave(16, 30) * white(100)) == []


@pytest.mark.parametrize(
    ("antennas", "noisy", "noise", "excess"),
    [(32, [5], 1.0, 100), (32, [0, 20], 0.01, 100), (8, [7], 0.1, 300), (64, [9], 0.1, 1000)],
)
def test_a_noisy_port_is_named_and_its_noise_is_not_taken_for_channel(
    rng, white, nmse, antennas, noisy, noise, excess
):
    levels = noise * np.where(np.isin(range(antennas), noisy), excess, 1)
    signal = draw_snapshots(rng, CLUSTER.lags(antennas), 1e-9, 512)[0]
    with pytest.warns(asfest.AsfestWarning, match=f"noisy antenna at index {', '.join(map(str, noisy))} "):
        covariance = asfest.channel_covariance(signal + np.sqrt(levels)[:, None] * white(antennas, 512))
    np.testing.assert_allclose(covariance.diagonal()[noisy], 1, atol=0.2)
    assert nmse(covariance, toeplitz(CLUSTER.lags(antennas))[0]) < 0.02


def test_fading_high_gains_and_coherent_paths_are_no_noisy_port(rng, observe, white):
    for family in FAMILIES:
        for antennas, count, snr_db in ((4, 4, 40), (32, 2, -10), (32, 64, -10), (8, 2000, 20)):
            data = observe(FAMILIES[family](rng, 20), antennas, count, snr_db)
            assert not find_noisy(data.covariance, count).any()
    signal = draw_snapshots(rng, CLUSTER.lags(32).repeat(20, axis=0), 0.1, 512)
    paths = np.exp(1j * np.pi * np.arange(32)[:, None] * rng.uniform(-1, 1, (20, 1, 5))) @ white(20, 5, 1)
    for snapshots in (
        signal * 10 ** rng.normal(0, 0.2, (20, 32, 1)),
        paths * white(512) + white(20, 32, 512),
    ):
        assert not find_noisy(sample_covariance(snapshots), 512).any()


@pytest.mark.parametrize(("antennas", "users", "ports"), [(80, 17, 2), (64, 30, 1), (128, 10, 4)])
def test_one_estimate_from_each_of_many_users_shows_an_uncalibrated_array(
    rng, white, warned, antennas, users, ports
):
    waves = np.exp(1j * np.pi * np.outer(np.arange(antennas), rng.uniform(-0.9, 0.9, users).repeat(ports)))
    h = (waves + 0.7 * white(*waves.shape)) * 10 ** rng.uniform(-0.5, 0.5, users).repeat(ports)
    assert warned(h) == []
    with pytest.warns(asfest.AsfestWarning, match="asfest calibrate"):
        assert asfest.estimate(h * np.exp(2j * np.pi * rng.random((antennas, 1))), "bartlett").signal_found


@pytest.mark.parametrize(("antennas", "n_snapshots"), [(8, 200), (32, 16), (64, 128)])
def test_a_noise_power_that_is_too_high_is_noticed_in_any_batch(rng, warned, antennas, n_snapshots):
    quiet, loud = (draw_snapshots(rng, CLUSTER.lags(antennas), n, n_snapshots) for n in (0.01, 1.0))
    (alone,) = warned(quiet, noise_power=0.2)
    (together,) = warned(np.concatenate([loud, quiet, loud]), noise_power=[1.0, 0.2, 1.0])
    assert together == f"{alone} (in 1 of 3 recordings)"
    assert int(re.search(r"about (\d+) times", alone)[1]) == pytest.approx(20, rel=0.3)


@pytest.mark.parametrize(("antennas", "chains", "held"), [(32, 8, 1), (16, 4, 1), (32, 4, 16)])
def test_combiners_that_slipped_are_named(rng, warned, antennas, chains, held):
    combiners = np.exp(2j * np.pi * rng.random((256 // held, chains, antennas))).repeat(held, axis=0)
    outputs = np.einsum("tcm,mt->ct", combiners, draw_snapshots(rng, CLUSTER.lags(antennas), 0.01, 256)[0])
    slips = {
        "conjugated": combiners.conj(),
        "one step earlier": np.roll(combiners, held, axis=0),
        "one step later": np.roll(combiners, -held, axis=0),
        "reverse order": combiners[:, ::-1],
    }
    assert warned(outputs, combiners=combiners) == []
    for words, given in slips.items():
        (message,) = warned(outputs, combiners=given, noise_power=0.01)
        assert "do not fit the given combiners" in message and words in message


def test_combiners_of_another_run_are_noticed(rng, warned):
    used, given = np.exp(2j * np.pi * rng.random((2, 256, 8, 32)))
    outputs = np.einsum("tcm,mt->ct", used, draw_snapshots(rng, CLUSTER.lags(32), 0.01, 256)[0])
    (message,) = warned(outputs, combiners=given)
    assert "do not fit the given combiners" in message and "check their order" in message
