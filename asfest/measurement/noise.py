"""Estimate the noise power N₀ from sample covariances.

White noise and power spread evenly over all angles have the same covariance. So what the data can
tell is the floor of the angular spectrum, and N₀ is taken to be that floor.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import special

from asfest.contract import Observations
from asfest.kernels.imperfections.dead_antennas import FALSE_ALARM
from asfest.kernels.imperfections.receiver_noise import noise_from_eigenvalues
from asfest.measurement.ports import longest_lines, pooled_lines
from asfest.model.array import Array

_KAISER_BETA = 7.0  # sidelobes 50 dB down, under the noise at 40 dB of SNR away from the clusters
_NOISE_TOLERANCE = 2.0  # receivers differ, and a noise figure is seldom exact
_FIT_TOLERANCE = 1.4  # a fit to few snapshots takes some noise for signal
_SHORT_LINE = 32  # antennas; on fewer, clusters seen through the taper may leave no angle free


def noise_power_of(observations: Observations, static: np.ndarray | None = None) -> np.ndarray:
    """N₀ (B,) on any array.

    static: the recordings (B,) whose channel hardly fades. That leaves most eigenvalues to the noise alone.
    """
    covariance, count, port_noise = observations.covariance, observations.n_snapshots, observations.port_noise
    noise = _angular_floor(observations)
    bounded = np.full(len(noise), not observations.array.is_uniform or port_noise is not None)
    bounded = (bounded if static is None else bounded | static) & (observations.hybrid is None)
    if port_noise is not None:
        noise, gains = noise / port_noise.mean(axis=1), port_noise**-0.5
        covariance = covariance * gains[:, None] * gains[..., None]
    if bounded.any():
        noise[bounded] = np.clip(noise_from_eigenvalues(covariance[bounded], count)[0], 0, noise[bounded])
    return noise


def _angular_floor(observations: Observations) -> np.ndarray:
    """A periodogram needs a digital uniform array, and a panel's may be too coarse. A fit serves any."""
    if observations.is_digital_line:
        return estimate_noise_power(observations.covariance, observations.n_snapshots)
    from asfest.kernels.arrays.noise import fitted_noise  # imported here, so that a line loads no compiler

    fitted, array = fitted_noise(observations), observations.array
    if observations.hybrid is not None or not array.is_uniform:
        return fitted
    floor = estimate_noise_power(observations.covariance, observations.n_snapshots, array)
    return np.where(floor > _FIT_TOLERANCE * fitted, fitted, floor)


def estimate_noise_power(covariance: np.ndarray, n_snapshots: int, panel: Array | None = None) -> np.ndarray:
    """N₀, shape (B,), from sample covariances (B, M, M) of any number of snapshots."""
    covariance = np.asarray(covariance, dtype=np.complex128)
    if panel is None:
        noise = _floor(_tapered_periodogram(covariance), n_snapshots)
    else:  # the noise of its lines is independent, so each adds its snapshots
        lines = longest_lines(panel)
        noise = estimate_noise_power(pooled_lines(covariance, lines), n_snapshots * len(lines))
    if panel is not None or covariance.shape[-1] < _SHORT_LINE:
        noise = np.minimum(noise, noise_from_eigenvalues(covariance, n_snapshots)[0])  # both err upwards
    return np.clip(noise, 0.0, np.einsum("bmm->b", covariance).real / covariance.shape[-1])


def excess_noise(observations: Observations) -> np.ndarray:
    """The given N₀ over the one that the eigenvalues allow, (B,), or 0 where chance explains the gap."""
    allowed, freedom = noise_from_eigenvalues(observations.covariance, observations.n_snapshots)
    least = special.gammaincinv(freedom, FALSE_ALARM) / freedom * observations.noise_power / _NOISE_TOLERANCE
    return (allowed < least) * observations.noise_power / np.maximum(allowed, 1e-6 * observations.noise_power)


def _tapered_periodogram(covariance: np.ndarray) -> np.ndarray:
    """(w∘a(u))ᴴ R̂ (w∘a(u)) at 2M values of u, for a taper w of unit norm: shape (B, 2M)."""
    count, antennas, _ = covariance.shape
    taper = np.kaiser(antennas, _KAISER_BETA)
    taper /= np.linalg.norm(taper)
    # Rows of length M + 1 put R̂[m, m + r] at [m, r], so that one weighted sum runs down all upper
    # diagonals. Entries past the end of a row get weight 0, and the last row is added on its own.
    parts = np.ascontiguousarray(covariance).view(np.float64)
    skewed = as_strided(parts, (count, antennas - 1, 2 * antennas), (parts.strides[0], 16 * antennas + 16, 8))
    shifts = np.add.outer(np.arange(antennas - 1), np.arange(antennas))
    weights = taper[:-1, None] * np.pad(taper, (0, antennas))[shifts]
    sums = np.einsum("bmr,mr->br", skewed, np.repeat(weights, 2, axis=1)).view(np.complex128)
    sums[:, 0] += taper[-1] ** 2 * covariance[:, -1, -1]
    return np.maximum(np.fft.irfft(sums, 2 * antennas, norm="forward"), 0.0)


def _floor(periodogram: np.ndarray, n_snapshots: int) -> np.ndarray:
    """The mean of the angles that hold noise alone, where the periodogram is N₀·Gamma(T)/T.

    Start from the lowest tenth. Then average the values up to two standard deviations above the
    current level, correct for that truncation, and repeat.
    """
    ordered = np.sort(periodogram, axis=1)
    running = np.cumsum(ordered, axis=1)
    cut = n_snapshots + 2 * np.sqrt(n_snapshots)
    truncated_mean = special.gammainc(n_snapshots + 1, cut) / special.gammainc(n_snapshots, cut)
    level = ordered[:, ordered.shape[1] // 10] * n_snapshots / special.gammaincinv(n_snapshots, 0.2)
    for _ in range(6):
        kept = np.maximum((ordered <= (level * cut / n_snapshots)[:, None]).sum(axis=1), 1)
        level = running[np.arange(len(kept)), kept - 1] / kept / truncated_mean
    return level
