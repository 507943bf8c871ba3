"""A quick fit of non-negative powers through any operators, for tests that ask only how much it leaves.

Each round scans what is left, and takes the scan's top at a few heights as new shapes of an ASF: narrow
ones for paths, and wide ones for diffuse clusters. Then the weights of all shapes are fitted again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asfest.model import stokes
from asfest.model.array import Operators
from asfest.model.geometry import AnyArray

_HEIGHTS = (0.95, 0.7, 0.3)  # of the scan's peak
_MOST_ROUNDS = 16
_LEAST_PROGRESS = 0.03  # of the energy that is left


class Pursuit(NamedTuple):
    """The energy that a fit leaves, and its Stokes parameters."""

    rest: float
    power: np.ndarray


def pursue(
    target: np.ndarray,
    forward: Callable[[np.ndarray], np.ndarray],
    adjoint: Callable[[np.ndarray], np.ndarray],
    enough: float = 0.0,
) -> Pursuit:
    """Lower ‖target − forward(power)‖² until it is small `enough`, or stalls."""
    from scipy.optimize import nnls  # here, since a sound line never needs it

    unit = float(np.linalg.norm(target)) or 1.0
    target, enough = target / unit, enough / unit**2
    shapes, images, weights = [], np.zeros((0, 2 * target.size)), np.zeros(0)
    rest, scan = 1.0, adjoint(target)
    white = np.eye(len(scan))[0, :, None, None]  # the Stokes parameters of I
    for _ in range(_MOST_ROUNDS):
        if (peak := np.max(scan[:1] + stokes.polarised_power(scan))) <= 0:
            break
        new = [stokes.positive_part(scan / peak - height * white) for height in _HEIGHTS]
        shapes += new
        images = np.vstack([images, *(forward(shape).ravel().view(np.float64) for shape in new)])
        gram = images @ images.T
        root = np.linalg.cholesky(gram + np.diag(1e-9 * gram.diagonal() + 1e-300))
        weights = nnls(root.T, np.linalg.solve(root, images @ target.ravel().view(np.float64)))[0]
        residual = target - (weights @ images).view(np.complex128).reshape(target.shape)
        before, rest = rest, float(np.vdot(residual, residual).real)
        if rest <= enough or rest > (1 - _LEAST_PROGRESS) * before:
            break
        used = np.flatnonzero(weights)
        shapes, images, weights = [shapes[i] for i in used], images[used], weights[used]
        scan = adjoint(residual)
    return Pursuit(unit**2 * rest, unit * sum(map(np.multiply, weights, shapes), np.zeros_like(scan)))


def pursue_correlation(
    covariance: np.ndarray, array: AnyArray, operators: Operators, enough: float
) -> Pursuit:
    """The same for the entries of one covariance (M, M) off its diagonal, which hold no noise."""
    apart = ~np.eye(len(covariance), dtype=bool)
    return pursue(
        covariance * apart,
        lambda power: array.from_lags(operators.lags(power)) * apart,
        lambda matrix: operators.scan(array.lag_sums(matrix)),
        enough,
    )
