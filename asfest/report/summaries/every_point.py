"""Tables with a row for every point of the study, for the page. The headline tables show only a few."""

import pandas as pd

from asfest.report.results.gains import Gains
from asfest.report.results.outline import POINT_AXES
from asfest.report.results.reader import Results
from asfest.report.summaries.headline_tables import gains_table, metric_headers
from asfest.report.summaries.table import Table, TableColumn
from asfest.report.text import significant


def every_point(results: Results, gains: Gains) -> dict[str, Table]:
    """The gains and each metric's means, by their titles. A study of one point has none."""
    if not results.outline.varied:
        return {}
    leading = gains.rows[gains.rows["estimator"].isin(gains.leaders.values())]
    tables = {"Gains": gains_table(results, leading, "Paired gain over the strongest rival.")}
    for metric, header in metric_headers(results).items():
        if len(rows := results.at_every_point(metric)):
            tables[header] = _means(results, metric, rows)
    return {title: table for title, table in tables.items() if table.rows}


def _means(results: Results, metric: str, rows: pd.DataFrame) -> Table:
    outline = results.outline
    rows = rows.assign(place=rows.groupby(list(POINT_AXES), sort=False).ngroup())
    points = rows.drop_duplicates("place")[outline.varied].to_dict("records")
    means = rows.pivot(index="place", columns="estimator", values="mean")
    best = results.ranking(rows, metric).drop_duplicates("place").groupby("estimator")["place"].unique()
    columns = [TableColumn("Point", [", ".join(outline.place(**point)) for point in points])]
    columns += [
        TableColumn(label.shown(), [*map(significant, means[text])], bold=frozenset(best.get(text, ())))
        for text, label in results.labels.items()
        if text in means
    ]
    conditions = results.conditions(*outline.varied, antennas=outline.headline_antennas)
    return Table(f"Mean {outline.metric_title(metric)} ({conditions}). Bold marks the best.", columns)
