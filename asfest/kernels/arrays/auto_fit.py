"""`auto` on a panel or a hybrid array."""

from itertools import islice

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.kernels.arrays.cells import at_signal_power, fit_each
from asfest.kernels.arrays.likelihood_steps import likelihood_steps, sharp_start
from asfest.kernels.arrays.outputs import Outputs
from asfest.model import stokes
from asfest.model.array import Operators


def auto_on_array(observations: Observations) -> Estimate:
    """The mean of the first likelihood steps' logarithms."""

    def fit(outputs: Outputs, operators: Operators) -> tuple[np.ndarray, bool]:
        steps = islice(likelihood_steps(outputs, operators, sharp_start(outputs, operators)), 4, 12)
        power = stokes.of_eigenvalues(np.exp, np.mean([step.log_power for step in steps], axis=0))
        return at_signal_power(power, outputs, operators), True

    return fit_each(observations, fit)
