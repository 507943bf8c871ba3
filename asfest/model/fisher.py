"""The Fisher information of the `Likelihood` behind a known response and known combiners.

Group k has the covariance R_k = W_k·C·R·Cᴴ·W_kᴴ + N₀I = L_k·L_kᴴ. Whitened by L_k, the derivatives of R
are the rows of a real matrix A, with the Fisher matrix F_ij = Σ_k T_k·tr(R_k⁻¹·∂_iR_k·R_k⁻¹·∂_jR_k) = A·Aᵀ.
"""

import numpy as np

from asfest.model.combiners import Groups
from asfest.model.likelihood import Likelihood


class WhitenedLikelihood:
    """The likelihood of the first recording of `groups` at the noiseless covariance R of a perfect array."""

    def __init__(
        self, covariance: np.ndarray, noise_power: float, groups: Groups, response: np.ndarray | None
    ) -> None:
        view = groups.combiners[0] if response is None else groups.combiners[0] @ response
        self._identity, self._counts = np.eye(view.shape[1]), groups.n_snapshots
        root = np.linalg.cholesky(view @ covariance @ view.conj().mT + noise_power * self._identity)
        log_det = 2 * np.log(np.einsum("kmm->km", root).real).sum(axis=1)
        self._whitening = np.linalg.inv(root)
        self._view = self._whitening @ view
        self._sample = self._whitening @ groups.covariance[0] @ self._whitening.conj().mT
        self._fit = Likelihood(self._sample, self._identity, log_det)  # whitened, the model is I

    @property
    def cost(self) -> float:
        """The negative log-likelihood Σ_k T_k·(log det R_k + tr R_k⁻¹R̂_k)."""
        return self._counts @ self._fit.cost

    @property
    def residual(self) -> np.ndarray:
        """R̂_k − R_k, whitened as a row of A is. Its product with A is the score."""
        return self._row(self._sample - self._identity)

    @property
    def noise_row(self) -> np.ndarray:
        """The row of A for N₀."""
        return self._row(self._whitening @ self._whitening.conj().mT)

    def rows(self, derivatives: np.ndarray) -> np.ndarray:
        """A, for the `derivatives` (P, M, M) of R."""
        stacked, back = self._view.reshape(-1, self._view.shape[-1]), self._view.conj().mT
        return np.array(
            [self._row((stacked @ each).reshape(self._view.shape) @ back) for each in derivatives]
        )

    def _row(self, matrices: np.ndarray) -> np.ndarray:
        return (np.sqrt(self._counts)[:, None, None] * as_real(matrices)).ravel()


def as_real(hermitian: np.ndarray) -> np.ndarray:
    """Re X + Im X: real matrices that have the same inner products as the Hermitian ones."""
    return hermitian.real + hermitian.imag
