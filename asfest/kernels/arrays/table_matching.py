"""`matching.non_negative_fit` on a table of steering vectors, where gradient steps would cost too much.

The optimum uses few of the table's directions. So each round offers those that the residual matches best,
solves for them and the ones in use exactly, and drops the ones that get no power.
"""

import numpy as np

from asfest.kernels.arrays.matching import normal, powers_of, target_of
from asfest.kernels.arrays.outputs import Outputs
from asfest.model import stokes
from asfest.model.array import Operators
from asfest.model.table import TableOperators

_OFFERED = 64  # in a round: the best of each run of directions, since a peak's neighbours would add little
_TOLERANCE = 1e-4  # the steepest slope at the end, over that at the start
_MOST_ROUNDS = 200


def non_negative_table_fit(outputs: Outputs, operators: Operators) -> tuple[np.ndarray, bool]:
    """The best positive semidefinite P in each direction, as a sum of fully polarised paths."""
    assert isinstance(operators, TableOperators)
    target = slopes = operators.scan(target_of(outputs))
    parameters, count = np.zeros_like(target), len(operators.table)
    runs, tolerance = np.array_split(np.arange(count), min(_OFFERED, count)), 0.0
    cells, states = np.zeros(0, dtype=np.int64), np.zeros((len(target), 0))
    for _ in range(_MOST_ROUNDS):
        radius = stokes.polarised_power(slopes)[0, 0]
        gain = slopes[0, 0] + radius
        tolerance = tolerance or max(_TOLERANCE * gain.max(), 1e-9)
        best = np.array([run[gain[run].argmax()] for run in runs])
        if not len(new := best[gain[best] > tolerance]):
            return parameters, True
        own = np.vstack([np.ones(len(new)), slopes[1:, 0, new] / np.maximum(radius[new], 1e-300)])
        cells, states = np.r_[cells, new], np.hstack([states, own])
        matched = operators.polarisations * np.sum(states * target[:, 0, cells], axis=0)
        power = powers_of(outputs.front_end.gram(_responses(operators.table[cells], states)), matched)
        cells, states, power = cells[power > 0], states[:, power > 0], power[power > 0]
        parameters = np.array([[np.bincount(cells, power * each, count)] for each in states])
        slopes = target - operators.scan(normal(outputs, operators.lags(parameters)))
    return parameters, False


def _responses(steering: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The vectors b (n, M) whose b·bᴴ are the paths' covariances, from their Stokes `states` (1 or 4, n)."""
    if len(states) == 1:
        return steering
    values, vectors = np.linalg.eigh(stokes.to_matrices(states.T[..., None, None])[..., 0, 0])
    fields = vectors[..., -1] * np.sqrt(values[:, -1:])
    return (steering[:, :, None] * fields[:, None]).reshape(len(steering), -1)
