"""The problem that `nnls`, `gnnls` and `l2` share, and the choice of its solver.

    min ‖Aγ − b‖² + ς′‖α‖₁² + ε‖γ‖²   over α ≥ 0,   γ = Dα,

where D holds the paper's pulses (18) that are 1 to p0 cells wide. With ε = 0 this is its (23), and with
ς′ = 0 too its (13). A ridge ε comes only with p0 = 1 and ς′ = 0.
"""

from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from asfest.contract import Estimate, Observations
from asfest.kernels.least_squares.design import design_matrix, each_times, power_unit, signal_lags
from asfest.kernels.least_squares.dual_newton import solve_dual
from asfest.model.covariance import lag_counts
from asfest.model.grid import Grid

SolverName = Annotated[
    Literal["structured", "scipy"],
    Field(description="The same solution by the compiled solver, or by SciPy, which needs no compiling."),
]

KKT_TOLERANCE = 1e-7  # on the cosine between the residual and a cell's column
NEW_PULSES = 256  # how many pulses SciPy is offered at a time


def fit_pulses(
    observations: Observations,
    p0: int = 1,
    penalty: float | np.ndarray = 0.0,
    ridge: float | np.ndarray = 0.0,
    solver: str = "structured",
) -> Estimate:
    """Solve for each trial. ς′ is `penalty` and ε is `ridge`: each a number, or of shape (B,)."""
    grid, antennas, count = observations.grid, observations.antennas, len(observations)
    matrix, b = design_matrix(grid, antennas), signal_lags(observations)
    penalties, ridges = np.full(count, penalty, dtype=float), np.full(count, ridge, dtype=float)
    p0 = min(p0, grid.cells) if penalties.any() else 1  # wider pulses change nothing without a penalty
    power, converged = np.zeros((count, grid.cells)), np.zeros(count, dtype=bool)
    if ridges.any() and grid.cells > max(256, 4 * antennas):  # far more cells in use than A has rows
        for trial in range(count):
            power[trial], converged[trial] = solve_dual(matrix, b[trial], ridges[trial])
    elif solver == "structured":
        power, converged = solve_structured(grid, b, p0, penalties, ridges)
    for trial in np.flatnonzero(~converged).tolist():
        power[trial], converged[trial] = solve_scipy(
            matrix, b[trial], p0, penalties[trial], ridges[trial], power[trial]
        )
    return Estimate(power * power_unit(observations)[:, None], converged)


@lru_cache(maxsize=8)
def gram_table(grid: Grid, antennas: int) -> np.ndarray:
    """F(d) for d = −G…G: half the squared norm of the sum of |d| neighbouring columns of A."""
    width = np.arange(grid.cells + 1)
    shape = np.sinc(np.outer(width, np.arange(antennas)) * (grid.span / grid.cells))
    half = width**2 / 2 * (shape**2 * lag_counts(antennas)).sum(axis=1)
    return np.concatenate([half[:0:-1], half])


def solve_structured(
    grid: Grid, b: np.ndarray, p0: int, penalty: np.ndarray, ridge: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """γ (B, G), and whether each trial meets the KKT conditions (B,).

    The normal equations square the condition number, so a nearly exact fit does not pass.
    """
    from asfest.kernels.least_squares import active_set  # importing Numba is slow

    antennas = (b.shape[1] + 1) // 2
    active = active_set.empty_set(grid.cells if ridge.any() else min(2 * antennas, grid.cells + 1))
    correlation = each_times(b, design_matrix(grid, antennas))
    scales = 1 / np.sqrt(np.arange(1, p0 + 1))
    power, violation, explained = active_set.solve_batch(
        active, gram_table(grid, antennas), correlation, scales, penalty, ridge
    )
    residual = np.sqrt(np.maximum((b**2).sum(axis=1) - explained, 0))
    return power, violation <= KKT_TOLERANCE * antennas * residual


def solve_scipy(
    matrix: np.ndarray, b: np.ndarray, p0: int, penalty: float, ridge: float, guess: np.ndarray
) -> tuple[np.ndarray, bool]:
    """γ (G,) and whether it is optimal, by `scipy.optimize.nnls` on a working set of pulses.

    AD may not fit in memory, so each round takes the pulses in use and those of the steepest gradient.
    The first takes the pulses that make up `guess`.
    """
    from scipy.optimize import nnls

    cells = matrix.shape[1]
    pulses = _pulses_between_steps(guess, p0)
    power, alpha, objective = np.zeros(cells), np.zeros(0), np.inf
    for _ in range(100 + cells):
        if len(pulses):
            columns = _augmented_columns(matrix, pulses, penalty, ridge)
            try:
                alpha = nnls(columns, np.pad(b, (0, len(columns) - len(b))), maxiter=30 * len(pulses))[0]
            except RuntimeError:  # SciPy's iteration limit
                return power, False
            pulses, alpha, power = pulses[alpha > 0], alpha[alpha > 0], np.zeros(cells)
            for (start, stop), weight in zip(pulses, alpha, strict=True):
                power[start:stop] += weight / np.sqrt(stop - start)
        residual = b - matrix @ power
        before, objective = (
            objective,
            residual @ residual + penalty * alpha.sum() ** 2 + ridge * power @ power,
        )
        gradient, stops = _steepest_pulses(residual @ matrix - ridge * power, p0)
        gradient -= penalty * alpha.sum()
        if gradient.max() <= 0 or objective >= before * (1 - 1e-14):
            return power, bool(gradient.max() <= 1e-9 * np.linalg.norm(matrix[:, 0]) * np.linalg.norm(b))
        pulses = np.unique(np.vstack([pulses, _descent_pulses(gradient, stops)]), axis=0)
    return power, False


def _pulses_between_steps(power: np.ndarray, p0: int) -> np.ndarray:
    """Pulses (n, 2) as (start, stop), from each step of `power` to the next few."""
    if p0 == 1:
        return np.flatnonzero(power)[:, None] + np.array([0, 1])
    steps = np.flatnonzero(np.diff(power, prepend=0, append=0))
    pulses = np.vstack([np.column_stack([steps[:-skip], steps[skip:]]) for skip in (1, 2, 3)])
    return pulses[pulses[:, 1] - pulses[:, 0] <= p0]


def _augmented_columns(matrix: np.ndarray, pulses: np.ndarray, penalty: float, ridge: float) -> np.ndarray:
    """The pulses' columns of [AD; √ς′·1ᵀ; √ε·D]: the paper's (26), without its stray factor √2."""
    columns = np.column_stack([matrix[:, a:b].sum(axis=1) / np.sqrt(b - a) for a, b in pulses])
    ridge_rows = [np.sqrt(ridge) * np.eye(len(pulses))] if ridge else []
    return np.vstack([columns, np.full(len(pulses), np.sqrt(penalty)), *ridge_rows])


def _steepest_pulses(cell_gradient: np.ndarray, p0: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the pulses that start at each cell, the largest gradient (G,) and that pulse's stop (G,)."""
    best, widths = cell_gradient.copy(), np.ones(len(cell_gradient), dtype=int)
    sums = cell_gradient
    for width in range(2, p0 + 1):
        sums = sums[:-1] + cell_gradient[width - 1 :]
        better = np.flatnonzero(sums / np.sqrt(width) > best[: len(sums)])
        best[better], widths[better] = sums[better] / np.sqrt(width), width
    return best, np.arange(len(best)) + widths


def _descent_pulses(gradient: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Pulses (n, 2) that lower the objective: the gradient's peaks first, then the steepest others."""
    padded = np.pad(gradient, 1, constant_values=-np.inf)
    peak = (gradient >= padded[:-2]) & (gradient >= padded[2:])
    order = np.lexsort((-gradient, ~peak))
    starts = order[gradient[order] > 0][:NEW_PULSES]
    return np.column_stack([starts, stops[starts]])
