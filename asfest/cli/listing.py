"""The clusters of each recording's estimate, whatever the array."""

from typing import TYPE_CHECKING

import numpy as np

from asfest.cli.reading import Reading
from asfest.measurement.clusters import Cluster, cluster_table
from asfest.measurement.panel_clusters import panel_clusters
from asfest.measurement.point_clusters import point_clusters

if TYPE_CHECKING:
    import xarray as xr


def clusters_of(estimate: "xr.Dataset", reading: Reading) -> list[Cluster]:
    """Those of one recording, strongest first."""
    array, wavelength = reading.receiver.array, reading.given.wavelength
    if not estimate.signal_found:
        return []
    if not array.is_uniform:
        table = point_clusters(estimate.power.values, array)
        return [row | {"distance_m": row["distance"] * wavelength} for row in table] if wavelength else table
    if array.rows == 1:
        return cluster_table(estimate)
    return panel_clusters(estimate.power.values, array, reading.receiver.grids(estimate.attrs["grid"]))


def cluster_variables(estimates: "xr.Dataset", reading: Reading) -> dict[str, tuple[tuple, np.ndarray]]:
    """Each column of the tables as `cluster_NAME` (..., cluster), padded with NaN."""
    axes, shape = estimates.converged.dims, estimates.converged.shape
    tables = [
        clusters_of(estimates.isel(dict(zip(axes, at, strict=True))), reading) for at in np.ndindex(shape)
    ]
    longest, variables = max(tables, key=len), {}
    for name in longest[0] if longest else ():
        padded = [[row[name] for row in table] + [np.nan] * (len(longest) - len(table)) for table in tables]
        variables[f"cluster_{name}"] = (*axes, "cluster"), np.reshape(padded, (*shape, -1))
    return variables
