"""Tables of numbers in text files, and Octave's text format."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from asfest.io.text.cells import Line, decode, is_comment, number, split_lines
from asfest.io.text.columns import Column, array_of
from asfest.io.variable import Variable
from asfest.provenance import FormatError

MAX_BYTES = 200 * 2**20

_STARTS_AS_NUMBER = re.compile(r"\(?[+-]?(\.?\d|\.?$)")
_ELLIPSIS = re.compile(r"[\s,]\.\.\.(,| +[-+]?\.?\d|\n *\[)")


def read_text(path: Path) -> Iterator[Variable]:
    """The file's table, or each numeric variable of an Octave file."""
    if path.stat().st_size > MAX_BYTES:
        raise FormatError(f"text is read up to {MAX_BYTES >> 20} MB; save a longer recording as .npy or HDF5")
    text = decode(path.read_bytes())
    if re.search(r"^# name: .*\n# type: ", text, re.MULTILINE):
        yield from _octave_variables(text)
    else:
        yield replace(_table(path.stem, text), origin="table")


def _octave_variables(text: str) -> Iterator[Variable]:
    for section in re.split(r"^# name: ", text, flags=re.MULTILINE)[1:]:
        name, kind, body = (section + "\n\n").split("\n", 2)
        if not re.fullmatch(r"# type: (global )?(float |u?int\d+ )?(complex )?(matrix|scalar)", kind):
            continue
        listed = re.search(r"# ndims: \d+\n(.*)", body)  # then the values follow in column-major order
        lengths = listed[1].split() if listed else re.findall(r"# (?:rows|columns): (\d+)", body)
        shape = [int(length) for length in lengths]
        lines = split_lines(re.sub(r"#.*", "", body[listed.end() if listed else 0 :]))
        values = np.array([number(cell) for _, row in lines for cell in row])
        if values.dtype.hasobject or values.size != np.prod(shape):
            raise FormatError(f"its variable {name} is cut short or damaged")
        yield Variable.of(name, values.reshape(shape, order="F" if listed else "C"))


def _table(name: str, text: str) -> Variable:
    if _ELLIPSIS.search(text):
        raise FormatError("it is a shortened print, with ... in place of values: save it with numpy.save")
    header, lines, notes = _find_rows(split_lines(text))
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
    _check_commas(lines)

    if len(header) == width - 1:  # R and pandas give the column of row labels no name
        header = ["", *header]
    header = header[:width] if len(header) >= width and not any(header[width:]) else [""] * width
    kept = [column for column in range(width) if not _holds_words(rows, column, header[column])]
    if not kept:
        raise FormatError("it is text, but holds no table of numbers")
    if left_out := [header[column] or str(column + 1) for column in range(width) if column not in kept]:
        notes.append(f"column {', '.join(left_out)} holds no numbers and is left out")
    return array_of(name, [Column(header[column], _values(lines, column)) for column in kept], notes)


def _holds_words(rows: list[list[str]], column: int, title: str) -> bool:
    """Whether a column holds labels or remarks. An empty one among the data is missing data, not this."""
    cells = (row[column] for row in rows if row[column])
    if not any(row[column] for row in rows):
        return column == 0 and not title
    may_be_dates = column == 0 or title
    return all(number(cell) is None and (may_be_dates or not _STARTS_AS_NUMBER.match(cell)) for cell in cells)


def _find_rows(lines: list[Line]) -> tuple[list[str], list[Line], list[str]]:
    """The column names, the lines of data, and notes on what was skipped."""

    def is_data(row: list[str]) -> bool:
        # Half is enough, so that a row with a damaged number is reported and not skipped as a title.
        values = [number(cell) for cell in row[:40] if cell]
        count = sum(value is not None for value in values)
        return not is_comment(row[0]) and count > 0 and 2 * count >= len(values)

    data = [index for index, (_, row) in enumerate(lines) if is_data(row)]
    if not data:
        raise FormatError("it is text, but holds no table of numbers")
    first, last = data[0], data[-1]
    usual = lines[data[len(data) // 2]][1]

    def is_title(row: list[str]) -> bool:
        filled = [cell for cell in row if cell]
        worded = any(number(cell) is None for cell in filled)
        counting = filled in ([str(n + start) for n in range(len(filled))] for start in (0, 1))
        short = 2 * len(filled) <= sum(map(bool, usual))
        return not is_data(row) or (worded and short) or (counting and filled != ["1"])

    while first < last and (is_title(lines[first][1]) or _is_numeric_header(lines[first][1], usual)):
        first += 1
    while first < last and is_title(lines[last][1]):
        last -= 1
    for at, row in lines[last + 1 :]:
        if row[0] and _STARTS_AS_NUMBER.match(row[0]):
            raise FormatError(f"line {at} is not a row of numbers: the file may be cut short")
    titles = [row for _, row in lines[:first]]
    rows = [(at, row) for at, row in lines[first : last + 1] if not is_comment(row[0]) and row not in titles]
    # Under the names may stand a row of units, which has fewer different cells.
    header = max(
        reversed(titles[-2:]), key=lambda row: len(set(row)) * (len(row) >= len(usual) - 1), default=[]
    )
    if header and is_comment(header[0]):
        header = [header[0].lstrip("#%/ "), *header[1:]]
        if not header[0] and len(header) > len(usual):
            del header[0]
    skipped = len(lines) - len(rows)
    notes = [f"{skipped} line{'s' * (skipped > 1)} of titles or comments skipped"] if skipped else []
    return header, rows, notes


def _is_numeric_header(row: list[str], usual: list[str]) -> bool:
    """Whether a row above the data holds their shape, or labels such as subcarriers, frequencies or times."""
    values = [number(cell) for cell in row[number(row[0]) is None :] if cell]
    if not all(isinstance(value, float) for value in values):
        return False
    labels = np.array(values, dtype=float)
    steps, whole = np.diff(labels), bool(np.all(labels == np.round(labels)))
    if len(labels) < 3:
        return whole and len(labels) == 2 and len(usual) > 3
    above_complex = any(isinstance(number(cell), complex) for cell in usual[:40])
    ordered = bool(np.all(steps > 0) or np.all(steps < 0))
    counting, varied = whole and bool(np.all(steps == 1)), whole and bool(steps.any())
    return counting or (above_complex and (ordered or varied))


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


def _check_commas(lines: list[Line]) -> None:
    """A comma inside a number is a decimal mark, unless it may as well separate thousands."""
    with_comma = [(at, cell) for at, row in lines for cell in row[number(row[0]) is None :] if "," in cell]
    if with_comma:
        thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for _, cell in with_comma)
        if thousands or any("." in cell for _, row in lines for cell in row[1:]):
            at, cell = with_comma[0]
            raise FormatError(f"the comma in {cell!r} on line {at} is ambiguous; write plain decimal points")


def _values(lines: list[Line], column: int) -> np.ndarray:
    values = [number(row[column]) for _, row in lines]
    if None in values:
        at, row = lines[values.index(None)]
        raise FormatError(f"line {at}, column {column + 1}: {row[column][:40]!r} is not a number")
    return np.array(values)
