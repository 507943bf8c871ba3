"""The table of clusters in the estimate of an array of any shape."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from asfest.measurement.clusters import BLUR_BEAMS, FOOT, VALLEY, Cluster
from asfest.metrics.clusters import LEAST_CLUSTER_SHARE, OCCUPIED_LEVEL
from asfest.model.directions import Directions
from asfest.model.geometry import Geometry

_MOST_CELLS = 2000  # the strongest, whose distances from each other are all held
_MOST_PEAKS = 100  # no more clusters can have their least share
_LINK_BEAMS = (0.4, 1.0)  # how far apart neighbours in a cluster may be, in the finest and the coarsest table
_NARROW_BEAMS = 1.2  # a smaller cluster has no ripples to smooth, and may be two sharp paths
_SECOND_PATH = 0.25  # of the first, so that what leaks from a lone path makes none
_FAR_BEAMS = 0.2  # a wave front that is bent by less is not told from a plane one
_NEAR_SHARE = 1 / 3  # of 1/nearest. On a small array, whose table has only two distances, this tells them

_Gaps = Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Group(NamedTuple):
    """A cluster's cells, those that place its centre, being within a beam of its core, and that core."""

    cells: np.ndarray
    central: np.ndarray
    core: np.ndarray


def point_clusters(power: np.ndarray, array: Geometry) -> list[Cluster]:
    """The peaks of `power` (G,) that deep valleys set apart, each with the cells nearest to it.

    A cluster has its `share` of the power, and the strongest comes first. With positions it has the
    `azimuth_deg`, `elevation_deg` and `distance` of its centre, and the `width_deg` of a flat cluster with
    the same variance along its longest axis. With a table of steering vectors it has its peak's `column`.
    """
    if not (np.isfinite(power).all() and power.any()):
        return []
    share, gaps = power / power.sum(), _gaps_in_beams(array)
    cells = np.argsort(-share, kind="stable")[:_MOST_CELLS]
    floor = max(2 * np.median(share), OCCUPIED_LEVEL / len(share))
    cells = cells[: max(np.count_nonzero(share > floor), 1)]
    step = np.sort(gaps(cells[:1], np.arange(len(share)))[0])[:3].max()
    link, table = np.clip(1.5 * step, *_LINK_BEAMS), []  # diagonal neighbours too
    for group in _groups(cells, share, gaps, max(BLUR_BEAMS, link / 3), link, floor / 2):
        is_narrow = gaps(group.core, group.core).max() < _NARROW_BEAMS
        for own in (
            _groups(group.cells, share, gaps, 1e-3, link, floor / 2, _SECOND_PATH) if is_narrow else [group]
        ):
            table.append(_described(own.central, share, array) | {"share": float(share[own.cells].sum())})
    return sorted(table, key=lambda cluster: -cluster["share"])


def _gaps_in_beams(array: Geometry) -> _Gaps:
    """A function that gives the distances between two lists of cells."""
    if array.positions is not None:
        places = array.aperture.in_beams(array.directions)
        return lambda first, second: cdist(places[first], places[second])
    table = array.operators().table

    def by_likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Those of a line's responses that are as much alike: |aᴴb|² is about exp(−π²d²/3) there."""
        likeness = np.abs(table[first].conj() @ table[second].T / array.ports) ** 2
        return np.sqrt(-3 * np.log(np.clip(likeness, 1e-30, 1))) / np.pi

    return by_likeness


def _groups(
    cells: np.ndarray,
    share: np.ndarray,
    between: _Gaps,
    blur: float,
    link: float,
    floor: float,
    least: float = 0,
) -> list[_Group]:
    """The clusters among some `cells`, whose peaks stand clear of the `floor` and reach `least` of the first.

    blur, link: in beams, the smoothing before valleys are sought, and the greatest gap between neighbours.
    """
    own, gaps = share[cells], between(cells, cells)
    heights, linked = np.exp(-0.5 * (gaps / blur) ** 2) @ own, gaps < link
    peaks, graph = np.flatnonzero(heights >= np.max(linked * heights, axis=1)), csr_array(linked)
    cores, tops = np.zeros(len(cells), dtype=int), [np.inf]
    for peak in peaks[np.argsort(-heights[peaks])][:_MOST_PEAKS]:
        is_low = VALLEY * own[linked[peak]].max() <= floor or heights[peak] < least * heights.max()
        if cores[peak] or (len(tops) > 1 and is_low):
            continue
        high = np.flatnonzero(heights > VALLEY * heights[peak])
        regions = connected_components(graph[high][:, high], directed=False)[1]
        if not cores[core := high[regions == regions[high == peak]]].any():
            cores[core] = len(tops)
            tops.append(heights[peak])
    to_cores = gaps[:, cores > 0]
    nearest, is_central = cores[cores > 0][to_cores.argmin(axis=1)], to_cores.min(axis=1) < 1
    labels = nearest * (is_central | (heights > FOOT * np.array(tops)[nearest]))
    groups = (
        _Group(cells[labels == label], cells[(labels == label) & is_central], cells[cores == label])
        for label in range(1, len(tops))
    )
    return [group for group in groups if share[group.cells].sum() >= LEAST_CLUSTER_SHARE]


def _described(cells: np.ndarray, share: np.ndarray, array: Geometry) -> Cluster:
    if array.positions is None:
        return {"column": int(cells[share[cells].argmax()])}
    points, weights = array.directions[cells], share[cells] / share[cells].sum()
    unit, nearness = weights @ points.unit, weights @ (1 / points.distance)
    unit /= np.linalg.norm(unit) or 1.0
    is_bent = array.aperture.focus(unit[None])[0] * nearness > _FAR_BEAMS
    is_near = is_bent or nearness * (array.nearest or 0) > _NEAR_SHARE
    centre = Directions(unit, np.array(1 / nearness if is_near else np.inf))
    variance = np.linalg.eigvalsh((offsets := points.unit - unit).T * weights @ offsets)[-1]
    return {
        "azimuth_deg": float(centre.azimuth_deg),
        "elevation_deg": float(centre.elevation_deg),
        "distance": float(centre.distance),
        "width_deg": float(np.degrees(np.sqrt(12 * abs(variance)))),
    }
