"""Reduce a study's results to each figure's small table and its caption."""

from collections.abc import Callable
from functools import partial

from asfest.axes import GENIE
from asfest.report.catalogue import Chart
from asfest.report.figures.data import examples, means, trials
from asfest.report.figures.data.selection import Reduced
from asfest.report.results.gains import Gains
from asfest.report.results.reader import Results
from asfest.report.summaries.findings import about_references
from asfest.report.text import SMOKE_NOTE

_REDUCTIONS: dict[str, Callable[[Results, Chart], Reduced]] = {
    function.__name__: function
    for function in (
        *(means.error_vs_snr, means.error_vs_ratio, means.families, means.sweep, means.heatmap),
        *(means.error_vs_grid, means.error_vs_p0, means.error_vs_time, means.covariance, means.downlink),
        *(trials.error_distribution, trials.cluster_confusion, trials.training),
        *(examples.comparison, examples.own_grids, examples.ambiguity, examples.paper_comparison),
    )
}


def reduce_figure(results: Results, gains: Gains, chart: Chart) -> Reduced:
    """The table and the caption of a figure."""
    reduction = partial(trials.gain, gains=gains) if chart.kind == "gain" else _REDUCTIONS[chart.kind]
    data, caption = reduction(results, chart)
    labels = set(data.get("estimator", ()))
    notes = [SMOKE_NOTE] * results.smoke + [caption]
    if GENIE in labels:
        notes.append("The genie is told part of the truth: it is a reference.")
    if labels and "trials" in data:
        notes.append(about_references(results, data))
    if "failed" in data and data["failed"].any() and chart.kind != "gain":
        notes.append("Failed trials have no error to show, and are counted beside the estimator's name.")
    return data, " ".join(filter(None, notes))
