"""The three stops on the way to maximum likelihood that `auto` blends on a panel or a hybrid array."""

from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from asfest.kernels.arrays.directions import Axes, Directions, interpolation, operators_at
from asfest.kernels.arrays.likelihood_steps import Iterate, likelihood_steps, loaded_step, sharp_start
from asfest.kernels.arrays.outputs import Outputs
from asfest.model.array import Array, Operators
from asfest.model.grid import Grid

# Of `Outputs.snapshots_per_port`. Beyond it, the points grow finer and the last stop takes over.
MOST_TRAINED_RATIO = 64
# The network was trained on fits made with the values below: after a change to one, train it again.
_NODES_PER_ELEMENT = 4  # two to each lag, so that no path falls between them
_POINTS_PER_ELEMENT = 8  # crowded, they put a strong path within about a thirtieth of a beam
_MOST_REFINEMENT = 4  # of those points. An offset biases the fit by its square, so they grow as T^¼
_STEPS_ON_NODES = 3  # enough to show where the power is
_LOADING = 0.02  # of the total power. Only paths that are stronger get their power from a loaded step
_LEAST_POWER_KEPT = 0.94  # a static user's power stays within 0.3 dB of what was measured
_EXACT_RATIO = 4  # T/M, from which R̂ gives the strong paths' power better than the network does
_DIGITAL_STEPS, _HYBRID_STEPS = 8, 9  # at T ≈ M. A digital array takes one less for each polarisation
_HIGH_SNR_NOISE = 0.009  # 20 dB. Each 10 dB more show weaker paths, which take two more steps to settle
_STEP_GROWTH = 0.3  # the exponent of T/M in the number of steps
_MOST_RATIO = 2000  # T/M, beyond which more steps change nothing that matters


class Stops(NamedTuple):
    """One recording's early, middle and late fit, at the points of `axes`.

    power: Stokes parameters, shape (3, 1 or 4, points in η, points in ξ).
    iterates: the steps at which they were taken.
    loaded_sums: the slopes' lag sums in the late fit's last step, which has diagonal loading.
    interpolation: from the nodes to the points, in η and in ξ.
    operators, at_nodes: those at the points and at the nodes.
    """

    array: Array
    axes: Axes
    power: np.ndarray
    iterates: list[Iterate]
    loaded_sums: np.ndarray
    interpolation: list[np.ndarray]
    operators: Operators
    at_nodes: Operators


def stops(outputs: Outputs, grids: tuple[Grid, Grid]) -> Stops:
    """A few steps on even nodes show where the power is. The others run on points that crowd there."""
    array, ratio = outputs.front_end.array, outputs.snapshots_per_port
    assert array.is_uniform
    nodes, at_nodes = even_nodes(array, grids)
    first = likelihood_steps(outputs, at_nodes, sharp_start(outputs, at_nodes))
    (power, *_), log_power, noise, _ = next(islice(first, _STEPS_ON_NODES - 1, None))

    per_element = _POINTS_PER_ELEMENT * np.clip((ratio / MOST_TRAINED_RATIO) ** 0.25, 1, _MOST_REFINEMENT)
    axes = (
        nodes[0].crowded(power.sum(axis=1), round(per_element * array.rows) if array.rows > 1 else 1),
        nodes[1].crowded(power.sum(axis=0), round(per_element * array.columns) if array.columns > 1 else 1),
    )
    vertical, horizontal = (
        interpolation(axis.centres, size) for axis, size in zip(axes, power.shape, strict=True)
    )
    log_power = vertical @ log_power @ horizontal.T
    log_power[0] += np.log(np.outer(axes[0].shares, axes[1].shares) * power.size)

    operators, (count, loaded_count) = operators_at(axes, array, grids), _step_counts(outputs)
    path = islice(likelihood_steps(replace(outputs, noise=noise), operators, log_power), count)
    numbers = count // 4 + 1, count // 2 + 1, count
    iterates = [step for number, step in enumerate(path, 1) if number in numbers]
    power = np.stack([step.power for step in iterates])
    outputs = replace(outputs, noise=iterates[-1].noise)
    for _ in range(loaded_count):
        power[-1], sums = loaded_step(outputs, operators, power[-1], _LOADING)
    return Stops(array, axes, power, iterates, sums, [vertical, horizontal], operators, at_nodes)


def anchored(power: np.ndarray, outputs: Outputs, fits: Stops) -> np.ndarray:
    """A digital array's blend after one more loaded step, as far as one path dominates or T is large.

    R̂ then gives the strong paths' power more exactly than the network does. T/(T + 1) times that power has
    the least mean square error, but a user with one static channel expects the power that was measured.
    """
    late = fits.operators.lags(fits.power[-1])
    covariance = outputs.front_end.array.from_lags(late)
    dominance = np.vdot(covariance, covariance).real / covariance.trace().real ** 2
    weight = max(dominance, 1 - _EXACT_RATIO / outputs.snapshots_per_port)
    shrinkage = max(1 - 1 / (outputs.n_snapshots + 1), _LEAST_POWER_KEPT)
    outputs = replace(outputs, noise=fits.iterates[-1].noise)
    exact = shrinkage * loaded_step(outputs, fits.operators, power / shrinkage, _LOADING)[0]
    return power + weight * (exact - power)


def _step_counts(outputs: Outputs) -> tuple[int, int]:
    """The plain and the loaded steps: more where many snapshots or little noise make finer detail real."""
    array, ratio = outputs.front_end.array, outputs.snapshots_per_port
    for_high_snr = 2 * np.log10(np.clip(_HIGH_SNR_NOISE / max(outputs.noise, 1e-9), 1, 1e3))
    if outputs.chains < array.ports:
        return round((_HYBRID_STEPS + for_high_snr) * np.clip(ratio, 1, _MOST_RATIO) ** _STEP_GROWTH), 1
    count = round(
        (_DIGITAL_STEPS - array.polarisations + for_high_snr)
        * np.clip(ratio / 2, 1, _MOST_RATIO) ** _STEP_GROWTH
    )
    return count, count // 3


@lru_cache(maxsize=2)
def even_nodes(array: Array, grids: tuple[Grid, Grid]) -> tuple[Axes, Operators]:
    """The directions at which the network reads and writes. An axis of one element has two equal ones."""
    vertical, horizontal = (
        Directions.even(_NODES_PER_ELEMENT * size if size > 1 else 2) for size in (array.rows, array.columns)
    )
    return (vertical, horizontal), operators_at((vertical, horizontal), array, grids)
