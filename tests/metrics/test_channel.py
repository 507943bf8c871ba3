from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from asfest.contract import Estimate
from asfest.estimators.lmmse import fit_ensemble, lmmse
from asfest.measurement.ofdm.preparation import prepare_pilots
from asfest.metrics import Answer, Truth, Unavailable
from asfest.metrics.channel import channel_nmse, error_variance_ratio
from asfest.model.array import Array
from asfest.model.cdl import cdl
from asfest.model.grid import Grid
from asfest.model.near_field import near_field
from asfest.model.ofdm import Ofdm, draw_links
from asfest.pilots import PilotPattern
from asfest.study.family_files import open_family
from asfest.study.running.genie import genie

NOISE = 0.1
GRID = Ofdm(subcarriers=24, subcarrier_khz=240, comb=3, symbols=4, pilot_symbols=(0, 2), speed_kmh=900)


def given(links):
    count, ports = links.pilots.shape[:2]
    pattern = PilotPattern(links.frequencies, links.times, links.at, links.at_times, links.carrier)
    noise = np.full(count, NOISE)
    return prepare_pilots(links.pilots, pattern, noise), Truth(None, ports, Grid(), 1.0, noise, links=links)


def scored(metric, estimate, links, **options):
    observations, truth = given(links)
    return metric(Answer(estimate, observations, truth), truth, **options)


def cdl_links(rng, count, ofdm=GRID):
    asf = cdl(rng, count, delay_spread_ns=200)
    return draw_links(ofdm, (int(rng.integers(2**31)),), range(count), asf, Array(1, 4), NOISE)


def test_the_error_is_over_the_expected_energy_and_an_honest_variance_scores_one(rng):
    links = cdl_links(rng, 3)
    estimate = Estimate(channel=links.channel + 0.5, error_variance=np.full(links.channel.shape, 0.125))
    np.testing.assert_allclose(scored(channel_nmse, estimate, links), 0.25)
    np.testing.assert_allclose(scored(channel_nmse, estimate, links, power=2), 0.125)
    np.testing.assert_allclose(scored(error_variance_ratio, estimate, links), 2)
    with pytest.raises(Unavailable):
        scored(error_variance_ratio, replace(estimate, error_variance=None), links)


@pytest.mark.parametrize("squint", [True, False])
def test_the_genie_is_the_lmmse_filter_of_the_true_paths(squint, rng):
    ofdm = GRID.model_copy(update={"carrier_ghz": 0.02, "speed_kmh": 1e5, "squint": squint})
    response = np.eye(16) + 0.2 * rng.random((1, 16, 16))
    links = draw_links(ofdm, (1,), [0], near_field(rng, 1, distance=5), Array(1, 8, 2, 1.5), NOISE, response)
    (paths,) = links.paths
    steering = np.stack([paths.steering(1 + squint * f / 2e7) for f in links.at], axis=1)
    turns = links.at_times[:, None] * paths.doppler - links.at[:, None, None] * paths.delay
    waves = steering[:, :, None] * np.exp(2j * np.pi * turns)
    seen = waves[:, ::3, ::2].reshape(-1, 61)
    weighted = np.linalg.solve(
        seen * paths.power @ seen.conj().T + NOISE * np.eye(len(seen)), links.pilots.ravel()
    )
    expected = waves @ (paths.power * (seen.conj().T @ weighted))
    np.testing.assert_allclose(genie(*given(links)).channel[0], expected, atol=1e-4)


def test_lmmse_is_the_filter_of_the_ensembles_covariances_and_knows_its_error(rng):
    training, links = cdl_links(rng, 150), cdl_links(rng, 40)
    weights = fit_ensemble(
        SimpleNamespace(seed=1, trials=lambda _: [SimpleNamespace(links=training)]), users=150
    )
    observations, _ = given(links)
    estimate = lmmse(observations, weights=weights)
    lines = (
        np.moveaxis(training.channel, axis, 0).reshape(size, -1) for axis, size in ((1, 4), (2, 24), (3, 4))
    )
    space, frequency, time = (
        each @ each.conj().T / np.mean(np.sum(np.abs(each) ** 2, axis=1)) for each in lines
    )
    covariance = np.kron(np.kron(space, frequency), time) * np.mean(np.abs(training.channel) ** 2)
    seen = GRID.pilots_of(np.arange(len(covariance)).reshape(4, 24, 4)).ravel()
    filter_ = covariance[:, seen] @ np.linalg.inv(covariance[seen][:, seen] + NOISE * np.eye(len(seen)))
    expected = (links.pilots.reshape(40, -1) @ filter_.T).reshape(links.channel.shape)
    error = scored(channel_nmse, estimate, links).mean()
    assert np.mean(np.abs(estimate.channel - expected) ** 2) < 0.03 * error
    assert scored(error_variance_ratio, estimate, links).mean() == pytest.approx(1, abs=0.2)
    assert scored(channel_nmse, genie(*given(links[:5])), links[:5]).mean() < error
    with pytest.raises(ValueError, match="trained for other"):
        lmmse(replace(observations, frequencies=2 * observations.frequencies), weights=weights)


def test_measured_pilots_are_scored_between_the_comb_and_may_have_gaps(rng, tmp_path):
    measured = 1e-4 * cdl_links(rng, 3).channel
    measured[:, :, 12] = 0

    def recordings(**coordinates):
        np.savez(tmp_path / "measured.npz", pilots=measured, **coordinates)
        return open_family("measured", tmp_path / "measured.npz", True).function()

    links = recordings(frequencies=2 * GRID.at).links(GRID, np.array([2, 0]))
    np.testing.assert_array_equal(links.at, 2 * np.delete(GRID.at, 12))
    kept = np.delete(measured[2], 12, axis=1)
    np.testing.assert_allclose(links.channel[0], kept / np.sqrt(np.mean(np.abs(kept) ** 2)))
    np.testing.assert_array_equal(links.pilots, links.channel[:, :, ::3, ::2])
    answer = links.channel + 0.1
    answer[:, :, ::3] = 99
    np.testing.assert_allclose(scored(channel_nmse, Estimate(channel=answer), links), 0.01)
    for change, coordinates, message in [
        ({"comb": 1}, {}, "2 or more"),
        ({"symbols": 3}, {}, "24 subcarriers and 4 symbol"),
        ({}, {"times": np.zeros(4)}, "`times` must be 4 real numbers that rise"),
        ({}, {"frequencies": 3.5e9 + GRID.at}, "from the carrier"),
    ]:
        with pytest.raises(ValueError, match=message):
            recordings(**coordinates).check_pilots(GRID.model_copy(update=change), Array(1, 4))
