"""Tell the rows of a table from the titles, the header and the footer around them."""

from itertools import islice

import numpy as np

from asfest.io.names import UNITS, polar_pairs, unit_in, words_of
from asfest.io.text.cells import STARTS_AS_NUMBER, Line, is_comment, is_number, number
from asfest.io.units import length_unit
from asfest.provenance import FormatError


def find_rows(
    lines: list[Line], first_row_is_data: bool, plain: bool
) -> tuple[list[str], list[Line], list[str], bool]:
    """The column names, the lines of data, notes on what was skipped, and whether the header may be data.

    first_row_is_data: takes such a header as data.
    plain: a row such as 1, 2, 3 is data, as it is among positions.
    """
    data = [index for index, (_, row) in enumerate(lines) if _is_data(row)]
    if not data:
        raise FormatError("it is text, but holds no table of numbers")
    first, last = data[0], data[-1]
    usual = lines[data[len(data) // 2]][1]
    in_doubt = False
    while first < last:
        row = lines[first][1]
        if not _is_title(row, usual, plain):
            if plain or in_doubt or not _is_numeric_header(row, usual):
                break
            in_doubt = _may_be_samples(row, usual)
            if in_doubt and first_row_is_data:
                in_doubt = False
                break
        first += 1
    while first < last and _is_title(lines[last][1], usual, plain):
        last -= 1
    for at, row in lines[last + 1 :]:
        if row[0] and STARTS_AS_NUMBER.match(row[0]):
            raise FormatError(f"line {at} is not a row of numbers: the file may be cut short")
    titles = [row for _, row in lines[:first]]
    repeated = set(map(tuple, titles))
    rows = [
        (at, row)
        for at, row in lines[first : last + 1]
        if not is_comment(row[0]) and tuple(row) not in repeated
    ]
    if not rows:
        raise FormatError("it is text, but holds nothing but titles")
    skipped = len(lines) - len(rows)
    notes = [f"{skipped} line{'s' * (skipped > 1)} of titles or comments skipped"] if skipped else []
    return _header(titles[-2:], len(usual)), rows, notes, in_doubt


def _is_data(row: list[str]) -> bool:
    # Half is enough, so that a row with a damaged number is reported and not skipped as a title.
    cells = [cell for cell in row[:40] if cell]
    half = max(1, (len(cells) + 1) // 2)
    return not is_comment(row[0]) and len(list(islice(filter(is_number, cells), half))) == half


def _is_title(row: list[str], usual: list[str], plain: bool) -> bool:
    filled = [cell for cell in row if cell]
    worded = not all(map(is_number, filled))
    counting = filled in ([str(n + start) for n in range(len(filled))] for start in (0, 1))
    if plain:  # pandas numbers the columns 0, 1, 2, but would write 0.0 for a value
        counting = counting and (
            not row[0] or ("0" in row[:1] and len(row) > 1 and all("." in c for c in usual))
        )
    short = 2 * len(filled) <= sum(map(bool, usual))
    return not _is_data(row) or (worded and short) or (counting and filled != ["1"])


def _values(row: list[str]) -> list[complex | None]:
    """The numbers of a row, after its label if it has one."""
    return [number(cell) for cell in row[not is_number(row[0]) :] if cell]


def _is_numeric_header(row: list[str], usual: list[str]) -> bool:
    """Whether a row above the data holds their shape, or labels such as subcarriers, frequencies or times."""
    values = _values(row)
    if not all(isinstance(value, float) for value in values):
        return False
    labels = np.array(values, dtype=float)
    steps, whole = np.diff(labels), _are_whole(labels)
    if len(labels) < 3:
        return whole and len(labels) == 2 and len(usual) > 3
    above_complex = any(isinstance(number(cell), complex) for cell in usual[:40])
    ordered = bool(np.all(steps > 0) or np.all(steps < 0))
    counting, varied = whole and bool(np.all(steps == 1)), whole and bool(steps.any())
    return counting or (above_complex and (ordered or varied))


def _may_be_samples(header: list[str], usual: list[str]) -> bool:
    """Whether a numeric header is shaped like the complex rows below it, and is of their size and kind."""
    if len(header) != len(usual) or not header[0] or is_number(header[0]) != is_number(usual[0]):
        return False
    labels = np.array(_values(header), dtype=float)
    samples = np.array([value for value in _values(usual) if isinstance(value, complex)])
    if not samples.size or (_are_whole(labels) and not _are_whole(samples)):
        return False
    return not np.abs(labels).min() > np.abs(samples).max()


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.all(values == np.round(values)))


def _header(titles: list[list[str]], width: int) -> list[str]:
    """The names of the columns, from the last two rows of titles. The second may hold their units."""
    rows = [_uncommented(row, width) for row in titles]
    if len(rows) == 2 and len(rows[0]) == len(rows[1]) and 2 * sum(map(_is_length, rows[1])) >= max(width, 2):
        return [f"{name} {unit}" if _is_length(unit) else name for name, unit in zip(*rows, strict=True)]
    has_units = len(rows) == 2 and any(cell.strip("()[] ").lower() in UNITS for cell in rows[1])
    if has_units and len(rows[0]) == len(rows[1]) and polar_pairs(rows[0]):
        return [f"{name} {unit}" if unit_in(unit) else name for name, unit in zip(*rows, strict=True)]
    # A row of units has fewer different cells.
    return max(reversed(rows), key=lambda row: len(set(row)) * (len(row) >= width - 1), default=[])


def _is_length(cell: str) -> bool:
    return len(words_of(cell)) <= 1 and length_unit(cell) is not None


def _uncommented(row: list[str], width: int) -> list[str]:
    if not is_comment(row[0]):
        return row
    first = row[0].lstrip("#%/ ")
    return row[1:] if not first and len(row) > width else [first, *row[1:]]
