"""The one way from a recording to an estimator, for the API, the command and a study.

What is done to a recording here depends on that recording alone, and never on its neighbours in a batch.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from asfest.contract import Observations
from asfest.kernels.imperfections.dead_antennas import FALSE_ALARM, fill_in, find_dead
from asfest.measurement.moments import Moments
from asfest.measurement.noise import noise_power_of
from asfest.measurement.ports import independent_lines, line_covariances
from asfest.measurement.structure import has_scrambled_phases
from asfest.model.geometry import AnyArray
from asfest.model.grid import Grid


@dataclass(frozen=True)
class Prepared:
    """B recordings, ready for an estimator.

    observations: all of them. Their `n_snapshots` is the first one's `count`: estimators take `batches`.
    count: the snapshots in each, (B,).
    effective_snapshots: the whole number of independent snapshots that they amount to, (B,).
    dead: the ports that were left out, (B, L, M) for L pooled lines.
    scrambled: where the snapshots depend on each other and the phases are as good as random, (B,).
    """

    observations: Observations
    count: np.ndarray
    effective_snapshots: np.ndarray
    dead: np.ndarray
    scrambled: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Prepared":
        return Prepared(*(part[rows] for part in vars(self).values()))

    def batches(self, most: int = sys.maxsize) -> Iterator[tuple[np.ndarray, Observations]]:
        """Up to `most` recordings with equal effective snapshots at a time: their rows and observations."""
        for value, equal in _equal_counts(self.effective_snapshots):
            rows = np.arange(len(self.count))[equal]
            whole = replace(self.observations[equal], n_snapshots=value)
            for start in range(0, len(rows), most):
                yield rows[start : start + most], whole[start : start + most]


def prepare(
    moments: Moments,
    grid: Grid,
    noise_power: np.ndarray | None = None,
    panel: AnyArray | None = None,
    vertical_grid: Grid | None = None,
    lines: np.ndarray | None = None,
) -> Prepared:
    """Estimate the noise power (B,) unless it is given, fill in dead antennas, and count the snapshots.

    panel, vertical_grid: as in `Observations`. The ports must be in the panel's order.
    lines: the ports (L, M) of parallel lines, which are pooled into one.
    """
    ports, snapshots, effective = moments.covariance, moments.snapshots, moments.effective_snapshots
    each = ports[:, None] if lines is None else line_covariances(ports, lines)
    pooled, antennas = each.shape[1:3]
    count, received = moments.count * pooled, each[:, 0] if lines is None else each.mean(axis=1)
    if snapshots is not None and lines is not None:
        snapshots = np.dstack([snapshots[:, line] for line in lines])
    observations = Observations(
        np.ascontiguousarray(received),
        int(count[0]),
        np.zeros(len(count)) if noise_power is None else noise_power,
        grid,
        noise_known=noise_power is not None,
        panel=panel,
        vertical_grid=vertical_grid,
        hybrid=moments.groups,
        snapshots=snapshots,
    )
    observations = _with_noise_power(observations, count)

    dead = np.zeros(each.shape[:3], dtype=bool)
    for value, rows in _equal_counts(moments.count) if moments.groups is None else ():
        flat = each[rows].reshape(-1, antennas, antennas)
        noise = observations.noise_power[rows].repeat(pooled)
        dead[rows] = find_dead(flat, value, noise, FALSE_ALARM / pooled, panel).reshape(-1, pooled, antennas)
    if lines is not None:
        effective = effective * independent_lines(ports, lines, effective)
        silent = np.einsum("blmm->bl", each) == 0
        dead[silent & ~silent.all(axis=1, keepdims=True)] = True
    if dead.any():
        filled = fill_in(each.reshape(-1, antennas, antennas), dead.reshape(-1, antennas), panel)
        working = np.sum(~dead.all(axis=2), axis=1)
        observations = replace(
            observations, covariance=filled.reshape(each.shape).sum(1) / working[:, None, None]
        )
        if lines is None:
            observations = replace(observations, dead=dead[:, 0], unrepaired=received)
        observations = _with_noise_power(observations, count)
    effective = np.maximum(np.rint(effective), 1).astype(np.int64)
    scrambled = np.rint(moments.effective_snapshots) < moments.count  # else the misfit shows it
    scrambled &= observations.array.is_uniform
    if scrambled.any():
        copies = (observations.covariance[:, None] if lines is None else each)[scrambled]
        scrambled[scrambled] = has_scrambled_phases(copies, observations.array, moments.count[scrambled])
    if (static := scrambled & (effective <= 2)).any():
        observations = replace(observations, scrambled=static)
    return Prepared(observations, count.astype(np.int64), effective, dead, scrambled)


def _equal_counts(counts: np.ndarray) -> list[tuple[int, slice | np.ndarray]]:
    """Each distinct count with its rows: a slice, which copies nothing, where all are equal."""
    if (counts == counts[0]).all():
        return [(int(counts[0]), slice(None))]
    return [(int(value), np.flatnonzero(counts == value)) for value in np.unique(counts)]


def _with_noise_power(observations: Observations, count: np.ndarray) -> Observations:
    """Every snapshot counts here, since noise stays independent where the channel repeats itself."""
    if observations.noise_known:
        return observations
    noise = np.empty(len(count))
    for value, rows in _equal_counts(count):
        noise[rows] = noise_power_of(replace(observations[rows], n_snapshots=value))
    return replace(observations, noise_power=noise)
