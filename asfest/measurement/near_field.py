"""How much of a covariance near sources explain, and how near they are."""

import contextlib
from functools import lru_cache

import numpy as np

from asfest.measurement.pursuit import pursue_correlation
from asfest.measurement.structure import Fit
from asfest.model.directions import Directions, at_distances
from asfest.model.geometry import Geometry
from asfest.model.positions import within_limits
from asfest.model.table import TableOperators

_MOST_ELEMENTS = 96  # a choice of so many, from the whole aperture, stands for a larger array
_MOST_POINTS = 2**15
_PER_BEAM = (4.0, 3.0, 2.0)
_NEAREST_SHARE = 0.1
_MARGIN = 0.75


def near_fit(covariance: np.ndarray, array: Geometry, n_snapshots: np.ndarray) -> tuple[float, float]:
    """The share of the `array`'s misfit that near sources leave, and a distance a little under theirs.

    The share is infinite where the array is too large to search.
    """
    if (search := _search(array)) is None:
        return np.inf, np.inf
    elements, points, table = search
    polarisations = array.polarisations
    ports = (polarisations * elements[:, None] + np.arange(polarisations)).ravel()
    covariance, part = covariance[np.ix_(ports, ports)], Geometry(table=table.T, polarisations=polarisations)
    sampling = float(Fit.of(covariance).products / n_snapshots)
    given = points.distance >= (array.nearest or np.inf)
    before, after = (
        pursue_correlation(covariance, part, TableOperators(polarisations, rows), sampling)
        for rows in (table[given], table)
    )
    if before.rest <= sampling or not after.power.any():
        return np.inf, np.inf
    weights = after.power[0, 0] ** 2  # a quick fit strews some power everywhere
    distance = np.quantile(points.distance, _NEAREST_SHARE, method="inverted_cdf", weights=weights)
    return (after.rest - sampling) / (before.rest - sampling), _MARGIN * float(distance)


def allowed_nearest(array: Geometry, distance: float) -> float:
    """A round value from this `distance` on that `nearest` takes, if the array is not too large."""
    for step in range(12):
        with contextlib.suppress(ValueError):
            nearest = float(f"{distance * 1.25**step:.2g}")
            within_limits(array.aperture.positions, nearest, array.polarisations)
            return nearest
    return float(f"{distance:.2g}")


@lru_cache(maxsize=1)
def _search(array: Geometry) -> tuple[np.ndarray, Directions, np.ndarray] | None:
    """The elements that are used, points from as near as is affordable, and their responses (G, elements)."""
    aperture = array.aperture
    affordable = [n for n in _PER_BEAM if aperture.rough_count(n) < _MOST_POINTS / 4]
    for widths in 2.0 ** np.arange(-1, 8):
        for per_beam in affordable:
            unit, nearest = aperture.covering(per_beam), widths * 2 * aperture.radius
            if (rings := aperture.rings(unit, per_beam, nearest)).sum() <= _MOST_POINTS:
                points = at_distances(unit, rings, nearest)
                elements = np.sort(np.random.default_rng(0).permutation(array.elements)[:_MOST_ELEMENTS])
                phases = (2 * np.pi * points.advances(aperture.positions[elements])).astype(np.float32)
                return elements, points, np.cos(phases) + 1j * np.sin(phases)
    return None
