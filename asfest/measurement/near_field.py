"""How much of a covariance near sources explain, and how near they are."""

import contextlib
from functools import lru_cache
from typing import NamedTuple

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


class NearFit(NamedTuple):
    """What near sources make of a misfit.

    left: the share of it that they leave.
    distance: a little under theirs.
    conjugated: whether the data follow the opposite sign convention, so that the wavefront curves outwards.
    """

    left: float
    distance: float
    conjugated: bool


def near_fit(covariance: np.ndarray, array: Geometry, n_snapshots: np.ndarray) -> NearFit | None:
    """That of one covariance (M, M), unless the `array` fits already or is too large to search.

    So many points explain a part of anything. Those that curve the other way explain as much by chance, so
    only what the better curve gains over the worse one counts.
    """
    if (search := _search(array)) is None:
        return None
    elements, points, table = search
    polarisations = array.polarisations
    ports = (polarisations * elements[:, None] + np.arange(polarisations)).ravel()
    covariance, part = covariance[np.ix_(ports, ports)], Geometry(table=table.T, polarisations=polarisations)
    sampling = float(Fit.of(covariance).products / n_snapshots)
    given = table[points.distance >= (array.nearest or np.inf)]
    before, inwards, outwards = (
        pursue_correlation(matrix, part, TableOperators(polarisations, rows), sampling)
        for matrix, rows in ((covariance, given), (covariance, table), (covariance.conj(), table))
    )
    conjugated = outwards.rest < inwards.rest
    after, other = (outwards, inwards) if conjugated else (inwards, outwards)
    if (misfit := min(before.rest, other.rest) - sampling) <= 0 or not after.power.any():
        return None
    weights = after.power[0, 0] ** 2  # a quick fit strews some power everywhere
    distance = np.quantile(points.distance, _NEAREST_SHARE, method="inverted_cdf", weights=weights)
    return NearFit((after.rest - sampling) / misfit, _MARGIN * float(distance), conjugated)


def allowed_nearest(array: Geometry, distance: float) -> float:
    """The `distance` rounded, or up to twice as much where the table would exceed its limit."""
    values = [float(f"{distance * 1.25**step:.2g}") for step in range(4)]
    for nearest in values:
        with contextlib.suppress(ValueError):
            within_limits(array.aperture.positions, nearest, array.polarisations)
            return nearest
    return values[0]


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
