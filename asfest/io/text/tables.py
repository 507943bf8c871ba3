"""Tables of numbers in text files, and Octave's text format."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from asfest.io.text.cells import STARTS_AS_NUMBER, Line, decode, is_number, number, split_lines
from asfest.io.text.columns import Column, array_of, table_of
from asfest.io.text.rows import find_rows
from asfest.io.units import declared_length_unit, length_unit
from asfest.io.variable import Variable
from asfest.provenance import FormatError

MAX_BYTES = 200 * 2**20

_NEGATIVE = "may be a negative number as accounts write it: put a minus sign in front instead"
_ELLIPSIS = re.compile(r"[\s,]\.\.\.(,| +[-+]?\.?\d|\n *\[)")


def read_text(path: Path, plain: bool) -> Iterator[Variable]:
    """The file's table, or each numeric variable of an Octave file. A `plain` table keeps all its columns."""
    if path.stat().st_size > MAX_BYTES:
        raise FormatError(f"text is read up to {MAX_BYTES >> 20} MB; save a longer recording as .npy or HDF5")
    text = decode(path.read_bytes())
    if re.search(r"^# name: .*\n# type: ", text, re.MULTILINE):
        yield from _octave_variables(text)
    else:
        yield _table(path.stem, text, plain)


def _octave_variables(text: str) -> Iterator[Variable]:
    for section in re.split(r"^# name: ", text, flags=re.MULTILINE)[1:]:
        name, kind, body = (section + "\n\n").split("\n", 2)
        if not re.fullmatch(r"# type: (global )?(float |u?int\d+ )?(complex )?(matrix|scalar)", kind):
            continue
        listed = re.search(r"# ndims: \d+\n(.*)", body)  # then the values follow in column-major order
        lengths = (
            re.findall(r"\d{1,9}", listed[1])
            if listed
            else re.findall(r"# (?:rows|columns): (\d{1,9})", body)
        )
        shape = [int(length) for length in lengths]
        lines = split_lines(re.sub(r"#.*", "", body[listed.end() if listed else 0 :]))
        values = np.array([number(cell) for _, row in lines for cell in row])
        if values.dtype.hasobject or values.size != math.prod(shape) or len(shape) > 32:
            raise FormatError(f"its variable {name} is cut short or damaged")
        yield Variable.of(name, values.reshape(shape, order="F" if listed else "C"))


def _table(name: str, text: str, plain: bool, first_row_is_data: bool = False) -> Variable:
    if _ELLIPSIS.search(text):
        raise FormatError("it is a shortened print, with ... in place of values: save it with numpy.save")
    header, lines, notes, in_doubt = find_rows(split_lines(text), first_row_is_data, plain)
    rows = [row for _, row in lines]
    width = max(map(len, rows))
    filled = [*rows, header] if len(header) == width else rows
    while not any(row[width - 1] for row in filled if len(row) >= width):  # separators at the ends of lines
        width -= 1
    for at, row in lines:
        if len(row) < width:
            raise FormatError(
                f"line {at} has {len(row)} values, but others have {width}: it may be cut short"
            )
    _check_end(text, lines, width)
    _check_commas(text, lines)

    if len(header) == width - 1:  # R and pandas give the column of row labels no name
        header = ["", *header]
    header = header[:width] if len(header) >= width and not any(header[width:]) else [""] * width
    kept = [column for column in range(width) if not _holds_words(rows, column, header[column], plain)]
    if not kept:
        raise FormatError("it is text, but holds no table of numbers")
    if left_out := [header[column] or str(column + 1) for column in sorted({*range(width)} - {*kept})]:
        notes.append(f"column {', '.join(left_out)} holds no numbers and is left out")
    columns = [Column(header[column], _values(lines, column, kept)) for column in kept]
    if plain:
        if any(length_unit(re.split("[,;]", cell)[0]) for cell in rows[0]):
            raise FormatError(
                f"line {lines[0][0]} has a unit among its cells: put it in the header, as in x (mm)"
            )
        remarks = "\n".join(text.split("\n", lines[0][0] - 1)[:-1])
        return replace(
            table_of(name, columns),
            notes=tuple(notes[-1:] * bool(left_out)),
            units=declared_length_unit(remarks) or "",
        )
    again = partial(_table, name, text, plain, True) if in_doubt else None
    return replace(array_of(name, columns, notes), origin="table", with_first_row=again)


def _holds_words(rows: list[list[str]], column: int, title: str, plain: bool) -> bool:
    """Whether a column holds labels or remarks. An empty one among the data is missing data, not this."""
    cells = (row[column] for row in rows if row[column])
    if not any(row[column] for row in rows):
        return column == 0 and not title
    may_be_dates = (column == 0 or title) and not plain
    return all(not is_number(cell) and (may_be_dates or not STARTS_AS_NUMBER.match(cell)) for cell in cells)


def _check_end(text: str, lines: list[Line], width: int) -> None:
    """Refuse a file that stops without a line end in a cell that is not yet a whole complex number."""
    at, row = lines[-1]
    last = row[width - 1]
    if not text.rstrip(" ").endswith(last) or text.rstrip(" ").endswith("\n"):
        return
    complex_before = any(isinstance(number(cell), complex) for _, cells in lines[-2:] for cell in cells)
    unfinished = not re.search(r"[a-df-z)]$", last, re.I)
    if last.count("(") > last.count(")") or (complex_before and unfinished):
        raise FormatError(f"it ends inside a number, on line {at}: it is cut short")


def _check_commas(text: str, lines: list[Line]) -> None:
    """A comma inside a number is a decimal mark, unless it may as well separate thousands."""
    with_comma = [(at, cell) for at, row in lines for cell in row[number(row[0]) is None :] if "," in cell]
    if with_comma:
        thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for _, cell in with_comma)
        if thousands or any("." in cell for _, row in lines for cell in row[1:]):
            at, cell = with_comma[0]
            raise FormatError(f"the comma in {cell!r} on line {at} is ambiguous; write plain decimal points")
        if bracketed := re.search(r"\(\d+,\d+\)", text):  # among decimal commas, this is no pair (re,im)
            at = text.count("\n", 0, bracketed.start()) + 1
            raise FormatError(f"line {at}: {bracketed[0]!r} {_NEGATIVE}")


def _values(lines: list[Line], column: int, kept: list[int]) -> np.ndarray:
    """A column's numbers. Otherwise the error names the first wrong cell in any of the `kept` columns."""
    values = [number(row[column]) for _, row in lines]
    if None in values:
        at, row, column = next(
            (at, row, other) for at, row in lines for other in kept if number(row[other]) is None
        )
        cause = _NEGATIVE if is_number(row[column]) else "is not a number"
        raise FormatError(f"line {at}, column {column + 1}: {row[column][:40]!r} {cause}")
    return np.array(values)
