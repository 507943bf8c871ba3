"""What the API and the command line share: from the moments of recordings to labelled estimates."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from asfest.contract import AsfestWarning, Estimate, Observations
from asfest.estimators import registry
from asfest.measurement.detection import has_offset
from asfest.measurement.diagnostics import Diagnosis
from asfest.measurement.moments import Moments
from asfest.measurement.preparation import prepare
from asfest.model import checks
from asfest.model.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

_MOST_CELLS_AT_ONCE = 2**20  # estimators keep several working copies of their answer


def estimate_chunks(
    chunks: Iterable[Moments],
    batch: tuple[int, ...],
    methods: Mapping[str, Mapping[str, Any]],
    *,
    lines: np.ndarray,
    grid: Grid,
    noise_power: ArrayLike | None,
    calibration: ArrayLike | None,
) -> list["xr.Dataset"]:
    """Estimate a batch that arrives flattened and in order, by each method with its options.

    lines: the ports of each line of antennas, (L, M).
    """
    chosen = [
        (method := registry.find_method(name), method.check_options(given)) for name, given in methods.items()
    ]
    gains = None if calibration is None else checks.checked_gains(calibration, lines.size)
    known = None
    if noise_power is not None:
        known = checks.in_range(noise_power, "noise_power", 0, checks.POWERS[1])
        known = checks.per_item(known, "noise_power", batch)

    diagnosis = Diagnosis(math.prod(batch), ports_given=len(lines) > 1)
    parts: list[list[Estimate]] = [[] for _ in chosen]
    positions, done = [], 0
    for moments in chunks:
        places = done + np.arange(len(moments.count))
        covariance, energy = checks.checked_covariances(moments.covariance)
        offset, moments = has_offset(moments), replace(moments, covariance=covariance)
        if gains is not None:
            moments = moments.calibrated(gains)
        prepared = prepare(
            moments, grid, None if known is None else known[places], lines=lines if len(lines) > 1 else None
        )
        if gains is not None or len(lines) > 1 or prepared.dead.any():
            energy = np.sum(np.abs(prepared.observations.covariance) ** 2, axis=(1, 2))
        dead = prepared.dead.reshape(len(places), -1)[:, np.argsort(lines.ravel())]
        if gains is not None:
            dead[:, gains == 0] = False  # the user knows of these
        facts = {"effective_snapshots": prepared.effective_snapshots} | diagnosis.add(
            prepared, energy, dead, offset
        )
        size = _MOST_CELLS_AT_ONCE // grid.cells
        for equal, whole in prepared.batches():
            for start in range(0, len(equal), size):
                rows, observations = equal[start : start + size], whole[start : start + size]
                own = {name: values[rows] for name, values in facts.items()}
                for (method, options), found in zip(chosen, parts, strict=True):
                    found.append(_completed(method(observations, **options), observations, own))
                positions.append(places[rows])
        done += len(places)

    sector = math.degrees(math.asin(grid.sector))
    messages = diagnosis.messages()
    if grid.sector < 1:
        messages.append(
            f"at a spacing of {grid.spacing:g} wavelengths only the sector ±{sector:.1f}° is unambiguous: "
            "power from outside it appears inside it"
        )
    for message in messages:
        warnings.warn(message, AsfestWarning, stacklevel=4)
    order = np.argsort(np.concatenate(positions))
    array = {"antennas": lines.shape[1], "grid": grid.cells, "spacing": grid.spacing, "sector_deg": sector}
    return [
        _dataset(
            found,
            order,
            batch,
            grid,
            {"method": method.name, "options": json.dumps(options, default=str)} | array,
        )
        for (method, options), found in zip(chosen, parts, strict=True)
    ]


def _completed(part: Estimate, observations: Observations, facts: dict[str, np.ndarray]) -> Estimate:
    """An estimator's answer, with the noise power, the SNR and what else is known of the recordings."""
    noise = observations.noise_power if part.noise_power is None else part.noise_power
    with np.errstate(all="ignore"):
        snr_db = 10 * np.log10(np.maximum(observations.total_power - noise, 0) / noise)
    details = {name: ((), values) for name, values in {"snr_db": snr_db, **facts}.items()}
    return replace(part, noise_power=noise, details={**details, **part.details})


def _dataset(
    parts: list[Estimate], order: np.ndarray, batch: tuple[int, ...], grid: Grid, attributes: dict[str, Any]
) -> "xr.Dataset":
    """Join the parts. Their rows, end to end and then taken in `order`, are the flattened batch."""
    import xarray as xr

    batch_axes = ("batch",) if len(batch) == 1 else tuple(f"batch_{axis}" for axis in range(len(batch)))

    def joined(axes: tuple[str, ...], chunks: list[Any]) -> xr.Variable:
        shapes = {chunk.shape[1:] for chunk in chunks}
        shape = tuple(map(max, zip(*shapes, strict=True)))
        if len(shapes) > 1:  # chunks may have found different numbers of clusters
            padding = [[(0, n) for n in np.subtract((len(chunk), *shape), chunk.shape)] for chunk in chunks]
            chunks = [np.pad(c, p, constant_values=np.nan) for c, p in zip(chunks, padding, strict=True)]
        return xr.Variable(
            (*batch_axes, *axes), np.concatenate(chunks)[order].reshape((*batch, *shape)), fastpath=True
        )

    variables = {
        "power": joined(("xi",), [part.power for part in parts]),
        "converged": joined((), [part.converged for part in parts]),
        "noise_power": joined((), [part.noise_power for part in parts]),
    }
    for name, (axes, _) in parts[0].details.items():
        variables[name] = joined(axes, [np.asarray(part.details[name][1]) for part in parts])
    coordinates = {
        "xi": ("xi", grid.xi, {"long_name": "sine of the angle from broadside"}),
        "theta_deg": ("xi", grid.theta_deg, {"long_name": "angle from broadside", "units": "degree"}),
    }
    return xr.Dataset(variables, coordinates, attributes)
