"""The one way from a recording to an estimator, for the API, the command and a study.

What is done to a recording here depends on that recording alone, and never on its neighbours in a batch.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from asfest.contract import Observations
from asfest.kernels.imperfections.dead_antennas import FALSE_ALARM, fill_in, find_dead
from asfest.kernels.imperfections.noisy_ports import find_noisy
from asfest.measurement.fading import counted
from asfest.measurement.moments import Moments
from asfest.measurement.noise import noise_power_of
from asfest.measurement.ports import independent_lines, line_covariances
from asfest.model.fading import Fading
from asfest.model.geometry import AnyArray
from asfest.model.grid import Grid

_EXPLAINED_NOISE = 2.0  # over N₀


@dataclass(frozen=True)
class Prepared:
    """B recordings, ready for an estimator.

    observations: all of them. Their `n_snapshots` is the first one's `count`: estimators take `batches`.
    count: the snapshots in each, (B,).
    effective_snapshots: the whole number of independent snapshots that they amount to, (B,).
    dead: the ports that were left out, (B, L, M) for L pooled lines.
    noisy: those that were left out for their noise, likewise.
    """

    observations: Observations
    count: np.ndarray
    effective_snapshots: np.ndarray
    dead: np.ndarray
    noisy: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Prepared":
        return Prepared(*(part[rows] for part in vars(self).values()))

    def batches(self, most: int = sys.maxsize) -> Iterator[tuple[np.ndarray, Observations]]:
        """Up to `most` recordings with equal effective snapshots at a time: their rows and observations."""
        for value, equal in _equal_counts(self.effective_snapshots):
            rows = np.arange(len(self.count))[equal]
            whole = self.observations[equal]
            if value != whole.n_snapshots:  # a copy would lose the cached lags
                whole = replace(whole, n_snapshots=value)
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
    """Estimate the noise power (B,) unless it is given, fill in faulty ports, and count the snapshots.

    panel, vertical_grid: as in `Observations`. The ports must be in the panel's order.
    lines: the ports (L, M) of parallel lines, which are pooled into one.
    """
    ports, snapshots, fading = moments.covariance, moments.snapshots, moments.fading
    each = ports[:, None] if lines is None else line_covariances(ports, lines)
    pooled, antennas = each.shape[1:3]
    distinct = moments.count if fading is None else np.maximum(np.rint(fading.count), 1)

    def found(test: Callable[[np.ndarray, int, slice | np.ndarray], np.ndarray]) -> np.ndarray:
        """The ports (B, L, M) that fail a test of each line."""
        faulty = np.zeros(each.shape[:3], dtype=bool)
        for value, rows in _equal_counts(distinct) if moments.groups is None else ():
            faulty[rows] = test(each[rows].reshape(-1, antennas, antennas), value, rows).reshape(
                -1, *faulty.shape[1:]
            )
        return faulty

    def filled(holes: np.ndarray) -> np.ndarray:
        return fill_in(each.reshape(-1, antennas, antennas), holes.reshape(-1, antennas), panel).reshape(
            each.shape
        )

    chance, polarisations = FALSE_ALARM / pooled, panel.polarisations if panel else 1
    noisy = found(lambda flat, count, _: find_noisy(flat, count, chance, polarisations))
    if moments.port_noise is not None:  # the calibration explains these
        noisy &= moments.port_noise[slice(None) if lines is None else lines] < _EXPLAINED_NOISE
    if noisy.any():
        each = filled(noisy)
        fading = fading and fading.without(noisy[:, 0]) if lines is None else fading
    received = each[:, 0] if lines is None else each.mean(axis=1)
    if snapshots is not None and lines is not None:
        snapshots = np.dstack([snapshots[:, line] for line in lines])
    observations = Observations(
        np.ascontiguousarray(received),
        int(moments.count[0]) * pooled,
        np.zeros(len(each)) if noise_power is None else noise_power,
        grid,
        noise_known=noise_power is not None,
        panel=panel,
        vertical_grid=vertical_grid,
        hybrid=moments.groups,
        snapshots=snapshots,
        fading=fading if lines is None else None,
    )
    if moments.port_noise is not None and lines is None:
        observations = replace(
            observations, port_noise=np.broadcast_to(moments.port_noise, noisy[:, 0].shape)
        )
    observations = _with_noise_power(observations, distinct * pooled, fading)

    noise = observations.noise_power
    dead = found(lambda flat, count, rows: find_dead(flat, count, noise[rows].repeat(pooled), chance, panel))
    if lines is not None:
        silent = np.einsum("blmm->bl", each) == 0
        dead[silent & ~silent.all(axis=1, keepdims=True)] = True
    if dead.any():
        working = np.sum(~dead.all(axis=2), axis=1)
        observations = replace(observations, covariance=filled(dead).sum(1) / working[:, None, None])
        if lines is None:
            observations = replace(observations, dead=dead[:, 0], unrepaired=received)
        observations = _with_noise_power(observations, distinct * pooled, fading)

    effective = moments.effective_snapshots
    if fading is not None and not moments.is_counted:
        effective, fading = counted(effective, fading, observations)
        observations = replace(observations, fading=fading if lines is None else None)
    if lines is not None:
        effective = effective * independent_lines(ports, lines, effective)
    effective = np.maximum(np.rint(effective), 1).astype(np.int64)
    return Prepared(observations, moments.count.astype(np.int64) * pooled, effective, dead, noisy)


def _equal_counts(counts: np.ndarray) -> list[tuple[int, slice | np.ndarray]]:
    """Each distinct count with its rows: a slice, which copies nothing, where all are equal."""
    if (counts == counts[0]).all():
        return [(int(counts[0]), slice(None))]
    return [(int(value), np.flatnonzero(counts == value)) for value in np.unique(counts)]


def _with_noise_power(observations: Observations, count: np.ndarray, fading: Fading | None) -> Observations:
    """Every snapshot but a copy counts here, since noise is new where the channel repeats itself."""
    if observations.noise_known:
        return observations
    noise = np.empty(len(count))
    for value, rows in _equal_counts(count):
        static = None if fading is None else fading.rank[rows] > 0
        noise[rows] = noise_power_of(replace(observations[rows], n_snapshots=value), static)
    return replace(observations, noise_power=noise)
