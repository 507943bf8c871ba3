"""The classical threshold on the pilots' Fourier transform."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from asfest.contract import Estimate, describe, tunable
from asfest.kernels.ofdm.delays import Comb, noise_limit, phasors
from asfest.kernels.ofdm.interpolation import interpolated
from asfest.pilots import PilotObservations

_EARLIEST = 1 / 8  # of the period: the taps that are read as negative delays, where the first path leaks

Threshold = Annotated[
    float,
    Field(gt=0, le=100, description="A tap of noise alone is kept with the probability exp(−threshold)."),
]


Between = Annotated[
    Literal["taps", "lines"],
    Field(description="What joins the pilots. At a high SNR, taps ring at the band's edges."),
]


@tunable(threshold=[0.01, 1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 9.0], between=["taps", "lines"])
@describe(title="DFT threshold", cost=4e-3, needs="pilots")
def dft(
    observations: PilotObservations, *, threshold: Threshold = 7.0, between: Between = "taps"
) -> Estimate:
    """Keeps the taps over delay, and over angle on a uniform array, that stand out from the noise.

    The taps are twice as fine as the resolution, which gains up to 3 dB off the grid.
    Straight lines fill the comb's gaps and join the symbols. Its error variance counts the noise in the taps
    that it keeps, and not the channel in those that it drops.
    """
    array, comb = observations.array, Comb.of(observations.frequencies)
    count = round(comb.bandwidth / comb.spacing)
    even = np.linspace(comb.frequencies[0], comb.frequencies[-1], count)
    pilots = interpolated(observations.pilots, comb.frequencies, even, -2)[0]
    sides = (array.rows, array.columns) if array.is_uniform else (1, 1)
    pilots = pilots.reshape(len(pilots), *sides, -1, array.polarisations, *pilots.shape[-2:])
    padded = (*(2 * side if side > 1 else 1 for side in sides), 2 * count)
    gain = np.prod(padded) / (np.prod(sides) * count)
    taps = fft.ifftn(pilots, padded, axes=(1, 2, -2), norm="ortho")

    looks = array.polarisations * taps.shape[-1]
    limit = noise_limit(looks, threshold) * observations.noise_power / gain
    kept = np.mean(np.abs(taps) ** 2, axis=(-3, -1), keepdims=True) > limit.reshape(-1, *[1] * 6)
    taps *= kept
    taps = fft.fftn(taps, axes=(1, 2), norm="ortho", overwrite_x=True)[:, : sides[0], : sides[1]]
    taps = taps.reshape(len(taps), -1, *taps.shape[-2:])
    if between == "lines":
        channel = interpolated(
            fft.fft(taps, axis=-2, norm="ortho")[..., :count, :], even, observations.at, -2
        )[0]
    else:
        size, early = 2 * count, round(_EARLIEST * 2 * count)
        delays = ((np.arange(size) + early) % size - early) / (size * (even[1] - even[0]))
        waves = phasors(np.outer(delays, even[0] - observations.at)) / np.float32(np.sqrt(size))
        channel = (taps.mT.reshape(-1, size) @ waves).reshape(*taps.shape[:2], -1, waves.shape[1]).mT

    channel, in_time = interpolated(channel, observations.times, observations.at_times, -1)
    noise = observations.noise_power * kept.reshape(len(kept), -1).mean(axis=1)
    return Estimate(channel=channel, error_variance=noise[:, None, None, None] * in_time)
