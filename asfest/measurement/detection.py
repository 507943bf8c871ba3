"""Whether a recording holds a signal at all, and whether it holds a constant offset."""

import numpy as np
from scipy import special

from asfest.contract import Observations
from asfest.measurement.coverage import beam_gains, beam_powers
from asfest.measurement.moments import Moments
from asfest.model.combiners import Groups
from asfest.model.covariance import lag_counts


def noise_chance(observations: Observations, energy: np.ndarray, n_snapshots: np.ndarray) -> np.ndarray:
    """A p-value (B,) for the claim that `n_snapshots` (B,) of white noise gave these covariances.

    It is the least of several: for each way in which a signal may show, and for more power than a known N₀.
    """
    power, groups = np.maximum(observations.total_power, 1e-150), observations.hybrid
    if groups is None:
        chances, samples = (
            _digital_chances(observations, energy, n_snapshots),
            observations.antennas * n_snapshots,
        )
    else:
        chances, samples = [_hybrid_chance(observations, groups)], groups.combiners.shape[2] * n_snapshots
    if observations.noise_known:  # it is seldom known to better than 1 dB
        ratio = power / np.maximum(1.25 * observations.noise_power, 1e-150)
        chances.append(special.gammaincc(samples, samples * ratio))
    return len(chances) * np.min(chances, axis=0)


def _hybrid_chance(observations: Observations, groups: Groups) -> np.ndarray:
    """For one direction that gives more power than white outputs would."""
    gain, square = beam_gains(groups, observations.array)
    seen = gain > 1e-6 * gain.mean()
    beams = beam_powers(observations.covariance, observations.array)[:, seen]
    level = np.maximum(beams.sum(axis=1, keepdims=True), 1e-150) / gain[seen].sum()
    scale = square[seen] / gain[seen]  # of the Gamma law with the beam's mean and variance
    return seen.sum() * special.gammaincc(gain[seen] / scale, np.maximum(beams, 0) / level / scale).min(
        axis=1
    )


def _digital_chances(
    observations: Observations, energy: np.ndarray, n_snapshots: np.ndarray
) -> list[np.ndarray]:
    """For one direction, a spread of them, and any correlation, which an uncalibrated array shows too."""
    antennas = observations.antennas
    if not observations.array.is_uniform:
        return [_correlation_chance(observations, energy, n_snapshots)]
    lags = observations.lags
    power = np.maximum(lags[:, 0].real, 1e-150)

    beams = np.fft.irfft(lags * (antennas - np.arange(antennas)), 4 * antennas, norm="forward")
    peak = np.clip(beams.max(axis=1) / (antennas**2 * power), 0, 1)
    chances = [3 * antennas * special.betainc((antennas - 1) * n_snapshots, n_snapshots, 1 - peak)]

    scale = 1 + 10 / n_snapshots  # the extra variance of powers from few snapshots
    spread = n_snapshots * lag_energies(lags).sum(axis=1) / power**2
    chances.append(special.gammaincc((antennas - 1) / scale, spread / scale))
    return [*chances, _correlation_chance(observations, energy, n_snapshots)]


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


def has_offset(moments: Moments) -> np.ndarray:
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
        if beams[0] < 0.9:
            rest = moments.covariance[trial] - np.outer(mean, mean.conj())
            signal = np.sqrt(
                max(np.vdot(rest, rest).real - varying[trial] ** 2 * (1 / antennas + 1 / count), 0)
            )
            beside = signal > max(0.05 * constant[trial], 30 * moments.drift[trial])
            offset[trial] = beside and (beams.argmax() == 0 or beams.max() < min(0.9, 10 / antennas))
    return offset
