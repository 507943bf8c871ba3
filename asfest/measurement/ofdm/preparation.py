"""The one way from pilots to a channel estimator, for the API, the command and a study."""

from typing import Any

import numpy as np

from asfest.kernels.ofdm.delays import Comb
from asfest.kernels.ofdm.noise import pilot_noise_power
from asfest.model.covariance import sample_covariance
from asfest.pilots import PilotObservations, PilotPattern


def prepare_pilots(
    pilots: np.ndarray, pattern: PilotPattern, noise_power: np.ndarray | None = None, **fields: Any
) -> PilotObservations:
    """Estimate the noise power (B,) unless it is given, and pool the covariance.

    pilots: shape (B, M, N, S), with the ports in the array's order.
    fields: those of `Observations` that describe the array and its cells, and what is wanted.
    """
    pilots = np.ascontiguousarray(pilots, dtype=np.complex128)
    snapshots = pilots.reshape(*pilots.shape[:2], -1)
    known = noise_power is not None
    if noise_power is None:
        comb = Comb.of(pattern.frequencies)
        noise_power = np.array([pilot_noise_power(user, comb) for user in pilots])
    return PilotObservations(
        sample_covariance(snapshots),
        snapshots.shape[-1],
        noise_power,
        noise_known=known,
        snapshots=snapshots,
        pilots=pilots,
        **vars(pattern),
        **fields,
    )
