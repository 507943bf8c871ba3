from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from asfest.model.array import Array
from asfest.model.cdl import cdl
from asfest.model.exact import exact_covariance
from asfest.model.families import mixed
from asfest.model.ofdm import Ofdm, draw_links
from asfest.model.paths import ensemble_from


def users(rng, count, paths, **more):
    size = count, paths
    angles = {"azimuth": rng.uniform(-3, 3, size), "zenith": rng.uniform(1, 2, size)}
    return ensemble_from(
        {"power": rng.random(size), "delay": 9e-6 * rng.random(size), **angles, **more}, "users"
    )


def links_of(asf, array, noise_power=0.0, response=None, **ofdm):
    return draw_links(Ofdm(**ofdm), (1,), range(len(asf)), asf, array, noise_power, response)


@pytest.mark.parametrize("squint", [True, False])
@pytest.mark.parametrize("subcarriers", [3, 64])
def test_a_channel_is_the_sum_of_its_paths(squint, subcarriers, rng):
    array, doppler = Array(3, 4, 2, 0.5, 0.8), rng.normal(0, 3e4, (1, 5))
    asf, response = users(rng, 1, 5, doppler=doppler), np.eye(24) + 0.1 * rng.random((1, 24, 24))
    grid = {"subcarriers": subcarriers, "subcarrier_khz": 960, "symbols": 3, "carrier_ghz": 0.5}
    links = links_of(asf, array, response=response, squint=squint, **grid)
    row, column = np.divmod(np.arange(12), 4)
    lead = np.outer(0.5 * (column - 1.5), asf.centre) + np.outer(0.8 * (row - 1), asf.eta)
    f, t = links.at[:, None, None], links.at_times[:, None]
    turns = lead[:, None, None] * (1 + squint * f / 0.5e9) - f * asf.delay + t * doppler
    waves = np.einsum("efsk,kp->epfsk", np.exp(2j * np.pi * turns), links.paths[0].ports)
    waves = (response[0] @ waves.reshape(24, -1)).reshape(-1, 5)
    gains = np.linalg.lstsq(waves, links.channel.ravel())[0]
    np.testing.assert_allclose(waves @ gains, links.channel.ravel(), atol=3e-6)
    np.testing.assert_allclose(np.abs(gains) ** 2, asf.power[0], rtol=1e-5)


def test_without_angles_at_the_user_the_correlation_in_time_is_j0(rng):
    links = links_of(
        users(rng, 150, 60), Array(1, 4), subcarriers=16, subcarrier_khz=120, symbols=30, speed_kmh=1000
    )
    measured = np.mean(links.channel * links.channel[..., :1].conj(), axis=(0, 1, 2))
    largest = 1000 / 3.6 * 3.5e9 / 3e8
    np.testing.assert_allclose(measured, j0(2 * np.pi * largest * links.at_times), atol=0.05)
    assert measured.real.min() < -0.35


def test_diffuse_clusters_have_their_exact_covariance_in_the_mean(rng):
    asf, array = mixed(rng, 1), Array(2, 6, 2)
    asf = replace(asf, delay=1e-5 * rng.random(asf.power.shape))[np.zeros(300, dtype=int)]
    links = links_of(asf, array, subcarriers=4, subcarrier_khz=240, symbols=8, speed_kmh=1e4)
    measured = np.einsum("bmfs,bnfs->mn", links.channel, links.channel.conj()) / (300 * 32)
    np.testing.assert_allclose(measured, exact_covariance(asf[:1], array)[0], atol=0.07)
    assert links.power.mean() == pytest.approx(1, abs=0.02)


def test_pilots_are_the_comb_with_noise_and_a_trial_does_not_depend_on_its_batch(rng):
    asf, ofdm = users(rng, 4, 9), Ofdm(subcarriers=301, comb=3, symbols=5, pilot_symbols=(3, 1))
    links = draw_links(ofdm, (1,), range(4), asf, Array(1, 8), 0.1)
    assert links.pilots.shape == (4, 8, 101, 2) and ofdm.n_pilots == 202
    np.testing.assert_array_equal(links.times, links.at_times[[1, 3]])
    noise = links.pilots - links.channel[:, :, ::3, 1:4:2]
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.1, rel=0.05)
    np.testing.assert_array_equal(
        draw_links(ofdm, (1,), [2], asf[2:3], Array(1, 8), 0.1).pilots, links[2:3].pilots
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pilot_symbols": [2, 11]}, "from 0 to 0"),
        ({"symbols": 3, "pilot_symbols": [1, 1]}, "different numbers"),
        ({"pilot_symbols": []}, "different numbers"),
        ({"comb": 624}, "leaves one pilot"),
        ({"subcarrier_khz": 15e3}, "is in kHz"),
        ({"subcarriers": 9000, "symbols": 300}, "over 2 GB"),
    ],
)
def test_a_grid_that_cannot_be_drawn_is_refused(settings, message, rng):
    with pytest.raises(ValueError, match=message):
        links_of(users(rng, 1, 2), Array(1, 8), **settings)


def test_the_rays_of_cdl_have_the_covariance_of_its_clusters():
    array, count = Array(3, 2, 2), 10
    clusters, rays = (cdl(np.random.default_rng(1), count, delay_spread_ns=spread) for spread in (None, 100))
    missed = exact_covariance(rays, array) - exact_covariance(clusters, array)
    assert np.sqrt(np.mean(np.abs(missed) ** 2)) < 0.03


def test_cdl_has_delays_only_as_rays_and_then_the_spread_that_was_asked_for(rng):
    with pytest.raises(ValueError, match="needs the paths' delays"):
        links_of(cdl(rng, 1), Array(1, 8))
    asf = cdl(rng, 20, delay_spread_ns=300)
    mean, square = ((asf.power * asf.delay**order).sum(axis=1) for order in (1, 2))
    np.testing.assert_allclose(np.sqrt(square - mean**2), 300e-9, rtol=0.01)
