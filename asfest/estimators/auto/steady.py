"""A Rician channel: its steady part is measured, and only the part that fades is modelled.

The model would split a steady line of sight and its steady reflection into paths that fade apart.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.kernels.imperfections.receiver_noise import receiver_noise


def with_steady_part(
    observations: Observations, estimate: Estimate, refit: Callable[[Observations], Estimate]
) -> Estimate:
    """The `estimate`, whose covariance becomes μ·μᴴ plus what `refit` makes of the rest."""
    fading, uplink = observations.fading, estimate.covariance
    if fading is None or uplink is None or not (rows := fading.is_rician).any():
        return estimate
    own, steady = observations[rows], fading.steady[rows, :, None]
    rest = replace(
        own,
        covariance=own.received - steady @ steady.conj().mT,
        noise_power=receiver_noise(own),
        fading=replace(fading[rows], steady=0 * steady[..., 0]),
        dead=None,
        unrepaired=None,
    )
    fades = refit(rest)
    # μ is a mean of noisy snapshots. Its posterior mean leaves out where the channel has nothing.
    prior = uplink[rows] + steady @ steady.conj().mT / own.n_snapshots**0.5
    error = np.eye(own.antennas) * np.maximum(rest.noise_power, 1e-9 * own.total_power)[:, None, None]
    steady = prior @ np.linalg.solve(prior + error / fading.count[rows, None, None], steady)
    uplink[rows] = steady @ steady.conj().mT + fades.covariance
    estimate.details["distrusted"][1][rows] = fades.details["distrusted"][1]
    return estimate
