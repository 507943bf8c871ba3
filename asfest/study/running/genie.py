"""The study's reference line. It is told the truth, so it is not an estimator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.clusters.fit import Model, fit_clusters, unit_data
from asfest.kernels.clusters.shape_search import MOST_CLUSTERS
from asfest.metrics import Truth
from asfest.model.asf import Ensemble
from asfest.model.covariance import seen_through
from asfest.model.exact import exact_cell_powers, exact_covariance, has_lags
from asfest.model.fisher import WhitenedLikelihood
from asfest.model.parameters import Parameters, Powers, parameters_of
from asfest.study.running.known_paths import known_paths_estimate

_MOST_SCORING_STEPS = 50
_PAIRS_OF_DRAWS = 8
_NEGLIGIBLE_GAIN = 0.01  # of the log-likelihood: a seventh of a standard error


@describe(title="Genie", cost=Cost(0.5, 1.6, 0.2, crowded=3))
def genie(observations: Observations, truth: Truth) -> Estimate:
    """Maximum likelihood, told N₀, the array's response and the clusters' shapes, and started at the truth.

    A point source stays a point. Of `cdl`, and of an ASF of more paths than a fit can place, it is told
    all but a few powers, and so it is in the near field and on an array of any shape.
    """
    if truth.links is not None:
        return Estimate(channel=known_paths_estimate(truth.links, truth.noise_power))
    received = replace(observations, covariance=observations.received, noise_power=truth.noise_power)
    return fit_true_model(received, truth.asf, truth.response)


def fit_true_model(
    observations: Observations, truth: Ensemble, response: np.ndarray | None = None
) -> Estimate:
    """The fit's cell powers, and its exact covariances, under whose error cells would put a floor."""
    array = observations.array
    perfect_line = (
        has_lags(array, truth) and observations.is_digital_line and array.spacing == 0.5 and response is None
    )
    fits, converged = [], np.zeros(len(truth), dtype=bool)
    for index in range(len(truth)):
        asf, trial = truth[index : index + 1], observations[index : index + 1]
        model, own = parameters_of(asf, array, MOST_CLUSTERS), None if response is None else response[index]
        theta, converged[index] = _fit_toeplitz(model, trial) if perfect_line else _fit(model, trial, own)
        thetas = [theta] if trial.hybrid is None else _plausible(model, theta, trial, own)
        fits.append([model.asf(each).stacked() for each in thetas])
    ensembles = [Ensemble.unstacked(np.hstack(draw)) for draw in zip(*fits, strict=True)]

    def mean_of(exact: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        return sum((exact(each, array, *arguments) for each in ensembles), np.zeros(())) / len(ensembles)

    return Estimate(
        mean_of(exact_cell_powers, observations.grids).reshape(-1, *observations.cells),
        converged,
        covariance=seen_through(response, mean_of(exact_covariance)),
        downlink_covariance=mean_of(exact_covariance, observations.carrier_ratio),
    )


def _likelihood(
    model: Parameters, theta: np.ndarray, trial: Observations, response: np.ndarray | None
) -> WhitenedLikelihood:
    covariance = exact_covariance(model.asf(theta), model.array)[0]
    return WhitenedLikelihood(covariance, trial.noise_power[0], trial.groups, response)


def _plausible(
    model: Parameters, theta: np.ndarray, trial: Observations, response: np.ndarray | None
) -> np.ndarray:
    """Draws (D, P) round the fit with the covariance F⁻¹, whose mean ASF is as wide as the fit is uncertain.

    A few RF chains leave the fit so uncertain that its sharp edges would lose to a blind estimate. Where
    the data tell nothing, a power or a squared width varies by its own size, and a centre by a beamwidth.
    """
    rows = _likelihood(model, theta, trial, response).rows(model.derivatives(theta))
    widest = np.where(model.lower < 0, 2 / trial.antennas, model.start)
    root = np.linalg.cholesky(rows @ rows.T * np.outer(widest, widest) + np.eye(len(theta)))
    white = np.random.default_rng(0).standard_normal((len(theta), _PAIRS_OF_DRAWS))
    steps = np.linalg.solve(root.T, white).T * widest
    return np.clip(theta + np.vstack([steps, -steps]), model.lower, model.upper)


def _fit(model: Parameters, trial: Observations, response: np.ndarray | None) -> tuple[np.ndarray, bool]:
    """θ by Fisher scoring within its bounds, with Levenberg's damping, and whether that converged."""
    theta, likelihood, damping = model.start, _likelihood(model, model.start, trial, response), 1e-2
    for _ in range(_MOST_SCORING_STEPS):
        rows = likelihood.rows(model.derivatives(theta))
        scale = np.maximum(np.linalg.norm(rows, axis=1), 1e-12)
        rows /= scale[:, None]
        fisher, score = rows @ rows.T, rows @ likelihood.residual
        bounds = (model.lower - theta) * scale, (model.upper - theta) * scale
        while True:
            root = np.linalg.cholesky(fisher + damping * np.eye(len(theta)))
            step = lsq_linear(root.T, np.linalg.solve(root, score), bounds, method="bvls").x
            if score @ step - step @ fisher @ step / 2 < _NEGLIGIBLE_GAIN:
                return theta, True
            moved = np.clip(theta + step / scale, model.lower, model.upper)
            if (attempt := _likelihood(model, moved, trial, response)).cost < likelihood.cost:
                break
            damping *= 8
        theta, likelihood, damping = moved, attempt, max(damping / 5, 1e-9)
    return theta, False


def _fit_toeplitz(model: Parameters, trial: Observations) -> tuple[np.ndarray, bool]:
    """The same on a perfect line, by the compiled fit of (centre, width², power) for each cluster."""
    total = trial.total_power[0]
    if isinstance(model, Powers):
        power = model.parts.power.sum(axis=1)
        factors = model.parts.lags(trial.antennas) / power[:, None]
        start, shapes = np.outer([0, 0, 1], power), np.zeros(len(power))
        free, unit = start > 0, power
    else:
        used = model.truth.power[0] > 0
        start, free, shapes = model.table[2:5, used], model.free[2:5, used], model.truth.shape[0, used]
        factors, unit = np.ones((len(shapes), trial.antennas), dtype=np.complex128), np.ones(1)
    data = unit_data(trial, 0, total)
    start[2] /= total
    clusters = Model(shapes.astype(np.int64), factors, np.append(free.T, False))
    fitted, _, converged = fit_clusters(data, np.append(start.T, data.noise), clusters, np.inf)
    table = fitted[:-1].reshape(-1, 3).T
    table[0] = np.clip(table[0], -1, 1)
    table[2] *= total / unit
    return table[free], converged
