"""Patches that tile the directions and distances round an array, and can be split where the power is."""

from dataclasses import dataclass, replace

import numpy as np

from asfest.model.directions import Aperture, Directions, places_in_runs

# Steps round the unit interval, and the unit square, whose multiples cover them most evenly.
_GOLDEN_STEPS = {2: [0.618034], 3: [0.754878, 0.569840]}
_OVERLAP = 1.5  # a patch's parts reach into its neighbours, which may have been left whole


@dataclass(frozen=True, eq=False)
class Patches:
    """Boxes in three coordinates: `Aperture.cones`' two angles, and 1/distance up to 1/`nearest`.

    centres, widths: (G, 3).
    density: how many of each one's size would fill a beam, (G,).
    """

    aperture: Aperture
    nearest: float | None
    centres: np.ndarray
    widths: np.ndarray
    density: np.ndarray

    @classmethod
    def covering(
        cls, aperture: Aperture, nearest: float | None, per_beam: float, per_depth: float
    ) -> "Patches":
        """So many to a beam's width along each axis, and to its depth in distance."""
        angles, widths = aperture.cones(per_beam)
        rings = aperture.rings(aperture.unit_at(angles), per_depth, nearest)
        steps = np.repeat(1 / (nearest or np.inf) / np.maximum(rings - 1, 1), rings)
        centres = np.c_[np.repeat(angles, rings, axis=0), steps * places_in_runs(rings)]
        density = np.full(len(steps), per_beam ** min(aperture.dimensions, 2) * (per_depth if nearest else 1))
        return cls(aperture, nearest, centres, np.c_[np.repeat(widths, rings, axis=0), steps], density)

    @property
    def resolved(self) -> np.ndarray:
        """The numbers of the coordinates that the array can tell."""
        return np.flatnonzero([True, self.aperture.dimensions > 1, self.nearest is not None])

    @property
    def sizes(self) -> np.ndarray:
        """Their widths (G,) in beams, with the overlap."""
        return _OVERLAP * self.density ** (-1 / len(self.resolved))

    @property
    def directions(self) -> Directions:
        """Those of the centres."""
        with np.errstate(divide="ignore"):
            return Directions(self.aperture.unit_at(self.centres), 1 / self.centres[:, 2])

    def split(self, counts: np.ndarray) -> "Patches":
        """Each patch as its number (G,) of parts, which lie on a lattice in it. One part is the patch."""
        centres, widths, density, count = (
            np.repeat(each, counts, axis=0) for each in (self.centres, self.widths, self.density, counts)
        )
        place, resolved = places_in_runs(counts) - (count - 1) / 2, self.resolved
        steps = _GOLDEN_STEPS.get(len(resolved), [])
        offsets = np.c_[place / count, (np.outer(place, steps) + 0.5) % 1 - 0.5]
        centres[:, resolved] += _OVERLAP * offsets * widths[:, resolved]
        centres[:, 2] = np.clip(centres[:, 2], 0, 1 / (self.nearest or np.inf))
        shrunk = count ** (-1 / len(resolved))
        return replace(self, centres=centres, widths=widths * shrunk[:, None], density=density * count)
