"""What a hybrid array observes: snapshots y = W(h + z) through combiners W, pooled by combiner."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Groups:
    """B recordings, each as K groups of the snapshots that share a combiner.

    combiners: W_k, shape (B, K, chains, M). Its rows are orthonormal, so the outputs' noise is white, with
        the same N₀ as at the antennas. A digital array is the one group with W = I.
    covariance: R̂_k of the outputs, shape (B, K, chains, chains). Its mean is W_k·R·W_kᴴ + N₀I.
    n_snapshots: T_k, shape (K,).
    """

    combiners: np.ndarray
    covariance: np.ndarray
    n_snapshots: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Groups":
        return Groups(self.combiners[rows], self.covariance[rows], self.n_snapshots)

    @property
    def back_projection(self) -> np.ndarray:
        """The mean of Wᴴy·yᴴW, scaled so that its mean diagonal is the outputs' mean power: (B, M, M)."""
        count, _, chains, antennas = self.combiners.shape
        weights = self.n_snapshots / self.n_snapshots.sum() * antennas / chains
        weighted = (self.covariance * weights[:, None, None]) @ self.combiners
        return self.combiners.reshape(count, -1, antennas).conj().mT @ weighted.reshape(count, -1, antennas)
