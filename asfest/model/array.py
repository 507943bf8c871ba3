"""A uniform array of antennas, with the operator from powers over angle to a covariance, and its adjoint."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from asfest.model import stokes
from asfest.model.grid import Grid, cell_lags


class Operators(Protocol):
    """From the Stokes parameters (..., 1 or 4, G_η, G_ξ) of some directions to an array's lags, and back."""

    polarisations: int

    def lags(self, parameters: np.ndarray) -> np.ndarray:
        """The lags of Σ (a·aᴴ) ⊗ P."""

    def scan(self, sums: np.ndarray) -> np.ndarray:
        """The Stokes parameters of aᴴXa in each direction, from the lag sums of Hermitian X."""


class OnOperators(ABC):
    """What every kind of array has. Its lags are the distinct entries of its covariance."""

    polarisations: int

    @property
    @abstractmethod
    def elements(self) -> int: ...

    @abstractmethod
    def operators(self, grids: tuple[Grid, Grid], carrier_ratio: float = 1.0) -> Operators: ...

    @abstractmethod
    def from_lags(self, lags: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def lag_sums(self, matrix: np.ndarray) -> np.ndarray: ...

    @property
    def ports(self) -> int:
        """M."""
        return self.elements * self.polarisations

    def forward(self, power: np.ndarray, grids: tuple[Grid, Grid], carrier_ratio: float = 1.0) -> np.ndarray:
        """The covariances Σ (a·aᴴ) ⊗ P, shape (..., M, M). An `Array`'s power is flat inside each cell.

        power: shape (..., G_η, G_ξ). With two polarisations each cell holds a Hermitian matrix P, whose
            diagonal is the power at each port: shape (..., 2, 2, G_η, G_ξ).
        """
        parameters = stokes.from_matrices(power, self.polarisations).real
        return self.from_lags(self.operators(grids, carrier_ratio).lags(parameters))

    def adjoint(self, matrix: np.ndarray, grids: tuple[Grid, Grid]) -> np.ndarray:
        """The mean of aᴴXa over each cell, for Hermitian X (..., M, M), in the shape of `forward`'s power."""
        return stokes.to_matrices(self.operators(grids).scan(self.lag_sums(matrix)))


@dataclass(frozen=True)
class Array(OnOperators):
    """A panel of rows × columns elements, each with one or two ports. A line is the array with one row.

    Row r and column c see exp(+j2π(d_v·r·η + d·c·ξ)), with η = cos(zenith) and ξ = sin(zenith)·sin(azimuth).
    Row 0 is the lowest. Ports are numbered by row, then by column, and last by polarisation.

    spacing: d, between columns, in wavelengths.
    vertical_spacing: d_v, between rows. None stands for d.

    The operators take `grids`, the cells in η and in ξ. With one row the first has a single cell.
    """

    rows: int
    columns: int
    polarisations: int = 1
    spacing: float = 0.5
    vertical_spacing: float | None = None

    @property
    def is_uniform(self) -> Literal[True]:
        """Whether it has rows, columns and lags, as a `Geometry` has not."""
        return True

    @property
    def elements(self) -> int:
        """The places at which it has ports."""
        return self.rows * self.columns

    @property
    def positions(self) -> np.ndarray:
        """Those of the elements, (elements, 3) in wavelengths. A row lies along y, and z is up."""
        row, column = np.divmod(np.arange(self.elements), self.columns)
        return np.c_[np.zeros(self.elements), self.spacing * column, self.row_spacing * row]

    @property
    def summary(self) -> str:
        """The array in a few words."""
        if self.is_line:
            return f"a line of {self.columns} antennas"
        return f"a panel of {self.rows} × {self.columns} × {self.polarisations} ports"

    @property
    def row_spacing(self) -> float:
        """d_v, whether it was given or not."""
        return self.spacing if self.vertical_spacing is None else self.vertical_spacing

    @property
    def is_line(self) -> bool:
        """Whether it has one row and one polarisation, so that its covariance is Toeplitz."""
        return self.rows == 1 and self.polarisations == 1

    @property
    def lag_shape(self) -> tuple[int, ...]:
        """That of one covariance's lags: ([2, 2,] 2·rows − 1, 2·columns − 1)."""
        return (*(2, 2) * (self.polarisations - 1), 2 * self.rows - 1, 2 * self.columns - 1)

    def grids(self, cells: int | None = None, eta_centre: float = 0.0) -> tuple[Grid, Grid]:
        """The cells in η and in ξ, with `cells` in ξ. None stands for 16 a column, and at least 128.

        A row gets as many cells as a column, but η never more than ξ. Where d_v is over 0.5, η is known only
        up to 1/d_v, and its cells fill a window of that width round `eta_centre`.
        """
        cells = cells or max(16 * self.columns, 16 * self.rows, 128)
        vertical = min(2 * math.ceil(cells * self.rows / (2 * self.columns)), cells) if self.rows > 1 else 1
        return Grid(vertical, self.row_spacing, eta_centre), Grid(cells, self.spacing)

    def steering_vector(self, xi: ArrayLike, eta: ArrayLike = 0.0, carrier_ratio: float = 1.0) -> np.ndarray:
        """a(ξ, η) over the elements, shape (..., rows·columns). Both ports of an element share its entry."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        path = np.multiply.outer(eta, self.row_spacing * row) + np.multiply.outer(xi, self.spacing * column)
        return np.exp(2j * np.pi * carrier_ratio * path)

    def operators(self, grids: tuple[Grid, Grid], carrier_ratio: float = 1.0) -> Operators:
        """The steps of `forward` and `adjoint` that lie between the cells and the lags."""
        return _on_cells(self, grids, carrier_ratio)

    def from_lags(self, lags: np.ndarray) -> np.ndarray:
        """Block-Toeplitz matrices (..., M, M) from lags (..., [2, 2,] 2·rows − 1, 2·columns − 1)."""
        batch = lags.shape[: -2 if self.polarisations == 1 else -4]
        return np.take(lags.reshape(*batch, -1), _lag_of_entry(self), axis=-1)

    def lag_sums(self, matrix: np.ndarray) -> np.ndarray:
        """The sum of the entries that share each lag: the adjoint of `from_lags`."""
        order, starts = _entries_by_lag(self)
        entries = np.take(matrix.reshape(*matrix.shape[:-2], -1), order, axis=-1)
        sums = np.add.reduceat(entries, starts, axis=-1)
        return sums.reshape(*matrix.shape[:-2], *self.lag_shape)

    def traces(self, sums: np.ndarray) -> np.ndarray:
        """The traces (...) of the Hermitian matrices that have these `lag_sums`."""
        at_zero = sums[..., self.rows - 1, self.columns - 1].real
        return at_zero if self.polarisations == 1 else np.trace(at_zero, axis1=-2, axis2=-1)

    def block_toeplitz(self, matrix: np.ndarray) -> np.ndarray:
        """Each entry of `matrix` (..., M, M) replaced by the mean of those that share its lag."""
        return self.from_lags(self.lag_sums(matrix) / self.lag_sums(np.ones(matrix.shape[-2:])))


class SeparableOperators:
    """From the Stokes parameters of G_η × G_ξ directions to an array's lags, and back. Both are separable.

    vertical, horizontal: the lags from 0 upwards of a unit of power in each direction, along the rows
        (rows, G_η) and along the columns (columns, G_ξ).
    """

    def __init__(self, polarisations: int, vertical: np.ndarray, horizontal: np.ndarray) -> None:
        self.polarisations = polarisations
        self._vertical = np.concatenate([vertical[:0:-1].conj(), vertical])
        # Real parameters make the lags Hermitian: half of them are enough, and one real product gives those.
        self._horizontal = np.ascontiguousarray(horizontal.T).view(np.float64)
        self._counts = np.r_[1.0, np.full(len(horizontal) - 1, 2.0)]

    def lags(self, parameters: np.ndarray) -> np.ndarray:
        """The lags as `Array.from_lags` takes them, from Stokes parameters (..., 1 or 4, G_η, G_ξ)."""
        by_row = parameters.reshape(-1, parameters.shape[-1]) @ self._horizontal
        half = self._vertical @ by_row.view(np.complex128).reshape(*parameters.shape[:-1], -1)
        return stokes.to_matrices(np.concatenate([half[..., ::-1, :0:-1].conj(), half], axis=-1))

    def scan(self, sums: np.ndarray) -> np.ndarray:
        """The Stokes parameters of aᴴXa in each direction, from the `Array.lag_sums` of Hermitian X."""
        half = stokes.from_matrices(sums, self.polarisations)[..., -len(self._counts) :] * self._counts
        by_row = (self._vertical.conj().T @ half).view(np.float64)
        return (by_row.reshape(-1, by_row.shape[-1]) @ self._horizontal.T).reshape(*by_row.shape[:-1], -1)


@lru_cache(maxsize=4)
def _on_cells(array: Array, grids: tuple[Grid, Grid], carrier_ratio: float) -> Operators:
    vertical = grids[0].lags(array.rows, carrier_ratio)
    horizontal = cell_lags(grids[1], array.columns, carrier_ratio)
    return SeparableOperators(array.polarisations, vertical, horizontal)


@lru_cache(maxsize=4)
def _lag_of_entry(array: Array) -> np.ndarray:
    """Where each entry of a covariance stands among the flattened lags, shape (M, M)."""
    rows, columns, polarisations = array.rows, array.columns, array.polarisations
    row, column, port = np.unravel_index(np.arange(array.ports), (rows, columns, polarisations))
    lag = (port[:, None], port, row[:, None] - row + rows - 1, column[:, None] - column + columns - 1)
    return np.ravel_multi_index(lag, (polarisations, polarisations, 2 * rows - 1, 2 * columns - 1))


@lru_cache(maxsize=4)
def _entries_by_lag(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """The flattened entries in the order of their lags, and where each lag's entries start."""
    lag = _lag_of_entry(array).ravel()
    order = np.argsort(lag, kind="stable")
    return order, np.flatnonzero(np.diff(lag[order], prepend=-1))
