"""The convolutional network as an estimator."""

import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from asfest.contract import AsfestWarning, Cost, Estimate, Observations, describe
from asfest.learning.cnn.convolutional import SHIPPED_WEIGHTS, fine_shares
from asfest.learning.cnn.spectra import ANTENNAS, SNR_DB


@describe(title="CNN", cost=Cost(1.2, 1.4, 0.3), files=[SHIPPED_WEIGHTS], needs="line")
def cnn(
    observations: Observations,
    *,
    weights: Annotated[
        Path | None, Field(description="retrained weights (default: the shipped ones)")
    ] = None,
) -> Estimate:
    """A shift-equivariant network with shipped weights, for M from 8 to 256 and −10 to 40 dB."""
    _warn_outside_training(observations)
    return Estimate(
        observations.with_signal_power(observations.grid.rebin(fine_shares(observations, weights)))
    )


def _warn_outside_training(observations: Observations) -> None:
    def warn(limits: str, cause: str) -> None:
        message = f"cnn is outside its training range ({limits}): {cause}. Compare with gnnls or ml."
        warnings.warn(message, AsfestWarning, stacklevel=3)

    if not ANTENNAS[0] <= observations.antennas <= ANTENNAS[1]:
        warn("M from {} to {}".format(*ANTENNAS), f"M is {observations.antennas}")
    total, noise = observations.total_power, observations.noise_power
    low, high = 10 ** (np.array(SNR_DB) / 10)
    # The measured power scatters about the true one, so only a clear miss counts.
    scatter = 4 / np.sqrt(observations.n_snapshots)
    too_low = total * (1 + scatter / np.sqrt(observations.antennas)) < noise * (1 + low * np.exp(-scatter))
    too_high = total > noise * high * (1.25 + 2 * scatter)
    for outside, side in ((too_low & (total > 0), "below"), (too_high, "above")):
        if outside.any():
            warn("SNR from {:g} to {:g} dB".format(*SNR_DB), f"the SNR of some data is {side} it")
