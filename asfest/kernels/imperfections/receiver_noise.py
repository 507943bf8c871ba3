"""The receiver's noise power from the eigenvalues of R̂, which an array's errors do not lift."""

import numpy as np

from asfest.contract import Observations


def receiver_noise(observations: Observations) -> np.ndarray:
    """The N₀ (B,) to take off a digital array's `received` covariance.

    An estimated `noise_power` is the floor of the angular spectrum. Errors of gain and phase raise that
    floor with power that the array does receive, so the eigenvalues bound it here. They are those of the
    filled-in covariance, since a port that gives exactly nothing would bound it by 0.
    """
    noise, fading = observations.noise_power.copy(), observations.fading
    rows = np.full(len(noise), True) if fading is None else fading.rank == 0  # the others are bounded already
    if not observations.noise_known and rows.any():
        bound, _ = noise_from_eigenvalues(observations.covariance[rows], observations.n_snapshots)
        noise[rows] = np.clip(bound, 0, noise[rows])
    return noise


def noise_from_eigenvalues(covariance: np.ndarray, n_snapshots: int) -> tuple[np.ndarray, np.ndarray]:
    """N₀ from the longest run of smallest eigenvalues that stays under the Marchenko–Pastur edge.

    With d signal eigenvalues taken out, the other non-zero ones are those of a white Wishart matrix
    of size (M − d) × (T − d). Returns N₀ and that matrix's number of entries, each (B,).
    """
    return _white_run(np.linalg.eigvalsh(covariance), n_snapshots)[:2]


def above_noise(covariance: np.ndarray, noise: float, n_snapshots: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of one R̂ that lie above the Marchenko–Pastur edge of N₀, and their eigenvectors."""
    values, vectors = np.linalg.eigh(covariance)
    above = values > max(noise * (1 + np.sqrt(len(values) / n_snapshots)) ** 2, 1e-12 * values[-1])
    return values[above], vectors[:, above]


def signal_rank(eigenvalues: np.ndarray, n_snapshots: int) -> np.ndarray:
    """How many of R̂'s ascending `eigenvalues` (B, M) stand above that run, (B,)."""
    return _white_run(eigenvalues, n_snapshots)[2]


def _white_run(eigenvalues: np.ndarray, n_snapshots: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rank, longer = sorted((eigenvalues.shape[-1], n_snapshots))
    values = eigenvalues[:, -rank:]
    rows = np.arange(1, rank + 1)
    columns = longer - rank + rows
    unit = np.cumsum(values, axis=1) / (rows * columns)
    white = values <= unit * (np.sqrt(rows) + np.sqrt(columns)) ** 2
    longest = np.max(white * (rows - 1), axis=1)
    return n_snapshots * unit[np.arange(len(unit)), longest], (rows * columns)[longest], rank - 1 - longest
