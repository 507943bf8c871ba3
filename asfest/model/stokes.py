"""A cell's Hermitian matrix P as its Stokes parameters: P = s₀I + s₁σ₁ + s₂σ₂ + s₃σ₃, with Pauli's σ.

They are real, and have shape (..., 4, G_η, G_ξ). With one polarisation there is only s₀, and the 4 is a 1.
s₀ is the mean power at a port, and P's eigenvalues are s₀ ± ‖(s₁, s₂, s₃)‖.
"""

from collections.abc import Callable

import numpy as np

_PAULI = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, -1j, 1j, 0]])  # flattened


def to_matrices(stokes: np.ndarray) -> np.ndarray:
    """From (..., 4, m, n) to (..., 2, 2, m, n), or from (..., 1, m, n) to (..., m, n)."""
    *batch, count, m, n = stokes.shape
    if count == 1:
        return stokes[..., 0, :, :]
    return (_PAULI.T @ stokes.reshape(*batch, 4, m * n)).reshape(*batch, 2, 2, m, n)


def from_matrices(matrices: np.ndarray, polarisations: int) -> np.ndarray:
    """The inverse of `to_matrices`. The result is complex, since the matrices may also be lags."""
    if polarisations == 1:
        return matrices[..., None, :, :]
    *batch, _, _, m, n = matrices.shape
    return (_PAULI.conj() / 2 @ matrices.reshape(*batch, 4, m * n)).reshape(*batch, 4, m, n)


def polarised_power(stokes: np.ndarray) -> np.ndarray:
    """‖(s₁, s₂, s₃)‖, shape (..., 1, G_η, G_ξ)."""
    vector = stokes[..., 1:, :, :]
    return np.sqrt(np.einsum("...seg,...seg->...eg", vector, vector))[..., None, :, :]


def of_eigenvalues(function: Callable[[np.ndarray], np.ndarray], stokes: np.ndarray) -> np.ndarray:
    """The matrix function f(P) in each cell: `function` is applied to P's eigenvalues."""
    if stokes.shape[-3] == 1:
        return function(stokes)
    mean, radius = stokes[..., :1, :, :], polarised_power(stokes)
    upper, lower = function(mean + radius), function(mean - radius)
    result = stokes * ((upper - lower) / (2 * radius + 1e-300))
    result[..., :1, :, :] = (upper + lower) / 2
    return result


def positive_part(stokes: np.ndarray) -> np.ndarray:
    """The nearest positive semidefinite matrix in each cell."""
    return of_eigenvalues(lambda values: np.maximum(values, 0), stokes)


def unpolarised(power: np.ndarray | float, polarisations: int) -> np.ndarray:
    """`power` times I, for a number or for powers (G_η, G_ξ)."""
    return np.eye(polarisations**2)[0, :, None, None] * power
