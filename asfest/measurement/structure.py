"""The test of fit: how far sample covariances lie from all that a calibrated array can have.

Only the entries off the diagonal are judged. They hold no noise, so that a weak signal is judged as a
strong one is, once there are enough snapshots.
"""

from dataclasses import dataclass, replace

import numpy as np

from asfest.kernels.imperfections.dead_antennas import FALSE_ALARM
from asfest.measurement.coverage import beam_powers
from asfest.measurement.detection import lag_energies
from asfest.measurement.pursuit import pursue_correlation
from asfest.model.array import Array
from asfest.model.covariance import average_lags, energy_of, lag_counts
from asfest.model.geometry import MOST_TABLE_ENTRIES, AnyArray

# T times the share of ‖R̂‖² that chance leaves, beyond its mean, exceeds x with a probability of about
# exp(−x − 2) at most. Two equal point sources are the worst case.
_CHANCE = -np.log(FALSE_ALARM) - 2
_LEAST_MISFIT = 0.05  # phase errors of about 9° rms; any real array has smaller ones
_LEAST_ON_TABLE = 0.2  # a source between a table's directions leaves some, and so does a quick fit
_LEAST_ON_COARSE_TABLE = 0.5
_FINE_TABLE_ENTRIES = MOST_TABLE_ENTRIES // 4  # a larger table may have under two directions to a beam
_FEWEST_PORTS = 24  # on fewer, random phases often line up, and powers are often even by chance
_EVENNESS_MARGIN = 4.0  # a narrow cluster gives the powers few degrees of freedom


@dataclass(frozen=True)
class Fit:
    """Energies of sample covariances, each of shape (...).

    energy: ‖R̂‖²_F.
    correlation: its part off the diagonal.
    products: Σ R̂_mm·R̂_nn over m ≠ n. T independent snapshots leave an error of this over T there.
    rest: the part of `correlation` that the array does not explain.
    """

    energy: np.ndarray
    correlation: np.ndarray
    products: np.ndarray
    rest: np.ndarray

    @classmethod
    def of(cls, covariance: np.ndarray, energy: np.ndarray | None = None) -> "Fit":
        """That of covariances (..., M, M) before anything is explained."""
        powers = np.einsum("...mm->...m", covariance).real
        energy, diagonal = energy_of(covariance) if energy is None else energy, np.vecdot(powers, powers)
        return cls(energy, energy - diagonal, powers.sum(axis=-1) ** 2 - diagonal, energy - diagonal)

    def __getitem__(self, rows: int | np.ndarray) -> "Fit":
        return Fit(*(part[rows] for part in vars(self).values()))

    def on_lags(self, covariance: np.ndarray, array: Array, lags: np.ndarray | None = None) -> "Fit":
        """After the best block-Toeplitz matrix. A line's `lags` save work."""
        powers = np.einsum("...mm->...m", covariance).real
        sums = powers.reshape(*powers.shape[:-1], -1, array.polarisations).sum(axis=-2)
        explained = toeplitz_energy(covariance, array, lags) - np.vecdot(sums, sums) / array.elements
        return replace(self, rest=self.correlation - explained)

    def misfit(self, n_snapshots: np.ndarray) -> np.ndarray:
        """The `rest` beyond the mean error of sampling."""
        return self.rest - self.products / n_snapshots

    def allowed(self, n_snapshots: np.ndarray, least: float = _LEAST_MISFIT) -> np.ndarray:
        """The `rest` that chance explains, or that is under the share `least` of the signal's energy.

        Where noise holds most of the energy, its error may be twice what Gaussian noise would give.
        """
        sampling = self.products / n_snapshots
        slight = np.minimum(least * self.energy, least * self.correlation + sampling)
        return sampling + np.maximum(_CHANCE * self.energy / n_snapshots, slight)


def fit_to(
    array: AnyArray,
    covariance: np.ndarray,
    start: Fit,
    n_snapshots: np.ndarray,
    lags: np.ndarray | None = None,
) -> tuple[Fit, np.ndarray]:
    """The fit of covariances (B, M, M), and whether it is poor, (B,). On a table, it stops once it is not."""
    if array.is_uniform:
        fit = start.on_lags(covariance, array, lags)
        return fit, fit.rest > fit.allowed(n_snapshots)
    fine = array.table is None and array.elements * array.grids()[1].cells <= _FINE_TABLE_ENTRIES
    allowed = start.allowed(n_snapshots, _LEAST_ON_TABLE if fine else _LEAST_ON_COARSE_TABLE)
    rest = start.rest.copy()
    for row in np.flatnonzero(rest > allowed):
        rest[row] = pursue_correlation(
            covariance[row], array, array.operators(dtype=np.complex64), allowed[row]
        ).rest
    return replace(start, rest=rest), rest > allowed


def toeplitz_energy(covariance: np.ndarray, array: Array, lags: np.ndarray | None = None) -> np.ndarray:
    """‖·‖²_F (...) of the (block-)Toeplitz part of covariances (..., M, M). A line's `lags` save work."""
    if array.is_line:
        return np.abs(average_lags(covariance) if lags is None else lags) ** 2 @ lag_counts(array.ports)
    energies = np.abs(array.lag_sums(covariance)) ** 2 / array.lag_sums(np.ones(covariance.shape[-2:]))
    return energies.reshape(*covariance.shape[:-2], -1).sum(axis=-1)


def unevenness(covariance: np.ndarray, array: AnyArray) -> np.ndarray:
    """M² times the variance of the ports' powers within a polarisation, (...).

    The cross terms of paths, which few snapshots do not average away, are as large on the diagonal as off
    it. So this is about the `rest` that they leave.
    """
    powers = np.einsum("...mm->...m", covariance).real
    by_element = powers.reshape(*powers.shape[:-1], -1, array.polarisations)
    return array.ports**2 * by_element.var(axis=-2).mean(axis=-1)


def snapshots_by_evenness(covariance: np.ndarray, array: AnyArray, fit: Fit) -> np.ndarray:
    """The number (B,) of independent snapshots that even powers vouch for, as on a lone line of sight."""
    spread = _EVENNESS_MARGIN * unevenness(covariance, array) + 1e-9 * fit.energy
    return fit.correlation / np.where(spread > 0, spread, 1.0) * (array.ports >= _FEWEST_PORTS)


def has_scrambled_phases(covariance: np.ndarray, array: AnyArray, count: np.ndarray) -> np.ndarray:
    """Whether the antennas are correlated, but with phases as good as random: (B,).

    covariance: that of each of L parallel copies of the array, (B, L, M, M), from `count` (B,) snapshots.

    Data that amount to few snapshots may leave any `rest` on any array. Even so their power comes from some
    directions more than from others, so that the entries of a lag add up, over all copies too. With random
    phases a lag holds no more energy than one entry does, and a table's scan has no peak.
    """
    copies, ports = covariance.shape[1:3]
    powers = np.einsum("blmm->blm", covariance).real.reshape(len(count), copies, -1, array.polarisations)
    correlation = Fit.of(covariance).correlation.mean(axis=1)
    strong = correlation > (ports * powers.mean(axis=(1, 2, 3))) ** 2 * np.maximum(2 / ports, 2 / count)
    # Static scattering from all sides scrambles the phases too, but it also makes the powers uneven.
    even = unevenness(covariance, array).mean(axis=1) < 0.25 * correlation
    if array.is_uniform:
        lags = np.prod(array.lag_shape) - array.polarisations
        mean = covariance.mean(axis=1)
        whole = Fit.of(mean)
        of_lag = copies * (whole.correlation - whole.on_lags(mean, array).rest) / lags
        of_entry = correlation / (ports * (ports - 1))
        aimless = of_lag < (1 + np.where(even, 5, 2.5) / np.sqrt(lags / 2 + 1)) * of_entry
    else:
        beams = beam_powers(covariance[:, 0] * ~np.eye(ports, dtype=bool), array)[:, 0]
        chance = (np.log(beams.shape[1]) + 3) * np.sqrt(np.maximum(correlation, 0)) / array.polarisations
        aimless = even & (beams.max(axis=1) < chance)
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
