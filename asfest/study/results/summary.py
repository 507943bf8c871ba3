"""Statistics over the trials of errors.nc, read one row at a time."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asfest.axes import AXES, BLOCK
from asfest.csv_files import write_csv
from asfest.intervals import half_width
from asfest.study.results import netcdf

DIMENSIONS = (*AXES, "metric")
STATISTICS = {
    "mean": "mean over the trials that did not fail",
    "ci_low": "lower end of the mean's 95% interval (Student's t)",
    "ci_high": "upper end of the mean's 95% interval (Student's t)",
    "median": "median over the trials that did not fail",
}
COUNTS = {
    "trials": "number of trials, failed ones included",
    "failed": "number of failed trials",
    "not_converged": "number of trials that did not fail but did not converge",
}


def statistics(values: np.ndarray, groups: np.ndarray | None) -> tuple[float, float, float, float]:
    """`STATISTICS` of the values that are not NaN.

    The trials of a group count as one draw, and one draw has no interval. Nor has an infinite mean.
    """
    present = ~np.isnan(values)
    if not present.any():
        return np.nan, np.nan, np.nan, np.nan
    values, groups = values[present], None if groups is None else groups[present]
    mean = values.mean()
    half = half_width(values, groups) if np.isfinite(mean) else np.nan
    return mean, mean - half, mean + half, float(np.median(values))


def counts(seconds: np.ndarray, converged: np.ndarray, failed: np.ndarray) -> tuple[int, int, int]:
    """`COUNTS` of some trials. One that has no time was not run, since the estimator does not apply there."""
    ran = ~np.isnan(seconds)
    return int(ran.sum()), int(failed.sum()), int(np.sum(ran & (failed == 0) & (converged == 0)))


def summarise(errors: Path, summary: Path, table: Path) -> None:
    """Write the statistics as NetCDF and as CSV."""
    with netcdf.opened(errors) as source:
        attributes = source.__dict__
        coordinates = {name: source[name][:] for name in (*AXES, "method", "p0")}
        *shape, trials = source["failed"].shape
        names = [name for name, v in source.variables.items() if v.ndim > len(AXES) and name != "failed"]
        numbers = np.empty((*shape, len(names), len(STATISTICS) + len(COUNTS)))
        for index in np.ndindex(*shape):
            seconds, converged, failed = (source[name][index] for name in ("seconds", "converged", "failed"))
            sound, tally = (failed == 0) & ~np.isnan(seconds), counts(seconds, converged, failed)
            users = source["user"][index[AXES.index("family")]] if "user" in source.variables else None
            for m, name in enumerate(names):
                groups = np.arange(trials) // BLOCK if name == "seconds" else users  # a batch has one time
                numbers[(*index, m)] = (
                    *statistics(np.where(sound, source[name][index], np.nan), groups),
                    *tally,
                )
    coordinates["metric"] = np.array(names)
    write_statistics(summary, attributes, coordinates, numbers)
    places = np.indices(numbers.shape[:-1]).reshape(len(DIMENSIONS), -1)
    columns = {name: coordinates[name][at] for name, at in zip(DIMENSIONS, places, strict=True)}
    for name, values in zip(STATISTICS | COUNTS, numbers.reshape(places.shape[1], -1).T, strict=True):
        columns[name] = values.astype(int) if name in COUNTS else values
    write_csv(columns | {"smoke": json.loads(attributes["config"])["smoke"]}, table)


def write_statistics(
    path: Path, attributes: Mapping[str, Any], coordinates: Mapping[str, Any], numbers: np.ndarray
) -> None:
    """A NetCDF file from `numbers` over `DIMENSIONS`, whose last axis holds `STATISTICS` and `COUNTS`."""
    with netcdf.created(path, attributes) as file:
        for name, values in coordinates.items():
            netcdf.add_coordinate(file, name, values, "" if name in DIMENSIONS else "estimator")
        for column, (name, meaning) in enumerate((STATISTICS | COUNTS).items()):
            dtype = int if name in COUNTS else float
            netcdf.add_variable(file, name, DIMENSIONS, meaning, dtype)[:] = numbers[..., column]
