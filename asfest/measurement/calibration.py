"""Calibrate an array from recordings of unknown users: fit its gains, turn them, and judge them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from asfest.contract import Observations
from asfest.measurement.detection import has_offset, noise_chances
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.gain_fit import fit_gains, live_lags, without_gains
from asfest.measurement.moments import BLOCK_ENTRIES, Moments
from asfest.measurement.ports import line_covariances
from asfest.measurement.receiver import Receiver
from asfest.measurement.structure import Fit
from asfest.model import checks
from asfest.model.array import Array
from asfest.model.covariance import energy_of

_MOST_MISFIT = 0.05
_MOST_PHASE_SE_DEG = 10.0
_MOST_RIPPLE = 0.05  # echoes disturb the gains' sizes as much as their phases, here by 3°
_ALIKE = 0.9  # the cosine between two recordings' correlations
_MOST_PLACES = 32  # that are told apart; with so many, repeats matter little
_FEWEST_DRAWS = 32
_LEAST_SECOND = 0.1  # the second eigenvalue of a channel that fades, over its first


@dataclass(frozen=True)
class Calibration:
    """Gains, and how well they fit.

    gains: each port's complex response, with a mean power of 1. It is 0 for a dead one.
    recordings: how many were used.
    misfit_before, misfit_after: the median share of ‖R̂‖² that is not Toeplitz, beyond what sampling explains.
    phase_se_deg: the rms standard error of the phases, from the scatter between places. NaN below three.
    warnings: reasons to doubt the gains.
    """

    gains: np.ndarray
    recordings: int
    misfit_before: float
    misfit_after: float
    phase_se_deg: float
    warnings: tuple[str, ...]


def calibrate_chunks(
    chunks: Iterable[Moments], receiver: Receiver, angle_deg: float | None, elevation_deg: float | None
) -> Calibration:
    """Fit the gains to a batch that arrives in chunks. The angles are the first recording's, if known.

    Each pooled line is fitted on its own, and so is each polarisation of a whole panel.
    """
    if not receiver.array.is_uniform:
        raise ValueError(f"gains can be fitted only on a uniform array, not on {receiver.array.summary}")
    array = replace(receiver.array, polarisations=1)
    lines = receiver.lines if receiver.array.polarisations == 1 else receiver.lines.reshape(-1, 2).T
    reference = _reference_steps(array, angle_deg, elevation_deg)
    covariance, count, effective, offset = _first_recordings(
        chunks, receiver, max(BLOCK_ENTRIES // lines.size**2, 4)
    )
    used = _hold_signal(covariance, count)
    if not used.any() or (reference != (None, None) and not used[0]):
        which = "the first recording, which is the reference" if used.any() else "the recordings"
        raise ValueError(f"no signal stands out from the noise in {which}, so the gains cannot be fitted")
    each, count, effective = line_covariances(covariance[used], lines), count[used], effective[used]

    place, static = _places(covariance[used], effective)
    fits = (fit_gains(own, count, array, place) for own in each.swapaxes(0, 1))
    fitted, lags, variances = zip(*fits, strict=True)
    gains, by_port = np.reshape(fitted, (-1, array.rows, array.columns)), np.zeros(lines.size, np.complex128)
    _turn(gains, np.array(lags), reference[1])
    if array.rows > 1:
        _turn(gains.mT, np.array(lags).mT, reference[0])
    for numbers, own in zip(lines, gains.reshape(lines.shape), strict=True):
        by_port[numbers] = own * np.exp(-1j * np.angle(own[own != 0][0]))

    working = by_port[lines] != 0
    before, after = (_median_misfit(each, g, effective, array) for g in (1.0 * working, by_port[lines]))
    phase_se = math.degrees(math.sqrt(np.mean(variances)))
    findings = [Finding(Kind.OFFSET)] * offset
    if not working.all():
        findings.append(Finding(Kind.DEAD, (tuple(np.flatnonzero(by_port == 0).tolist()),)))
    if after > _MOST_MISFIT:
        findings.append(
            Finding(Kind.GAINS_DO_NOT_FIT, (after,), array="panel" if array.rows > 1 else "linear array")
        )
    elif static.all() and np.isnan(phase_se) and np.abs(by_port[by_port != 0]).std() > _MOST_RIPPLE:
        findings.append(Finding(Kind.ALL_ALIKE))
    elif phase_se > _MOST_PHASE_SE_DEG:
        findings.append(Finding(Kind.UNCERTAIN_PHASES, (phase_se,)))
    # On a few antennas some turn makes any phases look alike.
    if array.ports < 8 or np.abs(gains[0].sum()) < 0.85 * np.abs(gains[0]).sum():
        findings += [Finding(Kind.NO_BROADSIDE)] * (angle_deg is None and array.columns > 1)
        findings += [Finding(Kind.NO_HORIZON)] * (elevation_deg is None and array.rows > 1)
    return Calibration(by_port, len(each), before, after, phase_se, tuple(map(str, findings)))


def _reference_steps(
    array: Array, angle_deg: float | None, elevation_deg: float | None
) -> tuple[float | None, float | None]:
    """The reference's phase steps between rows and between columns, in units of π, where they are known."""
    vertical, horizontal, elevation = None, None, 0.0
    if elevation_deg is not None:
        if array.rows == 1:
            raise ValueError("a reference elevation needs a panel's rows: give --ports and --along both")
        elevation = math.radians(
            checks.scalar(elevation_deg, "the reference elevation (in degrees)", -90, 90)
        )
        vertical = 2 * array.row_spacing * math.sin(elevation)
    if angle_deg is not None:
        angle = math.radians(checks.scalar(angle_deg, "the reference angle (in degrees)", -90, 90))
        horizontal = 2 * array.spacing * math.sin(angle) * math.cos(elevation)
    return vertical, horizontal


def _turn(gains: np.ndarray, lags: np.ndarray, reference: float | None) -> None:
    """Take the ramp along the rows off `gains` (L, rows, columns), in place. `lags` are (L, U, ...)."""
    rows, columns = gains.shape[1:]
    lags, places = lags[:, :, rows - 1, columns - 1 :], np.arange(columns)
    turn = _flattest_turn(gains[0]) if reference is None else reference - _direction(lags[0, 0])
    for own, own_lags in zip(gains, lags, strict=True):
        # Every line sees the same ASFs as the first.
        agreement = np.sum(lags[0] * own_lags.conj() * (columns - places), axis=0)
        own *= np.exp(-1j * np.pi * places * (turn + _strongest(agreement)))


def _first_recordings(
    chunks: Iterable[Moments], receiver: Receiver, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """R̂, counts and effective snapshots of up to `most` recordings, and whether most have an offset."""
    parts, room = [], most
    for moments in chunks:
        covariance = checks.checked_covariances(moments.covariance[:room])[0]
        parts.append(
            (
                covariance,
                moments.count[:room],
                moments.effective_snapshots[:room],
                has_offset(moments, receiver)[:room],
            )
        )
        if (room := room - len(covariance)) == 0:
            break
    covariance, count, effective, offset = map(np.concatenate, zip(*parts, strict=True))
    return covariance, count, effective, bool(offset.mean() > 0.5)


def _hold_signal(covariance: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Which recordings hold a signal. Too few snapshots cannot show one on an uncalibrated array."""
    observations = Observations(covariance, 1, np.zeros(len(count)), noise_known=False)
    energy = energy_of(covariance)
    return (energy > 0) & ((noise_chances(observations, energy, count).any < 1e-3) | (count < 8))


def _places(covariance: np.ndarray, effective: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each recording (U,), the first of the same channel if that hardly fades, and whether it is such.

    The cross terms of such a channel's paths look like gains, and more recordings of it only repeat them.
    """
    correlations = (covariance * ~np.eye(covariance.shape[-1], dtype=bool)).reshape(len(covariance), -1)
    correlations /= np.linalg.norm(correlations, axis=1, keepdims=True) + 1e-300
    place, (static, seen) = np.arange(len(covariance)), np.zeros((2, len(covariance)), dtype=bool)
    for _ in range(_MOST_PLACES):
        if seen[first := seen.argmin()]:
            break
        same = ~seen & (((correlations @ correlations[first].conj()).real > _ALIKE) | (place == first))
        values = np.linalg.eigvalsh(covariance[first])
        signal = values[-2:] - np.median(values[:-1])
        if effective[first] < _FEWEST_DRAWS or (len(values) > 2 and signal[0] < _LEAST_SECOND * signal[1]):
            place[same], static[same] = first, True
        seen |= same
    return place, static


def _median_misfit(each: np.ndarray, gains: np.ndarray, n_snapshots: np.ndarray, array: Array) -> float:
    """Of the covariances (U, L, M, M) over the gains (L, M), with dead antennas given their lags."""
    shares = []
    for line, own in enumerate(gains):
        covariance, live = without_gains(each[:, line], own), own != 0
        covariance += array.from_lags(live_lags(covariance, live, array)) * ~np.outer(live, live)
        fit = Fit.of(covariance).on_lags(covariance, array)
        shares.append(fit.misfit(n_snapshots) / np.where(fit.energy > 0, fit.energy, 1.0))
    return max(float(np.median(shares)), 0.0)


def _spectrum(sequence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fine angles u from 0 round the circle, and Σ_m sequence_m·exp(−jπmu) at each."""
    bins = max(256 * sequence.shape[-1], 2**15)
    return 2 * np.fft.fftfreq(bins), np.fft.fft(sequence, bins)


def _strongest(lags: np.ndarray) -> float:
    angles, values = _spectrum(lags)
    return float(angles[values.real.argmax()])


def _flattest_turn(gains: np.ndarray) -> float:
    """The turn in u that leaves the phases most alike, as they are on an array with small errors."""
    angles, values = _spectrum(gains)
    return float(angles[np.linalg.norm(values, axis=0).argmax()])


def _direction(lags: np.ndarray) -> float:
    """The centre in u of the strongest cluster: of the beams round the peak, down to a quarter of it."""
    angles, values = _spectrum(np.append(0, lags[1:] * np.arange(len(lags) - 1, 0, -1)))
    peak, middle = values.real.argmax(), len(angles) // 2
    beams = np.roll(values.real - values.real.min(), middle - peak)
    beams -= beams[middle] / 4
    run = np.cumsum(beams <= 0)
    offset = np.average(np.arange(len(beams)) - middle, weights=np.maximum(beams, 0) * (run == run[middle]))
    return float(angles[peak] + 2 * offset / len(angles))
