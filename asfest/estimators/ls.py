"""The pilots as they are, joined by straight lines."""

import numpy as np

from asfest.contract import Estimate, describe
from asfest.kernels.ofdm.interpolation import interpolated
from asfest.pilots import PilotObservations


@describe(title="Least squares", cost=2e-3, needs="pilots")
def ls(observations: PilotObservations) -> Estimate:
    """Least squares with linear interpolation over frequency and then time. It has no ASF.

    Its error variance counts the noise that it lets through, and not what the straight lines miss.
    """
    channel, in_frequency = interpolated(observations.pilots, observations.frequencies, observations.at, -2)
    channel, in_time = interpolated(channel, observations.times, observations.at_times, -1)
    variance = observations.noise_power[:, None, None, None] * np.outer(in_frequency, in_time)
    return Estimate(channel=channel, error_variance=variance)
