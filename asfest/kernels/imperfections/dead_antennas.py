"""Find antennas that give no signal, and fill in what they would have measured.

A hole in the array spreads false power over all angles. Filling it in from the other antennas leaves it out
of the fit of any estimator, since the entries then hold nothing that those antennas did not measure.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from asfest.model import stokes
from asfest.model.array import Array
from asfest.model.covariance import average_lags
from asfest.model.geometry import AnyArray, Geometry

FALSE_ALARM = 1e-4  # aimed at by each test of a recording

_WEAK_SHARE = 0.25  # of the usual signal power
_FEW_ANTENNAS = 16
_ROUNDS = 6
_MOST_ORDER = 64
_LOADING = 0.01  # of a port's power: what a table's model leaves to directions between its cells
_MOST_SIDE = 4  # elements, of the patches that model a panel


def find_dead(
    covariance: np.ndarray,
    n_snapshots: int,
    noise_power: np.ndarray,
    false_alarm: float = FALSE_ALARM,
    panel: AnyArray | None = None,
) -> np.ndarray:
    """Which antennas are dead or weak, (B, M), in sample covariances (B, M, M) with N₀ (B,).

    A suspect has under a quarter of the usual signal power, by more than T snapshots explain. So has a
    healthy antenna where coherent paths cancel. A suspect is therefore dead only if it gave exactly nothing,
    if the power of the others is even, or if they predict a signal that it lacks.
    """
    if panel is not None and panel.polarisations == 2:  # their powers may differ by any factor
        half = replace(panel, polarisations=1)
        dead = [
            find_dead(covariance[:, p::2, p::2], n_snapshots, noise_power, false_alarm / 2, half)
            for p in (0, 1)
        ]
        return np.stack(dead, axis=-1).reshape(covariance.shape[:2])
    powers = np.einsum("bmm->bm", covariance).real.copy()
    ordered, antennas = np.sort(powers, axis=1), powers.shape[1]
    usual = np.maximum(ordered[:, antennas // 2], 1e-3 * ordered[:, -1])[:, None]  # most may be dead
    noise = np.minimum(noise_power[:, None], usual / 2)  # an estimate of N₀ errs upwards
    suspect = (powers < noise + _WEAK_SHARE * (usual - noise)) & (usual > 0)
    if not suspect.any():
        return suspect
    chance = false_alarm / antennas
    share = np.maximum(powers / np.where(usual > 0, usual, 1.0), 1e-300)
    suspect &= n_snapshots * (np.log(share) + 1 - share) < np.log(chance)  # Chernoff's bound for Gamma(T)
    dead = suspect & (powers <= 0)
    for trial in np.flatnonzero((suspect & ~dead).any(axis=1)):
        dead[trial, suspect[trial]] |= _confirmed(
            covariance[trial], n_snapshots, suspect[trial], noise[trial, 0], chance, panel
        )
    return dead


def fill_in(covariance: np.ndarray, dead: np.ndarray, panel: AnyArray | None = None) -> np.ndarray:
    """Covariances (B, M, M) whose `dead` (B, M) rows and columns are expected values, given the others.

    They stay positive semidefinite. The input is not changed, and is returned itself if nothing is dead.
    """
    trials = np.flatnonzero(dead.any(axis=1) & ((~dead).sum(axis=1) >= 2))
    if not len(trials):
        return covariance
    filled = covariance.copy()
    for trial in trials:
        filled[trial] = _interpolate(covariance[trial], dead[trial], panel)[0]
    return filled


def _confirmed(
    covariance: np.ndarray,
    n_snapshots: int,
    holes: np.ndarray,
    noise: float,
    chance: float,
    panel: AnyArray | None,
) -> np.ndarray:
    """Which of the suspects `holes` (M,) are no null of coherent paths: one value for each."""
    powers, antennas = covariance.diagonal().real, len(holes)
    others, gaps = powers[~holes], np.diff(np.flatnonzero(holes))
    if len(others) < 2:
        return np.ones(holes.sum(), dtype=bool)
    # Two coherent paths can silence every second or third antenna and leave the rest even.
    if set(gaps) in ({2}, {3}) and gaps[0] * (len(gaps) + 2) > antennas:
        return np.zeros(holes.sum(), dtype=bool)
    shared = (
        np.abs(covariance[holes]) ** 2
        / np.where(powers > 0, powers, 1.0)
        * ~np.eye(antennas, dtype=bool)[holes]
    )
    silent = shared.max(axis=1) <= (0.1 + np.log(antennas) / n_snapshots) * powers[holes]
    # Many weak antennas that all hold a signal are another polarisation, or a taper.
    if np.sum(~silent) > max(1, antennas // 4):
        return np.zeros(holes.sum(), dtype=bool)
    # A few antennas predict little, and say little of their spread. There it counts that a dead antenna has
    # nothing in common with the others, as a null mostly has.
    trusted = silent | (antennas >= _FEW_ANTENNAS)
    bar = -special.stdtrit(len(others) - 1, chance)
    dead = others.mean() - powers[holes] > np.where(trusted, min(bar, 12.0), bar) * others.std(ddof=1)
    if (trusted & ~dead).any() and 2 * holes.sum() < antennas:
        dead |= trusted & (_evidence(covariance, holes, noise, panel) > -np.log(chance))
    return dead


def _evidence(covariance: np.ndarray, holes: np.ndarray, noise: float, panel: AnyArray | None) -> np.ndarray:
    """The log-likelihood ratio of each hole being noise against its being what the others predict.

    Coherent paths fade alike in all snapshots, so these count only as far as the signal's rank vouches.
    """
    _, weights, variance = _interpolate(covariance, holes, panel)
    residual = np.eye(len(holes))[holes] - weights
    surprise = np.vecdot(residual, residual @ covariance).real / variance
    measured = np.maximum(covariance.diagonal().real[holes] / variance, 0.01)
    signal = covariance[np.ix_(~holes, ~holes)] - noise * np.eye(np.sum(~holes))
    freedom = len(signal) / 4  # heavy tails, since the predictor was fitted to the same data
    return _rank(signal) * (freedom * np.log1p(np.maximum(surprise, 0) / freedom) - np.log(measured) - 1)


def _interpolate(
    covariance: np.ndarray, holes: np.ndarray, panel: AnyArray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Expectation maximisation under a model in which each antenna is predicted by its neighbours.

    With Q the model's inverse covariance, the holes d are W·y, W = −Q_dd⁻¹·Q_d,live, give or take an error
    of covariance Q_dd⁻¹. Returns the filled matrix (M, M), W (D, M), and that error's variances (D,).
    """
    live = np.where(holes[:, None] | holes, 0, covariance)
    order = int(np.clip(np.sum(~holes) * _rank(live) / 4, 1, min(len(holes) // 2, _MOST_ORDER)))
    filled = live.copy()
    for _ in range(_ROUNDS if panel is None or panel.is_uniform else 1):
        if panel is None or panel.is_line:
            precision, scale = _line_model(filled, order)
        else:
            precision, scale = _panel_model(filled, panel) if panel.is_uniform else _table_model(live, panel)
        error = np.linalg.inv(precision[np.ix_(holes, holes)])
        weights = -error @ precision[holes] * ~holes
        error *= np.sqrt(np.outer(scale[holes], scale[holes]))
        filled[holes] = weights @ live
        filled[:, holes] = filled[holes].conj().T
        corner = weights @ live @ weights.conj().T + error
        filled[np.ix_(holes, holes)] = (corner + corner.conj().T) / 2
    return filled, weights, error.diagonal().real


def _line_model(covariance: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Q of an autoregression by Burg's recursion, and the factor (M,) by which each row is too large."""
    # Imported here, so that a sound array loads no compiler.
    from asfest.kernels.likelihood.toeplitz import inverse
    from asfest.kernels.spectra.lattice import fit_filters

    antennas, filters = len(covariance), np.zeros((1, 2, order + 1), dtype=np.complex128)
    fit_filters(covariance[None], average_lags(covariance[None]), np.array([order]), 1e-9, filters)
    precision = inverse(np.pad(filters[0, 0], (0, antennas - order - 1)))
    power = max(np.vdot(precision, covariance).real, 1e-9 * covariance.trace().real) / antennas
    return precision, np.full(antennas, power)


def _panel_model(covariance: np.ndarray, panel: Array) -> tuple[np.ndarray, np.ndarray]:
    """The same from spatial smoothing: every patch of the panel adds the inverse of the patches' mean."""
    ports = np.arange(panel.ports).reshape(panel.rows, panel.columns, -1)
    sides = [min(length // 2 + 1, _MOST_SIDE) for length in ports.shape[:2]]
    patches = sliding_window_view(ports, (*sides, panel.polarisations))
    patches = patches.reshape(-1, patches[0, 0, 0].size)
    entries = patches[:, :, None], patches[:, None, :]
    mean, precision = covariance[entries].mean(axis=0), np.zeros_like(covariance)
    np.add.at(precision, entries, np.linalg.inv(mean + 1e-6 * mean.trace() / len(mean) * np.eye(len(mean))))
    return precision, np.bincount(patches.ravel())


def _table_model(live: np.ndarray, array: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The same from the square of Capon's scan on the ports that are not zero, so it needs no rounds."""
    working = live.diagonal().real > 0
    power = live.trace().real / working.sum()
    loading = _LOADING * power * np.eye(len(live))
    inverse = np.linalg.inv(live + loading) * np.outer(working, working)
    operators = array.operators(dtype=np.complex64)
    scan = stokes.of_eigenvalues(
        lambda values: np.maximum(values, 1e-9 * values.max()) ** -2.0,
        operators.scan(array.lag_sums(inverse)),
    )
    model = array.from_lags(operators.lags(scan))
    model *= power / model.diagonal().real[working].mean()
    return np.linalg.inv(model + loading), np.ones(len(live))


def _rank(matrix: np.ndarray) -> float:
    """(tr R)²/‖R‖²_F: the number of equal eigenvalues that R amounts to."""
    return float(matrix.trace().real ** 2 / np.vdot(matrix, matrix).real)
