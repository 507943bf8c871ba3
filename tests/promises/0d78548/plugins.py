"""A user's plug-ins, written against the docs of commit 0d78548. Do not edit them."""

import numpy as np

import asfest


@asfest.describe(title="Tapered scan", cost=0.001)
@asfest.tunable(floor=lambda antennas, n_snapshots, options: [0.0, 1 / antennas])
def tapered(observations, *, taper: float = 1.0, floor: float = 0.0):
    window = np.hanning(2 * observations.antennas + 1)[observations.antennas : -1] ** taper
    scan = ((observations.lags * window) @ observations.grid.lags(observations.antennas).conj()).real
    return observations.with_signal_power(np.maximum(scan - floor, 1e-3))


def fit(draws, *, count=50):
    return {"mean": np.mean([trials.true_power.mean(axis=0) for trials in draws.trials(count)], axis=0)}


@asfest.describe(train=fit)
def prior(observations, *, weights, count: int = 50):
    return asfest.Estimate(np.tile(weights["mean"], (len(observations), 1)), np.ones(len(observations), bool))


def two_rings(rng, count, *, width=0.1):
    """Two Laplacian clusters anywhere in a sector of 120°."""
    return {
        "power": rng.dirichlet([1, 1], count),
        "xi": np.sin(rng.uniform(-np.pi / 3, np.pi / 3, (count, 2))),
        "width": np.full((count, 2), width),
        "shape": "laplacian",
    }


def mean_angle_error(answer, truth):
    """Absolute error of the mean of xi."""
    found, true = (p @ truth.grid.xi / p.sum(axis=1) for p in (answer.power, truth.power))
    return np.abs(found - true)


def diagonal_error(answer, truth, *, lag: int = 1):
    """The error of one lag, at both carriers."""
    errors = answer.covariance - truth.covariance, answer.downlink_covariance - truth.downlink_covariance
    return sum(np.abs(error[:, lag, 0]) for error in errors)
