"""Whether a recording holds a signal at all, and whether it holds a constant offset."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from asfest.contract import Observations
from asfest.measurement.coverage import beam_gains, beam_powers
from asfest.measurement.moments import Moments
from asfest.measurement.ports import longest_lines, pooled_lines
from asfest.measurement.receiver import Receiver
from asfest.model.covariance import energy_of, lag_counts


class Chances(NamedTuple):
    """p-values (B,) for the claim that white noise gave some covariances, and how much they rest on.

    any: over all the ways in which a signal may show.
    direction: over those that need the array's geometry.
    samples: the snapshots of all parallel lines, (B,).
    ample: those times the outputs, over the root of a line's antennas, (B,).
    """

    any: np.ndarray
    direction: np.ndarray
    samples: np.ndarray
    ample: np.ndarray


def noise_chances(observations: Observations, energy: np.ndarray, n_snapshots: np.ndarray) -> Chances:
    """From ‖R̂‖²_F (B,) and the `n_snapshots` (B,) with noise of their own. A panel's lines are pooled.

    A signal shows as one direction, as a spread of them, as any correlation, which an uncalibrated array
    has too, or as more power than a known N₀.
    """
    array, groups = observations.array, observations.hybrid
    if groups is None and array.is_uniform and not array.is_line:
        lines = longest_lines(array)
        pooled = replace(observations, covariance=pooled_lines(observations.covariance, lines), panel=None)
        return noise_chances(pooled, energy_of(pooled.covariance), n_snapshots * len(lines))
    outputs = array.ports if groups is None else groups.combiners.shape[2]
    others = [_correlation_chance(observations, energy, n_snapshots)] if groups is None else []
    if observations.noise_known:  # it is seldom known to better than 1 dB
        ratio = np.maximum(observations.total_power, 1e-150) / np.maximum(
            1.25 * observations.noise_power, 1e-150
        )
        others.append(special.gammaincc(outputs * n_snapshots, outputs * n_snapshots * ratio))
    if groups is not None:
        directions = [beam_chance(observations)]
    elif array.is_line:
        directions = _line_chances(observations.lags, n_snapshots)
    else:
        directions, unclear = (
            [np.ones(len(energy))],
            np.min(others, axis=0) > 1e-6,
        )  # a table's scan is costly
        if unclear.any():
            beams = beam_powers(observations.covariance[unclear], array)[:, 0]
            peak = beams.max(axis=1) / (
                array.elements * array.ports * observations.total_power[unclear] + 1e-300
            )
            tries = min(beams.shape[1], 3 * array.ports**2)
            directions[0][unclear] = tries * _peak_chance(peak, array.elements, n_snapshots[unclear])
    tests = len(directions) + len(others)
    ample = n_snapshots * outputs / np.sqrt(array.ports)
    return Chances(
        tests * np.min(directions + others, axis=0), np.min(directions, axis=0), n_snapshots, ample
    )


def beam_chance(observations: Observations) -> np.ndarray:
    """For one direction that gives a hybrid array more power than white outputs would, (B,)."""
    groups, array = observations.groups, observations.array
    if len(observations) > 1 and not np.array_equal(groups.combiners[0], groups.combiners[-1]):
        return np.concatenate([beam_chance(observations[row : row + 1]) for row in range(len(observations))])
    gain, square = beam_gains(groups, array)
    seen = gain > 1e-6 * gain.mean()
    beams = beam_powers(observations.covariance, array)[:, seen]
    level = np.maximum(beams.sum(axis=1, keepdims=True), 1e-150) / gain[seen].sum()
    scale = square[seen] / gain[seen]  # of the Gamma law with the beam's mean and variance
    return seen.sum() * special.gammaincc(gain[seen] / scale, np.maximum(beams, 0) / level / scale).min(
        axis=1
    )


def _line_chances(lags: np.ndarray, n_snapshots: np.ndarray) -> list[np.ndarray]:
    """For one direction, and for a spread of them."""
    antennas, power = lags.shape[1], np.maximum(lags[:, 0].real, 1e-150)
    beams = np.fft.irfft(lags * (antennas - np.arange(antennas)), 4 * antennas, norm="forward")
    one = 3 * antennas * _peak_chance(beams.max(axis=1) / (antennas**2 * power), antennas, n_snapshots)
    scale = 1 + 10 / n_snapshots  # the extra variance of powers from few snapshots
    spread = n_snapshots * lag_energies(lags).sum(axis=1) / power**2
    return [one, special.gammaincc((antennas - 1) / scale, spread / scale)]


def _peak_chance(share: np.ndarray, antennas: int, n_snapshots: np.ndarray) -> np.ndarray:
    """That one given beam holds this `share` of white noise's power."""
    return special.betainc((antennas - 1) * n_snapshots, n_snapshots, 1 - np.clip(share, 0, 1))


def _correlation_chance(
    observations: Observations, energy: np.ndarray, n_snapshots: np.ndarray
) -> np.ndarray:
    antennas, power = observations.antennas, np.maximum(observations.total_power, 1e-150)
    powers = np.einsum("bmm->bm", observations.covariance).real / power[:, None]
    diagonal, fewer = np.sum(powers**2, axis=1), np.clip(n_snapshots, 2, antennas)
    excess = n_snapshots * (energy / power**2 - diagonal) / np.maximum(antennas**2 - diagonal, 1e-9) - 1
    terms = fewer * (fewer - 1) / 2
    score = excess * np.sqrt(antennas * (antennas - 1) / 2)
    return special.gammaincc(terms, np.maximum(terms + score * np.sqrt(terms), 0))


def lag_energies(lags: np.ndarray) -> np.ndarray:
    """(M − r)·|σ_r|² for r = 1…M−1, (..., M − 1). White noise gives each the mean σ₀²/T."""
    return np.abs(lags[..., 1:]) ** 2 * lag_counts(lags.shape[-1])[1:] / 2


def has_offset(moments: Moments, receiver: Receiver) -> np.ndarray:
    """Whether the mean snapshot is the receiver's own, (B,).

    It must stand out from chance and from slow fading. A static channel does so too. So the mean must also be
    equal on all antennas, or else point in no other direction and lie beside a signal that varies.
    """
    if moments.mean is None or moments.drift is None:
        return np.zeros(len(moments.count), dtype=bool)
    antennas = moments.mean.shape[1]
    constant = np.vecdot(moments.mean, moments.mean).real
    varying = np.einsum("bmm->b", moments.covariance).real - constant
    offset = (constant > np.maximum(0.01, 16 / moments.count) * varying) & (constant > 10 * moments.drift)
    offset &= moments.count >= 16
    for trial in np.flatnonzero(offset):
        mean, count = moments.mean[trial], moments.count[trial]
        beams = np.abs(np.fft.fft(mean, 8 * antennas)) ** 2 / (antennas * constant[trial])
        if not receiver.array.is_uniform:
            ordered = mean[receiver.lines]
            scan = beam_powers(ordered[:, :, None] * ordered[:, None].conj(), receiver.array).ravel()
            beams = np.append(beams[0], scan / (receiver.array.elements * constant[trial]))
        if beams[0] < 0.9:
            rest = moments.covariance[trial] - np.outer(mean, mean.conj())
            signal = np.sqrt(
                max(np.vdot(rest, rest).real - varying[trial] ** 2 * (1 / antennas + 1 / count), 0)
            )
            beside = signal > max(0.05 * constant[trial], 30 * moments.drift[trial])
            offset[trial] = beside and (beams.argmax() == 0 or beams.max() < min(0.9, 10 / antennas))
    return offset
