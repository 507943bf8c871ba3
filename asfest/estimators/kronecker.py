"""The Wiener filter of separate covariances over space, frequency and time."""

from typing import Annotated

import numpy as np
from pydantic import Field

from asfest.contract import Estimate, describe, tunable
from asfest.kernels.ofdm.beams import beams_of
from asfest.kernels.ofdm.delays import Comb, delay_profile
from asfest.kernels.ofdm.modes import Layers, layers_of
from asfest.kernels.ofdm.taps import fitted_taps, likely_powers
from asfest.pilots import PilotObservations

_HIGHEST_SNR = 1e8
_STRONG = 0.3  # the SNR from which a mode over frequency is a snapshot for the angles

Steps = Annotated[int, Field(ge=1, le=1000, description="Likelihood steps on each of the two spectra.")]


@tunable(steps=[2, 4, 8, 16])
@describe(title="Kronecker", cost=2e-2, needs="pilots")
def kronecker(observations: PilotObservations, *, steps: Steps = 4) -> Estimate:
    """LMMSE with R_space ⊗ R_frequency ⊗ R_time, each fitted to the same pilots.

    The power over delay takes the ports as its snapshots, and the power over angle the delays. Beam squint
    is ignored.
    """
    comb, array = Comb.of(observations.frequencies), observations.array
    table = beams_of(array, observations.grids[0].window_centre).vectors.T.astype(np.complex128)
    channel = np.zeros(observations.channel_shape, np.complex128)
    variance, covariance = np.zeros(channel[:, :1].shape), np.zeros_like(observations.covariance)
    for row in np.flatnonzero(observations.total_power):
        noise = max(observations.noise_power[row], observations.total_power[row] / _HIGHEST_SNR)
        layers = layers_of(
            observations.pilots[row] / noise**0.5,
            array.polarisations,
            observations.times,
            observations.at_times,
        )
        filtered, errors, in_space = _filtered(layers, comb, table, observations.at, steps)
        layers.joined(filtered, noise**0.5, channel[row])
        signal = observations.signal_power[row]
        variance[row] = noise * layers.over_time(errors) + signal * layers.unforeseen
        covariance[row] = signal * np.kron(in_space, layers.over_ports)
    return Estimate(channel=channel, error_variance=variance, covariance=covariance)


def _filtered(
    layers: Layers, comb: Comb, table: np.ndarray, at: np.ndarray, steps: int
) -> tuple[np.ndarray, ...]:
    """The layers' channels (L, F, E), their mean errors (L,), and the covariance over the elements."""
    data = layers.data[layers.leading]
    taps = fitted_taps(data, delay_profile(data, comb), 4 * steps)
    reduced = taps.modes.conj().T @ layers.data
    strong = reduced[layers.leading][:, taps.values >= min(_STRONG, taps.values[-1] / 4)]
    in_space = (table * likely_powers(table, strong.reshape(-1, len(table)).T, steps)) @ table.conj().T
    in_space /= in_space.diagonal().real.mean()
    powers, beams = np.linalg.eigh(in_space)
    scales = layers.scales / layers.scales[layers.leading].mean()
    prior = np.outer(taps.values, powers.clip(0)) * scales[:, None, None]
    gains = prior / (1 + prior)
    filtered = taps.continued(at) @ ((reduced @ beams.conj() * gains) @ beams.T)
    return filtered, gains.sum(axis=(1, 2)) / data[0].size, in_space
