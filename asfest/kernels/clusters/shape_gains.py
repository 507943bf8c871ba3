"""What one linearisation of a cluster fit says of other shapes, and of leaving a parameter out."""

import numpy as np

from asfest.kernels.clusters.fit import Data, Model, lags_and_jacobian
from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.toeplitz import levinson, score_and_fisher

SHAPES = 3  # flat, Gaussian and Laplacian


@kernel
def linearised(data: Data, parameters: np.ndarray, model: Model) -> tuple[np.ndarray, ...]:
    """R⁻¹'s first column, Wald's statistics (K, 3), and four choices of shapes with their costs.

    A statistic is the log-likelihood that is lost if a cluster's parameter is 0. The choices (4, K) are each
    shape for all clusters, and then each cluster's own best. Their costs (4,) count from the present one.
    """
    count, n_free = len(model.shapes), model.free.sum()
    x, directions = _directions(parameters, model, n_free)
    gradient, fisher = score_and_fisher(data.form, x, directions)
    _eliminate(fisher, gradient, n_free)
    wald = np.empty((count, 3))
    for p in range(3 * count):
        wald[p // 3, p % 3] = data.n_snapshots * parameters[p] ** 2 / (2 * abs(fisher[p, p]))
    choices, costs = np.empty((SHAPES + 1, count), dtype=np.int64), np.zeros(SHAPES + 1)
    for k in range(count):
        cost_alone = np.zeros(SHAPES)
        for shape in range(SHAPES):
            choices[shape, k] = shape
            row = _row(model, n_free, k, shape)
            cost_alone[shape] = (
                gradient[row] + fisher[row, row] / 2 if row >= n_free else -1e-300
            )  # wins a tie
        choices[SHAPES, k] = cost_alone.argmin()
    for choice in range(SHAPES + 1):
        rows = [_row(model, n_free, k, choices[choice, k]) for k in range(count)]
        for row in rows:
            if row >= n_free:
                costs[choice] += gradient[row]
                for other in rows:
                    costs[choice] += fisher[row, other] / 2 if other >= n_free else 0.0
    return x, wald, choices, data.n_snapshots * costs


@kernel
def _row(model: Model, n_free: int, k: int, shape: int) -> int:
    """The direction in which cluster k takes `shape`: below `n_free` if it has that shape already."""
    return n_free + ((shape - model.shapes[k]) % SHAPES - 1) * len(model.shapes) + k


@kernel
def _directions(parameters: np.ndarray, model: Model, n_free: int) -> tuple[np.ndarray, np.ndarray]:
    """R⁻¹'s first column, and how the lags move with the `n_free` parameters and with each other shape."""
    count, size = model.factors.shape
    lags, jacobian = lags_and_jacobian(parameters, model)
    directions = np.empty((n_free + (SHAPES - 1) * count, size), dtype=np.complex128)
    for p in range(n_free):
        for r in range(size):
            directions[p, r] = jacobian[p, r]
    for offset in range(1, SHAPES):
        other = lags_and_jacobian(
            parameters, Model((model.shapes + offset) % SHAPES, model.factors, model.free)
        )[1]
        for k in range(count):
            for r in range(size):
                change = other[3 * k + 2, r] - jacobian[3 * k + 2, r]
                directions[n_free + (offset - 1) * count + k, r] = change * parameters[3 * k + 2]
    return levinson(lags)[0], directions


@kernel
def _eliminate(fisher: np.ndarray, gradient: np.ndarray, n_free: int) -> None:
    """Sweep out the first `n_free` parameters, in place.

    Their block becomes minus their covariance, and the rest what is left once they have been fitted again.
    """
    for p in range(n_free):
        fisher[p, p] = abs(fisher[p, p]) * (1 + 1e-8) + 1e-100
    for p in range(n_free):
        pivot, row = fisher[p, p], fisher[p].copy()
        for q in range(len(gradient)):
            if q != p:
                factor = fisher[q, p] / pivot
                gradient[q] -= factor * gradient[p]
                for j in range(len(gradient)):
                    fisher[q, j] -= factor * row[j]
                fisher[q, p], fisher[p, q] = factor, row[q] / pivot
        fisher[p, p] = -1 / pivot
