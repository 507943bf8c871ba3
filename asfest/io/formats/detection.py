"""Tell a file's format, by its first bytes where it has a signature, and list its arrays."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from asfest.io.formats.matlab import is_version_4, read_mat
from asfest.io.formats.netcdf import read_netcdf
from asfest.io.formats.numpy_files import read_npy, read_npz
from asfest.io.formats.raw_iq import SampleType, looks_like_cf32, read_raw, type_by_suffix
from asfest.io.formats.wav import read_wav
from asfest.io.text.cells import is_text
from asfest.io.text.tables import read_text
from asfest.io.variable import Variable, join_named_parts
from asfest.provenance import FormatError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGMF = tuple(f".sigmf{end}" for end in ("", "-meta", "-data", "-collection", ".gz", ".xz", ".zip"))
_COMPRESSED = (b"\x1f\x8b\x08", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")


@contextmanager
def open_variables(
    path: Path, sample_type: SampleType | None = None, plain_text: bool = False
) -> Iterator[list[Variable]]:
    """The numeric arrays of a file, readable inside the block. A file that is not fit raises ValueError.

    plain_text: a table holds no samples, so every row and column of numbers is kept as it stands.
    """
    with ExitStack() as open_files:
        with _reading(path):
            variables = join_named_parts(list(_variables(path, sample_type, plain_text, open_files)))
        yield [_guarded(variable, path) for variable in variables]


def _variables(
    path: Path, sample_type: SampleType | None, plain_text: bool, open_files: ExitStack
) -> Iterator[Variable]:
    if path.exists() and not path.is_file():
        raise FormatError("it is a folder" if path.is_dir() else "it is not a regular file")
    with path.open("rb") as file:
        start = file.read(4096)
    if not start or (not start.strip() and not (sample_type or type_by_suffix(path))):
        raise FormatError("it is empty")
    if path.name.endswith(_SIGMF) and not sample_type:  # by its suffix, as its standard asks
        from asfest.io.formats.sigmf.reader import read_sigmf

        return read_sigmf(path, open_files)
    if (variables := _by_signature(path, start, open_files)) is not None:
        if sample_type:
            raise FormatError("--sample-type is for raw I/Q, but this file has a header that gives its type")
        return variables
    if sample_type := sample_type or type_by_suffix(path):
        return read_raw(path, sample_type)
    if is_version_4(start):
        return read_mat(path)
    if looks_like_cf32(start) and not is_text(start):
        return read_raw(path, "cf32")
    if start[:1] == b"\x80" and start[1:2] in b"\x02\x03\x04\x05":
        raise FormatError("it is a Python pickle, which is never loaded; save the array with numpy.save")
    if is_text(start):
        return read_text(path, plain_text)
    if start.startswith(_COMPRESSED):
        raise FormatError("it is compressed: unpack it first")
    raise FormatError(
        "it is none of MAT, .npy, .npz, HDF5, NetCDF, SigMF, WAV and delimited text; "
        "if it is raw I/Q, give --sample-type and --antennas M"
    )


def _by_signature(path: Path, start: bytes, open_files: ExitStack) -> Iterator[Variable] | None:
    if start.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if start.startswith(b"PK\x03\x04"):
        return read_npz(path)
    if start[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return read_netcdf(path, open_files)
    if start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
        return read_wav(path)
    if _is_hdf5(path):
        from asfest.io.formats.hdf5 import read_hdf5

        return read_hdf5(path, open_files)
    return read_mat(path) if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI") else None


def _is_hdf5(path: Path) -> bool:
    """The signature may follow a user block, whose length is a power of two from 512 up."""
    with path.open("rb") as file:
        for offset in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(offset)
            if file.read(len(_HDF5)) == _HDF5:
                return True
    return False


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Parsers meet a damaged file with exceptions of every kind. Turn them into one that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (FileNotFoundError, PermissionError) as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    except MemoryError as error:
        raise ValueError(f"cannot read {path}: it does not fit in memory; save it as .npy or HDF5") from error
    except Exception as error:
        reason = error if isinstance(error, FormatError) else f"it is cut short or damaged ({error})"
        raise ValueError(f"cannot read {path}: {reason}") from error


def _guarded(variable: Variable, path: Path) -> Variable:
    def guarded(function: Callable[[Any], Any], argument: Any) -> Any:
        with _reading(path):
            return function(argument)

    return replace(
        variable, read=partial(guarded, variable.read), coordinates=partial(guarded, variable.coordinates)
    )
