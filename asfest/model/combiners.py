"""What a hybrid array observes: snapshots y = W(h + z) through combiners W, pooled by combiner."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from asfest.model.checks import MAX_ANTENNAS, numbers

_LEAST_INDEPENDENCE = 1e-6  # the share of a combiner's row that must lie outside the span of the rows before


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
    def is_digital(self) -> bool:
        """Whether there are as many chains as antennas. The back-projection is then the sample covariance."""
        return self.combiners.shape[-2] == self.combiners.shape[-1]

    @property
    def back_projection(self) -> np.ndarray:
        """The mean of Wᴴy·yᴴW, scaled so that its mean diagonal is the outputs' mean power: (B, M, M)."""
        _, _, chains, antennas = self.combiners.shape
        weights = self.n_snapshots[:, None, None] / self.n_snapshots.sum() * antennas / chains
        return np.array(  # one at a time, since combiners that a batch shares would be copied for each
            [
                np.tensordot(own.conj(), (covariance * weights) @ own, ([0, 1], [0, 1]))
                for own, covariance in zip(self.combiners, self.covariance, strict=True)
            ]
        )


def pooled(outputs: np.ndarray, combiners: ArrayLike) -> Groups:
    """The groups of `outputs` (B, chains, T), in the order in which their combiners first appear.

    combiners: shape (chains, M) or (T, chains, M), or (B, T, chains, M) if each recording has its own.
    """
    count, chains, n_snapshots = outputs.shape
    matrices = checked_combiners(combiners, outputs.shape)
    labels: dict[bytes, int] = {}
    label = [labels.setdefault((matrix + 0).tobytes(), len(labels)) for matrix in matrices.swapaxes(0, 1)]
    group = np.broadcast_to(label, n_snapshots)
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    starts = np.cumsum(sizes) - sizes
    orthonormal, whitening = _orthonormal(matrices[:, order[starts]], order[starts])
    covariance = np.empty((count, len(sizes), chains, chains), dtype=np.complex128)
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        snapshots = outputs[..., order[starts[alike, None] + np.arange(size)]].swapaxes(1, 2)
        white = whitening[:, alike] @ snapshots
        covariance[:, alike] = white @ white.conj().mT / size
    return Groups(np.broadcast_to(orthonormal, (count, *orthonormal.shape[1:])), covariance, sizes)


def checked_combiners(combiners: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Finite combiners that fit outputs of `shape` (B, chains, T), as (1 or B, 1 or T, chains, M)."""
    count, chains, n_snapshots = shape
    given = numbers(combiners, "combiners")
    matrices = given.reshape((1,) * (4 - given.ndim) + given.shape)
    fitting = [(b, t, chains) for b in (1, count) for t in (1, n_snapshots)]
    if given.ndim < 2 or matrices.shape[:-1] not in fitting:
        raise ValueError(
            f"combiners of shape {given.shape} do not fit outputs of {chains} chains and {n_snapshots} "
            f"snapshots: they must have shape ({n_snapshots}, {chains}, antennas), or ({chains}, antennas) "
            "if they never change"
        )
    if not max(chains, 2) <= given.shape[-1] <= MAX_ANTENNAS:
        raise ValueError(
            f"combiners of shape {given.shape} would mean {given.shape[-1]} antennas, "
            f"but {chains} chains need {max(chains, 2)} to {MAX_ANTENNAS}"
        )
    if not np.isfinite(matrices).all():
        raise ValueError("there is NaN or infinity in the combiners")
    return matrices


def _orthonormal(matrices: np.ndarray, snapshot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L⁻¹W with orthonormal rows, and L⁻¹, for each W (B, K, chains, M) first used at `snapshot` (K,)."""
    basis, triangle = np.linalg.qr(matrices.astype(np.complex128).conj().mT)
    pivots = np.diagonal(triangle, axis1=-2, axis2=-1).real
    dependent = np.abs(pivots) <= _LEAST_INDEPENDENCE * np.abs(triangle).max(axis=-2)
    if dependent.any():
        _, group, chain = np.argwhere(dependent)[0]
        raise ValueError(
            f"the combiner of snapshot {snapshot[group]} has deficient rank: its row {chain} is zero, sees "
            "only dead antennas or is a combination of the rows before it. Leave out that chain or "
            "that snapshot"
        )
    signs = np.sign(pivots)[..., None]  # so that rows that were orthonormal stay as they are
    return np.ascontiguousarray(signs * basis.conj().mT), signs * np.linalg.inv(triangle).conj().mT
