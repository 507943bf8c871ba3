"""What NetCDF's attributes and coordinates declare about an array. Plain HDF5 files use them too."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from asfest.io.names import complex_pairs, names_antennas, polar_pairs
from asfest.io.variable import Coordinate, Variable, from_polar, join_parts_along, reordered, stored

_RARE_INTEGER = 999  # a default fill value nearer to zero is also an ordinary sample
_MARKS = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_PACKING = (*_MARKS, "_Unsigned", "scale_factor", "add_offset")


def attribute_numbers(prefix: str, attributes: Mapping[str, Any]) -> Iterator[Variable]:
    """Every attribute that is one number."""
    for key in attributes:
        with suppress(OSError, TypeError):  # a type that NumPy has no match for
            value = np.asarray(attributes[key])
            if value.size == 1 and value.dtype.kind in "iuf":
                yield Variable.of(prefix + key, value)


def unpacked(packed: np.ndarray, attributes: Mapping[str, Any], default_fill: Any) -> np.ndarray:
    """A block scaled as the attributes say, with NaN where they mark a value as missing."""
    declared = {key: np.ravel(attributes[key]) for key in attributes if key in _PACKING}
    numbers = {key: _numbers(values) for key, values in declared.items()}
    is_integer = packed.dtype.kind in "iu"
    sign = {"true": "u", "false": "i"}.get(text_of(declared.get("_Unsigned", "")).lower())
    is_rare = default_fill and (not is_integer or abs(float(default_fill)) >= _RARE_INTEGER)
    if is_rare and not (sign and is_integer and _is_ordinary(packed, default_fill)):
        numbers.setdefault("_FillValue", np.ravel(default_fill))
    if is_integer and sign not in (None, packed.dtype.kind):
        packed = packed.astype(f"{sign}{packed.itemsize}")
        marks = (key for key in _MARKS if key in numbers and numbers[key].dtype.kind in "iu")
        numbers |= {key: numbers[key].astype(packed.dtype) for key in marks}

    values = packed
    for scale in numbers.get("scale_factor", ())[:1]:
        values = values * np.float64(scale)
    for offset in numbers.get("add_offset", ())[:1]:
        values = values + np.float64(offset)

    fills = [*numbers.get("_FillValue", ()), *numbers.get("missing_value", ())]
    missing = [packed == (fill if is_integer else packed.dtype.type(fill)) for fill in fills if fill == fill]
    ends = numbers.get("valid_range", ())
    for is_outside, limits in (
        (np.less, numbers.get("valid_min", ends[:1])),
        (np.greater, numbers.get("valid_max", ends[1:])),
    ):
        for limit in limits:
            # A limit is in the packed type. But a float beside packed integers can only be an unpacked one.
            limited = values if is_integer and limit.dtype.kind == "f" else packed
            parts = (limited.real, limited.imag) if limited.dtype.kind == "c" else (limited,)
            missing += [is_outside(part, limit) for part in parts]
    return np.where(np.any(missing, axis=0), np.nan, values) if any(map(np.any, missing)) else values


def _is_ordinary(packed: np.ndarray, fill: Any) -> bool:
    """Whether a value is no more frequent than its two neighbours together.

    `_Unsigned` moves the default fill to the middle of the range, where offset samples are densest.
    """
    below, own, above = (np.count_nonzero(packed == int(fill) + step) for step in (-1, 0, 1))
    return bool(own <= below + above and min(below, above) > 1)


def _numbers(values: np.ndarray) -> np.ndarray:
    """An attribute as numbers: complex if it is a record such as (re, im), and none if it is text."""
    arrays = [variable.whole() for variable in stored("", values.shape, values.dtype, values.__getitem__)]
    return arrays[0] if len(arrays) == 1 else np.empty(0)


def text_of(value: Any) -> str:
    """A string, however it is stored: as text, as bytes, or as an array of characters."""
    pieces = np.ravel(value).tolist()
    return "".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in pieces).strip()


def auxiliary_names(*attributes: Mapping[str, Any]) -> list[str]:
    """The variables that the attribute `coordinates` names, by the CF conventions (5 and 6.1)."""
    return [name for each in attributes for name in text_of(each.get("coordinates", "")).split()]


def coordinate_of(name: str, values: np.ndarray, attributes: Mapping[str, Any]) -> Iterator[Coordinate]:
    """A stored vector of numbers, or of words however they are stored."""
    if values.dtype.kind in "OSU" and values.ndim in (1, 2):
        values = np.array(list(map(text_of, values)))
    elif values.dtype.kind in "iuf" and values.ndim == 1:
        values = unpacked(values, attributes, None)
    else:
        return
    yield Coordinate(name.rpartition("/")[2], values, text_of(attributes.get("units", "")))


def described(
    variable: Variable, attributes: Mapping[str, Any], stated: Callable[[int], Iterable[Coordinate]]
) -> Variable:
    """The array with its units, and as the coordinates that are `stated` for each axis describe it.

    Labels such as Imag, Real or dB, deg make it complex. Antennas go in the order of their numbers.
    """
    names, shape = variable.axis_names, variable.shape

    def coordinates(axis: int) -> list[Coordinate]:
        return [each for each in stated(axis) if len(each.values) == shape[axis]] if axis < len(names) else []

    variable = replace(variable, units=text_of(attributes.get("units", "")), coordinates=coordinates)
    for axis, name in enumerate(names):
        if shape[axis] == 2 and not variable.is_complex:
            own = [list(map(text_of, each.values)) for each in coordinates(axis)]
            for labels in [*own, re.split(r"[_ ]", name)]:
                variable = variable if variable.is_complex else _joined(variable, axis, labels)
            worded = [labels for labels in own if any(label[:1].isalpha() for label in labels)]
            if worded and not variable.is_complex:
                variable = replace(variable, labels={**variable.labels, axis: worded[0]})

    def numbering(axis: int) -> list[str]:
        fitting = (c for c in coordinates(axis) if c.name == names[axis] or names_antennas(c.name))
        return next((list(map(text_of, each.values)) for each in fitting), [])

    antennas = [numbering(axis) for axis, name in enumerate(names) if names_antennas(name)]
    for axis, length in enumerate(variable.shape[: len(names)]):
        if length in map(len, antennas) and numbering(axis) in antennas:  # both axes of a covariance
            variable = _in_numbered_order(variable, axis, numbering(axis))
    return variable


def _joined(variable: Variable, axis: int, labels: list[str]) -> Variable:
    """The complex array, if the two labels name the parts of a complex number."""
    note = f"axis {axis} holds {' and '.join(labels)}, by its labels"
    if len(labels) != 2:
        return variable
    for _, real, _ in complex_pairs(labels):
        ordered = variable if real == labels[0] else reordered(variable, axis, [1, 0])
        return join_parts_along(ordered, axis, interleaved=False).noting(note)
    for _, magnitude, angle in polar_pairs(labels):
        ordered = variable if magnitude == 0 else reordered(variable, axis, [1, 0])
        join = partial(from_polar, labels[magnitude], labels[angle])
        return join_parts_along(ordered, axis, interleaved=False, join=join).noting(note)
    return variable


def _in_numbered_order(variable: Variable, axis: int, labels: list[str]) -> Variable:
    """Numbers with gaps, such as serial numbers, say nothing about the order."""
    matches = [re.fullmatch(r"(?:[^\d-]\D*)?(-?\d{1,9})(?:\.0)?", label) for label in labels]
    numbers = [int(match[1]) for match in matches if match]
    order = np.argsort(numbers)
    if len(numbers) < len(labels) or numbers == sorted(numbers) or np.any(np.diff(sorted(numbers)) != 1):
        return variable
    return reordered(variable, axis, order.tolist()).noting(f"axis {axis} is sorted by its antennas' numbers")
