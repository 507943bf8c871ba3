"""What the network sees of a recording: the stops and their misfits at each node, and the conditions."""

from functools import lru_cache

import numpy as np

from asfest.estimators.auto.arrays.candidates import MOST_TRAINED_RATIO, Stops, even_nodes
from asfest.kernels.arrays.outputs import Outputs
from asfest.learning.arrays.blend import Inputs
from asfest.model import stokes
from asfest.model.array import Array
from asfest.model.grid import Grid

SIGNED_MARKS = (-4, -2)  # the features that change their sign when η, or ξ, is mirrored
# The other numbers below only bring each feature to a range of about ±2, and hold it inside what the training
# draws cover. The weights depend on them all.
_LARGEST_FEATURE = 8  # keeps a recording unlike any in training from driving the network far out
_SIZE_RANGES = [1, 0.25, 1 / 16, 1 / 64], [12, 16, 256, 1]  # of rows, columns/8, T/64 and chains/M


def inputs(outputs: Outputs, stops: Stops, grids: tuple[Grid, Grid]) -> Inputs:
    """All in the outputs' unit of power."""
    array, (vertical, horizontal) = stops.array, stops.interpolation
    elements, nodes = array.elements, vertical.shape[1] * horizontal.shape[1]
    n_snapshots = min(outputs.n_snapshots, MOST_TRAINED_RATIO * array.ports**2 / outputs.chains)
    root, noise, late = np.sqrt(n_snapshots), max(stops.iterates[-1].noise, 1e-5), stops.iterates[-1].slopes

    area = np.outer(stops.axes[0].shares, stops.axes[1].shares)[None]
    power = stops.power.astype(np.float32)
    density = nodes * (vertical.T @ power @ horizontal)
    level = density[:, 0] + 1e-12
    squares = nodes * (vertical.T @ (stops.power[-1, 0] ** 2 / area[0]).astype(np.float32) @ horizontal)
    sums = np.stack([*(step.slopes.sums for step in stops.iterates), stops.loaded_sums])
    scans = stops.at_nodes.scan(sums).astype(np.float32)
    seen, expected = np.maximum(scans[:, :, 0], 1e-6).swapaxes(0, 1)
    precision = expected[2] / elements  # one over the density that the late stop expects to see
    detected = np.log1p(level * precision * root)
    total = stops.power[-1].sum(axis=(1, 2), keepdims=True)
    polarisation = total / total[0]
    maps = [
        detected[2],
        *(2 * (detected[:2] - detected[2])),
        np.log1p(level[2] / noise) / 3,
        np.log(level[2] + 1e-3) / 3,
        np.log(precision * noise * array.ports / outputs.chains + 1e-5) / 3,
        *np.arcsinh(root * np.log(seen / expected + 1e-3)),
        np.log((squares + 1e-12) / (level[2] ** 2 + 1e-12)),
        *(stokes.polarised_power(density[[0, 2]])[:, 0] / level[[0, 2]]),
        np.tensordot(polarisation[1:, 0, 0], density[2, 1:], 1) / level[2],
        *_marks(array, grids),
    ]
    sizes = np.array([array.rows, array.columns / 8, n_snapshots / 64, outputs.chains / array.ports])
    costs = [n_snapshots * (step.slopes.cost - late.cost) / array.ports for step in stops.iterates[:2]]
    conditions = [
        *np.log(np.clip(sizes, *_SIZE_RANGES)) / 1.5,
        np.log(min(noise, 1)) / 3 + 1,
        np.log(max(1 - noise, 0.03)),
        np.log(np.clip(outputs.chains - stops.iterates[-1].noise * array.traces(late.sums[1]), 0.3, 100))
        - 1.5,
        *np.arcsinh(costs),
        np.log(np.clip(len(outputs.shares), 1, 16)) / 2,
        array.polarisations - 1,
        np.linalg.norm(polarisation[1:]),
        not outputs.noise_known,
    ]
    parts = (
        np.clip(np.stack(maps, axis=-1), -_LARGEST_FEATURE, _LARGEST_FEATURE),
        np.clip(np.array(conditions), -_LARGEST_FEATURE, _LARGEST_FEATURE),
        density[2],
        1 / (precision[None] * np.sqrt(outputs.n_snapshots) + 1),
        polarisation,
        power,
        area,
    )
    return Inputs(*(part.astype(np.float32, copy=False) for part in parts))


def untrained_excess(outputs: Outputs) -> float:
    """The log of how many more snapshots there are than in any training draw, or 0."""
    return float(np.log(max(outputs.snapshots_per_port / MOST_TRAINED_RATIO, 1)))


@lru_cache(maxsize=2)
def _marks(array: Array, grids: tuple[Grid, Grid]) -> list[np.ndarray]:
    """Five maps: where no real direction lies, and for each axis how near its ends are and which is nearer.

    At another carrier, power that has spilt over the end of a window belongs back.
    """
    (vertical, horizontal), _ = even_nodes(array, grids)
    axes = np.meshgrid(vertical.centres, horizontal.centres, indexing="ij")
    radius, marks = np.zeros_like(axes[0]), []
    for u, grid, size in zip(axes, grids, (array.rows, array.columns), strict=True):
        radius += (size > 1) * (u / (2 * grid.spacing) + grid.window_centre) ** 2
        nearness = 2 * (size > 1) * (grid.span == 1) * np.exp(-size * (1 - np.abs(u)))
        marks += [nearness * np.sign(u), nearness * (1 if grid.spacing == 0.5 else -1)]
    return [np.clip(max(array.rows, array.columns) * (np.sqrt(radius) - 1), 0, 2), *marks]
