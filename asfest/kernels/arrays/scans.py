"""Bartlett's and Capon's scans on any array."""

import numpy as np

from asfest.kernels.arrays.outputs import Outputs
from asfest.model import stokes
from asfest.model.array import Operators

_LEAST_COVERAGE = 0.1  # of the mean. Dividing by less would blow up the side lobes of a codebook's beams


def bartlett_scan(outputs: Outputs, operators: Operators) -> np.ndarray:
    """The means of aᴴWᴴR̂Wa over those of aᴴWᴴWa, as Stokes parameters. White noise gives N₀ or less."""
    seen, coverage = operators.scan(outputs.sums)
    return seen / np.maximum(coverage[0], _LEAST_COVERAGE * coverage[0].mean())


def capon_scan(outputs: Outputs, operators: Operators, loading: float) -> np.ndarray:
    """The inverse of aᴴ(R̂ + δI)⁻¹a / aᴴa on a digital array, as Stokes parameters."""
    array = outputs.front_end.array
    inverse = np.linalg.inv(outputs.covariance[0] + loading * np.eye(array.ports))
    scan = operators.scan(array.lag_sums(inverse)) / array.elements
    return stokes.of_eigenvalues(lambda values: 1 / np.where(values > 0, values, np.inf), scan)


def above(scan: np.ndarray, floor: float) -> np.ndarray:
    """What a scan has above a white floor."""
    return stokes.of_eigenvalues(lambda values: np.maximum(values - floor, 0), scan)
