"""Directions and points round an array of any shape: what they are, and how to cover them evenly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

_LEAST_THICKNESS = 0.1  # wavelengths. Along a thinner axis, no direction moves the phases by over 10° rms
_ARC_SAMPLES = 2049
_BLOCK_ENTRIES = 2**17  # of a table at a time, so that the table is the only large array


@dataclass(frozen=True, eq=False)
class Directions:
    """Sources as an array's centre sees them. Broadside is +x, a row lies along y, and z is up.

    unit: the unit vectors towards them, (..., 3).
    distance: in wavelengths, (...). It is infinite in the far field.
    """

    unit: np.ndarray
    distance: np.ndarray

    @classmethod
    def of_angles(
        cls, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, distance: ArrayLike = np.inf
    ) -> "Directions":
        """The azimuth runs from +x towards +y, and the elevation from there towards +z."""
        azimuth, elevation, reach = np.broadcast_arrays(
            np.radians(azimuth_deg), np.radians(elevation_deg), np.asarray(distance, dtype=np.float64)
        )
        level = np.cos(elevation)
        return cls(np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1), reach)

    def __len__(self) -> int:
        return len(self.distance)

    def __getitem__(self, rows: slice | np.ndarray) -> "Directions":
        return Directions(self.unit[rows], self.distance[rows])

    @property
    def azimuth_deg(self) -> np.ndarray:
        """From −180 to 180."""
        return np.degrees(np.arctan2(self.unit[..., 1], self.unit[..., 0]))

    @property
    def elevation_deg(self) -> np.ndarray:
        """From −90 to 90."""
        return np.degrees(np.arcsin(np.clip(self.unit[..., 2], -1, 1)))

    def advances(self, positions: np.ndarray) -> np.ndarray:
        """d − ‖p − d·u‖ (..., n): how many wavelengths sooner each wave reaches `positions` (n, 3).

        They count from the centre. The form below has no cancellation, and is p·u in the far field.
        """
        along = self.unit @ positions.T
        if np.isinf(self.distance).all():
            return along
        nearness = (1 / self.distance[..., None]).astype(along.dtype)
        excess = 2 * along - nearness * np.sum(positions**2, axis=1)
        return excess / (1 + np.sqrt(np.maximum(1 - nearness * excess, 0)))


@dataclass(frozen=True, eq=False)
class Aperture:
    """The principal axes of `positions` (n, 3), which count from their mean, and what they can resolve."""

    positions: np.ndarray

    @cached_property
    def _principal(self) -> tuple[np.ndarray, np.ndarray]:
        variances, vectors = np.linalg.eigh(self.positions.T @ self.positions / len(self.positions))
        return np.sqrt(12 * np.maximum(variances[::-1], 0)), vectors.T[::-1]

    @property
    def lengths(self) -> np.ndarray:
        """Of the evenly filled box that has the same second moments, the longest first: (3,)."""
        return self._principal[0]

    @property
    def radius(self) -> float:
        """The distance of the outermost position."""
        return float(np.linalg.norm(self.positions, axis=1).max())

    @property
    def dimensions(self) -> int:
        """1 for a line, which sees only its angle to a source, 2 for a flat array, and else 3."""
        return max(int(np.sum(self.lengths > _LEAST_THICKNESS)), 1)

    @cached_property
    def axes(self) -> np.ndarray:
        """As rows, the longest first. The last points to the side for which a line or flat array answers."""
        first, _, normal = self._principal[1]
        if self.dimensions == 1:
            front = np.eye(3)[int(abs(first[0]) > 0.9)]
            normal = front - (front @ first) * first
            normal /= np.linalg.norm(normal)
        first, normal = (axis * np.sign(axis[np.argmax(np.abs(axis).round(9))]) for axis in (first, normal))
        return np.array([first, np.cross(normal, first), normal])

    def focus(self, unit: np.ndarray) -> np.ndarray:
        """What `lengths` are to a direction cosine, this (G,) is to 1/distance, after Fresnel."""
        products = (self.positions[:, :, None] * self.positions[:, None]).reshape(-1, 9)
        across = (np.eye(3) - unit[:, :, None] * unit[:, None]).reshape(-1, 9) / 2
        return np.sqrt(12 * np.maximum(np.vecdot(across @ np.cov(products.T, bias=True), across), 0))

    def in_beams(self, directions: Directions) -> np.ndarray:
        """Coordinates (..., 4) in which directions that the array can just resolve lie about 1 apart."""
        unit = directions.unit.reshape(-1, 3)
        across = unit @ self.axes.T * self.lengths * (np.arange(3) < self.dimensions)
        return np.c_[across, self.focus(unit) / directions.distance.ravel()].reshape(
            *directions.distance.shape, 4
        )

    def rough_count(self, per_beam: float) -> float:
        """About how many far directions `covering` has, without building them."""
        first, second, _ = per_beam * self.lengths
        return (2 * first, np.pi * first * second, 4 * np.pi * first * second)[self.dimensions - 1]

    def covering(self, per_beam: float) -> np.ndarray:
        """Unit vectors (G, 3) that lie 1/`per_beam` of a beam apart."""
        return self.unit_at(self.cones(per_beam)[0])

    def cones(self, per_beam: float) -> tuple[np.ndarray, np.ndarray]:
        """The `covering` as angles from the longest axis and round it, and their spacings: (G, 2) each."""
        first, second, third = per_beam * self.lengths
        solid = self.dimensions == 3
        cones = _even_angles(first, second * solid, np.pi)
        turns = [np.array([[np.pi / 2], [0.0]])] * cones.shape[1]
        if self.dimensions > 1:
            turns = [
                _even_angles(second * r, third * r * solid, np.pi * (1 + solid)) for r in np.sin(cones[0])
            ]
        angles, spacings = np.dstack(
            [np.repeat(cones, [each.shape[1] for each in turns], axis=1), np.hstack(turns)]
        )
        return angles, spacings

    def unit_at(self, angles: np.ndarray) -> np.ndarray:
        """The unit vectors (G, 3) at such angles, on the side that the array answers for."""
        cone, turn = angles[:, 0], angles[:, 1]
        out = np.sin(cone) * np.sin(turn)
        local = [np.cos(cone), np.sin(cone) * np.cos(turn), out if self.dimensions == 3 else np.abs(out)]
        return np.transpose(local) @ self.axes

    def table(self, directions: Directions, dtype: DTypeLike, carrier_ratio: float = 1.0) -> np.ndarray:
        """The steering vectors (G, n), computed in the precision of `dtype`."""
        table = np.empty((len(directions), len(self.positions)), dtype=dtype)
        real, step = table.real.dtype, max(_BLOCK_ENTRIES // len(self.positions), 1)
        for rows in (slice(start, start + step) for start in range(0, len(table), step)):
            block = Directions(directions.unit[rows].astype(real), directions.distance[rows])
            phases = block.advances(self.positions.astype(real)) * float(2 * np.pi * carrier_ratio)
            table.real[rows], table.imag[rows] = np.cos(phases), np.sin(phases)
        return table

    def rings(self, unit: np.ndarray, per_beam: float, nearest: float | None) -> np.ndarray:
        """How many distances (G,) each direction needs, the far field included."""
        if nearest is None:
            return np.ones(len(unit), dtype=np.int64)
        return 1 + np.ceil(per_beam * self.focus(unit) / nearest).astype(np.int64)


def at_distances(unit: np.ndarray, rings: np.ndarray, nearest: float | None) -> Directions:
    """Each direction at its number of distances, which are even in 1/distance from infinity to `nearest`."""
    with np.errstate(divide="ignore"):
        distance = (nearest or 1.0) * np.repeat(np.maximum(rings - 1, 1), rings) / places_in_runs(rings)
    return Directions(np.repeat(unit, rings, axis=0), distance)


def places_in_runs(counts: np.ndarray) -> np.ndarray:
    """0, 1, … up to each of the `counts`, one run after the other."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _even_angles(along: float, across: float, end: float) -> np.ndarray:
    """The angles t up to `end` that cut the ellipse (along·cos t, across·sin t) into arcs of at most 1.

    They come with their spacings: (2, n). Half an ellipse includes both its ends, so that a flat array has
    directions in its own plane.
    """
    angles = np.linspace(0, end, _ARC_SAMPLES)
    arcs = np.r_[0, np.cumsum(np.hypot(along * np.diff(np.cos(angles)), across * np.diff(np.sin(angles))))]
    count, whole = int(np.ceil(arcs[-1] - 1e-6)), end > np.pi
    even = np.interp(np.linspace(0, arcs[-1], max(count + 1 - whole, 1), endpoint=not whole), arcs, angles)
    return np.array([even, np.gradient(even) if len(even) > 1 else [end]])
