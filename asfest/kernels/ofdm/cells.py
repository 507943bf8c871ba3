"""From powers on beams and paths to the cells of angle in which an answer is wanted."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from asfest.kernels.ofdm.band import total
from asfest.kernels.ofdm.beams import Beams
from asfest.kernels.ofdm.delays import Comb, Delays, mean_power, phasors
from asfest.model.geometry import AnyArray
from asfest.model.grid import Grid
from asfest.pilots import AngleDelay

_NEAR = 0.4  # the squared correlation from which a cell takes a share of a beam: half a beamwidth
_FAINTEST = 1e-7  # of the total power: a component that is left out
_BLOCK = 2**21  # correlations at a time


@dataclass(frozen=True, eq=False)
class Cells:
    """vectors: the responses of the flattened cells, of length 1: shape (C, E)."""

    vectors: np.ndarray

    def nearest(self, vectors: np.ndarray) -> np.ndarray:
        """The cell (K,) of each of the responses (K, E)."""
        found = [np.abs(block.conj() @ self.vectors.T).argmax(axis=1) for block in self._blocks(vectors)]
        return np.concatenate(found)

    def spread(self, power: np.ndarray, delays: Delays, beams: Beams) -> AngleDelay:
        """The `power` (D, G), with each beam's shared among the cells round it."""
        row, beam = np.nonzero(power > _FAINTEST * power.sum())
        return AngleDelay(
            delays.seconds[row], len(self.vectors) + beam, power[row, beam], _shares(self, beams)
        )

    def _blocks(self, vectors: np.ndarray) -> list[np.ndarray]:
        return np.array_split(vectors, 1 + len(vectors) * len(self.vectors) // _BLOCK)


@lru_cache(maxsize=2)
def cells_of(array: AnyArray, grids: tuple[Grid, Grid]) -> Cells:
    """Those of an array on the `grids` of its observations."""
    if array.is_uniform:
        eta, xi = np.meshgrid(grids[0].xi, grids[1].xi, indexing="ij")
        vectors = phasors(np.c_[xi.ravel(), eta.ravel()] @ array.positions[:, 1:].T)
    else:
        vectors = array.operators().table.astype(np.complex64)
    return Cells(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


@lru_cache(maxsize=2)
def _shares(cells: Cells, beams: Beams) -> sparse.csr_array:
    rows = []
    for block in cells._blocks(beams.vectors):
        alike = np.abs(block.conj() @ cells.vectors.T) ** 2
        shares = np.maximum(alike - _NEAR * alike.max(axis=1, keepdims=True), 0) ** 2
        rows.append(sparse.csr_array(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-30)))
    return sparse.vstack(rows, format="csr")


def periodogram(data: np.ndarray, comb: Comb, delays: Delays, cells: Cells) -> AngleDelay:
    """The tapered power of `data` (S, N, E) at each delay and cell where it stands out from unit noise."""
    taps = delays.scan(data * comb.taper[:, None])
    power = total(mean_power(layer[None] @ cells.vectors.conj().T) for layer in taps) / len(taps)
    row, cell = np.nonzero(power > max(1 + 6 / len(taps) ** 0.5, 1e-5 * power.max()))
    return AngleDelay(delays.seconds[row], cell, power[row, cell].astype(np.float64) - 1)
