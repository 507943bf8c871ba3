"""The operators on a table of steering vectors. Their time goes into matrix products, which are halved."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from asfest.model import stokes

_BLOCK_ENTRIES = 2**18  # of the table at a time, so that the working copies stay small


class TableOperators:
    """`Operators` on any steering vectors, `table` (G, elements).

    dtype: the precision of the products, if it is not the table's own.
    """

    def __init__(self, polarisations: int, table: np.ndarray, dtype: DTypeLike | None = None) -> None:
        self.polarisations, self.table = polarisations, np.ascontiguousarray(table)
        self.dtype = np.dtype(table.dtype if dtype is None else dtype)

    def lags(self, parameters: np.ndarray) -> np.ndarray:
        """The lags as `Geometry.from_lags` takes them, from Stokes parameters (..., 1 or 4, 1, G)."""
        rows, size = parameters.reshape(-1, len(self.table)), self.table.shape[1]
        lags = np.zeros((len(rows), size, size), dtype=np.complex128)
        for total, weights in zip(lags, rows, strict=True):
            unit = np.abs(weights).max() or 1.0  # single precision has a narrow range
            for block, part in self._blocks():
                total += _weighted_products(part, weights[block] / unit)
            total *= unit
        return stokes.to_matrices(lags.reshape(*parameters.shape[:-2], size, size))

    def scan(self, sums: np.ndarray) -> np.ndarray:
        """The Stokes parameters of aᴴXa in each direction, from the `Geometry.lag_sums` of Hermitian X.

        The forms are real, so that of X + jY holds two of them.
        """
        matrices = stokes.from_matrices(sums, self.polarisations)
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        units = np.array([np.abs(matrix.real).max() + np.abs(matrix.imag).max() or 1.0 for matrix in flat])
        forms = np.empty((len(flat), len(self.table)))
        for first in range(0, len(flat) - 1, 2):
            pair = flat[first] * (1 / units[first]) + flat[first + 1] * (1j / units[first + 1])
            pair = pair.astype(self.dtype, copy=False).T
            for block, part in self._blocks():
                both = np.vecdot(part, part @ pair)
                forms[first, block], forms[first + 1, block] = both.real, both.imag
        if len(flat) % 2:
            last = (flat[-1] * (1 / units[-1])).astype(self.dtype, copy=False)
            forms[-1] = np.concatenate([_lone_forms(part, last) for _, part in self._blocks()])
        return (forms * units[:, None]).reshape(*matrices.shape[:-2], 1, -1)

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        step = max(_BLOCK_ENTRIES // self.table.shape[1], 1)
        for block in (slice(start, start + step) for start in range(0, len(self.table), step)):
            yield block, self.table[block].astype(self.dtype, copy=False)


def _lone_forms(table: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """aᴴXa for each row of the table, from one triangle of Hermitian X."""
    from scipy.linalg.blas import ctrmm, ztrmm  # `import asfest` loads no SciPy

    doubled = np.asfortranarray(2 * matrix)
    np.fill_diagonal(doubled, matrix.diagonal())
    products = (ctrmm if table.dtype == np.complex64 else ztrmm)(1.0, doubled, table.T).T
    return np.vecdot(table.view(table.real.dtype), products.view(table.real.dtype))


def _weighted_products(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ w·a·aᴴ over the table's rows, by Hermitian updates: one for each sign of the weights."""
    from scipy.linalg.blas import cherk, zherk  # `import asfest` loads no SciPy

    update, parts = cherk if table.dtype == np.complex64 else zherk, table.view(table.real.dtype)
    lower = np.zeros((table.shape[1],) * 2, dtype=table.dtype, order="F")
    for sign, rows in ((1, ~(weights <= 0)), (-1, weights < 0)):
        if count := np.count_nonzero(rows):
            used = slice(None) if count == len(rows) else rows
            scaled = parts[used] * np.sqrt(sign * weights[used, None]).astype(parts.dtype)
            lower = update(sign, scaled.view(table.dtype).T, 1.0, lower, lower=True, overwrite_c=True)
    full = lower + lower.conj().T
    full.flat[:: len(full) + 1] /= 2
    return full
