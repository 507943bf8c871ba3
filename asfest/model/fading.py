"""What the snapshots say of a channel's fading, beyond their sample covariance."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Fading:
    """How B recordings on M ports differ from independent Gaussian snapshots.

    count: the snapshots with noise of their own, (B,). A copy of another one does not count.
    effective: the independent draws of the channel that they amount to, (B,), not rounded.
    steady: the part of the channel that keeps its size in every snapshot, (B, M), or zeros.
    split: (B, M, M). R̂ ± split are the sample covariances of two halves that are as unlike as can be, such
        as the lower and the upper half of a band. It is 0 where the snapshots are independent.
    """

    count: np.ndarray
    effective: np.ndarray
    steady: np.ndarray
    split: np.ndarray

    @classmethod
    def independent(cls, count: np.ndarray, ports: int) -> "Fading":
        """That of `count` (B,) independent Gaussian snapshots."""
        steady, split = (np.zeros((len(count), *[ports] * axes), dtype=np.complex128) for axes in (1, 2))
        return cls(count.astype(np.float64), count.astype(np.float64), steady, split)

    def __getitem__(self, rows: slice | np.ndarray) -> "Fading":
        return Fading(*(part[rows] for part in vars(self).values()))

    def on_ports(self, order: np.ndarray, factors: np.ndarray) -> "Fading":
        """That of the ports in this `order` (M,), each times its factor."""
        split = self.split[:, order[:, None], order] * np.outer(factors, factors.conj())
        return replace(self, steady=self.steady[:, order] * factors, split=split)
