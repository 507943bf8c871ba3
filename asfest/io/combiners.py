"""Read a hybrid array's combiners, and give each snapshot of a recording its own."""

import math

import numpy as np

from asfest.io.recording import Recording
from asfest.io.side_arrays import Location, only_array, open_arrays

_KIND = "array (T, chains, M) or (chains, M) of numbers, not booleans"
_SAMPLE = 2**16  # snapshots


def read_combiners(location: Location) -> np.ndarray:
    """([..., K,] chains, M). More rows than antennas can only be the beams of one chain."""
    with open_arrays(location) as arrays:
        combiners = only_array(arrays, "combiners", _KIND, math.inf).whole()
    if combiners.ndim < 2:
        raise ValueError(f"it must hold one {_KIND}, but the shape is {combiners.shape}")
    return combiners[:, None] if combiners.ndim == 2 and len(combiners) > combiners.shape[1] else combiners


def for_each_snapshot(combiners: np.ndarray, recording: Recording) -> tuple[np.ndarray, list[str]]:
    """Combiners (T, chains, M) from fewer, each of which served several snapshots, and a note on which."""
    if combiners.shape[:-3] not in ((), recording.batch):
        raise ValueError(
            f"the axes before (T, chains, M) must be the batch's, {recording.batch}: see --batch-axis"
        )
    shape, count = recording.pooled_shape, math.prod(combiners.shape[-3:-2])
    if count in (1, total := math.prod(shape)):
        return combiners, []
    orders = {
        f"the {count} combiners go along axis {axis}": np.indices(shape, sparse=True)[at]
        + np.zeros(shape, int)
        for at, axis in enumerate(recording.pooled_axes)
        if shape[at] == count
    }
    if not orders and total % count == 0 and total in shape:
        each, snapshots = total // count, np.arange(total)
        orders[f"each of the {count} combiners serves {each} snapshots in a row"] = snapshots // each
        orders[f"the {count} combiners are gone through {each} times"] = snapshots % count
    if not orders:
        variable = recording.variable
        raise ValueError(
            f"its {count} combiners fit neither the {total} snapshots of {variable.name} {variable.shape}, "
            "nor one of its axes, nor an equal number of snapshots each"
        )
    note = next(iter(orders))
    if len(orders) > 1:
        block = next(next(recording.runs()))
        powers = np.abs(block.values[0, :, :_SAMPLE]) ** 2
        note = max(orders, key=lambda note: _explained(powers, orders[note].ravel()[: powers.shape[1]]))
    return combiners.take(orders[note].ravel(), -3), [
        note + ", as the outputs' powers show" * (len(orders) > 1)
    ]


def _explained(powers: np.ndarray, groups: np.ndarray) -> float:
    """The part of the variance of `powers` (chains, t) that lies between the groups, up to a constant."""
    sizes = np.maximum(np.bincount(groups), 1)
    return float(sum(np.sum(np.bincount(groups, chain) ** 2 / sizes) for chain in powers))
