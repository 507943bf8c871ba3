"""An array's responses on a coarse set of directions."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from asfest.kernels.ofdm.delays import phasors
from asfest.model.array import Array
from asfest.model.directions import at_distances
from asfest.model.geometry import AnyArray

MOST_BEAMS = 4096  # the kernels between them take 200 MB
_PER_BEAM = 2  # a finer table gained under 0.1 dB
_MOST_ALIKE = 0.8  # the squared correlation up to which a measured table's columns are kept
_LEAST_LEAD = 0.01  # wavelengths rms. A direction that moves the phases by less is not fitted
_MOST_TANGENTS = 4  # two angles and the wavefront's curvature


@dataclass(frozen=True, eq=False)
class Beams:
    """G directions, two to a beamwidth.

    vectors: their responses at the carrier, of length 1: shape (G, E).
    leads: how many wavelengths before the centre each wave reaches each element, (G, E). A measured table
        has only its phases.
    tangents: (E, d), with a mean square of 1: the ways in which `leads` change as a source moves.
    """

    vectors: np.ndarray
    leads: np.ndarray
    tangents: np.ndarray

    @classmethod
    def of_vectors(cls, vectors: np.ndarray) -> "Beams":
        """Responses (G, E) of length 1, of which nothing else is known."""
        return cls(vectors, np.angle(vectors) / (2 * np.pi), np.zeros((vectors.shape[1], 0), np.float32))

    def __len__(self) -> int:
        return len(self.vectors)

    @cached_property
    def coherence(self) -> np.ndarray:
        """|aᴴa′|², (G, G)."""
        return np.abs(self.vectors.conj() @ self.vectors.T) ** 2

    @cached_property
    def density(self) -> np.ndarray:
        """How many directions share the beamwidth of each, (G,)."""
        return self.coherence.sum(axis=0)

    @cached_property
    def kernels(self) -> tuple[np.ndarray, ...]:
        """Matrices (G, G) that average, from the right, over about one, two and four beamwidths."""
        narrow, beam = (k / k.sum(axis=0) for k in (self.coherence**2 + 1e-7, self.coherence + 1e-7))
        medium = beam @ narrow
        return narrow, medium, np.linalg.matrix_power(medium, 4)


@lru_cache(maxsize=2)
def beams_of(array: AnyArray, eta_centre: float = 0.0, wide_band: bool = False) -> Beams:
    """wide_band: keep the directions that alias each other at the carrier, as the band tells them apart."""
    if array.is_uniform:
        leads = _uniform_leads(array, eta_centre, wide_band)
    elif array.table is not None:
        return Beams.of_vectors(_thinned(array.table.T))
    else:
        aperture = array.aperture
        _check_count(aperture.rough_count(_PER_BEAM))
        unit = aperture.covering(_PER_BEAM)
        directions = at_distances(unit, aperture.rings(unit, _PER_BEAM, array.nearest), array.nearest)
        _check_count(len(directions))
        leads = directions.advances(aperture.positions)
    moves = leads[np.linspace(0, len(leads) - 1, 97).astype(int)]
    _, sizes, axes = np.linalg.svd(moves - moves.mean(axis=1, keepdims=True), full_matrices=False)
    tangents = axes[: np.sum(sizes[:_MOST_TANGENTS] > _LEAST_LEAD * math.sqrt(moves.size))].T
    length = np.float32(math.sqrt(array.elements))
    return Beams(phasors(leads) / length, leads, tangents.astype(np.float32) * length)


def _uniform_leads(array: Array, eta_centre: float, wide_band: bool) -> np.ndarray:
    def sines(count: int, spacing: float, centre: float) -> np.ndarray:
        if count == 1:
            return np.zeros(1)
        reach, centre = (1.0, 0.0) if wide_band or spacing <= 0.5 else (0.5 / spacing, centre)
        half = max(math.ceil(_PER_BEAM * count * spacing * reach), 2)
        _check_count(2 * half)
        ends_alias = spacing >= 0.5 and not wide_band
        return centre + reach * np.arange(-half, half + (not ends_alias)) / half

    xi, eta = np.meshgrid(
        sines(array.columns, array.spacing, 0), sines(array.rows, array.row_spacing, eta_centre)
    )
    visible = np.hypot(xi, eta) <= 1 + 1 / min(xi.shape)
    _check_count(visible.sum())
    return np.c_[xi[visible], eta[visible]] @ (array.positions - array.positions.mean(axis=0))[:, 1:].T


def _thinned(table: np.ndarray) -> np.ndarray:
    """Rows of `table`, of length 1, such that each of the others is much like one of them."""
    rest, kept = (table / np.linalg.norm(table, axis=1, keepdims=True)).astype(np.complex64), []
    while len(rest):
        kept.append(rest[0].copy())
        _check_count(len(kept))
        rest = rest[np.abs(rest @ rest[0].conj()) ** 2 < _MOST_ALIKE]
    return np.array(kept)


def _check_count(count: float) -> None:
    if count > MOST_BEAMS:
        raise ValueError(
            f"this array needs over {MOST_BEAMS:,} directions, which is the limit for OFDM pilots. Give a "
            "larger nearest, or only the directions that matter as steering, or use the method dft"
        )
