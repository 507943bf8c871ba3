"""NumPy's .npy and .npz files. Arrays of Python objects are pickles, and are never loaded."""

import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from asfest.io.variable import Index, Variable, reversed_axes, stored
from asfest.provenance import FormatError

_PICKLED = "it holds pickled Python objects, which are never loaded; save plain numeric arrays"
_LARGE_MEMBER = 2**26  # smaller members are read whole, which also tests their checksum


def read_npy(path: Path) -> Iterator[Variable]:
    """The file's one array."""
    with path.open("rb") as file:
        shape, column_major, dtype = _header(file, path.stat().st_size)
        read = partial(read_block, path, file.tell(), shape, dtype)
    if dtype.hasobject:
        raise FormatError(_PICKLED)
    for variable in stored(path.stem, shape, dtype, read):
        yield reversed_axes(variable) if column_major else variable


def read_npz(path: Path) -> Iterator[Variable]:
    """The archive's numeric arrays."""
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise FormatError("it is a zip archive with no NumPy array; save a spreadsheet as CSV")
        pickled = 0
        for member in members:
            with archive.open(member) as file:
                shape, column_major, dtype = _header(file, member.file_size)
                header_size = file.tell()
            pickled += dtype.hasobject
            read = _reader(path, member, column_major)
            if member.compress_type == zipfile.ZIP_STORED and member.file_size > _LARGE_MEMBER:
                read = partial(read_block, path, _data_offset(path, member) + header_size, shape, dtype)
            for variable in () if dtype.hasobject else stored(member.filename[:-4], shape, dtype, read):
                yield reversed_axes(variable) if column_major else variable
        if pickled == len(members):
            raise FormatError(_PICKLED)


def _header(file: IO[bytes], file_size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape in the order of storage, whether the array is column-major, and its type."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, column_major, dtype = read_header(file)
    needed = file.tell() + math.prod(shape) * dtype.itemsize
    if file_size < needed and not dtype.hasobject:
        raise FormatError(f"it is cut short: {file_size} of {needed} bytes")
    return shape[::-1] if column_major else shape, column_major, dtype


def read_block(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, index: Index) -> np.ndarray:
    """Read each unbroken run of a block. A memory map would count the whole file against a job's limit."""
    block = np.empty([part.stop - part.start for part in index], dtype)
    last_cut = max((axis for axis, n in enumerate(block.shape) if n != shape[axis]), default=0)
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    offset += sum(part.start * stride for part, stride in zip(index, strides, strict=True))
    runs = block.reshape(math.prod(block.shape[:last_cut]), -1).view(np.uint8)
    with path.open("rb") as file:
        for run, position in zip(runs, np.ndindex(block.shape[:last_cut]), strict=True):
            file.seek(offset + sum(at * stride for at, stride in zip(position, strides, strict=False)))
            if file.readinto(run.data) != len(run):
                raise FormatError("it is cut short")
    return block


def _data_offset(path: Path, member: zipfile.ZipInfo) -> int:
    """Where a member's bytes start: past its local header of 30 bytes, its name and its extra field."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))


def _reader(path: Path, member: zipfile.ZipInfo, column_major: bool) -> Callable[[Index], np.ndarray]:
    @cache
    def load() -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            values = npy.read_array(file, allow_pickle=False)
        return values.T if column_major else values

    return lambda index: np.asarray(load()[index])
