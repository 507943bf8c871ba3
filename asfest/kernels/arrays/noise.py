"""The noise power of a panel or a hybrid array, from the likelihood."""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from asfest.contract import Observations
from asfest.kernels.arrays.likelihood_steps import likelihood_steps, sharp_start
from asfest.kernels.arrays.outputs import each_recording

_STEPS = (3, 30)  # the fewest and the most
_LEAST_GAIN = 0.025  # in log-likelihood for each lag. Steps that gain less move noise into the ASF


def fitted_noise(observations: Observations) -> np.ndarray:
    """N₀ (B,), fitted together with an ASF. The given `noise_power` and cells play no part.

    White noise and power spread over all directions look alike. So N₀ is the floor of the fitted covariance:
    the mean of the eigenvalues that lie near the smallest.
    """
    array, noise = observations.array, np.zeros(len(observations))
    operators = array.operators(array.grids())
    least_gain = _LEAST_GAIN * np.prod(array.lag_shape)
    for row, outputs in each_recording(observations):
        outputs = replace(outputs, noise=0.5, noise_known=False)
        steps = likelihood_steps(outputs, operators, sharp_start(outputs, operators))
        for before, last in pairwise(islice(steps, *_STEPS)):
            if outputs.n_snapshots * abs(before.slopes.cost - last.slopes.cost) < least_gain:
                break
        model = array.from_lags(operators.lags(last.power))
        values = np.maximum(np.linalg.eigvalsh(model), 0) + last.noise
        spread = max(3 - 2 * np.sqrt(values[0]), 1)  # of white noise's eigenvalues, more beside strong paths
        noise[row] = outputs.unit * min(values[values <= spread * values[0]].mean(), 1.0)
    return noise
