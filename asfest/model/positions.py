"""Check what a user says of an array of any shape, and build its `Geometry`."""

from typing import Any

import numpy as np

from asfest.model import checks
from asfest.model.geometry import MOST_TABLE_ENTRIES, Geometry

MOST_APERTURE = 2048.0  # wavelengths across
LEAST_DISTANCE = 0.25  # of that width. Nearer sources lie among the elements, where a direction means little
# The usual gap between neighbours, in wavelengths. Half a wavelength in metres is under the first from
# 1.7 GHz, and in millimetres it is over the second up to 30 GHz.
_USUAL_GAPS = (0.09, 5.0)
_SAME_PLACE = 1e-4  # wavelengths


def checked_positions(positions: Any) -> np.ndarray:
    """Finite real numbers of shape (n, 3)."""
    array = checks.numbers(positions, "positions")
    if array.ndim != 2 or array.shape[1] != 3:
        hint = ": transpose them" if array.ndim == 2 and len(array) == 3 else ""
        raise ValueError(
            f"positions must have shape (M, 3), with x, y and z in a row, not {array.shape}{hint}"
        )
    checks.scalar(len(array), "the number of positions", 2, checks.MAX_ANTENNAS)
    if array.dtype.kind == "c" or not np.isfinite(array).all():
        raise ValueError("positions must be finite real numbers, with no NaN")
    return array.astype(np.float64)


def first_at_place(positions: np.ndarray) -> np.ndarray:
    """For each position (n,), the number of the first that coincides with it."""
    return np.argmax(_gaps(positions) < _SAME_PLACE, axis=1)


def geometry_of(positions: Any, nearest: Any = None, polarisations: int = 1) -> Geometry:
    """The array with elements at these `positions`, unless they coincide or look like the wrong unit."""
    positions = checked_positions(positions)
    gaps = _gaps(positions)
    np.fill_diagonal(gaps, np.inf)
    to_neighbour, (least, most) = gaps.min(axis=1), _USUAL_GAPS
    if (usual := np.median(to_neighbour)) < least and usual > _SAME_PLACE:
        raise ValueError(
            f"neighbouring positions lie {usual:.2g} apart, which looks like metres: their unit must be "
            f"the wavelength, and they must be at least {least} apart"
        )
    if to_neighbour.min() < _SAME_PLACE:
        first, second = np.unravel_index(np.argmin(gaps), gaps.shape)
        raise ValueError(
            f"the positions {first} and {second} coincide. Ports may share a place only as two "
            "polarisations, and then every element has both"
        )
    if to_neighbour.min() > most:
        raise ValueError(
            f"no two positions are under {to_neighbour.min():.3g} apart, which looks like millimetres: "
            f"their unit must be the wavelength, and some must be at most {most:g} apart"
        )
    return within_limits(positions, nearest, polarisations)


def within_limits(positions: np.ndarray, nearest: Any, polarisations: int) -> Geometry:
    """The array at sound `positions`, unless it is too large, or `nearest` is too near."""
    width = 2 * Geometry(positions).aperture.radius
    if not width <= MOST_APERTURE:
        raise ValueError(
            f"the array is {width:.4g} wavelengths across, but the limit is {MOST_APERTURE:g}: "
            "check that the positions' unit is the wavelength"
        )
    if nearest is not None:
        nearest = checks.scalar(nearest, "nearest (in wavelengths)", 0, np.inf)
        if nearest < LEAST_DISTANCE * width:
            raise ValueError(
                f"nearest is {nearest:g} wavelengths, but the least distance is a quarter of the array's "
                f"width, {LEAST_DISTANCE * width:.4g}: check that it is in wavelengths"
            )
    geometry = Geometry(positions, None if nearest == np.inf else nearest, polarisations)
    geometry.grids()  # refuses too many directions
    return geometry


def geometry_of_table(steering: Any, ports: int, source: str = "data") -> Geometry:
    """The array that has these steering vectors (M, G). Errors say that `source` has so many `ports`."""
    table = checks.numbers(steering, "steering")
    if table.ndim != 2 or len(table) != ports or not table.size:
        hint = ": transpose it" if table.ndim == 2 and table.shape[1] == ports else ""
        raise ValueError(
            f"steering must have shape ({ports}, G), a column for each direction, since the {source} have "
            f"{ports} ports, not {table.shape}{hint}"
        )
    if table.size > MOST_TABLE_ENTRIES:
        raise ValueError(f"steering has {table.size:,} entries, but the limit is {MOST_TABLE_ENTRIES:,}")
    if not np.isfinite(table).all():
        raise ValueError("there is NaN or infinity in steering")
    if not (largest := np.abs(table).max(axis=0)).all():
        raise ValueError(f"column {np.argmin(largest)} of steering is zero: leave it out")
    table = np.divide(table, largest, dtype=np.complex128)
    table /= np.linalg.norm(table, axis=0) / np.sqrt(ports)
    return Geometry(table=table)


def _gaps(positions: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in positions.T))
