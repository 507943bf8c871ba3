"""The O(M²) kernels, SPICE and EM against dense linear algebra and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from asfest import simulate
from asfest.estimators.em import em
from asfest.estimators.sbl import sbl
from asfest.estimators.spice import spice
from asfest.kernels.likelihood import toeplitz as fast
from asfest.kernels.likelihood.em_steps import iterate
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.families import rect
from asfest.model.sampling import draw_covariances

CASES = {
    "two clusters": (Ensemble.flat([-0.3, 0.5], [0.2, 0.05], [0.6, 0.4]), 1e-2),
    "rank one": (Ensemble.flat([0.21], [0.0], [1.0]), 1e-4),
    "60 dB apart": (Ensemble.flat([-0.3, 0.5], [0.1, 0.1], [1.0, 1e-6]), 1e-5),
}


def steering(observations):
    return np.exp(1j * np.pi * np.outer(np.arange(observations.antennas), observations.grid.xi))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("antennas", "n_snapshots"), [(2, 5), (7, 1), (24, 100)])
def test_kernels_equal_dense_linear_algebra(case, antennas, n_snapshots, rng):
    asf, noise = CASES[case]
    lags = asf.lags(antennas)[0] + noise * np.eye(antennas)[0]
    sample = draw_covariances(rng, lags[None], noise, n_snapshots)[0]
    jacobian = rect(rng, 4).lags(antennas)
    precision, slopes = np.linalg.inv(toeplitz(lags)), toeplitz(jacobian)

    def close(actual, expected):
        np.testing.assert_allclose(actual, expected, atol=1e-5 * np.abs(expected).max())

    x, log_det = fast.levinson(lags)
    form = fast.trace_form(sample)
    gradient, fisher = fast.score_and_fisher(form, x, jacobian)
    dense_gradient = np.einsum("ij,pji->p", precision - precision @ sample @ precision, slopes).real
    close(log_det, np.linalg.slogdet(toeplitz(lags))[1])
    close(fast.inverse(x), precision)
    close(fast.trace(form, x), np.trace(precision @ sample).real)
    close(gradient, dense_gradient)
    close(fisher, np.einsum("pij,qji->pq", precision @ slopes, precision @ slopes).real)
    weights = fast.trace_weights(form, x, precision) + fast.log_det_weights(x)
    close((jacobian @ fast.lag_gradient(weights, x).conj()).real, dense_gradient)


def test_an_indefinite_matrix_has_no_likelihood():
    assert fast.levinson(np.array([1, 0.9, -0.9], dtype=complex))[1] == np.inf


@pytest.mark.parametrize(("n_snapshots", "cells"), [(1, 16), (4, 16), (6, 24), (12, 16), (30, 16), (30, 96)])
def test_spice_reaches_cvxpys_optimum(n_snapshots, cells, observe, rng):
    observations = observe(rect(rng, 1), 6, n_snapshots, 10.0, cells)
    sample, waves = observations.covariance[0], steering(observations)
    if n_snapshots >= 12:
        root, price = np.linalg.cholesky(sample), np.linalg.inv(sample)
    else:
        root, price = sample, np.eye(6)
    power, noise = cp.Variable(cells, nonneg=True), cp.Variable(nonneg=True)
    model, bound = (
        waves @ cp.diag(power) @ waves.conj().T + noise * np.eye(6),
        cp.Variable((6, 6), hermitian=True),
    )
    objective = cp.Minimize(cp.real(cp.trace(bound) + cp.trace(price @ model)))
    best = cp.Problem(objective, [cp.bmat([[bound, root.conj().T], [root, model]]) >> 0]).solve(cp.CLARABEL)

    estimate = spice(observations, noise_floor=0)
    ours = (waves * estimate.power) @ waves.conj().T + estimate.noise_power * np.eye(6)
    # spice returns the solution with tr R = tr R̂. This is the objective at the best scale.
    reached = 2 * np.sqrt(np.trace(root.conj().T @ np.linalg.solve(ours, root)) * np.trace(price @ ours)).real
    assert estimate.converged.all()
    assert reached == pytest.approx(best, rel=1e-3)
    assert np.trace(ours).real == pytest.approx(np.trace(sample).real)


@pytest.mark.parametrize("estimator", [spice, em])
def test_running_out_of_iterations_is_reported(estimator, observe, rng):
    assert not estimator(observe(rect(rng, 3)), max_iterations=1).converged.any()


@pytest.mark.parametrize("n_snapshots", [1, 50])
def test_em_takes_the_textbook_step_and_raises_the_likelihood(n_snapshots, observe, rng):
    observations = observe(rect(rng, 1), 8, n_snapshots, cells=32)
    sample, waves = observations.covariance[0], steering(observations)
    powers = np.full((6, 32), 1 / 32)
    for count, power in enumerate(powers):
        iterate(fast.trace_form(sample), waves.T.copy().view(float), power, 0.01, 0.0, 0.0, count)
    models = [(waves * power) @ waves.conj().T + observations.noise_power * np.eye(8) for power in powers]
    gain = powers[0][:, None] * np.linalg.solve(models[0], waves).conj().T
    posterior = gain @ sample @ gain.conj().T + np.diag(powers[0]) - gain @ waves * powers[0]
    np.testing.assert_allclose(powers[1], np.diag(posterior).real, rtol=1e-6)
    costs = [np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, sample)).real for model in models]
    assert (np.diff(costs) < 0).all()


@pytest.mark.parametrize("array", [None, {"rows": 2}])
def test_sbl_takes_fifteen_steps_at_least_and_follows_its_exponent(array):
    seen = simulate(antennas=8, trials=1, grid=16, array=array).observations
    early, fewest = sbl(seen, tolerance=1e9), sbl(seen, tolerance=1e-12, max_iterations=15)
    np.testing.assert_allclose(early.power, fewest.power)
    assert np.abs(sbl(seen, tolerance=1e9, exponent=1.0).power - early.power).sum() > 0.01


def test_the_lines_factored_table_takes_the_dense_steps(observe, rng):
    observations = observe(rect(rng, 1), 24, 50, 10.0, cells=1001)
    sample, noise, waves = observations.covariance[0], observations.noise_power[0], steering(observations)

    def scan(matrix):
        return np.vecdot(waves, matrix @ waves, axis=0).real

    power = observations.with_signal_power(np.maximum(scan(sample) / 24 - noise, 0.01 * noise)[None])
    for _ in range(3):
        precision = np.linalg.inv(waves * power @ waves.conj().T + noise * np.eye(24))
        power = power * scan(precision @ sample @ precision) / scan(precision)
    ours = sbl(observations, exponent=1.0, max_iterations=3).power
    np.testing.assert_allclose(ours, observations.with_signal_power(power), atol=1e-9)
