"""From the moments of a receiver's ports to the covariance of one sound linear array."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from asfest.kernels.imperfections.dead_antennas import fill_in, find_dead
from asfest.measurement.moments import Moments
from asfest.measurement.noise import estimate_noise_power
from asfest.measurement.ports import independent_lines, line_covariances
from asfest.model import checks


@dataclass(frozen=True)
class Prepared:
    """B recordings, ready for an estimator.

    covariance, energy: R̂ (B, M, M), and ‖R̂‖²_F (B,).
    count, worth: the snapshots in it, and the whole number of independent ones that they are worth, (B,).
    noise_power: as given or as estimated, (B,).
    dead: the ports that were left out, (B, L·M).
    """

    covariance: np.ndarray
    energy: np.ndarray
    count: np.ndarray
    worth: np.ndarray
    noise_power: np.ndarray
    dead: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Prepared":
        return Prepared(**{name: values[rows] for name, values in vars(self).items()})


def checked_gains(calibration: ArrayLike, ports: int) -> np.ndarray:
    """One complex gain for each port, (ports,). A gain of 0 marks a dead one."""
    gains = checks.numbers(calibration, "the calibration")
    if gains.size != ports or max(gains.shape, default=0) != ports:
        raise ValueError(
            f"the calibration must hold one gain for each of {ports} antennas, not the shape {gains.shape}"
        )
    gains = gains.astype(np.complex128).ravel()
    sizes = np.abs(gains[gains != 0])
    if len(sizes) < 2 or not np.all((sizes > 1e-20) & (sizes < 1e20)):
        raise ValueError(
            "the calibration's gains must be finite complex factors, with 0 for a dead antenna "
            "and at least two that work"
        )
    return gains


def prepare(
    moments: Moments,
    lines: np.ndarray,
    gains: np.ndarray | None,
    noise_power: np.ndarray | None,
    false_alarm: float,
) -> Prepared:
    """Divide by the `gains`, fill in dead antennas, and pool the `lines` (L, M) of ports."""
    ports, energy = checks.checked_covariances(moments.covariance)
    if gains is not None:
        inverse = np.divide(1, gains, out=np.zeros_like(gains), where=gains != 0)
        ports = ports * np.outer(inverse, inverse.conj())
    count, worth = moments.count * len(lines), moments.worth
    each = line_covariances(ports, lines)
    covariance = each[:, 0] if len(lines) == 1 else each.mean(axis=1)
    noise = _noise_power(covariance, count) if noise_power is None else noise_power

    dead = np.zeros(each.shape[:3], dtype=bool)
    for value, rows in groups(moments.count):
        flat, floor = each[rows].reshape(-1, *each.shape[2:]), noise[rows].repeat(len(lines))
        dead[rows] = find_dead(flat, value, floor, false_alarm / len(lines)).reshape(-1, *lines.shape)
    if len(lines) > 1:
        worth = worth * independent_lines(ports, lines, worth)
        silent = np.einsum("blmm->bl", each) == 0
        dead[silent & ~silent.all(axis=1, keepdims=True)] = True
    if dead.any():
        filled = fill_in(each.reshape(-1, *each.shape[2:]), dead.reshape(-1, lines.shape[1]))
        working = np.sum(~dead.all(axis=2), axis=1)
        covariance = filled.reshape(each.shape).sum(axis=1) / working[:, None, None]
        noise = _noise_power(covariance, count) if noise_power is None else noise_power
    if gains is not None or len(lines) > 1 or dead.any():
        energy = np.sum(np.abs(covariance) ** 2, axis=(1, 2))
    by_port = dead.reshape(len(dead), -1)[:, np.argsort(lines.ravel())]
    worth = np.maximum(np.rint(worth), 1).astype(np.int64)
    return Prepared(np.ascontiguousarray(covariance), energy, count.astype(np.int64), worth, noise, by_port)


def groups(counts: np.ndarray) -> list[tuple[int, slice | np.ndarray]]:
    """Each distinct count with its rows: a slice, which copies nothing, where all are equal."""
    if (counts == counts[0]).all():
        return [(int(counts[0]), slice(None))]
    return [(int(value), np.flatnonzero(counts == value)) for value in np.unique(counts)]


def _noise_power(covariance: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Every snapshot counts here, since noise stays independent where the channel repeats itself."""
    noise = np.empty(len(covariance))
    for value, rows in groups(count):
        noise[rows] = estimate_noise_power(covariance[rows], value)
    return noise
