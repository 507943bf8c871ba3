"""What NetCDF's attributes and coordinates declare about an array. Plain HDF5 files use them too."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from asfest.io.names import complex_pairs, names_antennas, polar_pairs
from asfest.io.variable import Index, Variable, from_polar, join_parts_along, reordered, stored

_RARE_INTEGER = 999  # a default fill value nearer to zero is also an ordinary sample
_ATTRIBUTES = (
    *("_Unsigned", "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"),
    *("scale_factor", "add_offset", "units"),
)


def attribute_numbers(prefix: str, attributes: Mapping[str, Any]) -> Iterator[Variable]:
    """Every attribute that is one number."""
    for key in attributes:
        with suppress(OSError, TypeError):  # a type that NumPy has no match for
            value = np.asarray(attributes[key])
            if value.size == 1 and value.dtype.kind in "iuf":
                yield Variable.of(prefix + key, value)


def unpacked(
    name: str,
    shape: Sequence[int],
    dtype: np.dtype,
    read: Callable[[Index], np.ndarray],
    attributes: Mapping[str, Any],
    default_fill: Any,
) -> Iterator[Variable]:
    """The arrays of `stored`, scaled as the attributes say, with NaN where they mark a missing value."""
    declared = {key: np.ravel(attributes[key]) for key in _ATTRIBUTES if key in attributes}
    sign = {"true": "u", "false": "i"}.get(text_of(declared.get("_Unsigned", "")).lower())
    meant = np.dtype(f"{sign}{dtype.itemsize}") if sign and dtype.kind in "iu" else dtype

    def numbers(*keys: str) -> np.ndarray:
        """The attributes' values, with the sign of the stored ones."""
        values = np.concatenate(
            [np.empty(0, np.int8), *(_numbers(declared[k]) for k in keys if k in declared)]
        )
        return values.astype(meant) if meant.kind != dtype.kind and values.dtype.kind in "iu" else values

    fills = numbers("_FillValue", "missing_value")
    default = _numbers(np.ravel([] if default_fill is None or "_FillValue" in declared else default_fill))
    if meant.kind == dtype.kind:  # the signed default would lie in the middle of the unsigned values
        fills = np.append(
            fills, default[np.abs(default * 1.0) >= _RARE_INTEGER if dtype.kind in "iu" else default != 0]
        )
    if dtype.kind in "fc":
        fills = (fills if dtype.kind == "c" else fills.real).astype(dtype)
    fills = fills[~np.isnan(fills)]
    lows = np.append(numbers("valid_range")[:1], numbers("valid_min"))
    highs = np.append(numbers("valid_range")[1:], numbers("valid_max"))
    scale, offset = (_numbers(declared.get(key, np.empty(0)))[:1] for key in ("scale_factor", "add_offset"))
    # Limits belong to the packed values, but where those are integers and the limits are not, to the others.
    limits_unpacked = dtype.kind in "iu" and any(
        v.dtype.kind == "f" for k, v in declared.items() if "valid" in k
    )

    def decode(read_packed: Callable[[Index], np.ndarray], index: Index) -> np.ndarray:
        values = packed = read_packed(index).astype(meant) if meant != dtype else read_packed(index)
        if scale.size:
            values = values * scale.astype(np.float64)[0]
        if offset.size:
            values = values + offset.astype(np.float64)[0]
        marks = [packed == fill for fill in fills]
        limited = values if limits_unpacked else packed
        for part in (limited.real, limited.imag) if limited.dtype.kind == "c" else (limited,):
            marks += [*(part < low for low in lows), *(part > high for high in highs)]
        missing = [mark for mark in marks if mark.any()]
        return np.where(np.any(missing, axis=0), np.nan, values) if missing else values

    for variable in stored(name, shape, dtype, read):
        yield replace(variable, read=partial(decode, variable.read), units=text_of(declared.get("units", "")))


def _numbers(values: np.ndarray) -> np.ndarray:
    """An attribute as numbers: complex if it is a record such as (re, im), and none if it is text."""
    arrays = [variable.whole() for variable in stored("", values.shape, values.dtype, values.__getitem__)]
    return arrays[0] if len(arrays) == 1 else np.empty(0)


def text_of(value: Any) -> str:
    """A string, however it is stored: as text, as bytes, or as an array of characters."""
    pieces = np.ravel(value).tolist()
    return "".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in pieces).strip()


def labelled(variable: Variable, coordinate: Callable[[int], Any]) -> Variable:
    """The array as the coordinates along its axes describe it. `coordinate` gives an axis's values or None.

    Labels such as Imag, Real or dB, deg make it complex. Antennas go in the order of their numbers.
    """
    for axis, (name, length) in enumerate(zip(variable.axis_names, variable.shape, strict=False)):
        may_be_parts = length == 2 and not variable.is_complex
        values = coordinate(axis) if may_be_parts or names_antennas(name) else None
        labels = [] if values is None else [text_of(value) for value in values]
        if len(labels) != length:
            labels = []
        if may_be_parts:
            variable = _joined(variable, axis, labels or re.split(r"[_ ]", name))
            if variable.shape[axis] == 2 and any(label[:1].isalpha() for label in labels):
                variable = replace(variable, labels={**variable.labels, axis: labels})
        if names_antennas(name) and labels:
            variable = _in_numbered_order(variable, axis, labels)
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
