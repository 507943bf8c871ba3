"""A table as plain text, which LaTeX and the report page both set."""

import itertools
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class TableColumn:
    """Plain text. Neighbours with the same `group` have it as a title over their headers."""

    header: str
    cells: list[str]
    group: str = ""
    bold: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Table:
    """The first column names the rows. `notes` stand under the table."""

    caption: str
    columns: list[TableColumn]
    notes: tuple[str, ...] = ()

    @property
    def rows(self) -> list[list[tuple[str, bool]]]:
        """Each cell's text, and whether it is bold."""
        count = len(self.columns[0].cells)
        return [[(column.cells[row], row in column.bold) for column in self.columns] for row in range(count)]

    def without_blank_rows(self) -> "Table":
        """Leave out the rows that have a name and otherwise only dashes."""
        kept = [at for at, row in enumerate(self.rows) if any(text != "–" for text, _ in row[1:])]
        columns = [
            replace(c, cells=[c.cells[at] for at in kept], bold=frozenset(map(kept.index, c.bold)))
            for c in self.columns
        ]
        return replace(self, columns=columns)

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The titles over the header with the columns that each spans, if there are any."""
        spans = [(title, len([*run])) for title, run in itertools.groupby(c.group for c in self.columns)]
        return spans if any(title for title, _ in spans) else []
