"""Make one array of a radio's streams, by what they declare about their timing and their elements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from asfest.io.pooling import stacked
from asfest.io.variable import Point, Stream, Variable

_MISPLACED = 0.1  # of the spacing
SPACINGS = {"columns": "spacing", "rows": "vertical_spacing"}
NO_GRID = "the file's spatial:element_geometry is not the grid of the ports, in the order of its channels"


def side_by_side(
    parts: Sequence[Variable], labels: Sequence[str], geometry: Sequence[Point | None] = ()
) -> Variable:
    """`stacked`, but streams of different elements must be simultaneous, and go in their elements' order.

    geometry: the position of each element, for streams that give none.
    """
    streams = [part.stream for part in parts if part.stream]
    if len(streams) < len(parts):
        return stacked(parts, labels)
    are_elements = len(parts) > 1 and all(part.shape[1:] == (1,) for part in parts)
    if not are_elements and len({stream.first_element or 0 for stream in streams}) == 1:
        # Recordings of the same elements, one after the other.
        placed = [_placed(part, stream, 0, geometry) for part, stream in zip(parts, streams, strict=True)]
        if len({tuple(points) for points in placed if None not in points}) > 1:
            raise ValueError("the recordings differ in spatial:element_geometry, and cannot be pooled")
        array = replace(stacked(parts, labels), stream=replace(streams[0], geometry=placed[0]))
        if len(carriers := {stream.wavelength for stream in streams} - {None}) > 1:
            return array.noting(f"recordings at {len(carriers)} frequencies are pooled, under one --spacing")
        return array

    _check_simultaneous(streams, labels)
    channels = []
    for number, (part, stream, label) in enumerate(zip(parts, streams, labels, strict=True)):
        first = number if stream.first_element is None else stream.first_element
        for channel, point in enumerate(_placed(part, stream, number, geometry)):
            channels.append((first + channel, _channel(part, channel), label, point))
    elements, columns, names, points = zip(*sorted(channels, key=lambda channel: channel[0]), strict=True)
    if np.any(np.diff(elements) != 1):
        raise ValueError(
            f"the streams' spatial:channel_index gives the elements {', '.join(map(str, elements))}: "
            "give each element once, and leave none out in between"
        )
    wavelength = next((stream.wavelength for stream in streams if stream.wavelength), None)
    array = stacked(columns, names)
    notes = [*(note for part in parts for note in part.notes), *array.notes]
    if (stated := streams[0].elements) not in (None, len(elements)):
        notes.append(f"these are {len(elements)} elements, but spatial:num_elements is {stated}")
    stream = Stream({}, geometry=points, wavelength=wavelength)
    return replace(array, notes=tuple(dict.fromkeys(notes)), stream=stream)


def _check_simultaneous(streams: Sequence[Stream], labels: Sequence[str]) -> None:
    for field in streams[0].timing:
        stated = [
            (label, s.timing[field]) for label, s in zip(labels, streams, strict=True) if s.timing[field]
        ]
        for label, values in stated:
            if values != stated[0][1]:
                raise ValueError(
                    f"{stated[0][0]} and {label} differ in {field}, so they are not "
                    "simultaneous channels: give streams of the same samples, at one frequency and rate"
                )


def _placed(
    part: Variable, stream: Stream, number: int, geometry: Sequence[Point | None]
) -> Sequence[Point | None]:
    """The position of each channel. A geometry lists the stream's own elements, or the whole array's."""
    if part.parts:  # a collection, whose channels have been placed
        return stream.geometry
    count = part.shape[1]
    points = stream.geometry or geometry or [None] * count
    first = number if stream.first_element is None else stream.first_element
    if len(points) != count and len(points) < first + count:
        raise ValueError(f"spatial:element_geometry has {len(points)} points, too few for {part.name}")
    return points if len(points) == count else points[first : first + count]


def _channel(part: Variable, channel: int) -> Variable:
    column = slice(channel, channel + 1)
    return replace(part, shape=(part.shape[0], 1), read=lambda index: part.read((index[0], column)))


def grid_of(stream: Stream, sizes: Mapping[str, int], wavelength: float | None) -> dict[str, Any] | None:
    """The API's `spacing`, `vertical_spacing` and `first_row`, as far as the stream's geometry gives them.

    sizes: the lengths of the ports' axes, slowest first. None is returned if the positions form no such grid.
    wavelength: in metres, in place of the stream's own.
    """
    if None in stream.geometry or len(stream.geometry) != np.prod(list(sizes.values())):
        return {}
    points = np.array(stream.geometry, dtype=float)
    indices = dict(zip(sizes, np.indices(tuple(sizes.values())).reshape(len(sizes), -1), strict=True))
    axes = [axis for axis in ("columns", "rows") if sizes.get(axis, 1) > 1]
    design = np.column_stack([np.ones(len(points)), *(indices[axis] for axis in axes)])
    fitted = np.linalg.lstsq(design, points)[0]
    steps = np.linalg.norm(fitted[1:], axis=1)
    skew = abs(fitted[1] @ fitted[2]) / steps.max() if len(axes) == 2 and steps.all() else 0
    error = max(skew, np.linalg.norm(points - design @ fitted, axis=1).max())
    if not (axes and error < _MISPLACED * steps.min()):
        return None
    grid: dict[str, Any] = {}
    if wavelength := wavelength or stream.wavelength:
        grid = {SPACINGS[axis]: float(step / wavelength) for axis, step in zip(axes, steps, strict=True)}
    if "rows" in axes and abs(rise := fitted[-1, 2]) > _MISPLACED * steps[-1]:  # SigMF's z points up
        grid["first_row"] = "bottom" if rise > 0 else "top"
    return grid
