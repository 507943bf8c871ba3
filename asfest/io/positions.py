"""Read the positions of an array's antennas, in wavelengths."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asfest.io.layout.selection import listed
from asfest.io.names import leaf_of, names_antennas, words_of
from asfest.io.side_arrays import Location, open_arrays
from asfest.io.units import METRES, WAVELENGTH_LIMITS, WAVELENGTHS, length_unit
from asfest.io.variable import Stream, Variable
from asfest.model import checks

_AXES = {"x": 0, "y": 1, "z": 2, "east": 0, "north": 1, "up": 2, "easting": 0, "northing": 1, "height": 2}
_POSITIONS = re.compile(r"pos|loc|coord|geom|xyz", re.IGNORECASE)
_NUMBERS = re.compile(r"(port|channel|ch|mic|index|idx|id|no|n|number|#)?", re.IGNORECASE)
_MOST_VALUES = 2**20  # far more than any array has, so that a wrong count can be named
_SHAPES = "(M, 3), (M, 2) or (M,)"


@dataclass(frozen=True)
class Positions:
    """Points (M, 3), the unit that their file states, notes, and the wavelength that they were divided by."""

    points: np.ndarray
    unit: str | None = None
    notes: tuple[str, ...] = ()
    wavelength: float | None = None


@dataclass(frozen=True)
class _Column:
    title: str
    values: np.ndarray
    units: str = ""


def read_positions(
    path: Path, wavelength: float | None = None, variable: str | None = None, unit: str = "m"
) -> Positions:
    """The positions in a file of any format, with their `points` in wavelengths.

    wavelength: in metres. Without it, a file that states no unit is in wavelengths, and with it in `unit`.
    """
    with open_arrays(Location(Path(path), variable), plain_text=True) as arrays:
        if len(arrays) == 1 and arrays[0].stream:
            return stated_positions(arrays[0].stream, wavelength)
        return _in_wavelengths(_found(arrays), wavelength, unit)


def stated_positions(stream: Stream, wavelength: float | None) -> Positions:
    """Those of a SigMF recording, at its own carrier unless a `wavelength` is given."""
    if not stream.geometry or None in stream.geometry:
        raise ValueError("the recording's spatial:element_geometry does not give every element's position")
    positions = Positions(np.array(stream.geometry), "m", ("positions from spatial:element_geometry",))
    return _in_wavelengths(positions, stream.wavelength if wavelength is None else wavelength)


def _in_wavelengths(positions: Positions, wavelength: float | None, usual_unit: str = "m") -> Positions:
    unit, points, notes = positions.unit, positions.points, positions.notes
    if len(points) > checks.MAX_ANTENNAS:
        raise ValueError(f"there are {len(points)} positions, but an array has {checks.MAX_ANTENNAS} at most")
    if wavelength is None and unit in METRES:
        raise ValueError(f"the positions are in {unit}, so give the wavelength in metres (--wavelength)")
    if wavelength is not None and unit != WAVELENGTHS:
        wavelength = checks.scalar(wavelength, "the wavelength", *WAVELENGTH_LIMITS)
        with np.errstate(over="ignore"):
            points = points * (METRES[unit or usual_unit] / wavelength)
        notes += (f"the positions are in {unit or usual_unit}, and the wavelength is {wavelength:g} m",)
    if (bad := np.flatnonzero(~(np.abs(points) < 1e100).all(axis=1))).size:
        raise ValueError(f"the position of antenna {bad[0]} (counted from 0) is missing or infinite")
    return replace(positions, points=points, notes=notes, wavelength=wavelength)


def _found(arrays: Sequence[Variable]) -> Positions:
    """From vectors named x, y and z, or else from the only array that may hold positions."""
    real = [v for v in arrays if not v.is_complex and v.size <= _MOST_VALUES]
    tables = [v for v in real if v.size not in v.shape and (v.titles(1) or {2, 3, 4} & set(v.shape))]
    named = [v for v in tables if _POSITIONS.search(v.name)]
    vectors = [
        _Column(v.name, v.whole().ravel(), v.units)
        for v in real
        if v.size in v.shape and _axis_of(leaf_of(v.name))
    ]
    if vectors and not tables:
        return _from_named(vectors, "")
    likely = (
        named or (tables if not vectors else real) or [v for v in real if _POSITIONS.search(v.name)] or real
    )
    if len(likely) != 1:
        choices = f": choose as FILE:VARIABLE among {listed(likely)}" * bool(likely)
        raise ValueError(f"there must be one real array of shape {_SHAPES}{choices}")
    positions = _from_array(likely[0])
    return replace(
        positions, notes=(*(f"among the positions, {note}" for note in likely[0].notes), *positions.notes)
    )


def _from_array(array: Variable) -> Positions:
    values, units = array.whole().astype(float), array.units or length_unit(array.name) or ""
    titled = [axis for axis in range(values.ndim) if any(map(_axis_of, array.titles(axis)))]
    if titled:
        rows = np.moveaxis(values, titled[0], 0).reshape(values.shape[titled[0]], -1)
        return _from_named(list(map(_Column, array.titles(titled[0]), rows)), units)
    if array.size in array.shape:
        return _from_named([_Column("y", values.ravel())], units, "one number an antenna, so a line along y")
    titles, values = [title for title in array.titles(1) if title], values.squeeze()
    if values.shape[-1] not in (2, 3) and values.shape[0] in (2, 3) and not titles:
        values = np.moveaxis(values, 0, -1)  # as MATLAB's getElementPosition gives them
    columns = list(values.reshape(-1, values.shape[-1]).T)
    counts = np.array_equal(columns[0] - columns[0][0], np.arange(len(columns[0]))) and columns[0][0] in (
        0,
        1,
    )
    if counts and len(columns) == 4:
        del columns[0]
    elif counts and len(columns[0]) > 3 and all(np.ptp(column) > 0 for column in columns):
        raise ValueError("the first column may count the antennas or be x: add a header such as id,x,y")
    if (
        len(columns) > 3 or sum(not title.isdecimal() for title in titles) > 1
    ):  # a lone one is the file's title
        found = f"the columns {', '.join(titles[:8])}" if titles else f"the shape {array.shape}"
        raise ValueError(f"{array.name} must have the shape {_SHAPES} or columns named x, y, z, not {found}")
    note = "two numbers an antenna, taken as x and y" * (len(columns) == 2)
    return _from_named(list(map(_Column, "xyz", columns)), units, note)


def _axis_of(title: str) -> tuple[str, int] | None:
    """The rest of a name such as ETRS-X, posY or z (mm), and the place of its coordinate."""
    words = words_of(re.sub(r"[(\[].*", "", re.sub(r"(?i)^(pos|p)?([xyz])(pos|s)?$", r"\2", title)))
    axes = [word for word in words if word in _AXES]
    rest = [word for word in words if word not in _AXES and not length_unit(word)]
    return (" ".join(rest), _AXES[axes[0]]) if len(axes) == 1 else None


def _from_named(columns: Sequence[_Column], units: str, note: str = "") -> Positions:
    """From the fullest set of columns that share a name, as ETRS-X, -Y and -Z do beside RCU-X and RCU-Y."""
    sets: dict[str, list[tuple[int, _Column]]] = {}
    for column in columns:
        if axis := _axis_of(column.title):
            sets.setdefault(axis[0], []).append((axis[1], column))
    chosen, *others = sorted(sets.values(), key=len, reverse=True)
    titles = ", ".join(column.title for _, column in chosen)
    if (others and len(others[0]) == len(chosen)) or len(dict(chosen)) < len(chosen):
        named = ", ".join(column.title for each in sets.values() for _, column in each)
        raise ValueError(f"more than one set of coordinates is among {named[:200]}: keep one")
    if len({len(column.values) for _, column in chosen}) > 1:
        raise ValueError(f"{titles} differ in length")
    stated = {_unit_of(column) for _, column in chosen} - {None} or {
        _unit_of(_Column("", np.empty(0), units))
    }
    if len(stated) > 1:
        raise ValueError(f"{titles} differ in their units")
    points = np.zeros((len(chosen[0][1].values), 3))
    for place, column in chosen:
        points[:, place] = column.values
    notes = [note] if note else [f"positions from {titles}"] * (len(chosen) < len(columns))
    if numbers := _numbering(columns):
        points = points[np.argsort(numbers.values)]
        notes.append(f"the positions are sorted by their column {numbers.title}")
    return Positions(points, stated.pop(), tuple(notes))


def _unit_of(column: _Column) -> str | None:
    in_brackets = re.search(r"[(\[]([^)\]]*)", column.title)
    stated = column.units or (in_brackets[1] if in_brackets else "")
    if stated.strip(" -1") and not length_unit(stated):
        raise ValueError(f"the unit {stated[:40]!r} is none of {', '.join(METRES)} and {WAVELENGTHS}")
    return length_unit(stated) or length_unit(column.title)


def _numbering(columns: Sequence[_Column]) -> _Column | None:
    """A column that numbers the antennas without gaps, but not in the order of the rows."""
    for column in columns:
        if column.title and (names_antennas(column.title) or _NUMBERS.fullmatch(column.title)):
            is_whole = np.all(np.diff(np.sort(column.values)) == 1)
            return column if is_whole and np.any(np.diff(column.values) != 1) else None
    return None
