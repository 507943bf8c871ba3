"""How far a sample covariance lies from a calibrated array's, which is (block-)Toeplitz."""

import numpy as np

from asfest.measurement.detection import lag_energies
from asfest.model.array import Array
from asfest.model.covariance import average_lags, lag_counts

_FEWEST_PORTS = 24  # on fewer, random phases often line up


def toeplitz_energy(covariance: np.ndarray, array: Array, lags: np.ndarray | None = None) -> np.ndarray:
    """‖·‖²_F (...) of the (block-)Toeplitz part of covariances (..., M, M). A line's `lags` save work."""
    if array.is_line:
        return np.abs(average_lags(covariance) if lags is None else lags) ** 2 @ lag_counts(array.ports)
    energies = np.abs(array.lag_sums(covariance)) ** 2 / array.lag_sums(np.ones(covariance.shape[-2:]))
    return energies.reshape(*covariance.shape[:-2], -1).sum(axis=-1)


def misfit(
    structured: np.ndarray, energy: np.ndarray, trace: np.ndarray, n_snapshots: np.ndarray
) -> np.ndarray:
    """The share of `energy`, ‖R̂‖²_F, that neither its `structured` part nor sampling explains, shape (B,).

    Uncorrelated far-field paths give a calibrated array a Toeplitz covariance R, and T independent
    snapshots give E‖R̂ − R‖²_F = (tr R)²/T. Under that model T times the result exceeds x with a
    probability of about exp(−x − 2) at most; two equal point sources are the worst case.
    """
    return (energy - structured - trace**2 / n_snapshots) / np.where(energy > 0, energy, 1.0)


def has_scrambled_phases(covariance: np.ndarray, array: Array, count: np.ndarray) -> np.ndarray:
    """Whether the antennas are correlated, but with phases as good as random: (B,).

    covariance: that of each of L parallel copies of the array, (B, L, M, M), from `count` (B,) snapshots.

    Data that amount to few snapshots may lie far from Toeplitz on any array. Even so their power comes from
    some directions more than from others, so that the entries of a lag add up, over all copies too. With
    random phases a lag holds no more energy than one entry does.
    """
    copies, ports = covariance.shape[1:3]
    powers = np.einsum("blmm->blm", covariance).real.reshape(len(count), copies, -1, array.polarisations)
    correlation = (
        np.sum(np.abs(covariance) ** 2, axis=(1, 2, 3)) - np.sum(powers**2, axis=(1, 2, 3))
    ) / copies
    strong = correlation > (ports * powers.mean(axis=(1, 2, 3))) ** 2 * np.maximum(2 / ports, 2 / count)
    lags = array.polarisations**2 * (2 * array.rows - 1) * (2 * array.columns - 1) - array.polarisations
    diagonal = powers.shape[2] * np.sum(powers.mean(axis=(1, 2)) ** 2, axis=1)
    of_lag = copies * (toeplitz_energy(covariance.mean(axis=1), array) - diagonal) / lags
    of_entry = correlation / (ports * (ports - 1))
    # Static scattering from all sides scrambles the phases too, but it also makes the powers uneven.
    deviations = np.where(powers.var(axis=2).mean(axis=(1, 2)) < 0.25 * of_entry, 5, 2.5)
    aimless = of_lag < (1 + deviations / np.sqrt(lags / 2 + 1)) * of_entry
    return strong & aimless & (copies * ports >= _FEWEST_PORTS)


def looks_interleaved(lags: np.ndarray, n_snapshots: np.ndarray) -> np.ndarray:
    """Whether every second port belongs to another polarisation, so that the odd lags vanish: (B,).

    Equal sources at ±30° do the same. They are given the benefit of the doubt, since two polarisations would
    put their source at endfire.
    """
    if lags.shape[1] < 8 or lags.shape[1] % 2:
        return np.zeros(len(lags), dtype=bool)
    energies = lag_energies(lags)
    odd, even = energies[:, ::2].sum(axis=1), energies[:, 1::2].sum(axis=1)
    chance = lags.shape[1] / 2 * lags[:, 0].real ** 2 / n_snapshots
    # The fewer the lags, the likelier it is that two clusters cancel the odd ones by chance.
    allowed = np.minimum(0.02 + 4 / n_snapshots, 0.05) * min(1, lags.shape[1] / 32)
    return (
        (odd - chance < allowed * even)
        & (even > 20 * chance)
        & (n_snapshots * lags.shape[1] >= 512)
        & (np.abs(np.angle(lags[:, 2])) < 0.9 * np.pi)
    )
