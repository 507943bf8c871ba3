"""What the snapshots say of a channel's fading, beyond their sample covariance."""

from dataclasses import dataclass, replace

import numpy as np

RICH = 5  # the least rank that shows fading beside a steady part. A band that is nearly flat gives less
AMPLE = 24  # effective snapshots. A band of a static channel seldom amounts to as many


@dataclass(frozen=True)
class Fading:
    """How B recordings on M ports differ from independent Gaussian snapshots.

    count: the snapshots with noise of their own, (B,). A copy of another one does not count.
    effective: the independent draws of the channel that they amount to, (B,), not rounded.
    rank: the eigenvalues of R̂ that stand above the noise, (B,). It is 0 where the snapshots are independent.
    steady: the part of the channel that keeps its size in every snapshot, (B, M), or zeros.
    split: (B, M, M). R̂ ± split are the sample covariances of two halves that are as unlike as can be, such
        as the lower and the upper half of a band. It is 0 where the snapshots are independent.
    """

    count: np.ndarray
    effective: np.ndarray
    rank: np.ndarray
    steady: np.ndarray
    split: np.ndarray

    @classmethod
    def independent(cls, count: np.ndarray, ports: int) -> "Fading":
        """That of `count` (B,) independent Gaussian snapshots."""
        steady, split = (np.zeros((len(count), *[ports] * axes), dtype=np.complex128) for axes in (1, 2))
        return cls(
            count.astype(np.float64), count.astype(np.float64), np.zeros(len(count), int), steady, split
        )

    @property
    def is_dependent(self) -> np.ndarray:
        """Which recordings (B,) amount to fewer snapshots than they have."""
        return (self.rank > 0) & (np.rint(self.effective) < np.rint(self.count))

    @property
    def is_rician(self) -> np.ndarray:
        """Which recordings (B,) have a steady part beside ample fading."""
        ample = self.effective >= np.minimum(self.count, AMPLE)
        return ample & (self.rank >= RICH) & self.steady.any(axis=1)

    def __getitem__(self, rows: slice | np.ndarray) -> "Fading":
        return Fading(*(part[rows] for part in vars(self).values()))

    def followed_by(self, later: "Fading", share: np.ndarray) -> "Fading":
        """That of the recordings with one more block, which holds this `share` (B,) of all snapshots."""

        def mean(first: np.ndarray, second: np.ndarray, real: bool) -> np.ndarray:
            overlap = np.vecdot(second.reshape(len(share), -1), first.reshape(len(share), -1))
            turn = np.exp(1j * np.angle(overlap.real if real else overlap))  # which the blocks leave open
            return (first.T * (1 - share) + second.T * share * turn).T

        return Fading(
            self.count + later.count,
            self.effective + later.effective,
            np.maximum(self.rank, later.rank),
            mean(self.steady, later.steady, real=False),
            mean(self.split, later.split, real=True),
        )

    def without(self, ports: np.ndarray) -> "Fading":
        """With nothing known of these ports, (B, M)."""
        return replace(
            self, steady=self.steady * ~ports, split=self.split * ~ports[:, None] * ~ports[..., None]
        )

    def on_ports(self, order: np.ndarray, factors: np.ndarray) -> "Fading":
        """That of the ports in this `order` (M,), each times its factor."""
        split = self.split[:, order[:, None], order] * np.outer(factors, factors.conj())
        return replace(self, steady=self.steady[:, order] * factors, split=split)
