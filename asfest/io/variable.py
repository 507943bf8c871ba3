"""A numeric array in a file, whatever the format, read a block at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from asfest.io.names import complex_pairs

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Variable:
    """An array with the shape that the program which saved it shows.

    read: returns the block under one slice for each axis.
    axis_names: where the format has them.
    column_major: the first axis varies fastest in the file, which sets the best order of reading.
    origin: in a "table" of text, real columns may be the parts of complex numbers. A "raw" file is one
        stream of samples, and "audio" is samples by channels.
    parts: the arrays that lie along the last axis, where several are pooled.
    notes: what the reader decided, for the user to check.
    """

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Index], np.ndarray]
    axis_names: tuple[str, ...] = ()
    column_major: bool = False
    origin: Literal["array", "table", "raw", "audio"] = "array"
    parts: tuple["Variable", ...] = ()
    notes: tuple[str, ...] = ()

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
    elif len(fields) == 2 and pairs and all(dtype[field].kind in "iuf" for field in fields):
        _, real, imaginary = pairs[0]

        def read_complex(index: Index) -> np.ndarray:
            records = read(index)
            return as_complex(records[real], records[imaginary])

        yield Variable(name, tuple(shape), True, read_complex)
    else:
        for field in fields:
            yield from stored(f"{name}/{field}", shape, dtype[field], partial(_field, read, field))


def _field(read: Callable[[Index], np.ndarray], field: str, index: Index) -> np.ndarray:
    return read(index)[field]


def corner(variable: Variable, lengths: dict[int, int], others: int) -> np.ndarray:
    """The array's first few values along each axis, with NaN for infinity."""
    index = tuple(slice(0, min(n, lengths.get(axis, others))) for axis, n in enumerate(variable.shape))
    values = variable.read(index).astype(np.complex128, order="C")
    return np.where(np.isfinite(values), values, np.nan)


def cropped(variable: Variable, axis: int, length: int) -> Variable:
    """The first `length` positions along an axis."""
    return replace(variable, shape=(*variable.shape[:axis], length, *variable.shape[axis + 1 :]))


def reversed_axes(variable: Variable) -> Variable:
    """A column-major array, from the row-major one that the same bytes make."""
    return replace(
        variable,
        shape=variable.shape[::-1],
        read=lambda index: variable.read(index[::-1]).T,
        column_major=True,
    )


def as_complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """real + j·imaginary, without the arithmetic that would warn about infinities."""
    values = np.empty(np.shape(real), dtype=np.complex128)
    values.real, values.imag = real, imaginary
    return values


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


def join_parts_along(variable: Variable, axis: int, interleaved: bool) -> Variable:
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
    return replace(variable, shape=shape, is_complex=True, read=_both(part(0), part(1)))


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
    real: Callable[[Index], np.ndarray], imaginary: Callable[[Index], np.ndarray]
) -> Callable[[Index], np.ndarray]:
    return lambda index: as_complex(real(index), imaginary(index))
