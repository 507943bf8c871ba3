"""The sample covariance, which assumes nothing about the array."""

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.imperfections.receiver_noise import receiver_noise
from asfest.model.covariance import without_noise


@describe(title="Sample covariance", cost=Cost(0.7, 2.5, 0.0), needs="digital")
def sample(observations: Observations) -> Estimate:
    """The sample covariance without its noise. It has no ASF.

    N₀ is taken off its eigenvalues, which stop at 0. The same matrix stands for the downlink.
    """
    covariance = without_noise(observations.received, receiver_noise(observations))
    return Estimate(covariance=covariance, downlink_covariance=covariance)
