"""Reduce a study's results to each figure's small table and its caption."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from asfest.axes import GENIE as GENIE
from asfest.report.catalogue import RESCALED, Chart
from asfest.report.figures.data import angle_delay, examples, means, trials
from asfest.report.figures.data.selection import Reduced
from asfest.report.results.gains import Gains
from asfest.report.results.reader import BEST_AT_ONE, Results
from asfest.report.summaries.cells import about_cells
from asfest.report.summaries.findings import about_references, about_settings, about_singular
from asfest.report.text import SMOKE_NOTE

NOTHING = "No estimator of this study has what this figure shows."

_REDUCTIONS: dict[str, Callable[[Results, Chart], Reduced]] = {
    function.__name__: function
    for function in (
        *(means.error_vs_snr, means.error_vs_ratio, means.families, means.sweep, means.heatmap),
        *(means.error_vs_grid, means.error_vs_p0, means.error_vs_time, means.covariance, means.downlink),
        *(trials.error_distribution, trials.cluster_confusion, trials.training),
        *(examples.comparison, examples.own_grids, examples.ambiguity, examples.paper_comparison),
        angle_delay.angle_delay,
    )
}


def reduce_figure(results: Results, gains: Gains, chart: Chart) -> Reduced:
    """The table and the caption of a figure. One with nothing to show has only the column `note`."""
    reduction = partial(trials.gain, gains=gains) if chart.kind == "gain" else _REDUCTIONS[chart.kind]
    data, caption = reduction(results, chart)
    if data.empty:
        return pd.DataFrame({"note": [NOTHING]}), f"{SMOKE_NOTE} " * results.smoke + NOTHING
    notes = [SMOKE_NOTE] * results.smoke + [caption]
    if "ci_low" in data and chart.kind != "gain":
        metric = data["metric"].iloc[0]
        notes += ["Each estimate is first scaled to the true power."] * (metric in RESCALED)
        notes += ["The ideal is 1."] * (metric in BEST_AT_ONE)
        notes.append(about_settings(results, metric))
        notes.append(about_singular(results, metric, set(data["family"])))
    if "estimator" in data:
        notes.append(about_references(results, data))
        compared = results.methods if chart.kind == "gain" else data["estimator"]
        sizes = [chart.antennas] if chart.antennas else results.antennas
        notes.append(about_cells(results, compared, sizes, data.get("metric", ["l1"])))
    if "failed" in data and data["failed"].any() and chart.kind != "gain":
        notes.append("Failed trials have no error to show, and are counted beside the estimator's name.")
    return data, " ".join(filter(None, notes))
