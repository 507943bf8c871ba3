"""`auto` on OFDM pilots: separate the layers, fit one model to the strongest, and filter each with it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asfest.estimators.auto.ofdm.blend import blended
from asfest.estimators.auto.ofdm.models import Model, OnBeams
from asfest.kernels.ofdm.band import Band, Squint, total
from asfest.kernels.ofdm.beams import beams_of
from asfest.kernels.ofdm.cells import cells_of
from asfest.kernels.ofdm.delays import Comb, delay_profile, energy, noise_limit
from asfest.kernels.ofdm.interpolation import interpolated
from asfest.kernels.ofdm.modes import ALIKE, Layers, layers_of
from asfest.learning.ofdm.prior import MOST_LAYERS, OFDM_WEIGHTS
from asfest.learning.weights import load_weights
from asfest.pilots import AngleDelay, ChannelEstimate, PilotObservations

_HIGHEST_SNR = 1e6  # of a pilot. Past it, single precision and the number of paths would limit the fit
_LEAST_LAYER = 1.0  # noise powers over all pilots: a layer that is left out
_WRONG_NOISE = 1.15  # the ratio to the residual's power from which an estimated N₀ is replaced
_NOISE_ROUNDS = 3
_SURPRISE = 7.0  # noise alone passes for a channel that was missed with the probability exp(−this)


@dataclass(frozen=True)
class _User:
    """The `models` of the layers `leading`, with their shares. One is `on_array`. Powers count in `noise`."""

    noise: float
    layers: Layers
    leading: np.ndarray
    on_array: OnBeams
    models: list[tuple[float, Model]]
    directivity: float

    @cached_property
    def residual(self) -> np.ndarray:
        return total(np.float32(share) * model.residual for share, model in self.models)

    @property
    def error(self) -> float:
        """That of one entry at the pilots."""
        return sum(share * model.error for share, model in self.models) / self.residual[0].size

    @cached_property
    def left(self) -> float:
        """The residual's power over what the noise would leave."""
        heard = self.layers.data[self.leading].any(axis=(0, 1)).mean()  # a silent port has no noise
        return energy(self.residual) / self.residual.size / max(heard - self.error, 0.25 * heard)


def auto_on_pilots(observations: PilotObservations) -> ChannelEstimate:
    """Resolved paths and a learned diffuse power over delay and angle, under one Wiener filter.

    The detail `directivity` is that of `Band.directivity`, which is about 1 on an uncalibrated array.
    """
    count, ports, frequencies, times = observations.channel_shape
    array, comb, wanted = observations.array, Comb.of(observations.frequencies), observations.wants_covariance
    channel = np.zeros(observations.channel_shape, np.complex128)
    variance, power = np.zeros((count, 1, frequencies, times)), np.zeros((count, *observations.cells))
    noise, directivity = observations.noise_power.copy(), np.full(count, np.nan)
    in_space, in_time = (np.zeros((count, size, size), np.complex128) for size in (ports, times * wanted))
    spectra = [AngleDelay(np.zeros(0), np.zeros(0, int), np.zeros(0))] * count
    for row in np.flatnonzero(observations.total_power).tolist():
        user = _user(observations, row, comb)
        if not observations.noise_known:
            noise[row] = user.noise * user.left
        directivity[row] = user.directivity
        signal = max(observations.total_power[row] - user.noise, user.noise * user.error)
        filtered, errors = _filtered(user, comb, observations.at)
        user.layers.joined(filtered, user.noise**0.5, channel[row])
        errors = user.noise * user.layers.over_time(errors)
        shape = total(share * model.error_shape(observations.at) for share, model in user.models)
        variance[row] = np.minimum(np.outer(shape, errors), signal + errors) + signal * user.layers.unforeseen
        spectra[row] = user.on_array.spectrum(
            cells_of(array, observations.grids), array.polarisations * signal
        )
        power[row] = spectra[row].on(np.zeros(1), observations.cells)[0]
        in_elements = total(share * model.space_covariance() for share, model in user.models)
        in_space[row] = signal * np.kron(in_elements, user.layers.over_ports)
        if wanted:
            in_time[row] = user.layers.covariance(observations.at_times)
    return ChannelEstimate(
        power,
        noise_power=noise,
        details={"directivity": ((), directivity)},
        covariance=in_space,
        channel=channel,
        error_variance=variance,
        spectra=spectra,
        time_covariance=in_time if wanted else None,
    )


def _user(observations: PilotObservations, row: int, comb: Comb) -> _User:
    """An estimated N₀ is off where the channel fills all delays, or pilots are few. The residual shows it."""
    pilots, least = observations.pilots[row], observations.total_power[row] / _HIGHEST_SNR
    noise, weights = max(observations.noise_power[row], least), load_weights(OFDM_WEIGHTS, "ofdm")[0]
    ports, times = observations.array.polarisations, (observations.times, observations.at_times)
    for _ in range(_NOISE_ROUNDS):
        layers = layers_of(pilots / noise**0.5, ports, *times)
        leading = layers.leading[:MOST_LAYERS]
        data = layers.data[leading]
        band, profile = _band(observations, comb, data), delay_profile(data, comb)
        models = blended(data, band, profile, weights)
        user = _User(noise, layers, leading, *models, band.directivity(data[0], profile))
        if (
            observations.noise_known
            or abs(np.log(user.left)) < np.log(_WRONG_NOISE)
            or noise * user.left < least
        ):
            break
        noise = max(
            noise * min(user.left, user.left**1.5), least
        )  # a residual that is too small is part channel
    return user


def _band(observations: PilotObservations, comb: Comb, data: np.ndarray) -> Band:
    """With beam squint so exact that its error is lost in the noise, and without elements that are silent."""
    array, carrier = observations.array, observations.carrier
    is_wide = carrier is not None and np.abs(comb.frequencies).max() > 0.02 * carrier
    beams = beams_of(array, observations.grids[0].window_centre, is_wide)
    if not (working := data.any(axis=(0, 1))).all():
        beams = replace(beams, vectors=beams.vectors * working)
    ends, lead = np.concatenate([comb.frequencies[[0, -1]], observations.at]), np.abs(beams.leads).max()
    tolerance = min(2 / np.sqrt(energy(data) / len(data)), 0.05)
    return Band(
        comb,
        beams,
        Squint.over(ends, carrier, lead, tolerance),
        Squint.over(ends, carrier, 2 * lead, tolerance**2),
    )


def _filtered(user: _User, comb: Comb, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each layer's channel (L, F, E), and the mean error (L,) of one of its entries at the pilots."""
    data, size = user.layers.data, user.layers.data[0].size
    channels, errors = np.zeros((len(data), len(at), data.shape[-1]), np.complex64), np.zeros(len(data))
    errors[user.leading] = user.error
    for share, model in user.models:
        channels[user.leading] += np.float32(share) * model.channel(at)
        for rows, scale in _other_layers(user):
            channel, error = model.filtered(data[rows], scale, at)
            channels[rows] += np.float32(share) * channel
            errors[rows] += share * error / size
    if (missed := _missed(user)) is not None:
        between, noise_gain = interpolated(missed, comb.frequencies, at, -2)
        channels[user.leading] += between * (noise_gain <= 1)[:, None]
        errors[user.leading] += np.vdot(missed, user.residual).real / missed.size
    return channels, errors


def _missed(user: _User) -> np.ndarray | None:
    """What of the residual is too strong for noise, and so is channel that no model holds.

    That is all, or its part along the estimate's main eigenvector, as a filter's ripple leaves.
    """
    residual = user.residual
    rows = (user.layers.data[user.leading] - residual).reshape(-1, residual.shape[-1])
    if user.left > _WRONG_NOISE * noise_limit(residual.size, _SURPRISE):
        return (1 - 1 / user.left) * residual
    strongest = rows[len(rows) // 2]
    for _ in range(4):
        strongest = (rows @ strongest.conj()).conj() @ rows
        strongest /= np.linalg.norm(strongest) + np.float32(1e-30)
    along = residual @ strongest.conj()
    power = energy(along) / along.size
    return (
        (1 - 1 / power) * along[..., None] * strongest if power > noise_limit(along.size, _SURPRISE) else None
    )


def _other_layers(user: _User) -> Iterator[tuple[np.ndarray, float]]:
    """A few of like power at a time, with that power over the leading layers'."""
    scales, scatter = user.layers.scales / user.layers.scales[user.leading].mean(), user.on_array.scatter
    matters = scales * (scatter.power.sum() + scatter.paths.power.sum()) > _LEAST_LAYER
    matters[user.leading] = False
    rest = np.flatnonzero(matters)
    classes = np.rint(np.log(scales[rest]) / np.log(ALIKE))
    for value in sorted(set(classes)):
        alike = rest[classes == value]
        for rows in np.array_split(alike, -(-len(alike) // MOST_LAYERS)):
            yield rows, float(scales[alike].mean())
