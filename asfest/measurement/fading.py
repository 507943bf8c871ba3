"""Measure how a recording's snapshots differ from independent Gaussian ones.

Quick tests run on the whole batch. Only a recording that fails one is looked at closely.
"""

from dataclasses import replace

import numpy as np

from asfest.kernels.imperfections.receiver_noise import signal_rank
from asfest.measurement.dependence import TESTED_SNAPSHOTS, inflation
from asfest.measurement.likeness import clumps, look_alike, principal_components, unlike_halves
from asfest.model.covariance import energy_of
from asfest.model.fading import RICH, Fading
from asfest.model.geometry import AnyArray

_STEADY = 0.5  # the most variance of a steady part's power over its squared mean. Fading gives 1
_STEADY_DEVIATIONS = 4.0
_CURVE_CLUMPS = 5  # even the shortest curve falls into about this many
_CHANCE = 4.0  # the factor by which R̂ may lie nearer to the structure than is usual
_ENTRIES_AT_ONCE = 2**16  # of snapshots, so that the tests stay in the cache
_NOISE_WEIGHT = 3.0  # keeps the directions that lie just above the noise from deciding the halves
_SAME = 1e-10  # sin² between a snapshot and its copy


def fading_of(
    snapshots: np.ndarray, valid: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, Fading | None]:
    """The effective snapshots (B,) that their order shows, and the `Fading` unless all are independent.

    snapshots: (B, M, T), with zeros where `valid` (B, T) is false.
    covariance: their R̂, (B, M, M).
    """
    count = valid.sum(axis=1)
    factor = inflation(snapshots, count)
    alike, steady = np.zeros((2, len(count)), dtype=bool)
    usable = np.isfinite(covariance).all(axis=(1, 2)) & covariance.imag.any(axis=(1, 2))
    whole = usable & valid.all(axis=1)
    rows, step = np.flatnonzero(whole), max(_ENTRIES_AT_ONCE // (16 * snapshots.shape[2]), 1)
    for part in (rows[start : start + step] for start in range(0, len(rows), step)):
        alike[part], steady[part] = _signs(snapshots[part, :, :TESTED_SNAPSHOTS], covariance[part])
    for row in np.flatnonzero(usable & ~whole):
        alike[[row]], steady[[row]] = _signs(snapshots[row][None, :, valid[row]], covariance[[row]])

    ordered, rows = count / factor, np.flatnonzero(alike | steady | (factor > 1))
    if not len(rows):
        return ordered, None
    fading = Fading.independent(count, covariance.shape[-1])
    for row in rows:
        own = snapshots[row][:, valid[row]]
        ordered[row] = _examine(own, covariance[row], ordered[row], alike[row], steady[row], fading, row)
    return ordered, fading


def counted(
    ordered: np.ndarray, fading: Fading, covariance: np.ndarray, array: AnyArray
) -> tuple[np.ndarray, Fading]:
    """The effective snapshots (B,) and the `fading`, once the array's structure has had its say.

    A few modulated sources form clumps too, and keep their size. But their R̂ lies as near to the structure as
    only many snapshots bring it. The `ordered` count stands, unless the power has no need to average out.
    """
    effective, rows = fading.effective.copy(), np.flatnonzero(fading.effective < fading.count)
    if array.is_uniform and len(rows):
        own, count, found = covariance[rows], fading.count[rows], effective[rows]
        structured = energy_of(array.block_toeplitz(own))
        outside = np.maximum(energy_of(own) - structured, 1e-12 * structured)
        shown = (np.einsum("bmm->b", own).real ** 2 - structured) / outside  # T, give or take a few times
        vouched = np.where(
            shown > np.maximum(count / _CHANCE**1.5, _CHANCE**2 * found), count, shown / _CHANCE
        )
        most = np.where(fading.steady[rows].any(axis=1), count, np.minimum(ordered[rows], count))
        effective[rows] = np.maximum(found, np.minimum(vouched, most))
    # One direction under symbols may as well be one source, so its order alone counts it.
    return np.where(fading.rank > 1, np.minimum(effective, ordered), ordered), replace(
        fading, effective=effective
    )


def _signs(snapshots: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether the snapshots look alike, and whether their strongest component keeps its size: (B,) each."""
    components = principal_components(snapshots[..., :TESTED_SNAPSHOTS], covariance)
    power, count = np.abs(components[:, 0]) ** 2, components.shape[-1]
    chance = np.exp(-2 * _STEADY_DEVIATIONS / np.sqrt(count))  # the log of that ratio scatters by 2/√T
    steady = power.var(axis=1) < min(chance, _STEADY) * power.mean(axis=1) ** 2
    return look_alike(components), steady & (count >= 8)


def _examine(
    snapshots: np.ndarray,
    covariance: np.ndarray,
    ordered: float,
    alike: bool,
    steady: bool,
    fading: Fading,
    row: int,
) -> float:
    """Fill in a row of `fading` from its snapshots (M, T). Returns the count that their order shows."""
    count = snapshots.shape[1]
    values, vectors = np.linalg.eigh(covariance)
    components = vectors[:, :-17:-1].conj().T @ snapshots
    distinct = count / _copies(components)
    rank = max(int(signal_rank(values[None], round(distinct))[0]), 1)
    floor = _NOISE_WEIGHT * max(values[-min(rank + 1, len(values))], 1e-12 * values[-1])
    white = components[:rank] / np.sqrt(values[:-17:-1][:rank, None].clip(0) + floor)
    fading.split[row] = (snapshots * unlike_halves(white)) @ snapshots.conj().T / count
    if steady:
        phases = np.exp(1j * np.angle(components[0]))
        fading.steady[row] = snapshots @ phases.conj() / count
    if steady and rank >= RICH:  # a Rician channel: the steady part needs no count, and the rest has its own
        snapshots = snapshots - np.outer(fading.steady[row], phases)
        covariance = covariance - np.outer(fading.steady[row], fading.steady[row].conj())
        components = principal_components(snapshots[None], covariance[None])[0, : rank - 1]
        ordered, steady = count / inflation(components[None], np.array([count]))[0], False
        alike |= look_alike(components[None, :, :TESTED_SNAPSHOTS])[0]

    # Dependent snapshots amount to at least R̂'s effective rank, and to little more unless they form clumps.
    likeness = energy_of(covariance) / covariance.trace().real ** 2
    effective = 1 / likeness + 2 * (1 - likeness) if alike or steady else count
    if alike:
        tested = components[:8, :TESTED_SNAPSHOTS]
        effective = max(effective, clumps(tested) - _CURVE_CLUMPS)
    if ordered < count and effective > ordered / 2:  # their order counts them more exactly
        effective = ordered
    fading.count[row], fading.rank[row], fading.effective[row] = distinct, rank, min(effective, distinct)
    return ordered


def _copies(components: np.ndarray) -> float:
    """How often each of the snapshots (r, T) stands among them, with the same noise."""
    tested = components[:, :TESTED_SNAPSHOTS]
    unit = tested / np.maximum(np.linalg.norm(tested, axis=0), 1e-300)
    probes = unit[:, :: max(unit.shape[1] // 64, 1)]
    return 1 / np.mean(1 / np.maximum(np.sum(np.abs(probes.conj().T @ unit) ** 2 > 1 - _SAME, axis=1), 1))
