"""HDF5 files, those of MATLAB 7.3 and Octave included."""

import importlib
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from asfest.io.formats.conventions import (
    attribute_numbers,
    auxiliary_names,
    coordinate_of,
    described,
    text_of,
    unpacked,
)
from asfest.io.formats.netcdf import read_netcdf
from asfest.io.variable import Coordinate, Index, Variable, reversed_axes, stored
from asfest.provenance import FormatError

# MATLAB stores text, logicals and objects such as strings, dates and tables as numbers too.
_MATLAB_DATA = re.compile(r"double|single|u?int\d+|struct|cell")
_OCTAVE_NOT_DATA = re.compile(r"bool|string|sparse|range")


def read_hdf5(path: Path, open_files: ExitStack) -> Iterator[Variable]:
    """Every numeric dataset, and every attribute that is one number."""
    try:
        file = open_files.enter_context(h5py.File(path, "r", locking=False))
    except OSError as error:
        if "already open for write" not in str(error):
            raise
        raise FormatError("its writer has not closed it: wait, or run h5clear -s on a copy") from None
    with path.open("rb") as raw:
        from_matlab = raw.read(6) == b"MATLAB"
    if not from_matlab and _is_netcdf(file):
        file.close()
        yield from read_netcdf(path, open_files)
    else:
        yield from _hdf5_arrays("", file, from_matlab, ())


def _is_netcdf(file: Any) -> bool:
    """NetCDF-4 files say that they are such from version 4.4.1 on. Earlier ones mark their dimensions."""
    if "_NCProperties" in file.attrs or "_nc3_strict" in file.attrs:
        return True
    own = (name for name in file.id if file.id.links.get_info(name).type == h5py.h5l.TYPE_HARD)
    return any(h5py.h5a.exists(file.id, b"_Netcdf4Dimid", obj_name=name) for name in own)


def _is_data(node: Any, marks: set[str]) -> bool:
    """Whether a node may hold numbers. `marks` are the names of its attributes."""
    if "OCTAVE_NEW_FORMAT" in marks and "type" in node:
        return not _OCTAVE_NOT_DATA.search(text_of(node["type"][()]))
    is_number = "MATLAB_class" not in marks or _MATLAB_DATA.fullmatch(text_of(node.attrs["MATLAB_class"]))
    return bool(is_number) and marks.isdisjoint(("MATLAB_empty", "MATLAB_sparse"))


def _hdf5_arrays(name: str, node: Any, from_matlab: bool, parents: tuple[Any, ...]) -> Iterator[Variable]:
    marks = set(node.attrs)
    if node in parents or not _is_data(node, marks):
        return
    parents = (*parents, node)
    from_matlab = from_matlab or "MATLAB_class" in marks or "OCTAVE_NEW_FORMAT" in marks
    prefix = name and name + ("." if from_matlab else "/")
    if marks and not from_matlab:
        yield from attribute_numbers(prefix, node.attrs)
    if isinstance(node, h5py.Group):
        for key in node:
            elsewhere = isinstance(node.get(key, getlink=True), h5py.ExternalLink)
            child = None if elsewhere or key.startswith("#") else node.get(key)
            if child is not None:
                is_value = "OCTAVE_NEW_FORMAT" in marks and key == "value"
                yield from _hdf5_arrays(name if is_value else prefix + key, child, from_matlab, parents)
    elif not isinstance(node, h5py.Dataset) or node.shape is None or node.is_scale:
        return
    elif from_matlab and h5py.check_ref_dtype(node.dtype):
        owner, _, field = name.rpartition(".")
        is_cell = "MATLAB_class" in marks  # the fields of a struct array have no class
        for number, reference in enumerate(np.ravel(node[()]), 1):
            element = f"{name}{{{number}}}" if is_cell else f"{owner}({number}).{field}"
            yield from _hdf5_arrays(element, node.file[reference], True, parents)
    else:
        for variable in _dataset_arrays(name, node):
            yield reversed_axes(variable) if from_matlab else variable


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
        samples = partial(_samples, variable, dataset, written)
        variable = replace(variable, read=samples, axis_names=names, notes=tuple(notes))
        yield described(variable, dataset.attrs, partial(_coordinates, dataset))


def _coordinates(dataset: Any, axis: int) -> Iterator[Coordinate]:
    """An axis's scales, and the auxiliary coordinates whose length fits no other axis."""
    found = list(dataset.dims[axis].values())
    if dataset.shape.count(length := dataset.shape[axis]) == 1:
        named = map(dataset.parent.get, auxiliary_names(dataset.attrs))
        found += [
            each for each in named if isinstance(each, h5py.Dataset) and (each.shape or ())[:1] == (length,)
        ]
    for each in found:
        yield from coordinate_of(each.name, np.asarray(each[()]), each.attrs)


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


def _samples(variable: Variable, dataset: Any, written: np.ndarray | None, index: Index) -> np.ndarray:
    """An unpacked block, with NaN in the chunks that were never written."""
    fill = dataset.fillvalue if dataset.dtype.kind in "iufc" else None
    values = unpacked(variable.read(index), dataset.attrs, fill)
    if written is None:
        return values
    cuts = zip(index, dataset.chunks, strict=False)
    holes = ~written[np.ix_(*(np.arange(cut.start, cut.stop) // step for cut, step in cuts))]
    holes = holes.reshape(holes.shape + (1,) * (values.ndim - holes.ndim))
    return np.where(holes, np.nan, values) if holes.any() else values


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
