"""Measure how a recording's snapshots differ from independent Gaussian ones.

Quick tests run on the whole batch. Only a recording that fails one is looked at closely.
"""

from dataclasses import replace

import numpy as np

from asfest.contract import Observations
from asfest.kernels.imperfections.receiver_noise import signal_rank
from asfest.measurement.dependence import TESTED_SNAPSHOTS, inflation
from asfest.measurement.likeness import clumps, look_alike, principal_components, unlike_halves
from asfest.model.array import Array
from asfest.model.covariance import energy_of
from asfest.model.fading import AMPLE, RICH, Fading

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
    for row in np.flatnonzero(usable & ~whole).tolist():
        alike[[row]], steady[[row]] = _signs(snapshots[row][None, :, valid[row]], covariance[[row]])

    ordered, suspects = count / factor, np.flatnonzero(alike | steady | (factor > 1)).tolist()
    if not suspects:
        return ordered, None
    fading = Fading.independent(count, covariance.shape[-1])
    for row in suspects:
        own = snapshots[row][:, valid[row]]
        ordered[row] = _examine(own, covariance[row], ordered[row], alike[row], steady[row], fading, row)
    return ordered, fading


def counted(ordered: np.ndarray, fading: Fading, observations: Observations) -> tuple[np.ndarray, Fading]:
    """The effective snapshots (B,) and the `fading`, once the array's structure has had its say.

    A few modulated sources form clumps too, and keep their size. But their R̂ lies as near to the structure as
    only many snapshots bring it. The `ordered` count stands, unless the power has no need to average out.
    """
    effective, array = fading.effective.copy(), observations.array
    rows = np.flatnonzero(fading.is_dependent & (fading.rank < RICH))
    if array.is_uniform and len(rows):
        count, found = fading.count[rows], effective[rows]
        noise = observations.noise_power[rows] * (
            fading.rank[rows] > 1
        )  # a lone source has only noise to show
        shown = _structured_count(observations.covariance[rows], array, noise, count)
        vouched = np.where(
            shown > np.maximum(count / (2 * _CHANCE), _CHANCE**2 * found), count, shown / _CHANCE
        )
        most = np.where(fading.steady[rows].any(axis=1), count, np.minimum(ordered[rows], count))
        effective[rows] = np.maximum(found, np.minimum(vouched, most))
    # One direction under symbols may as well be one source, so its order alone counts it.
    reported = np.where(fading.rank > 1, np.minimum(effective, ordered), ordered)
    return reported, replace(fading, effective=effective)


def _structured_count(
    covariance: np.ndarray, array: Array, noise: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """The snapshots (B,) that bring R̂ as near to block-Toeplitz as it is, give or take a few times.

    T of them leave (tr²S − ‖S‖²)/T outside that structure for the signal S, and the noise adds its share.
    """
    structured = array.block_toeplitz(covariance)
    signal = structured - noise[:, None, None] * np.eye(array.ports)
    whole, own = (np.einsum("bmm->b", part).real ** 2 - energy_of(part) for part in (structured, signal))
    outside = np.maximum(energy_of(covariance - structured), 1e-12 * energy_of(structured))
    return own / np.maximum(outside - (whole - own) / count, outside / _CHANCE)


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
    effective = _effective(components, covariance, ordered, alike, steady)
    if steady:
        phases = np.exp(1j * np.angle(components[0]))
        fading.steady[row] = mean = snapshots @ phases.conj() / count
    if steady and rank >= RICH:  # a Rician channel's steady part needs no count, and the rest has its own
        rest, remaining = snapshots - np.outer(mean, phases), covariance - np.outer(mean, mean.conj())
        components = principal_components(rest[None], remaining[None])[:, : rank - 1]
        in_order = count / inflation(components, np.array([count]))[0]
        alike |= look_alike(components[..., :TESTED_SNAPSHOTS])[0]
        if (own := _effective(components[0], remaining, in_order, alike, False)) >= min(count, AMPLE):
            effective, ordered = own, in_order
    fading.count[row], fading.rank[row], fading.effective[row] = distinct, rank, min(effective, distinct)
    return ordered


def _effective(
    components: np.ndarray, covariance: np.ndarray, ordered: float, alike: bool, steady: bool
) -> float:
    """Dependent snapshots amount to R̂'s effective rank or a little more, unless they form many clumps."""
    count, likeness = components.shape[1], energy_of(covariance) / covariance.trace().real ** 2
    effective = 1 / likeness + 2 * (1 - likeness) if alike or steady else count
    if alike:
        effective = max(effective, clumps(components) - _CURVE_CLUMPS)
    return (
        ordered if ordered < min(count, 2 * effective) else effective
    )  # their order counts them more exactly


def _copies(components: np.ndarray) -> float:
    """How often each of the snapshots (r, T) stands among them, with the same noise."""
    tested = components[:, :TESTED_SNAPSHOTS]
    unit = tested / np.maximum(np.linalg.norm(tested, axis=0), 1e-300)
    probes = unit[:, :: max(unit.shape[1] // 64, 1)]
    return 1 / np.mean(1 / np.maximum(np.sum(np.abs(probes.conj().T @ unit) ** 2 > 1 - _SAME, axis=1), 1))
