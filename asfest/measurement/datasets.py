"""The ASFs of a batch of recordings, as labelled Datasets."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from asfest.answers import directions_of
from asfest.contract import Estimate, Observations
from asfest.measurement.moments import Moments
from asfest.measurement.pipeline import Facts, Pipeline, answer_of
from asfest.measurement.receiver import Receiver
from asfest.model import stokes
from asfest.model.geometry import Geometry
from asfest.model.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


class AsfPipeline(Pipeline):
    """Gathers each method's answers, and joins them into `datasets`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.parts: list[tuple[np.ndarray, list[Variables]]] = []  # places in the batch, and by method

    def add(self, moments: Moments) -> None:
        """Estimate the next part of the batch."""
        for places, observations, facts in self.observations(moments):
            answers = [(choice[0].name, answer_of(*choice, observations)) for choice in self.choices]
            self.parts.append((places, [self.variables(*answer, observations, facts) for answer in answers]))

    def variables(self, name: str, estimate: Estimate, observations: Observations, facts: Facts) -> Variables:
        """The answer of the method `name`, with the noise power, the SNR and the other `facts`."""
        if estimate.power is None and estimate.paths is None:
            raise ValueError(
                f"{name} estimates a covariance and no ASF: ask for that with --covariance "
                "(asfest.channel_covariance)"
            )
        cells = ("eta", "xi")[-len(observations.cells) :] if observations.array.is_uniform else ("direction",)
        noise = observations.noise_power if estimate.noise_power is None else estimate.noise_power
        with np.errstate(all="ignore"):
            snr_db = 10 * np.log10(np.maximum(observations.total_power - noise, 0) / noise)
        single = {"converged": estimate.converged, "noise_power": noise, "snr_db": snr_db, **facts}
        variables: Variables = {"power": (cells, _cell_powers(estimate, observations))}
        variables |= {key: ((), np.full(len(observations), values)) for key, values in single.items()}
        if estimate.polarisation is not None:
            matrices = estimate.polarisation.reshape(len(observations), 2, 2, -1, observations.grid.cells)
            parameters = 2 * stokes.from_matrices(matrices, 2).real[:, 1:]  # real, as NetCDF needs
            variables["polarisation"] = ("stokes", *cells), parameters.reshape(-1, 3, *observations.cells)
        variables |= {f"path_{key}": (("path",), values) for key, values in (estimate.paths or {}).items()}
        for key, detail in estimate.details.items():
            if not isinstance(detail, tuple | list) or np.shape(detail[-1])[:1] != (len(observations),):
                raise ValueError(f"{name} must return the detail {key!r} as (axes, values), batch axis first")
            variables[key] = detail[0], np.asarray(detail[1])
        return variables

    def datasets(self) -> list["xr.Dataset"]:
        """One for each method."""
        import xarray as xr

        places, variables = zip(*self.parts, strict=True)
        order, (coordinates, attributes) = (
            np.argsort(np.concatenate(places)),
            labels_of(self.receiver, self.grids),
        )
        return [
            xr.Dataset(
                {name: _joined([part[name] for part in parts], order, self.batch) for name in parts[0]},
                coordinates,
                {"method": method.name, "options": json.dumps(options, default=str)} | attributes,
            )
            for (method, options), parts in zip(self.choices, zip(*variables, strict=True), strict=True)
        ]


def labels_of(receiver: Receiver, grids: tuple[Grid, Grid]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The coordinates, and the attributes that describe the array."""
    array, (vertical, grid) = receiver.array, grids
    if not array.is_uniform:
        return _labels_of_geometry(array, receiver.lines[0])
    coordinates = {
        "xi": ("xi", grid.xi, {"long_name": "sine of the angle from broadside"}),
        "theta_deg": ("xi", grid.theta_deg, {"long_name": "angle from broadside", "units": "degree"}),
    }
    attributes: dict[str, Any] = {"antennas": array.ports, "grid": grid.cells, "spacing": grid.spacing}
    attributes["sector_deg"] = math.degrees(math.asin(grid.sector))
    if receiver.panel:
        attributes |= {"ports": receiver.layout, "vertical_spacing": array.row_spacing}
        attributes |= {"eta_centre": receiver.eta_centre, "first_row": receiver.first_row}
    if array.rows > 1:
        elevation = np.degrees(np.arcsin(np.clip(vertical.xi, -1, 1)))
        coordinates["eta"] = "eta", vertical.xi, {"long_name": "sine of the elevation"}
        coordinates["elevation_deg"] = "eta", elevation, {"long_name": "elevation", "units": "degree"}
    return coordinates, attributes


def _labels_of_geometry(array: Geometry, order: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """A table's directions are just its columns. NetCDF takes only flat arrays as attributes."""
    attributes: dict[str, Any] = {"antennas": array.ports, "grid": array.grids()[1].cells}
    if array.positions is None:
        return {}, attributes
    attributes |= {
        "positions": array.positions.ravel(),
        "port_order": order,
        "nearest": array.nearest or np.inf,
    }
    directions = array.directions
    labels = {
        "azimuth_deg": (directions.azimuth_deg, "azimuth from +x towards +y", "degree"),
        "elevation_deg": (directions.elevation_deg, "elevation", "degree"),
        "distance": (directions.distance.copy(), "distance from the array's centre", "wavelength"),
    }
    return {
        name: ("direction", values, {"long_name": text, "units": units})
        for name, (values, text, units) in labels.items()
    }, attributes


def _cell_powers(estimate: Estimate, observations: Observations) -> np.ndarray:
    """The answer's own, or else each of its paths in the cell that holds it."""
    if estimate.power is not None:
        return estimate.power
    paths, power = estimate.paths or {}, np.zeros((len(observations), *observations.cells))
    if (array := observations.array).is_uniform:
        axes = [(observations.vertical_grid, "eta"), (observations.grid, "xi")]
        cells = [grid.cell_of(np.nan_to_num(paths[key])) for grid, key in axes if grid]
    else:
        cells = [array.cell_of(directions_of(paths))]
    np.add.at(power, (np.arange(len(power))[:, None], *cells), paths["power"])
    return power


def _joined(
    parts: list[tuple[tuple[str, ...], np.ndarray]], order: np.ndarray, batch: tuple[int, ...]
) -> "xr.Variable":
    """The parts' rows, end to end and then taken in `order`, are the flattened batch."""
    import xarray as xr

    batch_axes = ("batch",) if len(batch) == 1 else tuple(f"batch_{axis}" for axis in range(len(batch)))
    chunks = [values for _, values in parts]
    shapes = {chunk.shape[1:] for chunk in chunks}
    shape = tuple(map(max, zip(*shapes, strict=True)))
    if len(shapes) > 1:  # chunks may have found different numbers of clusters
        padding = [[(0, n) for n in np.subtract((len(chunk), *shape), chunk.shape)] for chunk in chunks]
        chunks = [np.pad(c, p, constant_values=np.nan) for c, p in zip(chunks, padding, strict=True)]
    values = np.concatenate(chunks)[order].reshape((*batch, *shape))
    return xr.Variable((*batch_axes, *parts[0][0]), values, fastpath=True)
