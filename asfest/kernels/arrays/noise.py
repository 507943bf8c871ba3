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
_HIGH_START, _LOW_START, _LITTLE_NOISE = 0.9, 0.02, 0.07  # of the total power
_MARGIN = 2.0  # standard errors of N₀


def fitted_noise(observations: Observations) -> np.ndarray:
    """N₀ (B,), fitted together with an ASF. The given `noise_power` and cells play no part.

    White noise and power spread over all directions look alike. So N₀ is the floor of the fitted covariance:
    the mean of the eigenvalues that lie near the smallest.
    """
    array, noise = observations.array, np.zeros(len(observations))
    for row, outputs in each_recording(observations):
        unknown = replace(outputs, noise=0.5, noise_known=False)
        share = _on_cells(unknown, array) if array.is_uniform else _on_points(unknown, array)
        noise[row] = outputs.unit * min(share, 1.0)
    return noise


def _floor(model: np.ndarray, noise: float) -> float:
    values = np.maximum(np.linalg.eigvalsh(model), 0) + noise
    spread = max(3 - 2 * np.sqrt(values[0]), 1)  # of white noise's eigenvalues, more beside strong paths
    return values[values <= spread * values[0]].mean()


def _on_cells(outputs: Outputs, array: Array) -> float:
    operators, least_gain = array.operators(array.grids()), _LEAST_GAIN * np.prod(array.lag_shape)
    steps = likelihood_steps(outputs, operators, sharp_start(outputs, operators))
    for before, last in pairwise(islice(steps, *_STEPS)):
        if outputs.n_snapshots * abs(before.slopes.cost - last.slopes.cost) < least_gain:
            break
    return _floor(array.from_lags(operators.lags(last.power)), last.noise)


def _on_points(outputs: Outputs, array: Geometry) -> float:
    """A fit that starts from much noise misses weak paths, and one from little takes noise for paths.

    So a first fit tells which danger there is. In much noise the second keeps a margin, as `auto` does,
    and N₀ is what it leaves.
    """
    count = min(outputs.n_snapshots, _AMPLE_RATIO * array.ports**2 // outputs.chains)

    def floor_from(start: float) -> float:
        fit = refined_fit(replace(outputs, noise=start, n_snapshots=count), array)
        return _floor(array.from_lags(fit.lags), fit.noise)

    if (first := floor_from(_HIGH_START)) < _LITTLE_NOISE:
        return floor_from(_LOW_START)
    noise = first * (1 + _MARGIN / np.sqrt(count))
    fit = refined_fit(replace(outputs, noise=noise, noise_known=True, n_snapshots=count), array)
    seen, expected = array.traces(outputs.slopes(fit.lags, noise).sums)
    return noise * seen / expected
