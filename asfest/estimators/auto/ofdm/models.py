"""The models of one user's pilots: over delay and beams, or over delay alone. The noise has the power 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from asfest.kernels.ofdm.cells import Cells
from asfest.kernels.ofdm.delays import Delays, mean_power, phasors
from asfest.kernels.ofdm.neighbours import Neighbours
from asfest.kernels.ofdm.scatter import Scatter, Solution
from asfest.kernels.ofdm.taps import Taps
from asfest.pilots import AngleDelay

# The squared error, and the divergence in Stein's estimate of it, for each complex number that went into
# gains, into the places of paths, and into eigenvectors. They are regressions on the training mix.
_ERROR, _DIVERGENCE = np.array([1.08, 0.76, 0.46]), np.array([0.9, 0.8, 0.62])
_MOST_DELAYS = 96  # that shape the error over frequency


@dataclass(frozen=True)
class OnBeams:
    """A `scatter`, and its `solution` for the layers to which it was fitted.

    beam_cost: the complex numbers that were fitted to find the beams, for each layer.
    """

    scatter: Scatter
    solution: Solution
    beam_cost: float = 0.0

    @property
    def residual(self) -> np.ndarray:
        return self.solution.residual

    @cached_property
    def counts(self) -> np.ndarray:
        """The complex numbers fitted for each layer: gains, the places of paths, and beams."""
        paths = self.scatter.paths
        places = len(paths) * (1 + paths.band.beams.tangents.shape[1]) / 2 / len(self.residual)
        return np.array([self.scatter.freedom(self.solution).mean(), places, self.beam_cost])

    @property
    def error(self) -> float:
        """The squared error that it expects over one layer's pilots."""
        return float(_ERROR @ self.counts)

    @property
    def divergence(self) -> float:
        """Σ ∂ĥ/∂y over one layer's pilots."""
        return float(_DIVERGENCE @ self.counts)

    def channel(self, at: np.ndarray) -> np.ndarray:
        """That of the fitted layers, (S, F, E)."""
        return self.scatter.channel(self.solution, at)

    def filtered(self, data: np.ndarray, scale: float, at: np.ndarray) -> tuple[np.ndarray, float]:
        """The channel and the `error` of other layers, with `scale` times the power."""
        scatter = self.scatter.scaled(scale)
        solution = scatter.solve(data)
        return scatter.channel(solution, at), float(scatter.freedom(solution).mean())

    @cached_property
    def _powers(self) -> tuple[np.ndarray, np.ndarray]:
        """The second moments of the paths (K,) and of the cells (D, G), given the data.

        The prior itself is no measure of power: far above the noise, the filter no longer depends on it.
        """
        scatter, solution = self.scatter, self.solution
        density = Neighbours(scatter.delays, scatter.paths.band.beams).density
        diffuse = density * mean_power(solution.gains) + scatter.power / (1 + scatter.level)
        return scatter.paths.powers(solution.path_gains), diffuse

    def spectrum(self, cells: Cells, total: float) -> AngleDelay:
        """The paths and the diffuse power in the `cells`, which sum to `total`."""
        paths, (of_paths, of_cells) = self.scatter.paths, self._powers
        diffuse = cells.spread(of_cells, self.scatter.delays, paths.band.beams)
        power = np.concatenate([of_paths, diffuse.power])
        return AngleDelay(
            np.concatenate([paths.delay, diffuse.delay]),
            np.concatenate([cells.nearest(phasors(paths.leads)), diffuse.cell]),
            power * (total / power.sum()),
            diffuse.beams,
        )

    def space_covariance(self) -> np.ndarray:
        """Over the elements at the carrier, (E, E), with a mean diagonal of 1."""
        paths, (of_paths, of_cells) = self.scatter.paths, self._powers
        vectors = np.concatenate([phasors(paths.leads) * paths.moduli, paths.band.beams.vectors]).astype(
            complex
        )
        covariance = (vectors.T * np.concatenate([of_paths, of_cells.sum(axis=0)])) @ vectors.conj()
        return covariance / covariance.diagonal().real.mean()

    def error_shape(self, at: np.ndarray) -> np.ndarray:
        """The error at each frequency over its mean at the pilots, (F,). It grows in gaps and past the band.

        It is that of a filter over frequency alone, on as many equal streams as the `error` amounts to. The
        part that comes from the paths' delays grows with the square of the distance from the pilots' centre.
        """
        paths, delays, (of_paths, of_cells) = self.scatter.paths, self.scatter.delays, self._powers
        power = of_cells.sum(axis=1) + np.bincount(delays.nearest(paths.delay), of_paths, len(delays))
        streams = np.clip(self.error / np.sum(power / (1 + delays.per_cell * power)), 1, paths.leads.shape[1])
        of_delays = min(_ERROR[1] * len(paths) / 2 / len(self.residual) / max(self.error, 1e-9), 1)
        offsets = (at - delays.comb.frequencies.mean()) / paths.band.deviation
        return (1 - of_delays) * _error_shape(delays, power / streams, at) + of_delays * offsets**2


@dataclass(frozen=True)
class OnTaps:
    """The `taps` of `data` (S, N, E), with the same methods. It assumes nothing about the array."""

    taps: Taps
    data: np.ndarray

    @cached_property
    def residual(self) -> np.ndarray:
        return self.data - (self.taps.modes @ self._kept(self.data, 1.0)).astype(np.complex64)

    @property
    def error(self) -> float:
        return self.data.shape[-1] * float(self._gains(1.0).sum())

    @property
    def divergence(self) -> float:
        return self.error

    def channel(self, at: np.ndarray) -> np.ndarray:
        return self.filtered(self.data, 1.0, at)[0]

    def filtered(self, data: np.ndarray, scale: float, at: np.ndarray) -> tuple[np.ndarray, float]:
        return self.taps.continued(at) @ self._kept(data, scale), data.shape[-1] * float(
            self._gains(scale).sum()
        )

    def space_covariance(self) -> np.ndarray:
        rows = self._kept(self.data, 1.0).reshape(-1, self.data.shape[-1])
        covariance = rows.T @ rows.conj() + len(self.data) * self._gains(1.0).sum() * np.eye(rows.shape[1])
        return covariance / covariance.diagonal().real.mean()

    def error_shape(self, at: np.ndarray) -> np.ndarray:
        return _error_shape(self.taps.delays, self.taps.power, at)

    def _gains(self, scale: float) -> np.ndarray:
        return scale * self.taps.values / (1 + scale * self.taps.values)

    def _kept(self, data: np.ndarray, scale: float) -> np.ndarray:
        return self._gains(scale)[:, None] * (self.taps.modes.conj().T @ data)


Model = OnBeams | OnTaps


def _error_shape(delays: Delays, power: np.ndarray, at: np.ndarray) -> np.ndarray:
    strongest = np.argsort(-power)[:_MOST_DELAYS]
    comb, seconds, loading = delays.comb, delays.seconds[strongest], 1 / power[strongest] + 1e-9
    waves = comb.responses(seconds).astype(np.complex128)
    factor = lapack.zpotrf(waves.conj().T @ waves + np.diag(loading), lower=True)[0]
    whitening = lapack.ztrtri(factor, lower=True)[0].conj().T.astype(np.complex64)
    spread, at_pilots = comb.responses(seconds, at) @ whitening, waves.astype(np.complex64) @ whitening
    return np.vecdot(spread, spread).real / np.vecdot(at_pilots, at_pilots).real.mean()
