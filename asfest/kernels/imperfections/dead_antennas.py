"""Find antennas that give no signal, and fill in what they would have measured.

A hole in the array spreads false power over all angles. Filling it in from the other antennas leaves it out
of the fit of any estimator, since the entries then hold nothing that those antennas did not measure.
"""

import numpy as np
from scipy import special

from asfest.model.covariance import average_lags

_WEAK_SHARE = 0.25  # of the usual signal power
_FEW_ANTENNAS = 16
_ROUNDS = 6
_MOST_ORDER = 64


def find_dead(
    covariance: np.ndarray, n_snapshots: int, noise_power: np.ndarray, false_alarm: float = 1e-4
) -> np.ndarray:
    """Which antennas are dead or weak, (B, M), in sample covariances (B, M, M) with N₀ (B,).

    A suspect has under a quarter of the usual signal power, by more than T snapshots explain. So has a
    healthy antenna where coherent paths cancel. A suspect is therefore dead only if it gave exactly nothing,
    if the power of the others is even, or if they predict a signal that it lacks.
    """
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
            covariance[trial], n_snapshots, suspect[trial], noise[trial, 0], chance
        )
    return dead


def fill_in(covariance: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Covariances (B, M, M) whose `dead` (B, M) rows and columns are expected values, given the others.

    They stay positive semidefinite. The input is not changed, and is returned itself if nothing is dead.
    """
    trials = np.flatnonzero(dead.any(axis=1) & ((~dead).sum(axis=1) >= 2))
    if not len(trials):
        return covariance
    filled = covariance.copy()
    for trial in trials:
        filled[trial] = _interpolate(covariance[trial], dead[trial])[0]
    return filled


def _confirmed(
    covariance: np.ndarray, n_snapshots: int, holes: np.ndarray, noise: float, chance: float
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
        dead |= trusted & (_evidence(covariance, holes, noise) > -np.log(chance))
    return dead


def _evidence(covariance: np.ndarray, holes: np.ndarray, noise: float) -> np.ndarray:
    """The log-likelihood ratio of each hole being noise against its being what the others predict.

    Coherent paths fade alike in all snapshots, so these count only as far as the signal's rank vouches.
    """
    _, weights, doubt = _interpolate(covariance, holes)
    residual = np.eye(len(holes))[holes] - weights
    surprise = np.vecdot(residual, residual @ covariance).real / doubt
    measured = np.maximum(covariance.diagonal().real[holes] / doubt, 0.01)
    signal = covariance[np.ix_(~holes, ~holes)] - noise * np.eye(np.sum(~holes))
    freedom = len(signal) / 4  # heavy tails, since the predictor was fitted to the same data
    return _rank(signal) * (freedom * np.log1p(np.maximum(surprise, 0) / freedom) - np.log(measured) - 1)


def _interpolate(covariance: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Expectation maximisation under an autoregressive model of the array, fitted by Burg's recursion.

    With Q the model's inverse covariance, the holes d are W·y, W = −Q_dd⁻¹·Q_d,live, give or take an error
    of covariance Q_dd⁻¹. Returns the filled matrix (M, M), W (D, M), and that error's variances (D,).
    """
    # Imported here, so that a sound array loads no compiler.
    from asfest.kernels.likelihood.toeplitz import inverse
    from asfest.kernels.spectra.lattice import fit_filters

    antennas, live = len(holes), np.where(holes[:, None] | holes, 0, covariance)
    order = int(np.clip(np.sum(~holes) * _rank(live) / 4, 1, min(antennas // 2, _MOST_ORDER)))
    filled = live.copy()
    for _ in range(_ROUNDS):
        filters = np.zeros((1, 2, order + 1), dtype=np.complex128)
        fit_filters(filled[None], average_lags(filled[None]), np.array([order]), 1e-9, filters)
        precision = inverse(np.pad(filters[0, 0], (0, antennas - order - 1)))
        power = max(np.vdot(precision, filled).real, 1e-9 * filled.trace().real) / antennas
        error = np.linalg.inv(precision[np.ix_(holes, holes)])
        weights = -error @ precision[holes] * ~holes
        filled[holes] = weights @ live
        filled[:, holes] = filled[holes].conj().T
        corner = weights @ live @ weights.conj().T + power * error
        filled[np.ix_(holes, holes)] = (corner + corner.conj().T) / 2
    return filled, weights, power * error.diagonal().real


def _rank(matrix: np.ndarray) -> float:
    """(tr R)²/‖R‖²_F: the number of equal eigenvalues that R is worth."""
    return float(matrix.trace().real ** 2 / np.vdot(matrix, matrix).real)
