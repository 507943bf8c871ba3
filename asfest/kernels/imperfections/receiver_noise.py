"""The receiver's noise power from the eigenvalues of R̂, which an array's errors do not lift."""

import numpy as np

from asfest.contract import Observations


def receiver_noise(observations: Observations) -> np.ndarray:
    """The N₀ (B,) to take off a digital array's `received` covariance.

    An estimated `noise_power` is the floor of the angular spectrum. Errors of gain and phase raise that
    floor with power that the array does receive, so the eigenvalues bound it here. They are those of the
    filled-in covariance, since a port that gives exactly nothing would bound it by 0.
    """
    if observations.noise_known:
        return observations.noise_power
    bound, _ = noise_from_eigenvalues(observations.covariance, observations.n_snapshots)
    return np.clip(bound, 0, observations.noise_power)


def noise_from_eigenvalues(covariance: np.ndarray, n_snapshots: int) -> tuple[np.ndarray, np.ndarray]:
    """N₀ from the longest run of smallest eigenvalues that stays under the Marchenko–Pastur edge.

    With d signal eigenvalues taken out, the other non-zero ones are those of a white Wishart matrix
    of size (M − d) × (T − d). Returns N₀ and that matrix's number of entries, each (B,).
    """
    rank, longer = sorted((covariance.shape[-1], n_snapshots))
    values = np.linalg.eigvalsh(covariance)[:, -rank:]
    rows = np.arange(1, rank + 1)
    columns = longer - rank + rows
    unit = np.cumsum(values, axis=1) / (rows * columns)
    white = values <= unit * (np.sqrt(rows) + np.sqrt(columns)) ** 2
    longest = np.max(white * (rows - 1), axis=1)
    return n_snapshots * unit[np.arange(len(unit)), longest], (rows * columns)[longest]
