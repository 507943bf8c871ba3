"""The pilots' own eigenvectors over the elements, which stand for the beams of an uncalibrated array."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asfest.kernels.ofdm.beams import Beams
from asfest.kernels.ofdm.delays import Profile


@dataclass(frozen=True, eq=False)
class Eigenbeams:
    """Those of `data` (S, N, E), whose noise has the power 1. Delays without power add no noise to them."""

    data: np.ndarray
    profile: Profile

    @cached_property
    def _weights(self) -> np.ndarray:
        """Wiener's gains at the occupied delays."""
        return np.maximum(1 - 1 / np.maximum(self.profile.power[self.profile.occupied], 1), 1e-3)

    @cached_property
    def _covariance(self) -> np.ndarray:
        """With noise of power 1."""
        taps = self.profile.delays[self.profile.occupied].scan(self.data)
        rows = (taps * np.sqrt(self._weights, dtype=np.float32)[:, None]).reshape(-1, taps.shape[-1])
        return (rows.T @ rows.conj()).astype(np.complex128) / (len(taps) * self._weights.sum())

    @cached_property
    def _values(self) -> np.ndarray:
        """The eigenvalues without the noise. Those under Marchenko and Pastur's edge are 0."""
        values, weights = np.linalg.eigvalsh(self._covariance), self._weights
        snapshots = len(self.data) * max(
            weights.sum() ** 2 / np.sum(weights**2) / self.profile.delays.per_cell, 1
        )
        return np.where(values > 1.1 * (1 + np.sqrt(len(values) / snapshots)) ** 2, values - 1, 0)

    @property
    def beams(self) -> Beams:
        return Beams.of_vectors(np.linalg.eigh(self._covariance)[1].T.astype(np.complex64, order="C"))

    @property
    def cost(self) -> float:
        """How many complex numbers are fitted to find the eigenvectors that stand out, for each layer."""
        rank = np.count_nonzero(self._values)
        return rank * (len(self._values) - rank / 2) / len(self.data)

    def foreseen_error(self) -> float:
        """Roughly that of a filter on them in one layer: that of separate covariances, and the `cost`."""
        values, delays = self._values, self.profile.delays
        if not values.any():
            return np.inf
        rest = max(self._covariance.trace().real - len(values) - values.sum(), 0) / max(
            np.sum(values == 0), 1
        )
        shares = np.where(values > 0, values, rest)
        by_delay = np.maximum(self.profile.power[self.profile.occupied] - 1, 0) * len(values)
        power = np.outer(by_delay, shares / shares.sum())
        return float(np.sum(power / (1 + power)) / delays.per_cell + self.cost)
