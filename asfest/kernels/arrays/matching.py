"""Covariance matching: the least Σ_k T_k·‖W_k·R·W_kᴴ + N₀I − R̂_k‖²_F, over three sets of covariances R."""

import numpy as np
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator, cg

from asfest.kernels.arrays.outputs import Outputs
from asfest.model import stokes
from asfest.model.array import Operators

_GRADIENT_TOLERANCE = 1e-4  # the projected gradient's norm at the end, over that at the start
_MOST_STEPS = 5000


def block_toeplitz_fit(outputs: Outputs) -> tuple[np.ndarray, bool]:
    """The lags of the best block-Toeplitz R, the smallest of equal fits, and whether they converged."""
    array, target = outputs.front_end.array, target_of(outputs)
    root = np.sqrt(array.lag_sums(np.ones((array.ports, array.ports))))  # makes the lags' norm that of R

    def product(values: np.ndarray) -> np.ndarray:
        lags = values.view(np.complex128).reshape(root.shape) / root
        return (normal(outputs, lags) / root).ravel().view(np.float64)

    operator = LinearOperator((2 * root.size,) * 2, product, dtype=np.float64)
    solution, failure = cg(operator, (target / root).ravel().view(np.float64), rtol=1e-8)
    return solution.view(np.complex128).reshape(root.shape) / root, not failure


def non_negative_fit(outputs: Outputs, operators: Operators) -> tuple[np.ndarray, bool]:
    """The best positive semidefinite P in each cell, by projected gradients with momentum (FISTA)."""

    def in_cells(parameters: np.ndarray) -> np.ndarray:
        return operators.scan(normal(outputs, operators.lags(parameters)))

    target = operators.scan(target_of(outputs))
    leading = np.ones_like(target)
    for _ in range(12):  # the power method, for the longest step that is safe
        leading = in_cells(leading / np.linalg.norm(leading))
    length = 1 / (1.1 * np.linalg.norm(leading))
    tolerance = _GRADIENT_TOLERANCE * length * np.linalg.norm(stokes.positive_part(target))
    reached = ahead = np.zeros_like(target)
    run = 0
    for _ in range(_MOST_STEPS):
        before, reached = reached, stokes.positive_part(ahead + length * (target - in_cells(ahead)))
        step, move = reached - ahead, reached - before
        if np.linalg.norm(step) <= tolerance:
            return reached, True
        run = run + 1 if np.vdot(step, move) > 0 else 0
        ahead = reached + run / (run + 3) * move
    return reached, False


def greedy_fit(outputs: Outputs, operators: Operators, paths: int) -> np.ndarray:
    """Stokes parameters with up to `paths` fully polarised paths, by orthogonal matching pursuit.

    Each new path takes the cell that matches the residual best. Then all powers are fitted again.
    """
    residual = target = target_of(outputs)
    coverage = operators.scan(outputs.sums[1])[0]
    coverage = np.maximum(coverage, 1e-3 * coverage.mean())
    parameters = np.zeros((operators.polarisations**2, *coverage.shape))
    cells, states, lags, images, power = [], [], [], [], np.zeros(0)
    for _ in range(paths):
        scan = operators.scan(residual) / coverage
        radius = stokes.polarised_power(scan)[0]
        row, column = np.unravel_index(np.argmax(scan[0] + radius), radius.shape)
        if scan[0, row, column] + radius[row, column] <= 1e-9:
            break
        cells.append((slice(None), row, column))
        states.append(np.r_[1, scan[1:, row, column] / (radius[row, column] or 1.0)])
        path = np.zeros_like(parameters)
        path[cells[-1]] = states[-1]
        lags.append(operators.lags(path).ravel())
        images.append(normal(outputs, lags[-1].reshape(target.shape)).ravel())
        gram = (np.conj(lags) @ np.transpose(images)).real
        power = powers_of(gram, (np.conj(lags) @ target.ravel()).real)
        residual = target - (power @ images).reshape(target.shape)
    for cell, state, weight in zip(cells, states, power, strict=True):
        parameters[cell] += weight * state
    return parameters


def powers_of(gram: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """Some paths' non-negative powers, from their inner products with each other and with the target."""
    root = np.linalg.cholesky(gram + 1e-10 * gram.trace() * np.eye(len(gram)))
    return nnls(root.T, np.linalg.solve(root, matched), maxiter=30 * len(gram))[0]


def target_of(outputs: Outputs) -> np.ndarray:
    """The right side of the normal equations, as lag sums."""
    return outputs.sums[0] - outputs.noise * outputs.sums[1]


def normal(outputs: Outputs, lags: np.ndarray) -> np.ndarray:
    """Their left side."""
    return outputs.front_end.back(outputs.front_end.through(lags)[None])[0]
