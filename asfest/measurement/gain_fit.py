"""Fit each antenna's gain and phase to the covariances of unknown users.

A calibrated array has a (block-)Toeplitz covariance. So the gains g are fitted to R̂_u ≈ diag(g)·T_u·diag(g)ᴴ
over the users u, by least squares off the diagonal, where there is no noise. A phase ramp along the array
turns every ASF by the same angle and leaves each T_u Toeplitz, so the data cannot tell it.
"""

import numpy as np

from asfest.model.array import Array
from asfest.model.covariance import energy_of

_MOST_STEPS = 30
_DEAD_SHARE = 0.02  # of the usual antenna's correlation with the others


def fit_gains(
    covariance: np.ndarray, count: np.ndarray, array: Array, place: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """From covariances (U, M, M) of `count` (U,) snapshots, on an array with one polarisation.

    place: the same number (U,) for recordings whose errors are the same.

    Returns the gains (M,) up to a ramp, the users' lags as `Array.from_lags` takes them, and the mean
    variance of the phases.
    """
    total = np.einsum("umm->u", covariance).real
    covariance = covariance / np.where(total > 0, total, 1.0)[:, None, None]
    powers = np.einsum("umm->um", covariance).real
    chance = powers * (1 - powers) / (count[:, None] + 1)
    shared = np.sum(np.sum(np.abs(covariance) ** 2, axis=2) - powers**2 - chance, axis=0)
    live = (shared > _DEAD_SHARE * np.median(shared)) & powers.any(axis=0)
    if live.sum() < 2:
        raise ValueError(
            "fewer than two antennas of a line have a signal in common: the gains cannot be fitted"
        )
    sizes = np.sqrt(powers.mean(axis=0)) * live
    gains = sizes * _first_phases(without_gains(covariance, sizes), live, array)
    for _ in range(_MOST_STEPS):
        steps = _gauss_newton(without_gains(covariance, gains), live, array)
        step = steps.sum(axis=0)
        gains = gains * np.exp(step / max(1.0, 2 * np.abs(step).max()))
        if np.abs(step).max() < 1e-4:
            break
    gains /= np.sqrt(np.mean(np.abs(gains[live]) ** 2))
    pulls, places = np.zeros((len(place), live.sum())), len(np.unique(place))
    np.add.at(pulls, place, steps.imag[:, live])
    variance = np.mean(np.sum(pulls**2, axis=0)) * places / (places - 1) if places > 2 else np.nan
    return gains, live_lags(without_gains(covariance, gains), live, array), variance


def without_gains(covariance: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The covariances (..., M, M) of the samples over their `gains` (M,). A gain of 0 leaves zeros."""
    inverse = np.divide(1, gains, out=np.zeros_like(gains), where=gains != 0)
    return covariance * np.outer(inverse, inverse.conj())


def live_lags(covariance: np.ndarray, live: np.ndarray, array: Array) -> np.ndarray:
    """Each lag's mean over the pairs of working antennas; the other entries are zero."""
    return array.lag_sums(covariance) / np.maximum(array.lag_sums(1.0 * np.outer(live, live)), 1)


def _lag_numbers(array: Array) -> np.ndarray:
    """Each entry's lag, (M, M), numbered so that lag 0 stands in the middle."""
    shape = 2 * array.rows - 1, 2 * array.columns - 1
    return array.from_lags(np.arange(shape[0] * shape[1]).reshape(shape))


def _first_phases(covariance: np.ndarray, live: np.ndarray, array: Array) -> np.ndarray:
    """Add one antenna at a time, with the phase that agrees best with the lags of those before it."""
    antennas, lag = len(live), _lag_numbers(array)
    edges = np.flatnonzero(np.diff(live, prepend=False, append=False)).reshape(-1, 2)
    start = edges[np.argmax(np.diff(edges)), 0]  # of the longest run without a gap
    order = np.array([m for m in (*range(start, antennas), *range(start - 1, -1, -1)) if live[m]])
    if array.rows > 1:  # a first row must fix the ramp along the rows, before a second one begins
        row = order // array.columns
        distance = np.abs(row - np.bincount(row).argmax())
        order = order[np.lexsort((order, distance))]
    phases = np.ones(antennas, dtype=np.complex128)
    sums = np.zeros((len(covariance), lag.max() + 1), dtype=np.complex128)
    for done, antenna in enumerate(order[1:], 1):
        others = order[:done]
        entries = covariance[:, antenna, others] * phases[others]
        phases[antenna] = np.exp(1j * np.angle(np.vdot(sums[:, lag[antenna, others]], entries)))
        entries /= phases[antenna]
        sums[:, lag[antenna, others]] += entries
        sums[:, lag[others, antenna]] += entries.conj()
    return phases


def _gauss_newton(covariance: np.ndarray, live: np.ndarray, array: Array) -> np.ndarray:
    """Each user's part (U, M) of the step in log g, with the lags eliminated.

    A step δ changes entry (m, n) by T_mn·(δ_m + conj δ_n), so sizes and phases are two linear problems.
    A user who fits badly, as one with coherent paths does, gets less weight.
    """
    antennas, pairs = len(live), np.outer(live, live) & ~np.eye(len(live), dtype=bool)
    lags = live_lags(covariance, live, array)
    model = array.from_lags(lags) * pairs
    residual = covariance * pairs - model
    scatter = energy_of(residual)
    weights = 1 / (scatter + np.median(scatter) + 1e-9 * antennas**2)
    slopes = weights[:, None] * np.vecdot(model, residual)
    strength = np.tensordot(weights, np.abs(lags) ** 2, 1)
    coupling, middle = array.from_lags(strength) * pairs, strength.size // 2
    # At [r, m]: whether antenna m has a working partner at the lag r, and at the lag −r.
    partners = np.zeros((strength.size, antennas))
    partners[_lag_numbers(array), np.arange(antennas)[:, None]] = pairs
    below, above = partners[middle + 1 :], partners[middle - 1 :: -1]
    steps = []
    for sign, slope in ((1, slopes.real), (-1, slopes.imag)):
        mean_change = below + sign * above  # which the lags take up
        normal = np.diag(coupling.sum(axis=1)) + sign * coupling
        normal -= (
            mean_change.T * (strength.ravel()[middle + 1 :] / np.maximum(below.sum(axis=1), 1)) @ mean_change
        )
        # The ridge leaves alone what the data cannot tell: the scale, the common phase and the ramp.
        ridge = 1e-7 * coupling.sum(axis=1).max() + 1e-300
        steps.append(np.linalg.solve(normal + ridge * np.eye(antennas), slope.T).T)
    return steps[0] + 1j * steps[1]
