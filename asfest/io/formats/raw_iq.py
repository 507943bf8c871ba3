"""Raw interleaved I/Q, as software radios record it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from asfest.io.formats.numpy_files import read_block
from asfest.io.variable import Index, Variable
from asfest.provenance import FormatError

SampleType = Literal["cf32", "cf64", "ci32", "ci16", "ci8", "cu8"]

STREAM_AXES = ("sample", "antenna")
_PART_TYPES = {"cf32": "<f4", "cf64": "<f8", "ci32": "<i4", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}
_SUFFIXES: dict[SampleType, str] = {
    "cf32": ".cf32 .fc32 .cfile",
    "cf64": ".cf64 .fc64",
    "ci32": ".ci32 .cs32",
    "ci16": ".ci16 .cs16 .sc16",
    "ci8": ".ci8 .cs8 .sc8",
    "cu8": ".cu8",
}


def type_by_suffix(path: Path) -> SampleType | None:
    """The type of raw samples that the file's name gives."""
    return next((kind for kind, ends in _SUFFIXES.items() if path.suffix.lower() in ends.split()), None)


def looks_like_cf32(start: bytes) -> bool:
    """Whether bytes are single-precision numbers of one scale. Other types, read so, span all exponents."""
    values = np.frombuffer(start, "<f4", len(start) // 4)
    sizes = np.abs(values[values != 0])
    if len(sizes) < 64 or np.count_nonzero(values[::2]) < len(sizes) / 4 or not np.isfinite(sizes).all():
        return False
    low, high = np.sort(sizes)[[len(sizes) // 10, -1]].tolist()
    return 1e-15 < low <= high < min(1e10, 1e4 * low)


def read_raw(path: Path, sample_type: SampleType) -> Iterator[Variable]:
    """The one stream of a file without a header: I, Q, I, Q, …, little-endian."""
    dtype = np.dtype(_PART_TYPES[sample_type])
    count, rest = divmod(path.stat().st_size, 2 * dtype.itemsize)
    if rest:
        raise FormatError(f"it ends inside a sample: it is cut short, or not {sample_type} (--sample-type)")

    def read(index: Index) -> np.ndarray:
        parts = centred(read_block(path, 0, (count, 2), dtype, (*index, slice(0, 2))))
        return parts.view(np.result_type(parts, np.complex64))[:, 0]

    note = f"raw I/Q of type {sample_type}; --sample-type overrides it"
    yield Variable(path.stem, (count,), True, read, origin="raw", notes=(note,))


def centred(samples: np.ndarray) -> np.ndarray:
    """Floats that hold the samples exactly. Unsigned ones lose the middle of their range: 127.5 for bytes."""
    values = samples.astype(np.result_type(samples, np.float32), copy=False)
    if samples.dtype.kind == "u":
        values -= np.iinfo(samples.dtype).max / 2
    return values


def deinterleaved(stream: Variable, antennas: int) -> Variable:
    """Samples by antennas, from one stream in which the antennas take turns."""
    count, rest = divmod(stream.size, antennas)
    if rest:
        raise ValueError(
            f"the {stream.size} samples of {stream.name} do not divide among {antennas} antennas: "
            f"check --antennas, or cut off the last {rest} if the recording stopped inside a snapshot"
        )

    def read(index: Index) -> np.ndarray:
        rows, columns = index
        run = slice(rows.start * antennas, rows.stop * antennas)
        return stream.read((run, slice(0, 1))[: len(stream.shape)]).reshape(-1, antennas)[:, columns]

    variable = replace(stream, shape=(count, antennas), read=read, axis_names=STREAM_AXES)
    return variable.noting(f"the samples of {antennas} antennas take turns") if antennas > 1 else variable
