"""The noise power of a panel or a hybrid array, from the likelihood."""

from dataclasses import replace
from itertools import islice

import numpy as np

from asfest.contract import Observations
from asfest.kernels.arrays.likelihood_steps import likelihood_steps, sharp_start
from asfest.kernels.arrays.outputs import each_recording
from asfest.model import stokes


def fitted_noise(observations: Observations) -> np.ndarray:
    """N₀ (B,), fitted together with an ASF. The `noise_power` and the cells that are given play no part.

    White noise and power spread over all directions look alike. So N₀ is the floor of the fitted covariance:
    the mean of the eigenvalues that lie within sampling error of the smallest.
    """
    array, noise = observations.array, np.zeros(len(observations))
    operators = array.operators(array.grids(8 * max(array.rows, array.columns)))
    for row, outputs in each_recording(observations):
        outputs = replace(outputs, noise=0.5, noise_known=False)
        steps = likelihood_steps(outputs, operators, sharp_start(outputs, operators))
        last = next(islice(steps, 12, None))
        model = array.from_lags(operators.lags(stokes.of_eigenvalues(np.exp, last.log_power)))
        values = np.linalg.eigvalsh(model) + last.noise
        error = 4 * np.sqrt(array.ports / (outputs.chains * outputs.n_snapshots))
        noise[row] = outputs.unit * min(values[values <= values[0] * (1 + error)].mean(), 1.0)
    return noise
