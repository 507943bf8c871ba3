"""What a fitted model says of the power over delay and angle, and of its own error."""

import numpy as np
from scipy.linalg import lapack

from asfest.estimators.auto.ofdm.user import Fit
from asfest.kernels.ofdm.cells import Cells
from asfest.kernels.ofdm.delays import mean_power, phasors
from asfest.kernels.ofdm.neighbours import Neighbours
from asfest.pilots import AngleDelay

_MOST_DELAYS = 128  # that shape the error over frequency


def diffuse_power(fit: Fit) -> np.ndarray:
    """The cells' second moments given the data, (D, G).

    The prior itself is no measure of power: far above the noise, the filter no longer depends on it.
    """
    scatter = fit.scatter
    density = Neighbours(scatter.delays, scatter.paths.band.beams).density
    return density * mean_power(fit.solution.gains) + scatter.power / (1 + scatter.level)


def path_power(fit: Fit) -> np.ndarray:
    """The same for the paths, (K,)."""
    return mean_power(fit.solution.path_gains)


def spectrum_of(fit: Fit, cells: Cells, total: float) -> AngleDelay:
    """The paths and the diffuse power in the `cells`, which sum to `total`."""
    paths = fit.scatter.paths
    diffuse = cells.spread(diffuse_power(fit), fit.scatter.delays, paths.band.beams)
    power = np.concatenate([path_power(fit), diffuse.power])
    return AngleDelay(
        np.concatenate([paths.delay, diffuse.delay]),
        np.concatenate([cells.nearest(phasors(paths.leads)), diffuse.cell]),
        power * (total / power.sum()),
    )


def space_covariance(fit: Fit) -> np.ndarray:
    """Over the elements at the carrier, (E, E), with a mean diagonal of 1."""
    paths = fit.scatter.paths
    vectors = np.concatenate([phasors(paths.leads) * paths.moduli, paths.band.beams.vectors]).astype(
        np.complex128
    )
    covariance = (
        vectors.T * np.concatenate([path_power(fit), diffuse_power(fit).sum(axis=0)])
    ) @ vectors.conj()
    return covariance / covariance.diagonal().real.mean()


def error_shape(fit: Fit, at: np.ndarray) -> np.ndarray:
    """The error at each frequency over its mean at the pilots, (F,). It grows in gaps and past the band.

    It is that of a filter over frequency alone, on as many equal streams as the fit's freedom amounts to.
    """
    scatter, comb = fit.scatter, fit.scatter.delays.comb
    seconds, power = scatter.delays.seconds, diffuse_power(fit).sum(axis=1, dtype=np.float64)
    rows = np.searchsorted(seconds, scatter.paths.delay - scatter.delays.step / 2)
    np.add.at(power, np.minimum(rows, len(power) - 1), path_power(fit))
    strongest = np.argsort(-power)[:_MOST_DELAYS]
    seconds, power, per_cell = seconds[strongest], power[strongest], scatter.delays.per_cell
    streams = np.clip(fit.error / np.sum(power / (1 + per_cell * power)), 1, scatter.paths.leads.shape[1])
    waves = comb.responses(seconds).astype(np.complex128)
    precision = waves.conj().T @ waves + np.diag(streams / power + 1e-9)
    whitening = lapack.ztrtri(lapack.zpotrf(precision, lower=True)[0], lower=True)[0]
    at_pilots = len(power) - np.sum(np.abs(whitening) ** 2 * (streams / power + 1e-9))
    spread = comb.responses(seconds, at) @ whitening.conj().T.astype(np.complex64)
    return np.vecdot(spread, spread).real * (len(comb) / at_pilots)
