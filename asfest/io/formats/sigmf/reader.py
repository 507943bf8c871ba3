"""Read the samples of SigMF recordings as their metadata describe them."""

import bisect
import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

import numpy as np

from asfest.io.formats.numpy_files import read_block
from asfest.io.formats.raw_iq import STREAM_AXES, centred
from asfest.io.formats.sigmf.archives import Span, archived_files
from asfest.io.formats.sigmf.metadata import Capture, CollectionFile, Metadata, parsed
from asfest.io.streams import side_by_side
from asfest.io.variable import Index, Origin, Stream, Variable
from asfest.provenance import FormatError

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_SPEED_OF_LIGHT = 299_792_458

_Find = Callable[[PurePath], Span | None]


@dataclass(frozen=True)
class _Segment:
    """The `count` samples of a capture. The first is at the byte `offset`, and has the index `start`."""

    capture: Capture
    offset: int
    start: int
    count: int


def read_sigmf(path: Path, open_files: ExitStack) -> Iterator[Variable]:
    """A recording as (samples, channels), or a collection with its streams along a last axis.

    An archive gives its collections, or else its recordings.
    """
    if path.suffix == _COLLECTION:
        yield _collection(path, _on_disk)
    elif path.suffix in (_META, _DATA):
        if not path.with_suffix(_META).exists():
            raise FormatError(
                f"its {_META} file is missing: put it back, or give --sample-type and --antennas"
            )
        yield _recording(path.with_suffix(_META), _on_disk)
    else:
        yield from _archive(archived_files(path, open_files))


def _on_disk(name: PurePath) -> Span | None:
    path = Path(name)
    return Span(path, 0, path.stat().st_size) if path.is_file() else None


def _archive(files: dict[PurePath, Span]) -> Iterator[Variable]:
    def find(name: PurePath) -> Span | None:
        """A collection's recordings may lie beside it, or each in a folder of its name."""
        return files.get(name) or files.get(name.parent / name.stem / name.name)

    for suffix, read in ((_COLLECTION, _collection), (_META, _recording)):
        # macOS adds a file ._NAME beside each.
        if names := [name for name in files if name.suffix == suffix and not name.name.startswith("._")]:
            stems_differ = len({name.stem for name in names}) == len(names)
            for name in names:
                yield replace(read(name, find), name=name.stem if stems_differ else str(name.with_suffix("")))
            return
    raise FormatError(f"it holds no {_META} file")


def _required(name: PurePath, find: _Find) -> Span:
    if (span := find(name)) is None:
        raise FormatError(f"{name.name} is missing")
    return span


def _collection(name: PurePath, find: _Find) -> Variable:
    collection = parsed(CollectionFile, name.name, _required(name, find).read()).collection
    collection.check_extensions()
    geometry = [element.point for element in collection.element_geometry or ()]
    names = [stream.removesuffix(_META) for stream in collection.streams]
    streams = [_recording(name.parent / (stream + _META), find) for stream in names]
    try:
        return side_by_side(streams, names, geometry)
    except ValueError as error:
        raise FormatError(str(error)) from None


def _recording(name: PurePath, find: _Find) -> Variable:
    metadata = parsed(Metadata, name.name, _required(name, find).read())
    fields = metadata.fields
    fields.check_extensions()
    data = _required(name.parent / (fields.dataset or name.stem + _DATA), find)
    kind, _, order = fields.datatype.partition("_")
    dtype = np.dtype(f"{'>' if order == 'be' else '<'}{kind[1]}{int(kind[2:]) // 8}")
    is_complex = kind[0] == "c"
    width = fields.num_channels * (1 + is_complex)
    everything = _segments(metadata, data, width * dtype.itemsize)
    # A recording of nothing but calibration is what `asfest calibrate` wants.
    segments = [segment for segment in everything if segment.capture.calibration is None] or everything
    starts = [0, *itertools.accumulate(segment.count for segment in segments)]

    def samples(number: int, wanted: slice) -> np.ndarray:
        segment, first = segments[number], starts[number]
        rows = slice(max(wanted.start - first, 0), min(wanted.stop - first, segment.count))
        values = centred(
            read_block(data.path, segment.offset, (segment.count, width), dtype, (rows, slice(0, width)))
        )
        if dtype.kind != "f":
            values *= 2.0 ** (1 - 8 * dtype.itemsize)
        values = values.view(np.result_type(values, np.complex64)) if is_complex else values
        phase = np.radians(segment.capture.phase_offset)
        return values * np.exp(-1j * phase) if phase else values

    def read(index: Index) -> np.ndarray:
        rows, columns = index
        numbers = range(bisect.bisect_right(starts, rows.start) - 1, bisect.bisect_left(starts, rows.stop))
        pieces = [samples(number, rows)[:, columns] for number in numbers]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    notes = []
    if len(carriers := {segment.capture.frequency for segment in segments} - {None}) > 1:
        notes.append(f"captures at {len(carriers)} frequencies are pooled, under one --spacing")
    if len(segments) < len(everything):
        notes.append("captures marked spatial:calibration are left out")
    if any(segment.capture.phase_offset for segment in segments):
        if not is_complex:
            raise FormatError("its samples are real, so spatial:phase_offset cannot be taken off")
        notes.append("spatial:phase_offset is taken off")
    shape, stream = (starts[-1], fields.num_channels), _declared(metadata, segments, starts)
    origin: Origin = "array" if is_complex else "audio"
    return Variable(
        name.stem, shape, is_complex, read, STREAM_AXES, origin=origin, notes=tuple(notes), stream=stream
    )


def _segments(metadata: Metadata, data: Span, sample_bytes: int) -> list[_Segment]:
    """The captures that hold samples. The first also covers any samples before its start."""
    captures, fields = metadata.captures or [Capture()], metadata.fields
    headers = list(itertools.accumulate(capture.header_bytes for capture in captures))
    total = (data.size - headers[-1] - fields.trailing_bytes) // sample_bytes
    if total <= 0:
        raise FormatError("its dataset holds no samples")
    # The standard counts sample_start from core:offset in one place, and from the file's start in another.
    origin = fields.offset if captures[0].sample_start >= fields.offset else 0
    starts = [capture.sample_start - origin for capture in captures]
    if starts != sorted(starts):
        raise FormatError("its captures are not in the order of their core:sample_start")
    bounds = [0, *(min(start, total) for start in starts[1:]), total]
    segments = []
    for capture, header, start, (first, stop) in zip(
        captures, headers, starts, itertools.pairwise(bounds), strict=True
    ):
        lead = fields.offset if capture.global_index is None else capture.global_index - start
        if stop > first:
            segments.append(
                _Segment(capture, data.offset + header + first * sample_bytes, first + lead, stop - first)
            )
    return segments


def _declared(metadata: Metadata, segments: list[_Segment], starts: list[int]) -> Stream:
    def changes(values: list[float | None]) -> list[tuple[int, float]]:
        """Each value with the sample from which it holds, so that it does not matter how captures are cut."""
        stated = [(start, value) for start, value in zip(starts, values, strict=False) if value is not None]
        return [next(run) for _, run in itertools.groupby(stated, key=lambda pair: pair[1])]

    fields, captures = metadata.fields, [segment.capture for segment in segments]
    geometries = {tuple(e.point for e in c.element_geometry) for c in captures if c.element_geometry}
    if len(geometries) > 1:
        raise FormatError("its captures differ in spatial:element_geometry: save those of one geometry")
    carriers = changes([capture.frequency for capture in captures])
    timing = {
        "core:sample_rate": changes([fields.sample_rate]),
        "core:frequency": carriers,
        "core:global_index": changes([s.start - start for s, start in zip(segments, starts, strict=False)]),
    }
    wavelength = _SPEED_OF_LIGHT / carriers[0][1] if carriers and carriers[0][1] > 0 else None
    return Stream(timing, fields.channel_index, fields.num_elements, next(iter(geometries), ()), wavelength)
