"""A numeric array in a file, whatever the format, read a block at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from asfest.io.names import complex_pairs, unit_in
from asfest.provenance import FormatError

Index = tuple[slice, ...]
Origin = Literal["array", "table", "raw", "audio"]
Point = tuple[float, float, float]


@dataclass(frozen=True)
class Stream:
    """What a radio's file declares about its channels, in SigMF's terms.

    timing: what simultaneous streams share, by its name. Each value comes with the sample where it starts.
    first_element, elements: the place of the first channel in the array, and the array's size.
    geometry, wavelength: in metres.
    """

    timing: Mapping[str, Sequence[tuple[int, float]]]
    first_element: int | None = None
    elements: int | None = None
    geometry: Sequence[Point | None] = ()
    wavelength: float | None = None


@dataclass(frozen=True)
class Coordinate:
    """The numbers or the words along an axis."""

    name: str
    values: np.ndarray
    units: str = ""


@dataclass(frozen=True)
class Variable:
    """An array with the shape that the program which saved it shows.

    read: returns the block under one slice for each axis.
    axis_names, units: where the format has them.
    coordinates: lists those of an axis, while the file is open.
    labels: the words along an axis of length 2, where they do not name the parts of a complex number.
    parts_axis: the axis, now of length 1, that held the two parts of each complex number.
    column_major: the first axis varies fastest in the file, which sets the best order of reading.
    origin: in a "table" of text, real columns may be the parts of complex numbers. A "raw" file is one
        stream of samples, and "audio" is samples by channels.
    parts: the arrays that lie along the last axis, where several are pooled.
    notes: what the reader decided, for the user to check.
    with_first_row: reads a table again with its header as data, where that row may be either.
    """

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Index], np.ndarray]
    axis_names: tuple[str, ...] = ()
    column_major: bool = False
    origin: Origin = "array"
    parts: tuple["Variable", ...] = ()
    notes: tuple[str, ...] = ()
    units: str = ""
    coordinates: Callable[[int], Sequence[Coordinate]] = lambda axis: ()
    labels: Mapping[int, Sequence[str]] = field(default_factory=dict)
    parts_axis: int | None = None
    stream: Stream | None = None
    with_first_row: Callable[[], "Variable"] | None = None

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "Variable":
        """An array that is already in memory."""
        return cls(name, values.shape, values.dtype.kind == "c", lambda index: np.asarray(values[index]))

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def everything(self) -> Index:
        """The index of all values."""
        return tuple(slice(0, length) for length in self.shape)

    def whole(self) -> np.ndarray:
        """All values."""
        return self.read(self.everything)

    def titles(self, axis: int) -> list[str]:
        """The words along an axis, such as the titles of a table's columns."""
        own = self.coordinates(axis) if axis < len(self.shape) else ()
        return next((each.values.tolist() for each in own if each.values.dtype.kind == "U"), [])

    def noting(self, note: str) -> "Variable":
        """The same with one more note."""
        return replace(self, notes=(*self.notes, note))


def stored(
    name: str, shape: Sequence[int], dtype: np.dtype, read: Callable[[Index], np.ndarray]
) -> Iterator[Variable]:
    """A stored array if it holds numbers, or each field of a table. Records such as (re, im) are complex."""
    fields = dtype.names or ()
    pairs = complex_pairs(fields)
    if dtype.kind in "iufc":
        yield Variable(name, tuple(shape), dtype.kind == "c", read)
    elif dtype.subdtype:  # each element is an array, whose axes NumPy puts last

        def read_inside(index: Index) -> np.ndarray:
            return read(index[: len(shape)])[(slice(None),) * len(shape) + index[len(shape) :]]

        yield from stored(name, (*shape, *dtype.shape), dtype.base, read_inside)
    elif len(fields) == 2 and pairs and all(dtype[key].kind in "iuf" for key in fields):
        _, real, imaginary = pairs[0]

        def read_complex(index: Index) -> np.ndarray:
            records = read(index)
            return as_complex(records[real], records[imaginary])

        yield Variable(name, tuple(shape), True, read_complex)
    else:
        for key in fields:
            yield from stored(f"{name}/{key}", shape, dtype[key], partial(_field, read, key))


def _field(read: Callable[[Index], np.ndarray], key: str, index: Index) -> np.ndarray:
    return read(index)[key]


def corner(variable: Variable, lengths: dict[int, int], others: int) -> np.ndarray:
    """The array's first few values along each axis, with NaN for infinity."""
    index = tuple(slice(0, min(n, lengths.get(axis, others))) for axis, n in enumerate(variable.shape))
    values = variable.read(index).astype(np.complex128, order="C")
    return np.where(np.isfinite(values), values, np.nan)


def cropped(variable: Variable, axis: int, length: int) -> Variable:
    """The first `length` positions along an axis."""
    return replace(variable, shape=(*variable.shape[:axis], length, *variable.shape[axis + 1 :]))


def with_last_axis(variable: Variable) -> Variable:
    """The array with one more axis, of length 1."""
    return replace(
        variable, shape=(*variable.shape, 1), read=lambda index: variable.read(index[:-1])[..., None]
    )


def reordered(variable: Variable, axis: int, order: Sequence[int]) -> Variable:
    """The array with the positions along an axis taken in this order."""

    def read(index: Index) -> np.ndarray:
        wanted = np.array(order[index[axis]])
        span = slice(int(wanted.min()), int(wanted.max()) + 1)
        return variable.read((*index[:axis], span, *index[axis + 1 :])).take(wanted - span.start, axis)

    return replace(variable, read=read)


def reversed_axes(variable: Variable) -> Variable:
    """A column-major array, from the row-major one that the same bytes make."""
    return replace(
        variable,
        shape=variable.shape[::-1],
        read=lambda index: variable.read(index[::-1]).T,
        axis_names=(),
        coordinates=lambda axis: (),
        column_major=True,
    )


def as_complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """real + j·imaginary, without the arithmetic that would warn about infinities."""
    values = np.empty(np.shape(real), dtype=np.complex128)
    values.real, values.imag = real, imaginary
    return values


def from_polar(magnitude_name: str, angle_name: str, magnitude: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Complex numbers from their magnitudes and angles, in the units that the names give."""
    if (unit := unit_in(angle_name)) not in ("deg", "rad"):
        raise FormatError(f"{angle_name!r} names no unit: call it {angle_name}_deg or {angle_name}_rad")
    if unit_in(magnitude_name) == "db":
        magnitude = 10 ** (magnitude / 20)
    elif np.any(magnitude < 0):
        raise FormatError(
            f"{magnitude_name!r} has negative values: if it is in dB, call it {magnitude_name}_dB"
        )
    return magnitude * np.exp(1j * (np.radians(angle, dtype=float) if unit == "deg" else angle))


def join_named_parts(variables: Sequence[Variable]) -> list[Variable]:
    """Replace each pair of real arrays such as H_real and H_imag by one complex array."""
    named = {variable.name: variable for variable in variables}
    for stem, *names in complex_pairs([v.name for v in variables if not v.is_complex and v.size > 1]):
        real, imaginary = (named[name] for name in names)
        if real.shape == imaginary.shape:
            del named[real.name], named[imaginary.name]
            name = stem if stem and stem not in named else real.name
            joined = replace(real, name=name, is_complex=True, read=_both(real.read, imaginary.read))
            named[name] = joined.noting(f"{real.name} and {imaginary.name} are the real and imaginary parts")
    return list(named.values())


def join_parts_along(
    variable: Variable, axis: int, interleaved: bool, join: Callable[..., np.ndarray] = as_complex
) -> Variable:
    """A complex array from a real one whose `axis` holds re, im, re, im, … or re, re, …, im, im, …"""
    half = variable.shape[axis] // 2

    def part(imaginary: int) -> Callable[[Index], np.ndarray]:
        def read(index: Index) -> np.ndarray:
            start, stop, _ = index[axis].indices(half)
            if not interleaved:
                wanted = slice(start + imaginary * half, stop + imaginary * half)
                return variable.read((*index[:axis], wanted, *index[axis + 1 :]))
            block = variable.read((*index[:axis], slice(2 * start, 2 * stop), *index[axis + 1 :]))
            return block[(slice(None),) * axis + (slice(imaginary, None, 2),)]

        return read

    shape = (*variable.shape[:axis], half, *variable.shape[axis + 1 :])
    read = _both(part(0), part(1), join)
    return replace(variable, shape=shape, is_complex=True, read=read, parts_axis=axis if half == 1 else None)


def blocks(within: Index, axes: Sequence[int], most: int) -> Iterator[Index]:
    """Cut `within` along `axes`, slowest first, into blocks of at most `most` positions on those axes."""
    pieces = {}
    for axis in reversed(axes):
        start, stop = within[axis].start, within[axis].stop
        step = max(1, min(stop - start, most))
        pieces[axis] = [slice(at, min(at + step, stop)) for at in range(start, stop, step)]
        most //= stop - start
    for chosen in itertools.product(*(pieces[axis] for axis in axes)):
        cuts = dict(zip(axes, chosen, strict=True))
        yield tuple(cuts.get(axis, part) for axis, part in enumerate(within))


def _both(
    real: Callable[[Index], np.ndarray],
    imaginary: Callable[[Index], np.ndarray],
    join: Callable[..., np.ndarray] = as_complex,
) -> Callable[[Index], np.ndarray]:
    return lambda index: join(real(index), imaginary(index))
