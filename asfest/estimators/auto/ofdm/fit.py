"""`auto` on OFDM pilots: separate the layers, fit one model to the strongest, and filter each with it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from asfest.estimators.auto.ofdm.statistics import error_shape, space_covariance, spectrum_of
from asfest.estimators.auto.ofdm.user import ADAPTATION, Fit, fitted
from asfest.kernels.ofdm.band import Band, Squint, total
from asfest.kernels.ofdm.beams import beams_of
from asfest.kernels.ofdm.cells import cells_of
from asfest.kernels.ofdm.delays import Comb, energy
from asfest.kernels.ofdm.interpolation import interpolated
from asfest.kernels.ofdm.modes import Layers, layers_of
from asfest.learning.ofdm.prior import MOST_LAYERS, OFDM_WEIGHTS
from asfest.learning.weights import load_weights
from asfest.pilots import AngleDelay, ChannelEstimate, PilotObservations

_HIGHEST_SNR = 1e6  # of a pilot. Past it, single precision and the number of paths would limit the fit
_ALIKE = 4.0  # the ratio of powers within which layers share one filter
_LEAST_LAYER = 0.05  # noise powers over all pilots: a layer that is left out
_WRONG_NOISE = 1.15  # the ratio to the residual's power from which an estimated N₀ is replaced
_NOISE_ROUNDS = 4


@dataclass(frozen=True)
class _User:
    """All powers are in units of `noise`. The `fits` are to the layers `leading`, of mean `scale`."""

    noise: float
    layers: Layers
    leading: np.ndarray
    scale: float
    fits: list[Fit]

    @property
    def residual(self) -> np.ndarray:
        return total(np.float32(fit.weight) * fit.solution.residual for fit in self.fits)

    @property
    def error(self) -> float:
        return sum(fit.weight * fit.error for fit in self.fits)

    @property
    def left(self) -> float:
        """The residual's power over what noise would leave."""
        size = self.layers.data[0].size
        return energy(self.residual) / len(self.leading) / max(size - self.error, 0.25 * size)


def auto_on_pilots(observations: PilotObservations) -> ChannelEstimate:
    """Resolved paths and a learned diffuse power over delay and angle, under one Wiener filter.

    The detail `angle_weight` is the share of the answer that rests on the array's geometry.
    """
    count, ports, frequencies, times = observations.channel_shape
    array, comb, wanted = observations.array, Comb(observations.frequencies), observations.wants_covariance
    channel, variance = (
        np.zeros(observations.channel_shape, np.complex128),
        np.zeros((count, 1, frequencies, times)),
    )
    noise, trust, power = (
        observations.noise_power.copy(),
        np.ones(count),
        np.zeros((count, *observations.cells)),
    )
    in_space, in_time = (
        np.zeros((count, size * wanted, size * wanted), np.complex128) for size in (ports, times)
    )
    spectra = [AngleDelay(np.zeros(0), np.zeros(0, int), np.zeros(0))] * count
    for row in np.flatnonzero(observations.total_power):
        user = _user(observations, row, comb)
        noise[row], trust[row] = (
            noise[row] if observations.noise_known else user.noise * user.left,
            user.fits[0].weight,
        )
        signal = max(
            observations.total_power[row] - user.noise, user.noise * user.error / user.layers.data[0].size
        )
        filtered, errors = _filtered(user, observations.at)
        user.layers.joined(filtered, user.noise**0.5, channel[row])
        shape = error_shape(max(user.fits, key=lambda fit: fit.weight), observations.at)
        errors = user.noise * user.layers.over_time(errors)
        variance[row] = np.minimum(np.outer(shape, errors), signal + errors) + signal * user.layers.unforeseen
        spectra[row] = spectrum_of(
            user.fits[0], cells_of(array, observations.grids), array.polarisations * signal
        )
        power[row].flat = np.bincount(spectra[row].cell, spectra[row].power, power[row].size)
        if wanted:
            in_elements = total(fit.weight * space_covariance(fit) for fit in user.fits)
            in_space[row] = signal * np.kron(in_elements, user.layers.over_ports)
            in_time[row] = user.layers.covariance(observations.at_times)
    return ChannelEstimate(
        power,
        noise_power=noise,
        details={"angle_weight": ((), trust)},
        covariance=in_space if wanted else None,
        channel=channel,
        error_variance=variance,
        spectra=spectra,
        time_covariance=in_time if wanted else None,
    )


def _user(observations: PilotObservations, row: int, comb: Comb) -> _User:
    """An estimated N₀ is too high where the channel fills all delays, and the residual then shows that."""
    pilots, least = observations.pilots[row], observations.total_power[row] / _HIGHEST_SNR
    noise, weights = max(observations.noise_power[row], least), load_weights(OFDM_WEIGHTS, "ofdm")[0]
    for _ in range(_NOISE_ROUNDS):
        layers = layers_of(
            pilots / noise**0.5, observations.array.polarisations, observations.times, observations.at_times
        )
        order = np.argsort(-layers.scales, kind="stable")[:MOST_LAYERS]
        leading = order[layers.scales[order] * _ALIKE > layers.scales.max()]
        data = layers.data[leading]
        fits = fitted(data, _band(observations, comb, data), weights)
        user = _User(noise, layers, leading, float(layers.scales[leading].mean()), fits)
        if observations.noise_known or user.left * _WRONG_NOISE > 1 or noise == least:
            break
        noise = max(
            noise * user.left**1.5, least
        )  # part of the residual is channel, so it errs on the high side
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
        Squint.over(ends, carrier, 2 * lead, tolerance),
    )


def _filtered(user: _User, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each layer's channel (L, F, E), and the mean error (L,) of one of its entries at the pilots."""
    data, size = user.layers.data, user.layers.data[0].size
    channels, errors = np.zeros((len(data), len(at), data.shape[-1]), np.complex64), np.zeros(len(data))
    errors[user.leading] = user.error
    for fit in (fit for fit in user.fits if fit.weight):
        channels[user.leading] += np.float32(fit.weight) * fit.scatter.channel(fit.solution, at)
        for rows, scale in _other_layers(user, fit):
            scatter = fit.scatter.scaled(scale)
            solution = scatter.solve(data[rows])
            channels[rows] += np.float32(fit.weight) * scatter.channel(solution, at)
            errors[rows] += fit.weight * ADAPTATION * scatter.freedom(solution).mean()
    if (left := user.left) > _WRONG_NOISE + 4 / np.sqrt(
        size
    ):  # no model fits, so the pilots must speak for themselves
        missed, noise_gain = interpolated(user.residual, user.fits[0].scatter.delays.comb.frequencies, at, -2)
        channels[user.leading] += (1 - 1 / left) * missed * (noise_gain <= 1)[:, None]
        errors[user.leading] += (1 - 1 / left) * size
    return channels, errors / size


def _other_layers(user: _User, fit: Fit) -> Iterator[tuple[np.ndarray, float]]:
    """A few of like power at a time, with that power over the leading layers'."""
    scales = user.layers.scales / user.scale
    rest = np.setdiff1d(np.arange(len(scales)), user.leading)
    rest = rest[scales[rest] * (fit.scatter.power.sum() + fit.scatter.paths.power.sum()) > _LEAST_LAYER]
    classes = np.rint(np.log(scales[rest]) / np.log(_ALIKE))
    for value in np.unique(classes):
        alike = rest[classes == value]
        for rows in np.array_split(alike, -(-len(alike) // MOST_LAYERS)):
            yield rows, float(scales[alike].mean())
