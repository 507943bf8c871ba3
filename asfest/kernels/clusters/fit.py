"""Maximum likelihood for a given set of clusters, by Fisher scoring.

The ASF is the paper's sum of clusters (6), and its lags are those of (5). The parameters are
(centre, width², power) of each cluster, then the noise power. The squared width keeps a slope at 0, so a
cluster can shrink to a point source and grow from one.
"""

from typing import NamedTuple

import numpy as np

from asfest.contract import Observations
from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.toeplitz import LEAST_NOISE, levinson, score_and_fisher, trace, unit_form
from asfest.model.grid import Grid
from asfest.model.shapes import Shape

FLAT, GAUSSIAN, LAPLACIAN = int(Shape.FLAT), int(Shape.GAUSSIAN), int(Shape.LAPLACIAN)  # for the kernels
_MAX_ITERATIONS = 500
_TOLERANCE = 5e-3  # of the log-likelihood: a tenth of a standard error


class Data(NamedTuple):
    """One sample covariance at unit total power. `visible` bounds the centres."""

    form: np.ndarray
    n_snapshots: float
    noise: float
    visible: float


class Model(NamedTuple):
    """Each cluster's `Shape` (K,), a fixed factor on its lags (K, M), and which parameters move (3K + 1,)."""

    shapes: np.ndarray
    factors: np.ndarray
    free: np.ndarray


def unit_data(observations: Observations, trial: int, total: float) -> Data:
    """One trial, scaled by its total power."""
    form, noise = unit_form(observations.covariance[trial], observations.noise_power[trial], total)
    return Data(form, float(observations.n_snapshots), noise, visible_range(observations.grid))


def visible_range(grid: Grid) -> float:
    """The largest |u| from which power can arrive: infinite where u goes round the whole circle."""
    return grid.span if grid.span < 1 else np.inf


def identifiable_clusters(antennas: int) -> int:
    """The most clusters that have no more parameters than there are real lags."""
    return max(1, (2 * antennas - 2) // 3)


def parameter_vector(clusters: np.ndarray, noise: float) -> np.ndarray:
    """The parameters (3K + 1,) of `clusters`, whose rows start with centre, width and power."""
    parameters = np.empty(3 * len(clusters) + 1)
    parameters[:-1], parameters[-1] = clusters[:, :3].ravel(), noise
    parameters[1::3] **= 2
    return parameters


@kernel
def _envelope(shape: int, z: float) -> tuple[float, float]:
    """A cluster's lag over that of a point source, and its slope, at z = (πr·width)²."""
    if shape == GAUSSIAN:
        value = np.exp(-z / 24)
        return value, -value / 24
    if shape != FLAT or z < 1e-6:  # all shapes agree to first order
        value = 1 / (1 + z / 24)
        return value, -value * value / 24
    half = np.sqrt(z) / 2
    value = np.sin(half) / half
    return value, (np.cos(half) - value) / (2 * z)


@kernel
def lags_and_jacobian(parameters: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The model's lags (M,) and their derivatives (3K + 1, M)."""
    clusters, size = model.factors.shape
    lags = np.zeros(size, dtype=np.complex128)
    jacobian = np.zeros((len(parameters), size), dtype=np.complex128)
    for k in range(clusters):
        centre, squared_width, power = parameters[3 * k], parameters[3 * k + 1], parameters[3 * k + 2]
        phase_step, phase = complex(np.cos(np.pi * centre), np.sin(np.pi * centre)), 1 + 0j
        for r in range(size):
            omega = np.pi * r
            value, slope = _envelope(model.shapes[k], omega * omega * squared_width)
            steering = phase * model.factors[k, r]
            lags[r] += steering * (power * value)
            jacobian[3 * k, r] = steering * complex(0.0, omega * power * value)
            jacobian[3 * k + 1, r] = steering * (omega * omega * power * slope)
            jacobian[3 * k + 2, r] = steering * value
            phase *= phase_step
    lags[0] += parameters[-1]
    jacobian[-1, 0] = 1.0
    return lags, jacobian


@kernel
def _evaluate(data: Data, parameters: np.ndarray, model: Model) -> tuple[float, np.ndarray, np.ndarray]:
    """The negative log-likelihood T·(log det R + tr R⁻¹R̂), R⁻¹'s first column, and the Jacobian."""
    lags, jacobian = lags_and_jacobian(parameters, model)
    x, log_det = levinson(lags)
    return data.n_snapshots * (log_det + trace(data.form, x)), x, jacobian


@kernel
def _movable(parameters: np.ndarray, gradient: np.ndarray, model: Model, visible: float) -> np.ndarray:
    """The free parameters, less those at a bound that the gradient points beyond."""
    movable = model.free.copy()
    for p in range(len(parameters)):
        if p == len(parameters) - 1:
            at_bound = parameters[p] <= LEAST_NOISE and gradient[p] > 0
        elif p % 3 == 0:
            at_bound = abs(parameters[p]) >= visible and gradient[p] * parameters[p] < 0
        else:
            at_bound = parameters[p] <= (0.0 if p % 3 == 1 else 1e-3 * LEAST_NOISE) and gradient[p] > 0
        movable[p] &= not at_bound
    return movable


@kernel
def _newton_step(fisher: np.ndarray, gradient: np.ndarray, movable: np.ndarray, damping: float) -> np.ndarray:
    """Solve (F + damping·diag F) step = −gradient over the movable parameters, by elimination."""
    count = len(gradient)
    matrix, step = fisher.copy(), gradient.copy()
    for p in range(count):
        matrix[p, p] += damping * fisher[p, p]
        if not (movable[p] and matrix[p, p] > 0):
            matrix[p, p] = np.inf
        for q in range(p + 1, count):
            factor = matrix[q, p] / matrix[p, p]
            step[q] -= factor * step[p]
            for j in range(p + 1, count):
                matrix[q, j] -= factor * matrix[p, j]
    for p in range(count - 1, -1, -1):
        for q in range(p + 1, count):
            step[p] += matrix[p, q] * step[q]
        step[p] /= -matrix[p, p]
    return step


@kernel
def _moved(parameters: np.ndarray, step: np.ndarray, size: int, visible: float) -> np.ndarray:
    """Take the step, but stay within the bounds and within the reach of the linearisation."""
    moved = parameters.copy()
    reach = 2 / size
    for p in range(0, len(parameters) - 1, 3):
        centre, width, power = parameters[p], np.sqrt(parameters[p + 1]), parameters[p + 2]
        moved[p] = min(max(centre + min(max(step[p], -reach), reach), -visible), visible)
        narrowest, widest = max(width - 2 * reach, 0.0), min(width + 2 * reach, 2.0)
        moved[p + 1] = min(max(parameters[p + 1] + step[p + 1], narrowest**2), widest**2)
        moved[p + 2] = max(power + step[p + 2], power / 10, 1e-3 * LEAST_NOISE)
    moved[-1] = max(parameters[-1] + step[-1], parameters[-1] / 10, LEAST_NOISE)
    return moved


@kernel
def fit_clusters(
    data: Data,
    start: np.ndarray,
    model: Model,
    target: float,
    tolerance: float = _TOLERANCE,
    max_iterations: int = _MAX_ITERATIONS,
) -> tuple[np.ndarray, float, bool]:
    """The fitted parameters, their negative log-likelihood, and whether the fit converged.

    It gives up early once it is plain that it will not get below `target`.
    """
    parameters, damping = start, 1e-3
    cost, x, jacobian = _evaluate(data, parameters, model)
    for iteration in range(max_iterations):
        gradient, fisher = score_and_fisher(data.form, x, jacobian)
        movable = _movable(parameters, gradient, model, data.visible)
        predicted_gain = (
            -data.n_snapshots * np.dot(gradient, _newton_step(fisher, gradient, movable, 1e-6)) / 2
        )
        if predicted_gain < tolerance:
            return parameters, cost, True
        if iteration > 0 and cost - 3 * predicted_gain - 1 > target:
            break
        while True:
            step = _newton_step(fisher, gradient, movable, damping)
            trial = _moved(parameters, step, len(x), data.visible)
            trial_cost, trial_x, trial_jacobian = _evaluate(data, trial, model)
            if trial_cost < cost or damping > 1e8:
                break
            damping = max(8 * damping, 1e-3)
        if not trial_cost < cost:  # no downhill step is left at this precision
            return parameters, cost, np.isfinite(cost)
        gain = cost - trial_cost
        parameters, cost, x, jacobian = trial, trial_cost, trial_x, trial_jacobian
        if gain < 2 * tolerance and iteration > 8:  # a ridge along which the clusters are interchangeable
            return parameters, cost, True
        if iteration > 3 and cost - 10 * gain > target:
            break
        damping /= 5
    return parameters, cost, False
