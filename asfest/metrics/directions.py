"""Errors of directions: the angle of each path or cluster, and the dominant eigenvectors."""

from typing import Literal

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array, csgraph

from asfest.contract import describe
from asfest.metrics.answer import Answer
from asfest.metrics.clusters import LEAST_CLUSTER_SHARE, OCCUPIED_LEVEL
from asfest.metrics.distances import unit_power
from asfest.metrics.link import strongest
from asfest.metrics.sharing import kept
from asfest.metrics.truth import Truth
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.checks import scalar
from asfest.model.exact import axes_of
from asfest.model.grid import Grid
from asfest.model.parameters import has_known_angles


@describe(title="Angle error (degrees)")
def angle_error_deg(answer: Answer, truth: Truth, *, beamwidths: float = 1.0) -> np.ndarray:
    """Mean angle between each true path or cluster and the estimated one that is matched to it, in degrees.

    beamwidths: how far an estimated one may lie outside a true one, and still be matched to it.
    """
    return _matched(answer, beamwidths)[0]


@describe(title="Missed paths or clusters")
def missed_sources(answer: Answer, truth: Truth, *, beamwidths: float = 1.0) -> np.ndarray:
    """Number of true paths or clusters to which no estimated one is matched."""
    return _matched(answer, beamwidths)[1]


@describe(title="False paths or clusters")
def false_sources(answer: Answer, truth: Truth, *, beamwidths: float = 1.0) -> np.ndarray:
    """Number of estimated paths or clusters that are matched to no true one."""
    return _matched(answer, beamwidths)[2]


@describe(title="SGCS")
def sgcs(
    answer: Answer, truth: Truth, *, layers: int = 1, link: Literal["uplink", "downlink"] = "uplink"
) -> np.ndarray:
    """Squared generalised cosine similarity of the dominant eigenvectors: 1 is perfect.

    That is |uᴴũ|² for the true and the estimated eigenvector of each rank, in the mean over `layers` ranks.
    """
    dominant = strongest(layers, "layers", truth)
    estimated, true = (_eigenvectors(owner, link)[..., dominant] for owner in (answer, truth))
    return np.mean(np.abs(np.vecdot(true.mT, estimated.mT)) ** 2, axis=1)


@kept
def _eigenvectors(owner: Answer | Truth, link: str) -> np.ndarray:
    return np.linalg.eigh(owner.covariance if link == "uplink" else owner.downlink_covariance).eigenvectors


@kept
def _matched(answer: Answer, beamwidths: float) -> np.ndarray:
    """The mean angle error, the misses and the false ones: shape (3, N).

    The many rays of a ray tracer or of TR 38.901 are no sources that one could name. There, the sources of
    both ASFs are their clusters on the study's cells.
    """
    truth, reach = answer.truth, scalar(beamwidths, "beamwidths", 1e-6, 1e6)
    array = truth.uniform_array
    if truth.asf.is_path_list or has_known_angles(truth.asf):
        true, estimated = (_clusters(power, truth.grids) for power in (truth.power, answer.power))
    else:
        true = _slots(truth.asf)
        estimated = (
            _clusters(answer.own_power, answer.own_grids) if answer.paths is None else _slots(answer.paths)
        )
    return np.transpose([_match(*pair, array, reach) for pair in zip(true, estimated, strict=True)])


def _slots(asf: Ensemble) -> list[np.ndarray]:
    """For each ASF, the `axes_of` the clusters or paths that hold enough of its power."""
    strong = asf.power > LEAST_CLUSTER_SHARE * asf.power.sum(axis=1, keepdims=True)
    return [axes_of(asf[row : row + 1, slots]) for row, slots in enumerate(strong)]


def _clusters(power: np.ndarray, grids: tuple[Grid, Grid]) -> list[np.ndarray]:
    """The same for the clusters in cell powers."""
    clusters = []
    for cells in power.reshape(len(power), -1, power.shape[-1]):
        labels = _label_patches(cells)
        inside = cells * (labels == np.arange(1, labels.max() + 1)[:, None, None])
        clusters.append(
            np.array([_extent(inside.sum(axis=2), grids[0]), _extent(inside.sum(axis=1), grids[1])])
        )
    return clusters


def _label_patches(power: np.ndarray) -> np.ndarray:
    """`label_clusters` for one ASF over both angles (G_η, G), where cells that share a side are joined."""
    share, cell = unit_power(power.ravel()), np.arange(power.size).reshape(power.shape)
    occupied = share > OCCUPIED_LEVEL / power.size
    pairs = np.hstack([[cell.ravel(), np.roll(cell, 1, axis).ravel()] for axis in (0, 1)])
    pairs = pairs[:, occupied[pairs].all(axis=0)]
    graph = coo_array((np.ones(pairs.shape[1]), pairs), shape=(power.size, power.size))
    patch = csgraph.connected_components(graph, directed=False)[1]
    strong = np.bincount(patch, share * occupied) >= LEAST_CLUSTER_SHARE
    return (np.cumsum(strong) * strong)[patch].reshape(power.shape)


def _extent(power: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The mean round the circle of each cluster's powers (K, G), and the width of its cells."""
    turn = 2 * np.pi * grid.spacing
    centre = np.angle(power @ np.exp(1j * turn * (grid.xi - grid.window_centre))) / turn + grid.window_centre
    return centre, np.count_nonzero(power, axis=1) * 2 * grid.sector / grid.cells


def _match(true: np.ndarray, estimated: np.ndarray, array: Array, reach: float) -> tuple[float, int, int]:
    """Pair as many as are within reach of each other, at the least total distance."""
    counts, spacing = np.reshape([array.rows, array.columns, array.row_spacing, array.spacing], (2, 2, 1, 1))
    seen = counts > 1
    centre, width = true[:, 0, :, None] * seen, true[:, 1, :, None]
    offset = (estimated[:, 0, None] - centre) * seen
    offset -= np.round(offset * spacing) / spacing  # to the nearest alias
    distance = np.hypot(*(offset * counts * spacing))  # in beamwidths
    near = np.hypot(*(np.maximum(np.abs(offset) - width / 2, 0) * counts * spacing)) <= reach
    rows, columns = linear_sum_assignment(np.where(near, distance, 1 + distance.sum()))
    rows, columns = rows[near[rows, columns]], columns[near[rows, columns]]
    chord = _direction(centre[:, rows, 0]) - _direction(centre[:, rows, 0] + offset[:, rows, columns])
    errors = np.degrees(2 * np.arcsin(np.linalg.norm(chord, axis=0) / 2))
    return errors.mean() if len(rows) else np.nan, near.shape[0] - len(rows), near.shape[1] - len(rows)


def _direction(angles: np.ndarray) -> np.ndarray:
    """The unit vectors (3, n) in front of the array that lie nearest to (η, ξ)."""
    vectors = np.vstack([angles, np.sqrt(np.maximum(1 - (angles**2).sum(axis=0), 0))])
    return vectors / np.linalg.norm(vectors, axis=0)
