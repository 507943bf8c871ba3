"""An array of any shape, from its positions or from a table of steering vectors, with `Array`'s operators."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from asfest.model.array import Array, OnOperators
from asfest.model.directions import Aperture, Directions, at_distances
from asfest.model.grid import Grid
from asfest.model.table import TableOperators

MOST_TABLE_ENTRIES = 2**24  # elements times directions: 256 MB
_USUAL_TABLE_ENTRIES = 2**22  # a finer table than the coarsest stays under this
FEWEST_PER_BEAM = 1.5  # directions along each axis. With fewer, a source could hide between them
_PER_BEAM = (4.0, 3.0, 2.0, FEWEST_PER_BEAM)
_FEWEST_DIRECTIONS = (256, 4096, 8192)  # by dimension: a small array still places a lone source to a degree
_NEIGHBOURS = 16  # the most cells over which a point's power is spread


@dataclass(frozen=True, eq=False)
class Geometry(OnOperators):
    """Elements anywhere, each with one or two ports. Ports are numbered by element, then by polarisation.

    positions: (elements, 3) in wavelengths, or None where a `table` stands for them. A wave from the unit
        vector u gives exp(+j2π·p·u), and a point at s gives exp(−j2π·‖p − s‖).
    nearest: the least distance of a source from the positions' mean. None stands for the far field.
    table: steering vectors (M, G), each scaled to a mean power of 1.

    Its cells are its `directions`, or the table's columns, so the operators' `grids` hold only their number.
    No two entries of its covariance are alike, so its "lags" are those entries, ([2, 2,] elements, elements).
    """

    positions: np.ndarray | None = None
    nearest: float | None = None
    polarisations: int = 1
    table: np.ndarray | None = None

    @cached_property
    def _key(self) -> bytes:
        values = np.ascontiguousarray(self.table if self.positions is None else self.positions)
        return hashlib.sha256(
            f"{self.nearest, self.polarisations, values.shape}".encode() + values.data
        ).digest()

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Geometry) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def is_uniform(self) -> Literal[False]:
        """Whether it has rows, columns and lags."""
        return False

    @property
    def is_line(self) -> Literal[False]:
        """Whether its covariance is Toeplitz."""
        return False

    @property
    def elements(self) -> int:
        """The places at which it has ports."""
        return len(self.aperture.positions if self.table is None else self.table)

    @property
    def summary(self) -> str:
        """The array in a few words."""
        if self.positions is None:
            return f"a table of steering vectors for {self.ports} ports"
        text = f"{self.elements} positions" + " with two polarisations" * (self.polarisations == 2)
        return text + (f" and sources from {self.nearest:g} wavelengths" if self.nearest else "")

    @property
    def lag_shape(self) -> tuple[int, ...]:
        """That of one covariance's lags."""
        return (*(2, 2) * (self.polarisations - 1), self.elements, self.elements)

    @cached_property
    def aperture(self) -> Aperture:
        """The positions from their mean, with their principal axes."""
        if self.positions is None:
            raise ValueError(
                "a table of steering vectors tells neither directions nor the response at another carrier: "
                "that needs positions"
            )
        return Aperture(self.positions - self.positions.mean(axis=0))

    @property
    def directions(self) -> Directions:
        """Its cells, (G,). A ValueError says if they would be too many."""
        return _directions(self)

    def grids(self, cells: int | None = None, eta_centre: float = 0.0) -> tuple[Grid, Grid]:
        """One row of G cells, whatever is asked for."""
        return Grid(1), _Count(len(self.directions) if self.table is None else self.table.shape[1])

    def cell_of(self, directions: Directions) -> np.ndarray:
        """The number (...) of the cell whose steering vector is most like each of theirs."""
        return _cell_tree(self).query(np.nan_to_num(self.aperture.in_beams(directions)))[1]

    def in_cells(self, power: np.ndarray, directions: Directions, widths: np.ndarray) -> np.ndarray:
        """Cell powers (..., G) from powers (..., n), each spread over its width (n,) in beams."""
        gaps, cells = _cell_tree(self).query(self.aperture.in_beams(directions), _NEIGHBOURS)
        weights = np.exp(-2 * (gaps**2 - gaps[:, :1] ** 2) / widths[:, None] ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        rows = power.reshape(-1, len(weights), 1)
        sums = [np.bincount(cells.ravel(), (row * weights).ravel(), len(self.directions)) for row in rows]
        return np.reshape(sums, (*power.shape[:-1], -1))

    def responses(self, directions: Directions, carrier_ratio: float = 1.0) -> np.ndarray:
        """The steering vectors (..., elements). Distances are in wavelengths at the ratio 1."""
        return np.exp(2j * np.pi * carrier_ratio * directions.advances(self.aperture.positions))

    def steering_vector(self, xi: ArrayLike, eta: ArrayLike = 0.0, carrier_ratio: float = 1.0) -> np.ndarray:
        """As an `Array`'s: that of the far direction in front, x ≥ 0, that has y = ξ and z = η."""
        y, z = np.broadcast_arrays(xi, eta)
        unit = np.stack([np.sqrt(np.maximum(1 - y**2 - z**2, 0)), y, z], axis=-1)
        return self.responses(Directions(unit, np.full(y.shape, np.inf)), carrier_ratio)

    def operators(
        self, grids: object = None, carrier_ratio: float = 1.0, dtype: type = np.complex128
    ) -> TableOperators:
        """The steps of `forward` and `adjoint` between the cells and the lags. complex64 is twice as fast."""
        return _on_cells(self, carrier_ratio, dtype)

    def from_lags(self, lags: np.ndarray) -> np.ndarray:
        """New matrices (..., M, M)."""
        if self.polarisations == 1:
            return lags.copy()
        return np.moveaxis(lags, (-4, -3), (-3, -1)).reshape(*lags.shape[:-4], self.ports, self.ports)

    def lag_sums(self, matrix: np.ndarray) -> np.ndarray:
        """The adjoint of `from_lags`, and here its inverse too."""
        if self.polarisations == 1:
            return matrix
        return np.moveaxis(matrix.reshape(*matrix.shape[:-2], *(self.elements, 2) * 2), (-3, -1), (-4, -3))

    def traces(self, sums: np.ndarray) -> np.ndarray:
        """The traces (...) of the Hermitian matrices that have these `lag_sums`."""
        return np.einsum("...mm->..." if self.polarisations == 1 else "...ppmm->...", sums).real


AnyArray = Array | Geometry


class _Count(Grid):
    """The number of a geometry's cells. Code that takes them for cells in ξ is stopped."""

    def _refuse(self) -> NoReturn:
        raise ValueError(
            "this array's cells are array.directions, and not cells in ξ: use array.forward and array.adjoint"
        )

    span = sector = property(_refuse)


@lru_cache(maxsize=4)
def _directions(geometry: Geometry) -> Directions:
    aperture, nearest, most = geometry.aperture, geometry.nearest, MOST_TABLE_ENTRIES / geometry.elements
    shortfall = _FEWEST_DIRECTIONS[aperture.dimensions - 1] / aperture.rough_count(_PER_BEAM[0])
    finest = _PER_BEAM[0] * max(shortfall, 1) ** (1 / min(aperture.dimensions, 2))
    for per_beam in (finest, *_PER_BEAM):
        count = aperture.rough_count(per_beam)
        allowed = most if per_beam == FEWEST_PER_BEAM else _USUAL_TABLE_ENTRIES / geometry.elements
        if count <= allowed:
            unit = aperture.covering(per_beam)
            rings = aperture.rings(unit, min(per_beam, _PER_BEAM[0]), nearest)
            if (count := rings.sum()) <= allowed:
                return at_distances(unit, rings, nearest)
    remedy = "Give a larger nearest" if nearest else "Check that the positions' unit is the wavelength"
    raise ValueError(
        f"{geometry.summary}, {2 * aperture.radius:.4g} wavelengths across, would need {count:,.0f} steering "
        f"vectors, but the limit for so many elements is {most:,.0f}. "
        f"{remedy}, or give only the directions that matter, as steering"
    )


@lru_cache(maxsize=2)
def _cell_tree(geometry: Geometry) -> Any:
    from scipy.spatial import KDTree  # `import asfest` loads no SciPy

    return KDTree(geometry.aperture.in_beams(geometry.directions))


@lru_cache(maxsize=2)
def _on_cells(geometry: Geometry, carrier_ratio: float, dtype: type) -> TableOperators:
    if geometry.table is not None and carrier_ratio == 1:
        table: np.ndarray = geometry.table.T.astype(dtype, order="C")
    else:
        table = geometry.aperture.table(geometry.directions, dtype, carrier_ratio)
    table.flags.writeable = False  # every estimator gets this one
    return TableOperators(geometry.polarisations, table)
