"""The numbers in the estimators' `Estimate.details`, as variables of errors.nc."""

import re
from functools import cached_property

import netCDF4
import numpy as np

from asfest.study.results.netcdf import add_coordinate
from asfest.study.running.outcomes import Arrays

GROUP = "details"  # for those with axes of their own, so that the file's top level keeps its six


class Details:
    """Adds each detail to the file when it first comes. It is NaN for the estimators that lack it."""

    def __init__(self, file: netCDF4.Dataset, like: netCDF4.Variable) -> None:
        self._file, self._like = file, like
        self._variables: dict[str, netCDF4.Variable] = {}

    def write(self, trials: tuple[int | slice, ...], arrays: Arrays) -> None:
        """Store the details of a run of trials, by their keys in an `Outcome`."""
        for key, values in arrays.items():
            if values.size and key not in self._variables:
                name, *axes = (re.sub(r"\W", "_", text) for text in key.split("\t")[1:])
                self._variables[key] = self._added(name, axes, values.shape[1:])
            if values.size:
                self._variables[key][(*trials, *map(slice, values.shape[1:]))] = values

    @cached_property
    def _group(self) -> netCDF4.Group:
        """With coordinates of its own, since xarray opens a group without those of its parent."""
        group = self._file.createGroup(GROUP)
        for axis in self._like.dimensions:
            add_coordinate(group, axis, self._file[axis][:], along=axis)
        return group

    def _added(self, name: str, axes: list[str], shape: tuple[int, ...]) -> netCDF4.Variable:
        group = self._group if axes else self._file
        taken = {"", "metric", "user", GROUP, *self._file.variables, *group.variables}
        dimensions = list(self._like.dimensions)
        for axis in axes:
            dimensions.append(_free(axis, taken.union(dimensions)))
            if dimensions[-1] not in group.dimensions:
                group.createDimension(dimensions[-1], None)  # a later trial may have more clusters, say
        chunks = (*self._like.chunking(), *shape)
        variable = group.createVariable(
            _free(name, taken.union(group.dimensions)),
            float,
            dimensions,
            chunksizes=chunks,
            fill_value=np.nan,
        )
        variable.set_var_chunk_cache(self._like.get_var_chunk_cache()[0])
        variable.setncatts({"long_name": f"the estimator's detail {name}", "detail": 1})
        if not axes:
            variable.coordinates = self._like.coordinates
        return variable


def _free(name: str, taken: set[str]) -> str:
    return _free(f"detail_{name}", taken) if name in taken else name
