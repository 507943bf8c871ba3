"""Make one array of a table's columns, by what their names and contents say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from asfest.io.names import complex_pairs, names_antennas, polar_pairs
from asfest.io.variable import Coordinate, Variable, as_complex, from_polar
from asfest.provenance import FormatError

_LABEL = re.compile(
    r"(index|idx|time\w*|date|freq\w*|subcarrier|sample|snapshot|antenna|element|unnamed: 0)( ?[(\[].*)?",
    re.IGNORECASE,
)
_ANTENNA = re.compile(r"ant|rx|elem", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A title, which may be empty, and the values under it."""

    title: str
    values: np.ndarray

    @property
    def is_complex(self) -> bool:
        """Whether any cell was written with an imaginary part."""
        return self.values.dtype.kind == "c"


def array_of(name: str, columns: list[Column], notes: list[str]) -> Variable:
    """The array that the columns hold, with `notes` and a note on each decision made here."""
    paired = _paired(columns)
    has_index = not columns[0].title and all(
        column.title for column in columns[1:]
    )  # as pandas and R write it
    if has_pairs := len(paired) < len(columns):
        columns, notes = paired, [*notes, "real and imaginary columns paired by their names"]
    elif has_pairs := len(paired := _polar_paired(columns)) < len(columns):
        columns, notes = paired, [*notes, "columns of magnitudes and angles paired by their names"]
    elif not has_index and _alternate(columns):
        halves = zip(columns[::2], columns[1::2], strict=True)
        columns = [Column(real.title, as_complex(real.values, other.values.imag)) for real, other in halves]
        notes = [*notes, "real and imaginary columns paired as they alternate"]
    if (
        len(columns) > 1
        and sum(column.is_complex for column in columns) == 1
        and all(c.title for c in columns[1:-1])
    ):
        long_form = _from_long_form(name, columns)
        return replace(long_form, notes=(*notes, "one value a line, placed by its index columns"))

    beside_complex = any(column.is_complex for column in columns)
    labels = [at for at, column in enumerate(columns) if _is_label(column, at == 0, beside_complex)]
    if has_index:
        labels = sorted({0, *labels})
    labels = sorted({*labels, *_unlike_the_signals(columns, has_pairs)})
    describing = []
    if 0 < len(labels) < len(columns):
        describing = [Coordinate(columns[at].title, columns[at].values) for at in labels]
        titles = ", ".join(columns[at].title or str(at + 1) for at in labels)
        notes = [*notes, f"column {titles} describes the rows and is left out"]
        columns = [column for at, column in enumerate(columns) if at not in labels]
    for column in columns:
        if has_pairs and not column.is_complex:
            raise FormatError(
                f"its column {column.title!r} has no partner to make it complex: remove it, or add one"
            )
    if (order := _numbered_order(columns)) != sorted(order):
        columns, notes = (
            [columns[at] for at in order],
            [*notes, "columns sorted by the numbers in their names"],
        )
    axis_names = ("", "antenna") if all(_ANTENNA.search(column.title) for column in columns) else ()
    return replace(table_of(name, columns, describing), notes=tuple(notes), axis_names=axis_names)


def table_of(name: str, columns: list[Column], describing: Sequence[Coordinate] = ()) -> Variable:
    """The columns as they stand, with their titles and with the coordinates that describe the rows."""
    titles = [column.title for column in columns]
    coordinates = {0: describing, 1: [Coordinate("", np.array(titles))] * any(titles)}
    array = Variable.of(name, np.column_stack([column.values for column in columns]))
    return replace(array, coordinates=lambda axis: coordinates.get(axis, ()))


def _paired(columns: list[Column]) -> list[Column]:
    """Join each real column with its imaginary one. Names may repeat, as in re, im, re, im."""
    joined = dict(enumerate(columns))
    for stem, *titles in complex_pairs([column.title for column in columns if not column.is_complex]):
        places = ([at for at, column in enumerate(columns) if column.title == title] for title in titles)
        for real, imaginary in zip(*places, strict=False):
            joined[real] = Column(stem, as_complex(columns[real].values, joined.pop(imaginary).values))
    return list(joined.values())


def _polar_paired(columns: list[Column]) -> list[Column]:
    """Join each magnitude with its angle, in a table that has no other complex numbers."""
    joined = dict(enumerate(columns))
    if not any(column.is_complex for column in columns):
        for stem, first, second in polar_pairs([column.title for column in columns]):
            magnitude, angle = columns[first], joined.pop(second)
            joined[first] = Column(
                stem, from_polar(magnitude.title, angle.title, magnitude.values, angle.values)
            )
    return list(joined.values())


def _alternate(columns: list[Column]) -> bool:
    """Whether the cells are written 0.5,-0.2i: a real column, then a purely imaginary one, and so on."""
    return len(columns) % 2 == 0 and all(
        not real.is_complex and other.is_complex and not np.nan_to_num(other.values.real).any()
        for real, other in zip(columns[::2], columns[1::2], strict=True)
    )


def _unlike_the_signals(columns: list[Column], has_pairs: bool) -> list[int]:
    """The places of real columns such as gain or rssi, beside complex ones named a0, a1 and so on."""
    stems = [re.sub(r"[-+]?[\d.]+", "", column.title) for column in columns]
    signals = {stem for stem, column in zip(stems, columns, strict=True) if column.is_complex}
    return [
        at
        for at, (stem, column) in enumerate(zip(stems, columns, strict=True))
        # Among pairs, a numbered one has more likely lost its partner.
        if len(signals) == 1 and stem not in signals and not (has_pairs and stem != column.title)
    ]


def _from_long_form(name: str, columns: list[Column]) -> Variable:
    """The array of a table such as antenna, snapshot, re, im."""
    (values,) = (column.values for column in columns if column.is_complex)
    indices = [column for column in columns if not column.is_complex]
    if len(indices) > 1 and _counts(indices[0].values) and not names_antennas(indices[0].title):
        del indices[0]
    if any(np.isnan(index.values).any() for index in indices):
        raise FormatError("an index is missing beside a value")
    places = [np.unique(index.values, return_inverse=True)[1] for index in indices]
    shape = tuple(int(place.max()) + 1 for place in places)
    if np.prod(shape, dtype=float) > 2 * len(values) or len(set(zip(*places, strict=True))) < len(values):
        raise FormatError("its index columns do not give each value its own place in an array")
    array = np.full(shape, np.nan, dtype=np.complex128)
    array[tuple(places)] = values
    own = [Coordinate(index.title, np.unique(index.values)) for index in indices]
    names = tuple(each.name for each in own)
    return replace(Variable.of(name, array), axis_names=names, coordinates=lambda axis: own[axis : axis + 1])


def _is_label(column: Column, is_first: bool, beside_complex: bool) -> bool:
    """Whether a column holds a row number or a time."""
    if column.is_complex:
        return False
    values = column.values
    counts = (is_first or beside_complex) and (len(values) > 2 or beside_complex) and _counts(values)
    rises = is_first and beside_complex and len(values) > 3 and bool(np.all(np.diff(values) > 0))
    return counts or rises or bool(_LABEL.fullmatch(column.title))


def _counts(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _numbered_order(columns: list[Column]) -> list[int]:
    """The order of titles that differ by one number, so that ant10 follows ant9 and not ant1."""
    parts = [re.split(r"(\d+)", column.title) for column in columns]
    numbered = all(len(part) == 3 and part[::2] == parts[0][::2] for part in parts)
    numbered = numbered and parts[0][0] != "-"  # negative numbers are in order already
    return sorted(range(len(columns)), key=lambda at: int(parts[at][1]) if numbered else at)
