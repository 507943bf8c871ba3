"""A power over delay alone, with all elements and symbols as its snapshots, and its Wiener filter."""

from dataclasses import dataclass

import numpy as np

from asfest.kernels.ofdm.delays import Delays, Profile

MOST_TAPS = 2048  # their Gram matrix is factorised
_FINE_TAPS = 400  # up to which the delays are made finer than two to a cell
_MARGIN = 2.0  # cells round the occupied delays
_LEAST_MODE = 1e-3  # over the noise, with all elements together


@dataclass(frozen=True, eq=False)
class Taps:
    """The `power` (D,) at `delays`, at an element, with its covariance's `values` (r,) and `modes` (N, r)."""

    delays: Delays
    power: np.ndarray
    values: np.ndarray
    modes: np.ndarray

    def continued(self, at: np.ndarray) -> np.ndarray:
        """The modes at any frequencies, (F, r)."""
        weights = self.power[:, None] * (self.delays.table.conj().T @ self.modes) / self.values
        return self.delays.comb.responses(self.delays.seconds, at) @ weights


def fitted_taps(data: np.ndarray, profile: Profile, steps: int) -> Taps:
    """Those of `data` (S, N, E), whose noise has the power 1. Of too many delays it takes the strongest."""
    choices = (profile.near_channel(_MARGIN, per_cell=per_cell) for per_cell in (8, 4, 2))
    delays = next(choice for choice in choices if len(choice) <= _FINE_TAPS or choice.per_cell < 3)
    seen = np.interp(delays.seconds, profile.delays.seconds, profile.power)
    delays = delays[np.sort(np.argsort(-seen)[:MOST_TAPS])]

    table = delays.table.astype(np.complex128)
    rows = (
        table if len(table) <= len(delays) else table.conj().T
    )  # the smaller Gram matrix has the same values
    values, basis = np.linalg.eigh(rows @ rows.conj().T)
    used = values > 1e-9 * values[-1]
    basis = basis[:, used] if rows is table else table @ (basis[:, used] / np.sqrt(values[used]))
    waves = basis.conj().T @ table
    power = likely_powers(waves, np.hstack(list(basis.conj().T @ data)), steps)
    values, modes = np.linalg.eigh((waves * power) @ waves.conj().T)
    used = values >= min(_LEAST_MODE / data.shape[-1], values[-1])
    return Taps(delays, power, values[used], basis @ modes[:, used])


def likely_powers(table: np.ndarray, snapshots: np.ndarray, steps: int) -> np.ndarray:
    """The powers (K,) of the columns of `table` (n, K) in `snapshots` (n, T), by multiplicative steps."""
    scatter = snapshots @ snapshots.conj().T / snapshots.shape[1]
    power = np.vecdot(table.T, (scatter @ table).T).real * len(table) / table.shape[1]
    for _ in range(steps):
        whitened = np.linalg.inv((table * power) @ table.conj().T + np.eye(len(table))) @ table
        power *= np.vecdot(whitened.T, (scatter @ whitened).T).real / np.vecdot(table.T, whitened.T).real
    return power + 1e-12
