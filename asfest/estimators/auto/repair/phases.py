"""The phases of an uncalibrated array, from one sample covariance: a start for the likelihood."""

import numpy as np
from scipy import fft

from asfest.model.array import Array

_LEAST_ENERGY_GAIN = 1.25  # in the energy of the lags. Phase errors of 20° take about this much
_OVERSAMPLING = 16  # points to a beam, in the search for a ramp
_POWER_STEPS, _REFINEMENTS = 8, 6  # only a start is needed
_SHIFT = 0.3  # of the mean row sum, so that the power method finds the top eigenvalue and no negative one


def starting_phases(covariance: np.ndarray, array: Array) -> np.ndarray:
    """The phases (M,) whose removal makes R̂ (block-)Toeplitz, or zeros where that gains little."""
    shape = array.rows, array.columns, array.polarisations
    mutual = covariance - np.diag(covariance.diagonal())
    needed = _LEAST_ENERGY_GAIN * np.linalg.norm(array.block_toeplitz(mutual)) ** 2
    if np.linalg.norm(mutual) ** 2 <= needed:  # no phases can gain that much
        return np.zeros(array.ports)
    along_rows, along_columns = (_phase_steps(mutual, shape, axis) for axis in (0, 1))
    gains = np.cumprod(along_columns, axis=1)
    # What is left of a step from row to row is the same for all of a row's elements.
    left = np.sum(along_rows * gains.conj() * np.roll(gains, 1, axis=0), axis=1, keepdims=True)
    gains = (gains * np.cumprod(_unit(left), axis=0)).ravel()
    for _ in range(_REFINEMENTS):
        gains = _unit((mutual * _averaged(mutual, gains, array).conj()) @ gains)
    reached = np.linalg.norm(_averaged(mutual, gains, array)) ** 2
    return np.angle(_most_alike(gains.reshape(shape))).ravel() * (reached > needed)


def _phase_steps(mutual: np.ndarray, shape: tuple[int, int, int], axis: int) -> np.ndarray:
    """Each port's gain over that of the port before it along an axis, as unit numbers of this `shape`.

    Moving two ports by one element leaves their lag as it is. So the entries after that move, times the
    conjugates of those before it, have the phases of d·dᴴ, where d holds the steps.
    """
    ports, steps = np.arange(len(mutual)).reshape(shape), np.ones(len(mutual), dtype=np.complex128)
    earlier, later = np.delete(ports, -1, axis).ravel(), np.delete(ports, 0, axis).ravel()
    if len(later):
        products = mutual[np.ix_(later, later)] * mutual[np.ix_(earlier, earlier)].conj()
        products += _SHIFT * np.abs(products).sum(axis=1).mean() * np.eye(len(later))
        dominant = products[:, np.argmax(np.linalg.norm(products, axis=0))]
        for _ in range(_POWER_STEPS):
            dominant = products @ dominant / max(np.abs(dominant).max(), 1e-300)
        steps[later] = _unit(dominant)
    return steps.reshape(shape)


def _averaged(mutual: np.ndarray, gains: np.ndarray, array: Array) -> np.ndarray:
    return array.block_toeplitz(mutual * np.outer(gains.conj(), gains))


def _most_alike(gains: np.ndarray) -> np.ndarray:
    """The data cannot tell a ramp in phase from a turn of the ASF: take off the one that fits best."""
    points = [_OVERSAMPLING * size if size > 1 else 1 for size in gains.shape[:2]]
    scan = np.sum(np.abs(fft.fft2(gains, points, axes=(0, 1))) ** 2, axis=2)
    row, column = np.indices(gains.shape)[:2]
    best = np.divide(np.unravel_index(np.argmax(scan), scan.shape), points)
    turned = gains * np.exp(-2j * np.pi * (best[0] * row + best[1] * column))
    return turned * turned.sum(axis=(0, 1)).conj()


def _unit(values: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(values))
