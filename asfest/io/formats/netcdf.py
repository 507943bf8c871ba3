"""NetCDF 3 and 4."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from asfest.io.formats.conventions import (
    attribute_numbers,
    auxiliary_names,
    coordinate_of,
    described,
    unpacked,
)
from asfest.io.variable import Coordinate, Index, Variable, stored
from asfest.provenance import FormatError


def read_netcdf(path: Path, open_files: ExitStack) -> Iterator[Variable]:
    """Every numeric variable but the coordinates, unpacked, with NaN where a value is missing."""
    import netCDF4

    # An absolute path, because the library would take a name like a URL's for one.
    file = open_files.enter_context(netCDF4.Dataset(path.resolve()))
    if file.data_model.startswith("NETCDF3"):
        _check_length(path, file)
    file.set_auto_maskandscale(False)  # the library does not unpack complex numbers
    yield from _netcdf_arrays("", file)


def _check_length(path: Path, file: Any) -> None:
    """The NetCDF library reads the missing end of a classic file as zeros."""
    from scipy.io import netcdf_file

    if path.stat().st_size < sum(array.size * array.dtype.itemsize for array in file.variables.values()):
        raise FormatError("it is cut short")
    if file.data_model == "NETCDF3_64BIT_DATA":
        return
    with suppress(IndexError, TypeError, ValueError):
        netcdf_file(path, mmap=True).close()
        return
    raise FormatError("it is cut short")


def _netcdf_arrays(prefix: str, group: Any) -> Iterator[Variable]:
    yield from attribute_numbers(prefix, group.__dict__)
    for key, array in group.variables.items():
        if key in group.dimensions or not isinstance(array.dtype, np.dtype):
            continue

        def read(index: Index, array: Any = array) -> np.ndarray:
            try:
                return np.asarray(array[index])
            except RuntimeError as error:
                if "undefined filter" not in str(error):
                    raise
                raise FormatError(
                    f"{array.name} is compressed by a filter that is not installed: name the folder "
                    "of its plugin in HDF5_PLUGIN_PATH, or save the file with zlib compression"
                ) from None

        yield from attribute_numbers(f"{prefix}{key}/", array.__dict__)
        for variable in stored(prefix + key, array.shape, array.dtype, read):
            variable = replace(variable, read=partial(_samples, variable, array), axis_names=array.dimensions)
            yield described(variable, array.__dict__, partial(_coordinates, array))
    for key, child in group.groups.items():
        yield from _netcdf_arrays(f"{prefix}{key}/", child)


def _samples(variable: Variable, array: Any, index: Index) -> np.ndarray:
    from netCDF4 import default_fillvals

    return unpacked(variable.read(index), array.__dict__, default_fillvals.get(array.dtype.str[1:]))


def _coordinates(array: Any, axis: int) -> Iterator[Coordinate]:
    """The variable that is named after an axis, and the auxiliary ones that lie along it."""
    dimension, group = array.dimensions[axis], array.group()
    for name in [dimension, *auxiliary_names(array.__dict__, group.__dict__)]:
        found = _nearest(name, group)
        if found is not None and found.dimensions[:1] == (dimension,):
            yield from coordinate_of(name, np.asarray(found[...]), found.__dict__)


def _nearest(name: str, group: Any) -> Any:
    """The variable of this name or path, seen from a group or from one above it."""
    while group is not None:
        with suppress(IndexError, KeyError):
            if hasattr(found := group[re.sub(r"^(\.*/)+", "", name)], "dtype"):
                return found
        group = group.parent
    return None
