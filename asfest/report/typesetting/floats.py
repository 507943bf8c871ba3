"""LaTeX floats for the tables and the figures. They need only booktabs and graphicx."""

import itertools
import math
import textwrap
from collections import Counter
from dataclasses import replace

from asfest.report.appearance import COLUMN_INCHES, PAGE_INCHES
from asfest.report.summaries.table import Table, TableColumn
from asfest.report.text import latex

# Widths in digits of a table's font.
PAGE_CHARACTERS = 116
COLUMN_CHARACTERS = 57
GAP_CHARACTERS = 2
WRAP_CHARACTERS = 26
PROSE_CHARACTERS = 42  # for a first column that holds sentences
HEADER_CHARACTERS = 16
OTHER_POINTS = "% summary.csv and gains.csv have every point. The config's figures.point chooses this one.\n"


def figure_latex(name: str, caption: str, inches: float) -> str:
    """A float one column or one page wide, in which the figure has the size that it was drawn at."""
    kind, room = ("figure*", PAGE_INCHES) if inches > COLUMN_INCHES else ("figure", COLUMN_INCHES)
    share = f"{inches / room:.2f}" if inches < room else ""
    lines = [
        rf"\begin{{{kind}}}[t]",
        rf"\centering\includegraphics[width={share}\linewidth]{{figures/{name}.pdf}}",
        rf"\caption{{{latex(caption)}}}",
        rf"\label{{fig:{name}}}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def table_latex(name: str, table: Table) -> str:
    """A float one column wide if the table fits, or else a page wide, with further floats for the rest."""
    if sum(_widths(table.columns)) <= COLUMN_CHARACTERS:
        return OTHER_POINTS + _float("table", name, table, "l")
    names, *columns = table.columns
    longest = max(map(len, [names.header, *names.cells]))
    width = min(longest, PROSE_CHARACTERS if longest > PROSE_CHARACTERS else WRAP_CHARACTERS)
    first = "l" if longest == width else rf"p{{{width / PAGE_CHARACTERS:.2f}\linewidth}}"
    floats = []
    for number, part in enumerate(_parts(columns, PAGE_CHARACTERS - width - GAP_CHARACTERS), start=1):
        caption = table.caption if number == 1 else f"{table.caption.partition(' (')[0]}, continued."
        label = name if number == 1 else f"{name}-{number}"
        shown = replace(table, caption=caption, columns=[names, *part]).without_blank_rows()
        floats.append(_float("table*", label, shown, first))
    return OTHER_POINTS + "".join(floats)


def _length(text: str) -> float:
    return sum(0.6 if c in " .,()[]fijlt" else 1.5 if c.isupper() or c in "±−+=%mw" else 1 for c in text)


def _widths(columns: list[TableColumn]) -> list[float]:
    spans = Counter(column.group for column in columns)
    return [
        GAP_CHARACTERS
        + max(_length(column.group) / spans[column.group], *map(_length, [*_lines(column), *column.cells]))
        for column in columns
    ]


def _parts(columns: list[TableColumn], room: int) -> list[list[TableColumn]]:
    """Runs of columns that fit `room`, and are about equally wide."""
    widths = _widths(columns)
    room = min(room, math.ceil(sum(widths) / math.ceil(sum(widths) / room) + max(widths)))
    parts: list[list[TableColumn]] = []
    used = math.inf
    for column, width in zip(columns, widths, strict=True):
        if used + width > room:
            parts.append([])
            used = 0
        parts[-1].append(column)
        used += width
    return parts


def _float(kind: str, label: str, table: Table, first: str) -> str:
    lines = [
        rf"\begin{{{kind}}}[t]",
        rf"\caption{{{latex(table.caption)}}}",
        rf"\label{{tab:{label}}}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular}}{{@{{}}{first}{'c' * (len(table.columns) - 1)}@{{}}}}",
        r"\toprule",
    ]
    if groups := table.groups:
        lines.append(_row([rf"\multicolumn{{{span}}}{{c}}{{{latex(title)}}}" for title, span in groups]))
        ends = zip(groups, itertools.accumulate(span for _, span in groups), strict=True)
        lines += [rf"\cmidrule(lr){{{end - span + 1}-{end}}}" for (title, span), end in ends if title]
    headers = [r"\\ ".join(map(latex, _lines(column))) for column in table.columns]
    lines += [_row([rf"\shortstack{{{text}}}" if r"\\" in text else text for text in headers]), r"\midrule"]
    for row in table.rows:
        cells = [rf"\textbf{{{latex(text)}}}" if bold else latex(text) for text, bold in row]
        if first != "l":  # a long label may have no space at which to break
            breakable = cells[0].replace(",", r",\allowbreak{}").replace(r"\_", r"\_\allowbreak{}")
            cells[0] = rf"\raggedright {breakable}"
        lines.append(_row(cells))
    notes = [rf"\par\smallskip\raggedright {latex(note)}" for note in table.notes]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", *notes, rf"\end{{{kind}}}", ""])


def _lines(column: TableColumn) -> list[str]:
    return textwrap.wrap(column.header, HEADER_CHARACTERS, break_on_hyphens=False, break_long_words=False)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
