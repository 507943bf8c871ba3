"""Find the uniform array that a geometry's positions make up, however it is turned and numbered."""

from functools import lru_cache

import numpy as np

from asfest.model.array import Array
from asfest.model.geometry import Geometry

_TOLERANCE = 2e-3  # wavelengths, which is under 1° of phase


@lru_cache(maxsize=4)
def lattice_of(geometry: Geometry) -> tuple[Array, np.ndarray] | None:
    """That array, and the geometry's number of each of its ports. None unless they fill a rectangle."""
    if geometry.positions is None or geometry.aperture.dimensions == 3:
        return None
    centred = geometry.aperture.positions
    offsets = centred - centred[np.argmax(np.linalg.norm(centred, axis=1))]  # from a corner
    offsets_by_length = offsets[np.argsort(np.linalg.norm(offsets, axis=1))[1:]]
    first = offsets_by_length[0]
    aside = np.linalg.norm(np.cross(offsets_by_length, first), axis=1) > first @ first / 2
    steps = np.array([first, *offsets_by_length[aside][:1]])
    steps = steps[
        np.argsort(-np.abs(steps[:, 2]) / np.linalg.norm(steps, axis=1))
    ]  # the rows lie above each other
    steps *= np.sign(steps[range(len(steps)), np.abs(steps).argmax(axis=1)])[:, None]
    places = np.rint(offsets @ np.linalg.pinv(steps)).astype(np.int64)
    places -= places.min(axis=0)
    # A fit to all positions gives the spacings more exactly than a corner's neighbours do.
    steps = np.linalg.lstsq(middled := places - places.mean(axis=0), centred)[0]
    shape, spacings = places.max(axis=0) + 1, np.linalg.norm(steps, axis=1).round(9).tolist()
    numbers = np.ravel_multi_index(tuple(places.T), shape)
    skew = abs(steps[0] @ steps[-1]) / spacings[0] if len(steps) == 2 else 0.0
    if max(np.abs(middled @ steps - centred).max(), skew) > _TOLERANCE:
        return None
    if not shape.prod() == len(np.unique(numbers)) == len(numbers):
        return None
    rows, polarisations = len(numbers) // int(shape[-1]), geometry.polarisations
    array = Array(rows, int(shape[-1]), polarisations, spacings[-1], spacings[0] if rows > 1 else None)
    return array, np.add.outer(polarisations * np.argsort(numbers), np.arange(polarisations)).ravel()
