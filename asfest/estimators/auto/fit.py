"""Fit and blend on a perfect array: the one place where `auto` asks what kind of array it has."""

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.estimators.auto.arrays.fit import auto_on_array
from asfest.estimators.auto.geometry import auto_on_geometry
from asfest.estimators.auto.line.fit import auto_on_line


def fitted(observations: Observations, gain_error: np.ndarray) -> Estimate:
    """`gain_error` (B,) is what was undone beforehand.

    A line keeps a fit of its own, because the general one has 1.5 to 4.8 times its ℓ1 error.
    """
    if observations.is_digital_line:
        return auto_on_line(observations, gain_error)
    if observations.array.is_uniform:
        return auto_on_array(observations)
    return auto_on_geometry(observations, lambda uniform: fitted(uniform, np.zeros(len(uniform))))
