"""`sbl` and `gmm` against dense linear algebra, and `spice` where R̂ is nearly singular."""

import numpy as np
import pytest
from scipy.special import softmax

from asfest.estimators.em import em
from asfest.estimators.gmm import gmm
from asfest.estimators.sbl import sbl
from asfest.estimators.spice import spice
from asfest.learning.mixture import fit_mixture
from asfest.metrics import l1
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.families import rect


@pytest.mark.parametrize("exponent", [0.5, 1.0])
def test_sbl_takes_the_published_steps(exponent, observe, rng):
    observations = observe(rect(rng, 1), 8, 20, 10.0, cells=32)
    sample, noise = observations.covariance[0], observations.noise_power[0]
    steering = np.exp(1j * np.pi * np.outer(np.arange(8), observations.grid.xi))

    def scan(matrix):
        return (steering.conj() * (matrix @ steering)).sum(axis=0).real

    power = observations.with_signal_power(np.maximum(scan(sample) / 8 - noise, 0.01 * noise)[None])[0]
    for _ in range(5):
        precision = np.linalg.inv(steering * power @ steering.conj().T + noise * np.eye(8))
        power = power * (scan(precision @ sample @ precision) / scan(precision)) ** exponent
    estimate = sbl(observations, exponent=exponent, tolerance=1e-9, max_iterations=5)
    np.testing.assert_allclose(estimate.power, observations.with_signal_power(power[None]), atol=1e-9)
    assert not estimate.converged.any()


def test_sbl_and_em_reach_the_same_maximum(observe, rng):
    observations = observe(rect(rng, 2), 6, 40, 5.0, cells=12)
    slow = em(observations, tolerance=1e-12, max_iterations=10**5)
    ours, theirs = (e.power @ observations.grid.lags(6).T for e in (sbl(observations, tolerance=1e-7), slow))
    np.testing.assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.parametrize(("spacing", "loading"), [(0.5, 0.0), (0.3, 2.0), (0.9, 1.0)])
def test_gmm_is_the_posterior_mean(spacing, loading, observe):
    centres, prior = np.array([[0.125], [0.375], [-0.875]]), np.array([0.2, 0.7, 0.1])
    components = Ensemble(centres, np.full((3, 1), 0.25), np.ones((3, 1)), np.zeros((3, 1), np.int8))
    observations = observe(components[:1], 6, 3, -3.0, cells=512, spacing=spacing)
    lags, signal = components.lags(6, 2 * spacing), observations.signal_power[0]
    load = loading * signal * np.eye(6)
    models = signal * toeplitz(lags) + observations.noise_power[0] * np.eye(6) + load
    traces = np.trace(np.linalg.solve(models, observations.covariance + load), axis1=1, axis2=2).real
    posterior = softmax(np.log(prior) - 3 * (np.linalg.slogdet(models)[1] + traces))
    weights = {"power": np.eye(8)[[4, 5, 0]], "prior": prior}
    power = gmm(observations, weights=weights, max_snapshots=100, loading=loading).power
    np.testing.assert_allclose(power @ observations.grid.lags(6).T, [signal * posterior @ lags], atol=2e-3)


def test_the_mixture_finds_the_kinds_of_user_and_their_shares(draws_of):
    def two_kinds(rng, count):
        centre = np.where(rng.random((count, 1)) < 0.25, -0.5, 0.4) + rng.uniform(-0.02, 0.02, (count, 1))
        return {"xi": centre, "power": np.ones((count, 1))}

    draws = draws_of(two_kinds, 8, 400)
    draws.trials = lambda count, trials=draws.trials: trials(400)
    mixture = fit_mixture(draws, components=2)
    centres = mixture["power"] @ (np.arange(64) + 0.5) / 32 - 1
    order = centres.argsort()
    np.testing.assert_allclose(centres[order], [-0.5, 0.4], atol=0.01)
    np.testing.assert_allclose(mixture["prior"][order], [0.25, 0.75], atol=0.05)


def test_spices_error_does_not_jump_where_the_snapshots_reach_the_antennas(observe, rng):
    asf = rect(rng, 20)
    fewer, equal, more = (
        l1(spice(observe(asf, 32, count), tolerance=0.01).power, asf.cell_powers(128)).mean()
        for count in (24, 32, 48)
    )
    assert fewer > equal > more
