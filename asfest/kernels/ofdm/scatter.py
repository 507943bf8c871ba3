"""A channel's covariance as resolved paths plus a diffuse power over delays and beams, and its Wiener filter.

The paths are solved for exactly. They take the strong part, so the rest needs few conjugate gradients.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asfest.kernels.ofdm.band import total
from asfest.kernels.ofdm.delays import Delays
from asfest.kernels.ofdm.neighbours import Neighbours
from asfest.kernels.ofdm.paths import Paths

_MOST_STEPS = 60
_TOLERANCE = 0.003  # of the estimate's own error
_TABLE_ENTRIES = 2**21


@dataclass(frozen=True)
class Solution:
    """The mean of the gains given data (S, N, E).

    path_gains, gains: those of the paths (S, K), and of the cells (S, D, G).
    residual: the data less the channel.
    seen: the residual's correlation with each cell, which is gains/power once the steps have converged.
    """

    path_gains: np.ndarray
    gains: np.ndarray
    residual: np.ndarray
    seen: np.ndarray


@dataclass(frozen=True, eq=False)
class Scatter:
    """The `paths`, and the `power` (D, G) at the `delays` and their band's beams, in units of the noise."""

    paths: Paths
    delays: Delays
    power: np.ndarray

    def scaled(self, scale: float) -> "Scatter":
        """With all powers times `scale`."""
        paths = self.paths.with_power(scale * self.paths.power)
        return Scatter(paths, self.delays, np.maximum(np.float32(scale) * self.power, 1e-12))

    @cached_property
    def level(self) -> np.ndarray:
        """About the diffuse power that a scan sees at each cell, (D, G)."""
        return Neighbours(self.delays, self.paths.band.beams).level(self.power)

    def solve(self, data: np.ndarray, tolerance: float = _TOLERANCE) -> Solution:
        """Conjugate gradients on the cells' gains. Whittle's approximation is the preconditioner."""
        paths, band = self.paths, self.paths.band
        precision, guess = 1 / self.power, self.power / (1 + self.level)
        path_gains, residual = paths.solve(data)
        slope = band.scan(residual, self.delays)
        gains, direction, before = np.zeros_like(slope), np.zeros(1, np.complex64), np.float32(1)
        enough = tolerance * len(data) * (2 * len(paths) + guess.sum() + 1)
        for _ in range(_MOST_STEPS):
            scaled = guess * slope
            if (now := np.vdot(slope, scaled).real) < enough:
                break
            direction, before = scaled + now / before * direction, now
            taken, change = paths.solve(band.sum(direction, self.delays))
            curved = band.scan(change, self.delays) + precision * direction
            length = now / np.vdot(direction, curved).real
            gains += length * direction
            slope -= length * curved
            path_gains, residual = path_gains - length * taken, residual - length * change
        return Solution(path_gains, gains, residual, gains * precision + slope / (1 + self.level))

    def freedom(self, solution: Solution) -> np.ndarray:
        """The complex numbers fitted in each layer, (S,): yᴴR⁻¹ĥ, whose mean is the filter's trace."""
        of_paths = np.abs(solution.path_gains) ** 2 @ (1 / self.paths.power)
        return of_paths + np.sum(np.abs(solution.gains) ** 2 / self.power, axis=(1, 2))

    def channel(self, solution: Solution, at: np.ndarray) -> np.ndarray:
        """At any frequencies, (S, F, E)."""
        band, seconds = self.paths.band, self.delays.seconds
        taps = solution.gains[None] @ band.vectors[:, None]
        parts = []
        for block in np.array_split(at, 1 + len(at) * len(seconds) // _TABLE_ENTRIES):
            weights, waves = band.squint.weights(block)[..., None], band.comb.responses(seconds, block)
            of_paths = self.paths.sum(
                solution.path_gains, weights * band.comb.responses(self.paths.delay, block)
            )
            parts.append(of_paths + total((waves @ tap) * w for w, tap in zip(weights, taps, strict=True)))
        return np.concatenate(parts, axis=1)
