"""Point sources at continuous angles: out of the cells of a fine grid, and into those of any grid."""

from dataclasses import replace

import numpy as np

from asfest.model.asf import Ensemble
from asfest.model.grid import Grid

_REACH = 2  # cells on each side of a spike's peak
_HEIGHT = 4.0  # over the cells just beyond


def lifted_spikes(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cell powers (B, N) without their sharp spikes, and those spikes' mean angles u and powers (B, K)."""
    count, cells = power.shape
    shifted = [np.roll(power, shift, axis=1) for shift in (-_REACH - 1, _REACH + 1, -1, 1)]
    base = np.maximum(*shifted[:2])
    rows, peaks = np.nonzero((power > _HEIGHT * base) & (power >= shifted[2]) & (power > shifted[3]))
    rest, slots = power.copy(), np.arange(len(rows)) - np.searchsorted(rows, rows)
    u, lifted = np.zeros((2, count, slots.max(initial=0) + 1))
    offsets = np.arange(-_REACH, _REACH + 1)
    for row, peak, slot in zip(rows, peaks, slots, strict=True):
        window = (peak + offsets) % cells
        excess = np.maximum(rest[row, window] - base[row, peak], 0)
        if excess.any():
            rest[row, window] -= excess
            lifted[row, slot] = excess.sum()
            u[row, slot] = (2 * (peak + excess @ offsets / excess.sum()) / cells) % 2 - 1
    return rest, u, lifted


def spikes_in_cells(grid: Grid, u: np.ndarray, power: np.ndarray, keep_angle: bool) -> np.ndarray:
    """Cell powers (B, G) of the sources at `u` (B, K).

    Each goes to the cell that holds it or, with `keep_angle`, to the two nearest in the shares that keep
    its mean angle. The first is right cell by cell, and the second gives the better covariance.
    """
    position = (u / grid.span + 1) * grid.cells / 2
    if grid.span < 1:  # the grid has ends
        position = np.clip(position, 0, grid.cells - 1)
    below = np.floor(position if keep_angle else position + 0.5).astype(int)
    above = power * (position - below) * keep_angle
    cells, rows = np.zeros((len(u), grid.cells)), np.arange(len(u))[:, None]
    np.add.at(cells, (rows, below % grid.cells), power - above)
    np.add.at(cells, (rows, (below + 1) % grid.cells), above)
    return cells


def on_cells(asf: Ensemble, grid: Grid, keep_angle: bool) -> np.ndarray:
    """Cell powers (B, G) of ASFs over u, with their point sources placed by `spikes_in_cells`."""
    points = asf.is_point
    spread = grid.integrate(replace(asf, power=asf.power * ~points).cumulative)
    return spread + spikes_in_cells(grid, asf.centre, asf.power * points, keep_angle)
