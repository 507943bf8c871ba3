"""Covariances of a uniform linear array, and their lags (the first column)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def toeplitz(lags: np.ndarray) -> np.ndarray:
    """Hermitian Toeplitz matrices (..., M, M) whose first columns are `lags` (..., M)."""
    both_sides = np.concatenate([lags[..., ::-1], lags[..., 1:].conj()], axis=-1)
    return sliding_window_view(both_sides, lags.shape[-1], axis=-1)[..., ::-1, :].copy()


def diagonal_sums(matrix: np.ndarray) -> np.ndarray:
    """Σ_m X[m + r, m] for r = 0…M−1: (..., M, M) to (..., M)."""
    sums = np.zeros(matrix.shape[:-1], dtype=np.complex128)
    for row in range(matrix.shape[-1]):
        sums[..., : row + 1] += matrix[..., row, row::-1]
    return sums


def average_lags(covariance: np.ndarray) -> np.ndarray:
    """Means of the lower diagonals. The paper's equation 12 takes the upper ones, which mirrors the ASF."""
    return diagonal_sums(covariance) / np.arange(covariance.shape[-1], 0, -1)


def lag_counts(antennas: int) -> np.ndarray:
    """How often each lag or its conjugate stands in the matrix: the diagonal of the paper's W²."""
    counts = 2.0 * np.arange(antennas, 0, -1)
    counts[0] = antennas
    return counts


def energy_of(matrix: np.ndarray) -> np.ndarray:
    """‖X‖²_F: (..., M, M) to (...)."""
    return np.sum(np.abs(matrix) ** 2, axis=(-2, -1))


def sample_covariance(snapshots: np.ndarray) -> np.ndarray:
    """R̂ = Y Yᴴ / T, the paper's equation 4: (..., M, T) to (..., M, M)."""
    return snapshots @ snapshots.conj().swapaxes(-1, -2) / snapshots.shape[-1]


def seen_through(response: np.ndarray | None, covariance: np.ndarray) -> np.ndarray:
    """C R Cᴴ, the covariance behind an array whose response is C (..., M, M). None is a perfect array."""
    return covariance if response is None else response @ covariance @ response.conj().swapaxes(-1, -2)


def without_noise(covariance: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """Hermitian matrices (B, M, M) with N₀ (B,) taken off their eigenvalues, which stop at 0."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.maximum(values - noise_power[:, None], 0)[:, None, :] @ vectors.conj().mT


def inverse_and_log_det(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Of a positive definite matrix, real or complex."""
    from scipy.linalg import get_lapack_funcs  # `import asfest` loads no SciPy

    factorise, invert = get_lapack_funcs(("potrf", "potri"), (matrix,))
    factor = factorise(matrix.T, lower=True, clean=True)[0]
    log_det = 2 * np.log(factor.diagonal().real).sum()
    upper = invert(factor, lower=True, overwrite_c=True)[0].T
    inverse = upper + upper.conj().T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse, log_det
