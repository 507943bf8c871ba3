"""The Wiener filter of separate covariances over space, frequency and time."""

from typing import Annotated

import numpy as np
from pydantic import Field

from asfest.contract import Estimate, describe, tunable
from asfest.kernels.ofdm.beams import beams_of
from asfest.kernels.ofdm.delays import Comb, delay_profile
from asfest.kernels.ofdm.modes import Layers, layers_of
from asfest.pilots import PilotObservations

_HIGHEST_SNR = 1e8
_MOST_FINE_DELAYS = 512  # four to a cell. Beyond them there are two
_LEAST_MODE = 1e-3  # over the noise, with all elements together

Steps = Annotated[int, Field(ge=1, le=1000, description="Likelihood steps on each of the two spectra.")]


@tunable(steps=[2, 4, 8, 16])
@describe(title="Kronecker", cost=2e-2, needs="pilots")
def kronecker(observations: PilotObservations, *, steps: Steps = 4) -> Estimate:
    """LMMSE with R_space ⊗ R_frequency ⊗ R_time, each fitted to the same pilots.

    The power over delay takes the ports as its snapshots, and the power over angle the delays. Beam squint
    is ignored.
    """
    comb, array = Comb(observations.frequencies), observations.array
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
    leading = layers.scales > layers.scales.max() / 4
    profile, elements = delay_profile(layers.data[leading], comb), len(table)
    if len(delays := profile.near_channel(2.0, per_cell=4)) > _MOST_FINE_DELAYS:
        delays = profile.near_channel(2.0)
    values, basis = np.linalg.eigh(delays.table.conj().T.astype(np.complex128) @ delays.table)
    basis = delays.table @ (basis / np.sqrt(np.abs(values)))[:, values > 1e-9 * values[-1]]
    waves, reduced = basis.conj().T @ delays.table, basis.conj().T @ layers.data
    by_delay = _spectrum(waves, np.hstack(reduced[leading]), 4 * steps)
    in_frequency, modes = np.linalg.eigh((waves * by_delay) @ waves.conj().T)
    used = (in_frequency * elements > _LEAST_MODE) | (in_frequency == in_frequency[-1])
    in_frequency, modes = in_frequency[used], modes[:, used]
    reduced = modes.conj().T @ reduced

    strong = in_frequency >= min(0.3, in_frequency[-1] / 4)
    in_space = (table * _spectrum(table, np.vstack(reduced[leading][:, strong]).T, steps)) @ table.conj().T
    in_space /= in_space.diagonal().real.mean()
    powers, beams = np.linalg.eigh(in_space)
    prior = (
        np.outer(in_frequency, powers.clip(0))
        * (layers.scales / layers.scales[leading].mean())[:, None, None]
    )
    gains = prior / (1 + prior)
    continued = (comb.responses(delays.seconds, at) * by_delay) @ (waves.conj().T @ modes / in_frequency)
    filtered = continued @ ((reduced @ beams.conj() * gains) @ beams.T)
    return filtered, gains.sum(axis=(1, 2)) / layers.data[0].size, in_space


def _spectrum(table: np.ndarray, snapshots: np.ndarray, steps: int) -> np.ndarray:
    """The powers (K,) of the columns of `table` (n, K) in `snapshots` (n, T) with noise of power 1."""
    scatter = snapshots @ snapshots.conj().T / snapshots.shape[1]
    power = np.vecdot(table, scatter @ table, axis=0).real / np.sum(
        np.abs(table.conj().T @ table) ** 2, axis=0
    )
    for _ in range(steps):
        whitened = np.linalg.solve((table * power) @ table.conj().T + np.eye(len(table)), table)
        power = (
            power
            * np.vecdot(whitened, scatter @ whitened, axis=0).real
            / np.vecdot(table, whitened, axis=0).real
        )
    return power + 1e-12
