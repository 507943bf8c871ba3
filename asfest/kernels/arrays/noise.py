"""The noise power of any array but a digital line, from the likelihood."""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from asfest.contract import Observations
from asfest.kernels.arrays.likelihood_steps import likelihood_steps, sharp_start
from asfest.kernels.arrays.outputs import Outputs, each_recording
from asfest.kernels.arrays.refinement import refined_fit
from asfest.model.array import Array
from asfest.model.geometry import Geometry

_STEPS = (3, 30)  # the fewest and the most
_LEAST_GAIN = 0.025  # in log-likelihood for each lag. Steps that gain less move noise into the ASF
_AMPLE_RATIO = 8  # T/M. The finer fit that more snapshots get would only cost time here
_FIRST_NOISE = 0.02  # of the total power. From more, the patches of weak paths would leave the steps too soon


def fitted_noise(observations: Observations) -> np.ndarray:
    """N₀ (B,), fitted together with an ASF. The given `noise_power` and cells play no part.

    White noise and power spread over all directions look alike. So N₀ is the floor of the fitted covariance:
    the mean of the eigenvalues that lie near the smallest.
    """
    array, noise = observations.array, np.zeros(len(observations))
    for row, outputs in each_recording(observations):
        outputs = replace(outputs, noise=0.5, noise_known=False)
        lags, fitted = _on_cells(outputs, array) if array.is_uniform else _on_points(outputs, array)
        values = np.maximum(np.linalg.eigvalsh(array.from_lags(lags)), 0) + fitted
        spread = max(3 - 2 * np.sqrt(values[0]), 1)  # of white noise's eigenvalues, more beside strong paths
        noise[row] = outputs.unit * min(values[values <= spread * values[0]].mean(), 1.0)
    return noise


def _on_cells(outputs: Outputs, array: Array) -> tuple[np.ndarray, float]:
    operators, least_gain = array.operators(array.grids()), _LEAST_GAIN * np.prod(array.lag_shape)
    steps = likelihood_steps(outputs, operators, sharp_start(outputs, operators))
    for before, last in pairwise(islice(steps, *_STEPS)):
        if outputs.n_snapshots * abs(before.slopes.cost - last.slopes.cost) < least_gain:
            break
    return operators.lags(last.power), last.noise


def _on_points(outputs: Outputs, array: Geometry) -> tuple[np.ndarray, float]:
    count = min(outputs.n_snapshots, _AMPLE_RATIO * array.ports**2 // outputs.chains)
    fit = refined_fit(replace(outputs, noise=_FIRST_NOISE, n_snapshots=count), array)
    return fit.lags, fit.noise
