"""HDF5 files, those of MATLAB 7.3 and Octave included."""

import importlib
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from asfest.io.formats.netcdf import attribute_numbers, read_netcdf
from asfest.io.variable import Index, Variable, reversed_axes, stored
from asfest.provenance import FormatError

_NOT_DATA = (b"char", b"logical", "char", "logical")
_RARE_INTEGER = 999  # a fill value nearer to zero is also an ordinary sample


def read_hdf5(path: Path, open_files: ExitStack) -> Iterator[Variable]:
    """Every numeric dataset, and every attribute that is one number."""
    try:
        file = open_files.enter_context(h5py.File(path, "r", locking=False))
    except OSError as error:
        if "already open for write" not in str(error):
            raise
        raise FormatError("its writer has not closed it: wait, or run h5clear -s on a copy") from None
    if "_NCProperties" in file.attrs:
        file.close()
        yield from read_netcdf(path, open_files)
        return
    with path.open("rb") as raw:
        from_matlab = raw.read(6) == b"MATLAB"
    yield from _hdf5_arrays("", file, from_matlab, ())


def _hdf5_arrays(name: str, node: Any, from_matlab: bool, parents: tuple[Any, ...]) -> Iterator[Variable]:
    if node in parents or node.attrs.get("MATLAB_class") in _NOT_DATA or "MATLAB_empty" in node.attrs:
        return
    parents = (*parents, node)
    from_matlab = from_matlab or "MATLAB_class" in node.attrs or "OCTAVE_NEW_FORMAT" in node.attrs
    prefix = name and name + ("." if from_matlab else "/")
    if not from_matlab:
        yield from attribute_numbers(prefix, node.attrs)
    if isinstance(node, h5py.Group):
        for key in node:
            elsewhere = isinstance(node.get(key, getlink=True), h5py.ExternalLink)
            child = None if elsewhere or key.startswith("#") else node.get(key)
            if child is not None and "MATLAB_sparse" not in child.attrs:
                is_value = "OCTAVE_NEW_FORMAT" in node.attrs and key == "value"
                yield from _hdf5_arrays(name if is_value else prefix + key, child, from_matlab, parents)
    elif not isinstance(node, h5py.Dataset) or node.shape is None or node.is_scale:
        return
    elif from_matlab and h5py.check_ref_dtype(node.dtype):
        owner, _, field = name.rpartition(".")
        is_cell = "MATLAB_class" in node.attrs  # the fields of a struct array have no class
        for number, reference in enumerate(np.ravel(node[()]), 1):
            element = f"{name}{{{number}}}" if is_cell else f"{owner}({number}).{field}"
            yield from _hdf5_arrays(element, node.file[reference], True, parents)
    else:
        for variable in _dataset_arrays(name, node):
            yield reversed_axes(replace(variable, axis_names=())) if from_matlab else variable


def _dataset_arrays(name: str, dataset: Any) -> Iterator[Variable]:
    """A dataset's numbers, as far as they were written."""
    written = _written_chunks(dataset)
    shape, notes = dataset.shape, []
    if written is not None:
        shape = tuple(map(int, np.minimum(shape, np.multiply(written.shape, dataset.chunks or 0))))
    if shape != dataset.shape:
        notes = [f"{name} has room for {dataset.shape}, but nothing was written past {shape}"]

    def read(index: Index) -> np.ndarray:
        try:
            return np.asarray(dataset[index])
        except OSError:
            _load_filters(name, dataset)
            return np.asarray(dataset[index])

    names = tuple(axis.label or (axis[0].name.rpartition("/")[2] if axis else "") for axis in dataset.dims)
    for variable in stored(name, shape, dataset.dtype, read):
        samples = _samples(variable, dataset, written)
        yield replace(variable, read=samples, axis_names=names, notes=tuple(notes))


def _written_chunks(dataset: Any) -> np.ndarray | None:
    """Which chunks were written, up to the last such along each axis. None if all were."""
    if dataset.chunks is None:
        is_unwritten = not (dataset.id.get_storage_size() or dataset.is_virtual)
        return np.zeros((0,) * dataset.ndim, dtype=bool) if is_unwritten and dataset.ndim else None
    count = dataset.id.get_num_chunks()
    if count >= math.prod(-(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True)):
        return None
    corners: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    places = np.array(corners, dtype=np.int64).reshape(count, dataset.ndim) // dataset.chunks
    written = np.zeros(places.max(axis=0, initial=-1) + 1, dtype=bool)
    written[tuple(places.T)] = True
    return written


def _samples(variable: Variable, dataset: Any, written: np.ndarray | None) -> Callable[[Index], np.ndarray]:
    """Read with NaN for fill values and unwritten chunks, and unpack as the attributes of NetCDF say.

    NetCDF-4 files from before version 4.4.1 do not say that they are such, and so come here.
    """

    def read(index: Index) -> np.ndarray:
        values = variable.read(index)
        missing = np.isin(values, _fill_values(dataset))
        if written is not None:
            cuts = zip(index, dataset.chunks, strict=False)
            holes = ~written[np.ix_(*(np.arange(cut.start, cut.stop) // step for cut, step in cuts))]
            missing |= holes.reshape(holes.shape + (1,) * (values.ndim - holes.ndim))
        if "add_offset" in dataset.attrs or "scale_factor" in dataset.attrs:
            scale, offset = dataset.attrs.get("scale_factor", 1), dataset.attrs.get("add_offset", 0)
            values = values * np.float64(np.ravel(scale)[0]) + np.ravel(offset)[0]
        return np.where(missing, np.nan, values) if missing.any() else values

    return read


def _fill_values(dataset: Any) -> np.ndarray:
    dtype = dataset.dtype
    if dtype.kind not in "iufc":
        return np.empty(0)
    marks = [np.ravel(dataset.attrs.get(key, [])) for key in ("_FillValue", "missing_value")]
    fill = np.ravel(dataset.fillvalue)
    marks.append(fill[np.abs(fill * 1.0) >= _RARE_INTEGER] if dtype.kind in "iu" else fill[fill != 0])
    values = np.concatenate([mark for mark in marks if mark.dtype.kind in "iufc"])
    return values if dtype.kind in "iu" else values.astype(dtype)  # rounded as the stored ones are


def _load_filters(name: str, dataset: Any) -> None:
    """Load the compression filters that a dataset needs, or say which is missing."""
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")
    settings = dataset.id.get_create_plist()
    for code, _, _, title in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            which = f"{code} {title.decode(errors='replace').partition(';')[0]}".strip()
            raise FormatError(
                f"{name} is compressed by the HDF5 filter {which}, which is not installed: "
                "pip install hdf5plugin, or name the folder of its plugin in HDF5_PLUGIN_PATH"
            )
