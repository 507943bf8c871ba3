"""The sample covariance, averaged over the entries that share a lag."""

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.model.covariance import without_noise


@describe(title="Toeplitz average", cost=Cost(0.7, 2.5, 0.0), needs=("digital", "uniform"))
def toeplitz(observations: Observations) -> Estimate:
    """The Toeplitz average of the sample covariance, or on a panel the block-Toeplitz one. It has no ASF.

    N₀ is taken off its eigenvalues, which stop at 0. The same matrix stands for the downlink.
    """
    average = observations.uniform_array.block_toeplitz(observations.covariance)
    covariance = without_noise(average, observations.noise_power)
    return Estimate(covariance=covariance, downlink_covariance=covariance)
