"""`sample` and `shrinkage`, which give a covariance and no ASF."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from asfest.contract import Observations
from asfest.estimators.registry import find_method
from asfest.model.covariance import sample_covariance
from asfest.model.sampling import complex_normal


def observed(rng, true, n_snapshots, count):
    snapshots = linalg.sqrtm(true) @ complex_normal(rng, (count, len(true), n_snapshots))
    return Observations(sample_covariance(snapshots), n_snapshots, np.zeros(count))


def test_sample_is_the_positive_part_of_the_received_covariance_less_the_noise(rng):
    measured = observed(rng, np.diag([4.0, 1, 0.5, 0.5]), 6, 3).covariance
    observations = Observations(np.ones_like(measured), 6, np.full(3, 0.5), unrepaired=measured)
    estimate = find_method("sample")(observations)
    for answer, plain in zip(estimate.covariance, measured - 0.5 * np.eye(4), strict=True):
        np.testing.assert_allclose(answer, (plain + linalg.polar(plain)[1]) / 2, atol=1e-12)
    assert estimate.power is None and np.array_equal(estimate.downlink_covariance, estimate.covariance)


@pytest.mark.parametrize("n_snapshots", [8, 64])
def test_shrinkage_is_the_limit_of_putting_its_estimate_into_the_oracles_weight(rng, n_snapshots):
    def oracle(trace, energy):
        return (trace**2 - energy / 16) / (
            (n_snapshots - 1 / 16) * energy + (1 - n_snapshots / 16) * trace**2
        )

    true = linalg.toeplitz((0.7j) ** np.arange(16))
    observations = observed(rng, true, n_snapshots, 400)
    received, power = observations.covariance, observations.total_power
    step = power[:, None, None] * np.eye(16) - received
    best = np.vdot(step, true - received).real / np.vdot(step, step).real
    assert oracle(16, np.vdot(true, true).real) == pytest.approx(best, rel=0.03)

    shrunk = received
    for _ in range(200):
        weight = oracle(16 * power, np.einsum("bmn,bnm->b", shrunk, received).real)
        shrunk = received + weight[:, None, None] * step
    estimate = find_method("shrinkage")(observations)
    np.testing.assert_allclose(estimate.details["shrinkage_weight"][1], weight, atol=1e-4)
    np.testing.assert_allclose(estimate.covariance, shrunk, atol=1e-4)


def test_shrinkage_takes_the_noise_off_white_data_and_leaves_silence_silent():
    observations = Observations(np.array([3 * np.eye(4), np.zeros((4, 4))], complex), 9, np.array([1.0, 0]))
    for n_snapshots in (1, 9):
        covariance = find_method("shrinkage")(replace(observations, n_snapshots=n_snapshots)).covariance
        np.testing.assert_allclose(covariance, [2 * np.eye(4), np.zeros((4, 4))], atol=1e-12)
