"""The estimator for those who do not want to choose."""

from dataclasses import replace

import numpy as np

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.estimators.auto.arrays.fit import auto_on_array
from asfest.estimators.auto.line.fit import auto_on_line
from asfest.estimators.auto.repair.stages import as_received, repaired
from asfest.learning.arrays.blend import ARRAY_WEIGHTS
from asfest.learning.auto.blend import BLEND_WEIGHTS
from asfest.learning.cnn.convolutional import SHIPPED_WEIGHTS


@describe(
    title="Auto", cost=Cost(6.0, 2.0, 0.1, crowded=2.2), files=[SHIPPED_WEIGHTS, BLEND_WEIGHTS, ARRAY_WEIGHTS]
)
def auto(observations: Observations) -> Estimate:
    """A learned blend of the network, likelihood steps and off-grid clusters. It has nothing to tune.

    Where the data show errors of gain, phase or coupling, it undoes them to find the ASF, and puts them back
    into the covariance. Where that model fails too, the covariance leans on the data. The detail
    `gain_error` is the rms of the log gains that it undid for the ASF, or 0.
    """
    repair = repaired(observations)
    estimate = _on_perfect_array(repair.observations, repair.gain_error)
    if observations.wants_covariance and observations.hybrid is None and observations.array.is_uniform:
        estimate = as_received(observations, repair, estimate, _on_perfect_array)
    return replace(estimate, details={**estimate.details, "gain_error": ((), repair.gain_error)})


def _on_perfect_array(observations: Observations, gain_error: np.ndarray) -> Estimate:
    if observations.is_digital_line:
        return auto_on_line(observations, gain_error)
    return auto_on_array(observations)
