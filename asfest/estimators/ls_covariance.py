"""The least-squares covariance behind a hybrid array's combiners."""

import numpy as np

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.arrays.matching import block_toeplitz_fit
from asfest.kernels.arrays.outputs import each_recording
from asfest.model.covariance import without_noise


@describe(title="LS covariance", cost=Cost(10.0, 1.5, 0.0), needs="uniform")
def ls_covariance(observations: Observations) -> Estimate:
    """The (block-)Toeplitz covariance that matches a hybrid array's outputs in least squares. It has no ASF.

    min Σ_k T_k·‖W_k·R·W_kᴴ + N₀I − R̂_k‖²_F, after which R's eigenvalues stop at 0. The same matrix stands for
    the downlink. On a digital array it is `toeplitz`.
    """
    fitted, converged = np.zeros_like(observations.covariance), np.ones(len(observations), dtype=bool)
    for row, outputs in each_recording(observations):
        lags, converged[row] = block_toeplitz_fit(outputs)
        fitted[row] = outputs.unit * observations.array.from_lags(lags)
    covariance = without_noise(fitted, np.zeros(len(fitted)))
    return Estimate(converged=converged, covariance=covariance, downlink_covariance=covariance)
