"""Fit each antenna's gain and phase from recordings of unknown users.

A calibrated array has a Toeplitz covariance. So the gains g are fitted to R̂_u ≈ diag(g)·T_u·diag(g)ᴴ over the
users u, by least squares off the diagonal, where there is no noise. A phase ramp along the array turns every
ASF by the same angle and leaves each T_u Toeplitz, so the data cannot tell it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from asfest.contract import Observations
from asfest.measurement.detection import has_offset, noise_chance
from asfest.measurement.diagnostics import OFFSET, dead_warning, misfit
from asfest.measurement.moments import Moments
from asfest.measurement.ports import line_covariances
from asfest.model import checks
from asfest.model.covariance import average_lags, diagonal_sums, toeplitz

_MOST_ENTRIES = 2**22  # of the covariances that are kept: 1,024 recordings at M = 64
_MOST_STEPS = 30
_DEAD_SHARE = 0.02  # of the usual antenna's correlation with the others
_MOST_MISFIT = 0.05
_MOST_PHASE_SE_DEG = 10.0


@dataclass(frozen=True)
class Calibration:
    """Gains, and how well they fit.

    gains: each port's complex response, with a mean power of 1. It is 0 for a dead one.
    recordings: how many were used.
    misfit_before, misfit_after: the median share of ‖R̂‖² that is not Toeplitz, beyond what sampling explains.
    phase_se_deg: the rms standard error of the phases, from the scatter between recordings. NaN below three.
    warnings: reasons to doubt the gains.
    """

    gains: np.ndarray
    recordings: int
    misfit_before: float
    misfit_after: float
    phase_se_deg: float
    warnings: tuple[str, ...]


def calibrate_chunks(
    chunks: Iterable[Moments], lines: np.ndarray, spacing: float, reference_angle_deg: float | None
) -> Calibration:
    """Fit the gains of the `lines` (L, M) of ports to a batch that arrives in chunks."""
    if reference_angle_deg is not None:
        reference_angle_deg = checks.scalar(reference_angle_deg, "the reference angle (in degrees)", -90, 90)
    covariance, count, worth, offset = _first_recordings(chunks, max(_MOST_ENTRIES // lines.size**2, 4))
    heard = _heard(covariance, count)
    if not heard.any() or (reference_angle_deg is not None and not heard[0]):
        which = "the first recording, which is the reference" if heard.any() else "the recordings"
        raise ValueError(f"no signal stands out from the noise in {which}, so the gains cannot be fitted")
    each, count, worth = line_covariances(covariance[heard], lines), count[heard], worth[heard]

    gains, lags, variances = zip(
        *(_fit_line(each[:, line], count) for line in range(len(lines))), strict=True
    )
    if reference_angle_deg is None:
        turn = _flattest_turn(gains[0])
    else:
        turn = 2 * spacing * math.sin(math.radians(reference_angle_deg)) - _direction(lags[0][0])
    places, by_port = np.arange(lines.shape[1]), np.zeros(lines.size, dtype=np.complex128)
    for numbers, own, own_lags in zip(lines, gains, lags, strict=True):
        # Every line sees the same ASFs as the first.
        agreement = np.sum(lags[0] * own_lags.conj() * (len(places) - places), axis=0)
        own = own * np.exp(-1j * np.pi * places * (turn + _strongest(agreement)))
        by_port[numbers] = own * np.exp(-1j * np.angle(own[own != 0][0]))

    working = by_port[lines] != 0
    before, after = (_median_misfit(each, g, worth) for g in (1.0 * working, by_port[lines]))
    phase_se = math.degrees(math.sqrt(np.mean(variances)))
    doubts = [OFFSET] if offset else []
    if not working.all():
        doubts.append(dead_warning(np.flatnonzero(by_port == 0).tolist()))
    if after > _MOST_MISFIT:
        doubts.append(
            f"gains do not explain these data: {after:.0%} of the covariance still fits no linear array. The "
            "likeliest cause is that the channels are not one line in order: sort them, or give --ports"
        )
    elif phase_se > _MOST_PHASE_SE_DEG:
        doubts.append(f"the phases are uncertain by {phase_se:.0f}°: add recordings of other users or places")
    first = by_port[lines[0]]
    # On a few antennas some turn makes any phases look alike.
    if reference_angle_deg is None and (len(first) < 8 or np.abs(first.sum()) < 0.85 * np.abs(first).sum()):
        doubts.append(
            "the phases do not show where broadside is, so these gains may turn all angles alike: give the "
            "direction of the first recording as --reference-angle (reference_angle_deg=)"
        )
    return Calibration(by_port, len(each), before, after, phase_se, tuple(doubts))


def _first_recordings(
    chunks: Iterable[Moments], most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """The covariances, counts and worths of at most `most` recordings, and whether most have an offset."""
    parts, room = [], most
    for moments in chunks:
        covariance = checks.checked_covariances(moments.covariance[:room])[0]
        parts.append(
            (covariance, moments.count[:room], moments.effective_snapshots[:room], has_offset(moments)[:room])
        )
        if (room := room - len(covariance)) == 0:
            break
    covariance, count, worth, offset = map(np.concatenate, zip(*parts, strict=True))
    return covariance, count, worth, bool(offset.mean() > 0.5)


def _heard(covariance: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Which recordings hold a signal. Too few snapshots cannot show one on an uncalibrated array."""
    observations = Observations(covariance, 1, np.zeros(len(count)), noise_known=False)
    energy = np.sum(np.abs(covariance) ** 2, axis=(1, 2))
    return (energy > 0) & ((noise_chance(observations, energy, count) < 1e-3) | (count < 8))


def _fit_line(covariance: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """One line's gains (M,) up to a ramp, its users' lags (U, M), and the mean variance of the phases."""
    total = np.einsum("umm->u", covariance).real
    covariance = covariance / np.where(total > 0, total, 1.0)[:, None, None]
    powers = np.einsum("umm->um", covariance).real
    chance = powers * (1 - powers) / (count[:, None] + 1)
    shared = np.sum(np.sum(np.abs(covariance) ** 2, axis=2) - powers**2 - chance, axis=0)
    live = (shared > _DEAD_SHARE * np.median(shared)) & powers.any(axis=0)
    if live.sum() < 2:
        raise ValueError(
            "fewer than two antennas of a line have a signal in common: the gains cannot be fitted"
        )
    sizes = np.sqrt(powers.mean(axis=0)) * live
    gains = sizes * _first_phases(_corrected(covariance, sizes), live)
    for _ in range(_MOST_STEPS):
        steps = _gauss_newton(_corrected(covariance, gains), live)
        step = steps.sum(axis=0)
        gains = gains * np.exp(step / max(1.0, 2 * np.abs(step).max()))
        if np.abs(step).max() < 1e-4:
            break
    gains /= np.sqrt(np.mean(np.abs(gains[live]) ** 2))
    users = len(covariance)
    variance = (
        np.mean(np.sum(steps.imag[:, live] ** 2, axis=0)) * users / (users - 1) if users > 2 else np.nan
    )
    return gains, _live_lags(_corrected(covariance, gains), live), variance


def _corrected(covariance: np.ndarray, gains: np.ndarray) -> np.ndarray:
    inverse = np.divide(1, gains, out=np.zeros_like(gains), where=gains != 0)
    return covariance * np.outer(inverse, inverse.conj())


def _live_lags(covariance: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Means of the diagonals over the pairs of working antennas; the other entries are zero."""
    return diagonal_sums(covariance) / np.maximum(diagonal_sums(np.outer(live, live)).real, 1)


def _first_phases(covariance: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Add one antenna at a time, with the phase that agrees best with the lags of those before it."""
    antennas = len(live)
    edges = np.flatnonzero(np.diff(live, prepend=False, append=False)).reshape(-1, 2)
    start = edges[np.argmax(np.diff(edges)), 0]  # of the longest run without a gap
    order = [m for m in (*range(start, antennas), *range(start - 1, -1, -1)) if live[m]]
    phases = np.ones(antennas, dtype=np.complex128)
    sums = np.zeros((len(covariance), 2 * antennas - 1), dtype=np.complex128)  # negative lags from the end
    for done, antenna in enumerate(order[1:], 1):
        others = np.array(order[:done])
        entries = covariance[:, antenna, others] * phases[others]
        phases[antenna] = np.exp(1j * np.angle(np.vdot(sums[:, antenna - others], entries)))
        entries /= phases[antenna]
        sums[:, antenna - others] += entries
        sums[:, others - antenna] += entries.conj()
    return phases


def _gauss_newton(covariance: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Each user's part (U, M) of the step in log g, with the lags eliminated.

    A step δ changes entry (m, n) by T_mn·(δ_m + conj δ_n), so sizes and phases are two linear problems.
    A user who fits badly, as one with coherent paths does, gets less weight.
    """
    antennas, pairs = len(live), np.outer(live, live) & ~np.eye(len(live), dtype=bool)
    lags = _live_lags(covariance, live)
    model = toeplitz(lags) * pairs
    residual = covariance * pairs - model
    scatter = np.sum(np.abs(residual) ** 2, axis=(1, 2))
    weights = 1 / (scatter + np.median(scatter) + 1e-9 * antennas**2)
    slopes = weights[:, None] * np.vecdot(model, residual)
    strength = weights @ np.abs(lags) ** 2
    coupling = toeplitz(strength) * pairs
    # At [r, m]: whether antenna m has a working partner r places below it, and r places above it.
    lag, antenna = np.ogrid[1:antennas, :antennas]
    padded = np.pad(live, (0, antennas))
    below, above = 1.0 * (padded[antenna - lag] & live), 1.0 * (padded[antenna + lag] & live)
    steps = []
    for sign, slope in ((1, slopes.real), (-1, slopes.imag)):
        mean_change = below + sign * above  # which the lags take up
        normal = np.diag(coupling.sum(axis=1)) + sign * coupling
        normal -= mean_change.T * (strength[1:] / np.maximum(below.sum(axis=1), 1)) @ mean_change
        # The ridge leaves alone what the data cannot tell: the scale, the common phase and the ramp.
        ridge = 1e-7 * coupling.sum(axis=1).max() + 1e-300
        steps.append(np.linalg.solve(normal + ridge * np.eye(antennas), slope.T).T)
    return steps[0] + 1j * steps[1]


def _median_misfit(each: np.ndarray, gains: np.ndarray, worth: np.ndarray) -> float:
    """Of the covariances (U, L, M, M) over the gains (L, M), with dead antennas given their lags."""
    shares = []
    for line, own in enumerate(gains):
        covariance, live = _corrected(each[:, line], own), own != 0
        covariance += toeplitz(_live_lags(covariance, live)) * ~np.outer(live, live)
        shares.append(misfit(average_lags(covariance), np.sum(np.abs(covariance) ** 2, axis=(1, 2)), worth))
    return max(float(np.median(shares)), 0.0)


def _spectrum(sequence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fine angles u from 0 round the circle, and Σ_m sequence_m·exp(−jπmu) at each."""
    bins = max(256 * len(sequence), 2**15)
    return 2 * np.fft.fftfreq(bins), np.fft.fft(sequence, bins)


def _strongest(lags: np.ndarray) -> float:
    angles, values = _spectrum(lags)
    return float(angles[values.real.argmax()])


def _flattest_turn(gains: np.ndarray) -> float:
    """The turn in u that leaves the phases most alike, as they are on an array with small errors."""
    angles, values = _spectrum(gains)
    return float(angles[np.abs(values).argmax()])


def _direction(lags: np.ndarray) -> float:
    """The centre in u of the strongest cluster: of the beams round the peak, down to a quarter of it."""
    angles, values = _spectrum(np.append(0, lags[1:] * np.arange(len(lags) - 1, 0, -1)))
    peak, middle = values.real.argmax(), len(angles) // 2
    beams = np.roll(values.real - values.real.min(), middle - peak)
    beams -= beams[middle] / 4
    run = np.cumsum(beams <= 0)
    offset = np.average(np.arange(len(beams)) - middle, weights=np.maximum(beams, 0) * (run == run[middle]))
    return float(angles[peak] + 2 * offset / len(angles))
