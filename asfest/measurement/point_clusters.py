"""The table of clusters in the estimate of an array of any shape."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from asfest.measurement.clusters import BLUR_BEAMS, FOOT, VALLEY, Cluster
from asfest.metrics.clusters import LEAST_CLUSTER_SHARE, OCCUPIED_LEVEL
from asfest.model.directions import Directions
from asfest.model.geometry import Geometry

_MOST_CELLS = 2000  # the strongest, whose distances from each other are all held
_LINK_BEAMS = (0.4, 1.0)  # how far apart neighbours in a cluster may be, in the finest and the coarsest table
_FAR_BEAMS = 0.2  # a wave front that is bent by less is not told from a plane one

_Gaps = Callable[[np.ndarray, np.ndarray], np.ndarray]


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
    labels = _labels(share[cells], gaps(cells, cells), min(step, _LINK_BEAMS[1]), floor / 2)
    table = [
        _described(own, share[own], array)
        for own in (cells[labels == label] for label in range(1, labels.max() + 1))
        if share[own].sum() >= LEAST_CLUSTER_SHARE
    ]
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


def _labels(share: np.ndarray, gaps: np.ndarray, step: float, floor: float) -> np.ndarray:
    """Each cell's cluster, counted from 1, or 0 where it belongs to none. `step` is the cells' usual gap."""
    heights = np.exp(-0.5 * (gaps / max(BLUR_BEAMS, step / 2)) ** 2) @ share
    linked = gaps < np.clip(1.5 * step, *_LINK_BEAMS)
    peaks = np.flatnonzero(heights >= np.max(linked * heights, axis=1))
    cores, tops = np.zeros(len(share), dtype=int), [np.inf]
    for peak in peaks[np.argsort(-heights[peaks])]:
        top = heights[peak]
        if len(tops) > 1 and (top < 1e-3 * tops[1] or VALLEY * share[linked[peak]].max() <= floor):
            continue
        high = np.flatnonzero(heights > VALLEY * top)
        if not cores[peak]:
            regions = connected_components(linked[np.ix_(high, high)], directed=False)[1]
            if not cores[core := high[regions == regions[high == peak]]].any():
                cores[core] = len(tops)
                tops.append(top)
    to_cores = gaps[:, cores > 0]
    nearest = cores[cores > 0][to_cores.argmin(axis=1)]
    is_near = to_cores.min(axis=1) < _LINK_BEAMS[1]
    return nearest * (is_near | (heights > FOOT * np.array(tops)[nearest]))


def _described(cells: np.ndarray, shares: np.ndarray, array: Geometry) -> Cluster:
    if array.positions is None:
        return {"column": int(cells[shares.argmax()]), "share": float(shares.sum())}
    points, weights = array.directions[cells], shares / shares.sum()
    unit, nearness = weights @ points.unit, weights @ (1 / points.distance)
    unit /= np.linalg.norm(unit) or 1.0
    is_near = array.aperture.focus(unit[None])[0] * nearness > _FAR_BEAMS
    centre = Directions(unit, np.array(1 / nearness if is_near else np.inf))
    variance = np.linalg.eigvalsh((offsets := points.unit - unit).T * weights @ offsets)[-1]
    return {
        "azimuth_deg": float(centre.azimuth_deg),
        "elevation_deg": float(centre.elevation_deg),
        "distance": float(centre.distance),
        "width_deg": float(np.degrees(np.sqrt(12 * abs(variance)))),
        "share": float(shares.sum()),
    }
