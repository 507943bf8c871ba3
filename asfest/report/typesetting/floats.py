"""LaTeX floats for the tables and the figures. They need only booktabs and graphicx."""

import itertools
import math
import textwrap
from collections import Counter
from dataclasses import replace

from asfest.report.figures.style import COLUMN_INCHES
from asfest.report.summaries.tables import Column, Table
from asfest.report.text import latex

# Widths in characters of a table's font.
PAGE_CHARACTERS = 116
GAP_CHARACTERS = 2
WRAP_CHARACTERS = 26
PROSE_CHARACTERS = 42  # for a first column that holds sentences
HEADER_CHARACTERS = 22


def figure_latex(name: str, caption: str, inches: float) -> str:
    """A float one column or one page wide."""
    kind = "figure*" if inches > COLUMN_INCHES else "figure"
    lines = [
        rf"\begin{{{kind}}}[t]",
        rf"\includegraphics[width=\linewidth]{{figures/{name}.pdf}}",
        rf"\caption{{{latex(caption)}}}",
        rf"\label{{fig:{name}}}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def table_latex(name: str, table: Table) -> str:
    """A page-wide float. Columns that do not fit go on in further floats."""
    names, *columns = table.columns
    longest = max(map(len, [names.header, *names.cells]))
    width = min(longest, PROSE_CHARACTERS if longest > PROSE_CHARACTERS else WRAP_CHARACTERS)
    first = "l" if longest == width else rf"p{{{width / PAGE_CHARACTERS:.2f}\linewidth}}"
    floats = []
    for number, part in enumerate(_parts(columns, PAGE_CHARACTERS - width - GAP_CHARACTERS), start=1):
        caption = table.caption if number == 1 else f"{table.caption} Continued."
        label = name if number == 1 else f"{name}-{number}"
        floats.append(_float(label, replace(table, caption=caption, columns=[names, *part]), first))
    return "".join(floats)


def _parts(columns: list[Column], room: int) -> list[list[Column]]:
    """Runs of columns that fit `room`, and are about equally wide."""
    spans = Counter(column.group for column in columns)
    widths = [
        GAP_CHARACTERS
        + max(len(column.group) / spans[column.group], *map(len, [*_lines(column), *column.cells]))
        for column in columns
    ]
    room = min(room, math.ceil(sum(widths) / math.ceil(sum(widths) / room) + max(widths)))
    parts: list[list[Column]] = []
    used = math.inf
    for column, width in zip(columns, widths, strict=True):
        if used + width > room:
            parts.append([])
            used = 0
        parts[-1].append(column)
        used += width
    return parts


def _float(label: str, table: Table, first: str) -> str:
    lines = [
        r"\begin{table*}[t]",
        rf"\caption{{{latex(table.caption)}}}",
        rf"\label{{tab:{label}}}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular}}{{{first}{'c' * (len(table.columns) - 1)}}}",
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
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", *notes, r"\end{table*}", ""])


def _lines(column: Column) -> list[str]:
    return textwrap.wrap(column.header, HEADER_CHARACTERS, break_on_hyphens=False)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
