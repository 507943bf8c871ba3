"""Which estimators stand in the three rows of the paper's figure."""

from asfest.report.catalogue import PUBLISHED_SUFFIX
from asfest.report.figures.data.selection import nearest_grid, nearest_p0
from asfest.report.results.reader import Results

ROWS = (("nnls", "gnnls"), ("spice", "burg", "l2"), ("dnn",))


def paper_rows(results: Results, labels: list[str]) -> list[list[str]]:
    """Those of `labels` that belong in each row. A published form takes the place of the tuned one."""
    names = {label: results.methods[label] for label in labels if not results.labels[label].own}
    rows = [
        [name + PUBLISHED_SUFFIX if name + PUBLISHED_SUFFIX in names.values() else name for name in row]
        for row in ROWS
    ]
    return [[label for name in row for label in names if names[label] == name] for row in rows]


def as_in_the_paper(results: Results, antennas: int) -> list[str]:
    """One label of each estimator: on the study's grid, at p0 = G/M, and else at its first setting."""
    labels = nearest_p0(results, antennas, nearest_grid(results, antennas, results.methods))
    return list({results.methods[label]: label for label in reversed(labels)}.values())
