"""Random analogue combiners, and the outputs of the RF chains behind them."""

from typing import Literal

import numpy as np

Combiner = Literal["phases", "switches"]


def draw_combiners(
    rng: np.random.Generator, kind: Combiner, n_snapshots: int, chains: int, antennas: int
) -> np.ndarray:
    """A new W for each snapshot, with rows of unit norm: shape (T, chains, M).

    A chain of "phases" sums all antennas with uniform phases. Chains of "switches" each pick another antenna.
    With the same generator, fewer chains are the first rows of more, so a sweep over chains is paired.
    """
    if not 1 <= chains <= antennas:
        raise ValueError(f"rf_chains must lie from 1 to the {antennas} antennas, not at {chains}")
    if kind == "switches":
        return np.eye(antennas, dtype=np.complex128)[
            np.argsort(rng.random((n_snapshots, antennas)))[:, :chains]
        ]
    phases = 2 * np.pi * rng.random((chains, n_snapshots, antennas)).swapaxes(0, 1)
    return np.exp(1j * phases, order="C") / np.sqrt(antennas)


def combine(combiners: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
    """The outputs W_t·y_t, shape (N, chains, T), of combiners (T, chains, M) and snapshots (N, M, T)."""
    return (combiners @ snapshots.T).T
