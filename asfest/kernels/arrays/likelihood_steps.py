"""Multiplicative likelihood steps on any array.

With N and D the scans of what the data show and of what the model expects (see `Slopes`), a step multiplies
the power in each direction by N/D. For a polarised P it is log P ← log P + log N − log D, in matrix
logarithms. The likelihood is stationary where N = D, and P stays positive definite.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asfest.kernels.arrays.cells import at_signal_power
from asfest.kernels.arrays.outputs import Outputs, Slopes
from asfest.kernels.arrays.scans import bartlett_scan
from asfest.model import stokes
from asfest.model.array import Operators

_NOISE_FLOOR = 1e-7  # the least N₀, over an output's power, at which the steps run
_DAMPING = 0.1  # keeps a step within reach of the next, where few snapshots leave deep nulls


class Iterate(NamedTuple):
    """The Stokes parameters of log P, the noise power, and the slopes that led to them."""

    log_power: np.ndarray
    noise: float
    slopes: Slopes


def log_ratio(scans: np.ndarray) -> np.ndarray:
    """The step on log P, from the Stokes parameters of N and D: shape (2, 1 or 4, G_η, G_ξ)."""
    seen, expected = scans
    both = np.stack([(seen + _DAMPING * expected) / (1 + _DAMPING), expected])
    unseen = 1e-13 * expected.max()  # directions that no combiner sees stay as they are
    logs = stokes.of_eigenvalues(lambda values: np.log(np.maximum(values, unseen)), both)
    return logs[0] - logs[1]


def sharp_start(outputs: Outputs, operators: Operators) -> np.ndarray:
    """The Stokes parameters of log P, for the fourth power of Bartlett's scan at the signal power."""
    scan = bartlett_scan(outputs, operators)
    power = stokes.of_eigenvalues(lambda values: np.square(values**2) + 1e-6, scan / scan[0].max())
    return stokes.of_eigenvalues(np.log, at_signal_power(power, outputs, operators))


def likelihood_steps(
    outputs: Outputs, operators: Operators, log_power: np.ndarray, momentum: bool = True
) -> Iterator[Iterate]:
    """The models after each step from `log_power`, without end. They fit N₀ too unless it is known."""
    noise, reached, last_cost, run = max(outputs.noise, _NOISE_FLOOR), log_power, np.inf, 0
    while True:
        cost, sums = slopes = outputs.slopes(operators.lags(stokes.of_eigenvalues(np.exp, log_power)), noise)
        scans = operators.scan(sums)
        if not outputs.noise_known:
            seen, expected = outputs.front_end.array.traces(sums)
            noise = max(noise * seen / expected, _NOISE_FLOOR)
        run = run + 1 if momentum and cost < last_cost < np.inf else 0  # Nesterov's, until it overshoots
        before, reached, last_cost = reached, log_power + log_ratio(scans), cost
        log_power = reached + run / (run + 3) * (reached - before)
        yield Iterate(reached, noise, slopes)


def maximise(outputs: Outputs, operators: Operators, tolerance: float, limit: int) -> tuple[np.ndarray, bool]:
    """Plain steps until one gains under `tolerance` times the gain since the third, or False at `limit`."""
    costs, converged = [], False
    for step in likelihood_steps(outputs, operators, sharp_start(outputs, operators), momentum=False):
        costs.append(step.slopes.cost)
        converged = len(costs) > 4 and not costs[-2] - costs[-1] > tolerance * (costs[3] - costs[-1]) + 1e-12
        if converged or len(costs) == limit:
            break
    return at_signal_power(stokes.of_eigenvalues(np.exp, step.log_power), outputs, operators), converged
