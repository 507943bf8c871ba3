"""The problem and the iteration of SPICE: P. Stoica, P. Babu and J. Li, IEEE Trans. Signal Process., 2011.

R = Σ_g γ_g a_g a_gᴴ + noise over steering vectors a_g. Both of SPICE's criteria are tr(R⁻¹S) + wᵀp, where p
holds the γ_g and the noise power, and w are their weights. With one noise power for all antennas R is
Toeplitz, and a step costs O(M²). With one for each antenna it costs O(M³).
"""

import numpy as np
from scipy.linalg import lapack

from asfest.contract import Estimate, Observations
from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.steering import bartlett_scan, grid_steering_vectors, sum_cells
from asfest.kernels.likelihood.toeplitz import (
    LEAST_NOISE,
    inverse,
    lag_gradient,
    levinson,
    trace,
    trace_form,
    trace_weights,
)
from asfest.model.covariance import average_lags


def fit_covariance(
    observations: Observations,
    tolerance: float,
    max_iterations: int,
    momentum: bool = True,
    equal_noise: bool = True,
    least_ratio: float = 1.0,
) -> Estimate:
    """Iterate from Bartlett's scan. Both criteria bias the scale of R, so it is set to tr R = tr R̂.

    least_ratio: the T/M from which the criterion inverts R̂.
    """
    grid, antennas = observations.grid, observations.antennas
    invert = observations.n_snapshots >= least_ratio * antennas
    atoms = np.vstack([grid_steering_vectors(grid, antennas), np.eye(1, 2 * antennas)])
    powers = np.zeros((len(observations), len(atoms)))
    converged = np.ones(len(observations), dtype=bool)
    for trial, total in enumerate(observations.total_power):
        if total > 0:
            covariance = np.ascontiguousarray(observations.covariance[trial] / total)
            target, weighting = _criterion(covariance, invert)
            weights = antennas * bartlett_scan(atoms, average_lags(weighting))
            start = np.maximum(bartlett_scan(atoms, observations.lags[trial] / total), LEAST_NOISE)
            if equal_noise:
                solution, converged[trial] = _minimise(
                    trace_form(target), atoms, None, weights, start, tolerance, max_iterations, momentum
                )
            else:
                weights = np.append(weights[:-1], np.diag(weighting).real)
                start = np.append(start[:-1], np.diag(covariance).real + LEAST_NOISE)
                solution, converged[trial] = _minimise(
                    target, atoms, antennas, weights, start, tolerance, max_iterations, momentum
                )
                solution = np.append(solution[:-antennas], solution[-antennas:].mean())
            powers[trial] = solution * (total / solution.sum())
    return Estimate(sum_cells(powers[:, :-1], grid), converged, powers[:, -1])


def _criterion(covariance: np.ndarray, invert: bool) -> tuple[np.ndarray, np.ndarray]:
    """S and the lower triangle of W in tr(R⁻¹S) + tr(WR): R̂ and R̂⁻¹ if it may invert R̂, or R̂² and I."""
    if invert:
        factor, failed = lapack.zpotrf(covariance, lower=True)
        if not failed and np.diag(factor).real.min() ** 2 > LEAST_NOISE / 1000:
            return covariance, lapack.zpotri(factor, lower=True)[0]
    return covariance @ covariance, np.eye(len(covariance))


@kernel
def _fit(
    form: np.ndarray, atoms: np.ndarray, noise_count: int | None, powers: np.ndarray
) -> tuple[float, np.ndarray]:
    """tr(R⁻¹S), and how fast each power lowers it: tr(R⁻¹SR⁻¹Ψ).

    With `noise_count` None, the last atom is the noise and `form` is S's trace form. Otherwise the last
    `noise_count` powers are the antennas' and `form` is S. Numba compiles only the branch that is taken.
    """
    if noise_count is not None:
        return _fit_unequal(form, atoms[:-1], powers)
    x, log_det = levinson(np.dot(powers, atoms).view(np.complex128))
    if log_det == np.inf:
        return np.inf, powers
    gradient = lag_gradient(trace_weights(form, x, inverse(x)), x)
    return trace(form, x), -np.dot(atoms, gradient.view(np.float64))


@kernel
def _fit_unequal(target: np.ndarray, steering: np.ndarray, powers: np.ndarray) -> tuple[float, np.ndarray]:
    size, count = len(target), len(steering)
    lags, model = np.dot(powers[:count], steering).view(np.complex128), np.empty_like(target)
    for i in range(size):
        for j in range(i + 1):
            model[i, j], model[j, i] = lags[i - j], lags[i - j].conjugate()
        model[i, i] += powers[count + i]
    precision = np.ascontiguousarray(np.linalg.inv(model))
    solved = np.dot(precision, target)
    filtered = np.dot(solved, precision)
    fit, sums, slopes = 0.0, np.zeros(size, dtype=np.complex128), np.empty_like(powers)
    for i in range(size):
        fit += solved[i, i].real
        slopes[count + i] = filtered[i, i].real
        for j in range(i + 1):
            sums[i - j] += filtered[i, j] * (1 if i == j else 2)
    np.dot(steering, sums.view(np.float64), slopes[:count])
    return fit, slopes


@kernel
def _minimise(
    form: np.ndarray,
    atoms: np.ndarray,
    noise_count: int | None,
    weights: np.ndarray,
    start: np.ndarray,
    tolerance: float,
    max_iterations: int,
    momentum: bool,
) -> tuple[np.ndarray, bool]:
    """SPICE's multiplicative update, with momentum that restarts whenever the objective would rise.

    The powers keep wᵀp = 1, at which the objective at its best scale is 2√f for f = tr(R⁻¹S).
    Duality bounds the optimum below by 2f / √max(slope/w), which gives the stopping rule.
    """
    powers = start / np.dot(weights, start)
    previous, trial = powers.copy(), powers.copy()
    fit, slopes = _fit(form, atoms, noise_count, powers)
    momentum_steps, bound = 0, 0.0
    for _ in range(max_iterations):
        steepest = 0.0
        for g in range(len(powers)):
            ratio = max(slopes[g] / (weights[g] * fit), 1e-12)
            steepest = max(steepest, ratio)
            extrapolation = (powers[g] / previous[g]) ** (momentum_steps / (momentum_steps + 3))
            trial[g] = powers[g] * np.sqrt(ratio) * extrapolation
        bound = max(bound, np.sqrt(fit / steepest))
        if np.sqrt(fit) <= bound * (1 + tolerance):
            return powers, True
        _keep_positive(trial, weights, len(atoms) - 1)
        trial_fit, trial_slopes = _fit(form, atoms, noise_count, trial)
        if trial_fit < fit:
            previous, powers, trial = powers, trial, previous
            fit, slopes, momentum_steps = trial_fit, trial_slopes, momentum_steps + momentum
        elif momentum_steps == 0:  # the plain update never raises the objective: rounding has taken over
            return powers, np.isfinite(fit)
        else:
            momentum_steps = 0
    return powers, False


@kernel
def _keep_positive(powers: np.ndarray, weights: np.ndarray, angles: int) -> None:
    """Keep R invertible and every power able to grow again, then restore wᵀp = 1."""
    least = LEAST_NOISE * powers.sum()
    for g in range(angles):
        powers[g] = max(powers[g], least * 1e-5)
    for g in range(angles, len(powers)):
        powers[g] = max(powers[g], least / 100)
    powers /= np.dot(weights, powers)
