"""Make every artifact of a study from its result files. The workflow runs this as a module."""

import sys
from collections.abc import Sequence
from pathlib import Path

from asfest.csv_files import write_csv
from asfest.files import written_whole
from asfest.report.appearance import chosen_width
from asfest.report.catalogue import Chart, charts
from asfest.report.claims.verdicts import judge_claims, judge_comparisons
from asfest.report.figures.data import NOTHING, reduce_figure
from asfest.report.figures.draw import draw, write_styles
from asfest.report.figures.style import assign_styles
from asfest.report.results.gains import Gains, paired_gains
from asfest.report.results.reader import Results, open_results
from asfest.report.summaries.headline_tables import headline_tables
from asfest.report.typesetting.floats import figure_latex, table_latex
from asfest.report.typesetting.page import render_page

DIGITS = 6  # of the numbers in the CSV files


def build(folder: Path, figure_names: Sequence[str] = ()) -> None:
    """Write the gains, claims, tables, figures and report.html into a study's output folder.

    It draws the named figures, or else all that the study has.
    """
    with open_results(folder) as results:
        gains, comparisons = paired_gains(results), judge_comparisons(results)
        claims = judge_claims(comparisons)
        for name, frame in {"gains": gains.rows, "claim_comparisons": comparisons, "claims": claims}.items():
            write_csv(frame.assign(smoke=results.smoke), folder / f"{name}.csv", DIGITS)

        tables = headline_tables(results, gains, claims)
        for name, table in tables.items():
            write_text(folder / "tables" / f"{name}.tex", table_latex(name, table))

        write_styles(
            assign_styles(results.labels.values(), results.outline.appearance("colours")), folder / "figures"
        )
        known = charts(results.outline, training=bool(results.curves))
        names, figures = figure_names or list(known), {}
        for done, name in enumerate(names, start=1):
            caption, inches = _make_figure(results, gains, known[name])
            if not (known[name].spare or caption.endswith(NOTHING)):
                figures[name] = caption, inches
            print(f"drew {name}: {100 * done // len(names)}% ({done} of {len(names)})", flush=True)
        write_text(folder / "report.html", render_page(results, gains, claims, comparisons, tables, figures))


def _make_figure(results: Results, gains: Gains, chart: Chart) -> tuple[str, float]:
    data, caption = reduce_figure(results, gains, chart)
    if width := chosen_width(results.outline, chart.name):
        data = data.assign(inches=width)
    sheet = results.folder / "figures" / f"{chart.name}.csv"
    write_csv(data.assign(smoke=results.smoke), sheet, DIGITS)
    inches = draw(sheet)
    write_text(sheet.with_suffix(".txt"), caption + "\n")
    write_text(sheet.with_suffix(".tex"), figure_latex(chart.name, caption, inches))
    return caption, inches


def write_text(path: Path, text: str) -> None:
    with written_whole(path) as partial:
        partial.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    build(Path(sys.argv[1]), sys.argv[2:])
