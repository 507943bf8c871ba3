"""The A and b of the paper's (11) to (13), with real and imaginary parts stacked into 2M − 1 real rows."""

from functools import lru_cache

import numpy as np

from asfest.contract import Observations
from asfest.model.covariance import lag_counts
from asfest.model.grid import Grid


def stack(lags: np.ndarray) -> np.ndarray:
    """Wσ as real numbers, (..., M) to (..., 2M − 1). Its norm is that of the Toeplitz matrix."""
    weighted = lags * np.sqrt(lag_counts(lags.shape[-1]))
    return np.concatenate([weighted.real, weighted.imag[..., 1:]], axis=-1)


@lru_cache(maxsize=4)
def design_matrix(grid: Grid, antennas: int) -> np.ndarray:
    """A: read-only, shape (2M − 1, G)."""
    matrix = np.ascontiguousarray(stack(grid.lags(antennas).T).T)
    matrix.flags.writeable = False
    return matrix


def power_unit(observations: Observations) -> np.ndarray:
    """A unit (B,) in which each trial's total power is 1, which frees tolerances from the data's scale."""
    total = observations.lags[:, 0].real
    return np.where(total > 0, total, 1.0)


def signal_lags(observations: Observations) -> np.ndarray:
    """b = W(σ̂ − N₀e₁) in the unit of `power_unit`, shape (B, 2M − 1)."""
    antennas, unit = observations.antennas, power_unit(observations)
    b = stack(observations.lags) / unit[:, None]
    # No cell gets any power once N₀ exceeds M times the total, and a far larger N₀ would overflow.
    b[:, 0] -= np.sqrt(antennas) * np.minimum(observations.noise_power / unit, 2 * antennas)
    return b


def noise_share(observations: Observations) -> np.ndarray:
    """N₀ over the total power, shape (B,), between 0 and 1: the observed 1/(1 + SNR)."""
    return np.minimum(observations.noise_power / power_unit(observations), 1.0)


def gram_scale(observations: Observations) -> float:
    """MG/span: the scale of AᵀA's eigenvalues, against which a penalty is large or small."""
    return observations.antennas * observations.grid.cells / observations.grid.span


def each_times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """rows @ matrix, one row at a time, so that a trial's rounding does not depend on its batch."""
    return (np.ascontiguousarray(rows)[:, None, :] @ matrix)[:, 0]
