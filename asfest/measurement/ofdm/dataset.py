"""The channels of a batch of users, with their statistics, as a labelled Dataset."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from asfest.contract import Estimate
from asfest.estimators.registry import Method, channel_methods
from asfest.kernels.ofdm.cells import cells_of, periodogram
from asfest.kernels.ofdm.delays import Comb, delay_profile
from asfest.measurement.datasets import labels_of
from asfest.measurement.ofdm.doubts import Doubts
from asfest.measurement.ofdm.on_demand import on_demand
from asfest.measurement.ofdm.pattern import check_squint
from asfest.measurement.ofdm.preparation import prepare_pilots
from asfest.measurement.receiver import Receiver
from asfest.model import checks
from asfest.model.covariance import toeplitz, without_noise
from asfest.model.grid import Grid
from asfest.pilots import AngleDelay, PilotObservations, PilotPattern

_CELLS_PER_COLUMN = 4  # of the map. Finer cells would show only where a path's own error puts it
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Request:
    """What is to be estimated, from which pilots.

    by_frequency, by_time: the orders that sort the data's subcarriers and symbols into the `pattern`'s.
    """

    receiver: Receiver
    pattern: PilotPattern
    by_frequency: np.ndarray
    by_time: np.ndarray
    method: Method
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        if not self.method.estimates_channel:
            raise ValueError(
                f"{self.method.name} estimates no channel: the methods for pilots are "
                f"{', '.join(channel_methods())}, or your own with describe(needs='pilots')"
            )
        self.method.check_options(self.options)
        self.method.check_array(self.receiver.array, hybrid=False)
        check_squint(self.pattern, self.receiver.array.positions)


def channel_dataset(
    data: np.ndarray, request: Request, noise_power: ArrayLike | None
) -> tuple[xr.Dataset, list[str]]:
    """The result for the pilots (..., M, N, S), and the reasons to doubt it."""
    receiver, pattern, batch = request.receiver, request.pattern, data.shape[:-3]
    users, order = math.prod(batch), receiver.lines[0]
    gains = np.ones(len(order)) if receiver.gains is None else receiver.gains
    shape = len(order), len(pattern.at), len(pattern.at_times)
    channel = np.empty((users, *shape), np.result_type(data.dtype, np.complex64))
    parts: list[dict[str, Any]] = []
    doubts = Doubts(receiver, pattern, users)
    for rows, observations in _observations(data, request, noise_power):
        estimate = request.method(observations, **request.options)
        channel[rows, _as_slice(order)] = estimate.channel
        parts.append(_statistics(observations, estimate, receiver))
        doubts.add(observations, estimate, parts[-1]["spectra"])
    if receiver.gains is not None:
        channel *= gains[:, None, None]

    axes = ("batch",) if len(batch) == 1 else tuple(f"batch_{axis}" for axis in range(len(batch)))
    spectra = [spectrum for part in parts for spectrum in part.pop("spectra")]
    variables: dict[str, Any] = {
        "channel": ((*axes, "port", "frequency", "time"), channel.reshape(*batch, *shape))
    }
    for name, (own, _) in parts[0].items():
        values = np.concatenate([part[name][1] for part in parts])
        variables[name] = (*axes, *own), values.reshape((*batch, *values.shape[1:]))
    if "error_variance" in variables:
        variance = variables["error_variance"][1] * (
            1 if receiver.gains is None else np.abs(gains[:, None, None]) ** 2
        )
        variables["error_variance"] = variables["channel"][0], np.broadcast_to(variance, (*batch, *shape))

    delays, cells = _delay_axis(spectra, Comb.of(pattern.frequencies)), observations.cells
    angles = ("eta", "xi")[-len(cells) :] if receiver.array.is_uniform else ("direction",)
    the_map = partial(AngleDelay.on, delays=delays, cells=cells)
    variables["power"] = on_demand(
        (*axes, "delay", *angles), spectra, batch, the_map, (len(delays), *cells), float
    )
    covariance = partial(_frequency_covariance, at=pattern.at, ports=receiver.array.polarisations)
    variables["frequency_covariance"] = on_demand(
        (*axes, "frequency", "frequency_2"), spectra, batch, covariance, (shape[1], shape[1]), complex
    )
    coordinates, attributes = labels_of(receiver, observations.grids)
    coordinates |= {
        "frequency": ("frequency", pattern.at, {"long_name": "frequency from the carrier", "units": "Hz"}),
        "time": (
            "time",
            pattern.at_times,
            {"long_name": "symbol" if pattern.times is None else "time in seconds"},
        ),
        "delay": ("delay", delays, {"long_name": "delay in seconds"}),
    }
    attributes |= {"method": request.method.name, "options": json.dumps(request.options, default=str)}
    attributes |= {} if pattern.carrier is None else {"carrier": pattern.carrier}
    return xr.Dataset(variables, coordinates, attributes), doubts.warnings()


def map_grids(receiver: Receiver) -> tuple[Grid, Grid]:
    """The cells in η and in ξ of the map."""
    if not (array := receiver.array).is_uniform:
        return array.grids()
    cells = max(_CELLS_PER_COLUMN * max(array.rows, array.columns), 256 if array.rows == 1 else 64)
    return array.grids(cells, receiver.eta_centre)


def _observations(
    data: np.ndarray, request: Request, noise_power: ArrayLike | None
) -> Iterator[tuple[slice, PilotObservations]]:
    """A few users at a time, in the array's order and over its gains."""
    receiver, pattern, batch = request.receiver, request.pattern, data.shape[:-3]
    order = receiver.lines[0]
    inverse = np.ones(len(order))
    if receiver.gains is not None:
        inverse = 1 / np.where(receiver.gains == 0, np.inf, receiver.gains)[order]
    noise = None
    if noise_power is not None:
        noise = checks.per_item(
            checks.in_range(noise_power, "noise_power", 0, checks.POWERS[1]), "noise_power", batch
        )
        noise *= np.mean(np.abs(inverse[inverse != 0]) ** 2)
    vertical, grid = map_grids(receiver)
    fields = {
        "grid": grid,
        "panel": receiver.panel,
        "vertical_grid": vertical if vertical.cells > 1 else None,
    }
    each = len(order) * max(math.prod(data.shape[-2:]), len(pattern.at) * len(pattern.at_times), len(order))
    users, step = math.prod(batch), max(_VALUES_AT_ONCE // each, 1)
    for start in range(0, users, step):
        rows = slice(start, min(start + step, users))
        pilots = data[np.unravel_index(np.arange(rows.start, rows.stop), batch)] if batch else data[None]
        pilots = pilots[:, _as_slice(order)][:, :, _as_slice(request.by_frequency)][
            ..., _as_slice(request.by_time)
        ]
        with np.errstate(all="ignore"):
            pilots = pilots * inverse[:, None, None]
            checks.check_powers(np.mean(np.abs(pilots) ** 2, axis=(2, 3)), "pilots")
        known = None if noise is None else noise[rows]
        yield rows, prepare_pilots(pilots, pattern, known, wants_covariance=True, **fields)


def _as_slice(order: np.ndarray) -> np.ndarray | slice:
    """The same `order`, in a form that copies nothing where it changes nothing."""
    return slice(None) if (np.diff(order) > 0).all() else order


def _statistics(observations: PilotObservations, estimate: Estimate, receiver: Receiver) -> dict[str, Any]:
    """All but the channel, by name. Where the method has none of its own, they come from the pilots."""
    noise = observations.noise_power if estimate.noise_power is None else estimate.noise_power
    noise = np.full(len(observations), noise)
    space = (
        without_noise(observations.covariance, noise) if estimate.covariance is None else estimate.covariance
    )
    power = np.einsum("bmm->b", space).real / observations.antennas
    time = getattr(estimate, "time_covariance", None)
    spectra = getattr(estimate, "spectra", None) or _periodograms(observations, noise, power)
    with np.errstate(all="ignore"):
        snr_db = 10 * np.log10(np.maximum(observations.total_power - noise, 0) / noise)
    parts = {
        "space_covariance": (("port", "port_2"), receiver.restored(space, with_gains=True)),
        "time_covariance": (
            ("time", "time_2"),
            power[:, None, None] * (_time_covariance(estimate) if time is None else time),
        ),
        "noise_power": ((), noise),
        "snr_db": ((), snr_db),
        **estimate.details,
        "spectra": spectra,
    }
    if (variance := estimate.error_variance) is not None:
        by_port = variance[:, np.argsort(receiver.lines[0])] if variance.strides[1] else variance[:, :1]
        parts["error_variance"] = ("port", "frequency", "time"), by_port
    return parts


def _periodograms(observations: PilotObservations, noise: np.ndarray, power: np.ndarray) -> list[AngleDelay]:
    array, comb, spectra = observations.array, Comb.of(observations.frequencies), []
    for pilots, unit, total in zip(observations.pilots, noise + 1e-9 * power + 1e-300, power, strict=True):
        data = (pilots / np.sqrt(unit)).reshape(array.elements, -1, *pilots.shape[1:]).transpose(1, 3, 2, 0)
        data = data.reshape(-1, *data.shape[2:]).astype(np.complex64)
        delays = delay_profile(data, comb).near_channel(2.0)
        spectrum = periodogram(data, comb, delays, cells_of(array, observations.grids))
        scale = array.polarisations * total / max(spectrum.power.sum(), 1.0)
        spectra.append(replace(spectrum, power=scale * spectrum.power))
    return spectra


def _time_covariance(estimate: Estimate) -> np.ndarray:
    """That of the estimated channel, with a mean diagonal of 1."""
    assert estimate.channel is not None
    rows = estimate.channel.reshape(len(estimate.channel), -1, estimate.channel.shape[-1])
    covariance = rows.mT @ rows.conj()
    return covariance / (np.einsum("btt->b", covariance).real[:, None, None] / rows.shape[-1] + 1e-300)


def _delay_axis(spectra: list[AngleDelay], comb: Comb) -> np.ndarray:
    """Even delays that reach a little past those of all users."""
    step = comb.grid(2).step
    ends = [end(spectrum.delay) for spectrum in spectra if len(spectrum.delay) for end in (np.min, np.max)]
    return step * np.arange(
        math.floor(min(ends, default=0) / step) - 4, math.ceil(max(ends, default=0) / step) + 5
    )


def _frequency_covariance(spectrum: AngleDelay, at: np.ndarray, ports: int) -> np.ndarray:
    """Σ power·b·bᴴ at one of an element's `ports`, in double precision, so that it stays semidefinite."""
    delays, which = np.unique(spectrum.delay, return_inverse=True)
    power = np.bincount(which, spectrum.power, len(delays)) / ports
    waves = np.exp(-2j * np.pi * np.outer(at - at[0], delays))
    if len(at) > 2 and np.ptp(np.diff(at)) <= 1e-12 * np.ptp(at):
        return toeplitz(waves @ power)
    return (waves * power) @ waves.conj().T
