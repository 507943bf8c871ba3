"""Write a NetCDF file piece by piece, and read one back."""

import errno
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from asfest.files import written_whole
from asfest.provenance import FormatError, check_format, stamp
from asfest.study.fingerprints import portable
from asfest.study.planning.plan import Plan

_CHUNK_CACHE_BYTES = 2**20  # the default, for each variable, would make memory grow with the file


@contextmanager
def created(path: Path, attributes: Mapping[str, Any]) -> Iterator[netCDF4.Dataset]:
    """A new file that appears at `path` only once it is whole."""
    with written_whole(path) as partial:
        try:
            with netCDF4.Dataset(partial, "w") as file:
                file.setncatts(dict(attributes))
                yield file
        except (RuntimeError, PermissionError) as error:  # all that HDF5 says of a full disk
            raise OSError(errno.EIO, f"cannot write {path}; is the disk full? ({error})") from None


def opened(path: Path) -> netCDF4.Dataset:
    """A result file, after the check of its format."""
    try:
        file = netCDF4.Dataset(path)
    except OSError as error:
        raise FormatError(f"{path} is cut or is not NetCDF ({error.strerror}): delete it") from None
    try:
        check_format(file.__dict__, path)
    except FormatError:
        file.close()
        raise
    file.set_auto_mask(False)
    for variable in file.variables.values():
        variable.set_var_chunk_cache(_CHUNK_CACHE_BYTES)
    return file


def provenance(plan: Plan) -> dict[str, Any]:
    """The attributes of a study's result files."""
    return stamp(portable(plan.study.model_dump(mode="json"))) | {"labels": json.dumps(portable(plan.labels))}


def add_coordinate(
    file: netCDF4.Dataset, name: str, values: Sequence[Any] | np.ndarray, along: str = ""
) -> None:
    """A new dimension with its values, or more values along a dimension that is there."""
    array = np.asarray(values)
    if not along:
        file.createDimension(name, len(array))
    text = array.dtype.kind in "UO"
    variable = file.createVariable(name, str if text else array.dtype, (along or name,))
    variable[:] = array.astype(object) if text else array


def add_estimators(file: netCDF4.Dataset, plan: Plan) -> None:
    """The dimension `estimator`, with `method` and `p0` along it."""
    rows = [(label, e["name"], e["options"].get("p0")) for label, e in plan.labels["estimator"].items()]
    labels, methods, widths = zip(*rows, strict=True)
    add_coordinate(file, "estimator", labels)
    add_coordinate(file, "method", methods, "estimator")
    p0 = [float(width) if isinstance(width, int | float) else np.nan for width in widths]
    add_coordinate(file, "p0", p0, "estimator")


def add_variable(
    file: netCDF4.Dataset,
    name: str,
    dimensions: Sequence[str],
    meaning: str,
    dtype: type = float,
    chunks: Sequence[int] | None = None,
    compress: bool = False,
) -> netCDF4.Variable:
    """A variable that xarray reads back with its coordinates and its type."""
    stored = np.dtype(np.int8 if dtype is bool else dtype)
    variable = file.createVariable(
        name, stored, tuple(dimensions), chunksizes=chunks, fill_value=False, zlib=compress, complevel=1
    )
    variable.set_var_chunk_cache(_CHUNK_CACHE_BYTES)
    variable.long_name = meaning
    if dtype is bool:
        variable.setncattr("dtype", "bool")
    if "estimator" in dimensions and "method" in file.variables:
        variable.coordinates = "method p0"
    return variable
