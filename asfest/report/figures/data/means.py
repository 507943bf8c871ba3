"""Tables of mean errors with their intervals, from the summary."""

from typing import Any

import numpy as np
import pandas as pd

from asfest.report.catalogue import Chart
from asfest.report.figures.data.selection import (
    Reduced,
    about_p0,
    about_thinning,
    nearest_grid,
    nearest_p0,
    uncluttered,
)
from asfest.report.results.labels import option_text, option_title
from asfest.report.results.reader import Results
from asfest.report.summaries.findings import about_times

INTERVALS = "with 95% confidence intervals"

_AXIS_WORDS = {"snr_db": "the SNR", "ratio": "T/M"}


def statistics(results: Results, metric: str, **where: Any) -> pd.DataFrame:
    """Rows of the summary that name their metric, which by default is the headline one."""
    metric = metric or results.headline_metric
    about = {"metric_title": title(results, metric), "higher_is_better": results.outline.sign(metric) < 0}
    return results.statistics(metric, **where).assign(metric=metric, **about)


def title(results: Results, metric: str) -> str:
    return results.outline.metric_title(metric or results.headline_metric)


def _curves(results: Results, metric: str, **along: list[Any]) -> pd.DataFrame:
    return pd.concat(
        statistics(results, metric, antennas=size, estimator=uncluttered(results, size), **along)
        for size in results.antennas
    )


def _against(results: Results, metric: str, axis: str, subject: str) -> Reduced:
    """On the report's family, and beside it on each recorded one, unless the axis is the SNR."""
    labels = results.outline.families
    shown = results.outline.shown_families[: 1 if axis == "snr_db" else None]
    data = _curves(results, metric, family=shown, **{axis: sorted(results.values(axis))})
    varied = [axis] * (axis in results.outline.varied)
    against = "".join(f" against {_AXIS_WORDS[axis]}" for axis in varied)
    if data["family"].nunique() > 1:
        data["family_title"] = [labels[family].shown() for family in data["family"]]
        conditions = results.conditions(*varied, "family")
    else:
        conditions = results.conditions(*varied, family=next(iter(data["family"]), shown[0]))
    return data, f"{subject}{against}, {INTERVALS} ({conditions}).{about_thinning(results)}"


def error_vs_snr(results: Results, chart: Chart) -> Reduced:
    return _against(results, chart.metric, "snr_db", f"Mean {title(results, chart.metric)}")


def error_vs_ratio(results: Results, chart: Chart) -> Reduced:
    return _against(results, chart.metric, "ratio", f"Mean {title(results, chart.metric)}")


def covariance(results: Results, chart: Chart) -> Reduced:
    subject = "Mean normalised squared error of the uplink covariance that each estimate gives"
    return _against(results, "covariance_nmse", "ratio", subject)


def downlink(results: Results, chart: Chart) -> Reduced:
    subject = (
        "Mean normalised squared error of the covariance that each estimate predicts at "
        f"{results.config['carrier_ratio']:.4g} times the uplink carrier frequency"
    )
    return _against(results, "downlink_nmse", "ratio", subject)


def families(results: Results, chart: Chart) -> Reduced:
    labels = results.outline.families
    data = statistics(results, chart.metric, family=list(labels))
    varied = ["family"] * (len(labels) > 1)
    caption = (
        f"Mean {title(results, chart.metric)} of each estimator{' on each family' * len(varied)}, "
        f"{INTERVALS} ({results.conditions(*varied)})."
    )
    return data.assign(family_title=[labels[family].shown() for family in data["family"]]), caption


def sweep(results: Results, chart: Chart) -> Reduced:
    """Along one option of the array, the channel or a family, with the others held."""
    option = chart.subject
    labels = results.outline.sweep(option)
    values = {text: label.options[option] for text, label in labels.items()}
    if not all(type(value) in (int, float) for value in values.values()):
        values = {text: option_text(value) for text, value in values.items()}
    data = _curves(results, chart.metric, family=list(labels)).reset_index(drop=True)
    panels = data["family"].map(lambda family: labels[family].name)
    single = data.groupby(["estimator", panels])["family"].transform("nunique") < min(2, len(labels))
    data = data[~single | data["estimator"].isin(results.methods)]  # a reference's line needs two points
    titles = [labels[family].shown(option) for family in data["family"]]
    caption = (
        f"Mean {title(results, chart.metric)} against the {option_title(option)}, {INTERVALS} "
        f"({results.conditions('family')}).{about_thinning(results)}"
    )
    return data.assign(family_title=titles, option=option, setting=data["family"].map(values)), caption


def error_vs_grid(results: Results, chart: Chart) -> Reduced:
    swept = [label for label in results.methods if "grid" in results.labels[label].swept]
    metric, parts = chart.metric or results.headline_metric, []
    for size in results.antennas:
        rows = statistics(results, metric, antennas=size, estimator=nearest_p0(results, size, swept))
        rows = rows[rows["estimator"].isin(swept)]
        parts.append(rows.assign(cells=[results.cells(label, size) for label in rows["estimator"]]))
    data = pd.concat(parts)
    data["series"] = [results.labels[label].shown("grid", "p0") for label in data["estimator"]]
    caption = (
        f"Mean {title(results, metric)} against the number of cells G that the estimator works on, "
        f"{INTERVALS} ({results.conditions()})."
    )
    if metric == "l1":
        caption += f" It is measured on the study's {results.config['grid']} cells, which hide finer spikes."
    return data, caption + about_p0(results, swept)


def error_vs_p0(results: Results, chart: Chart) -> Reduced:
    data = pd.concat(
        statistics(results, "", antennas=size, ratio=results.headline_ratios, estimator=labels)
        for size in results.antennas
        for labels in [nearest_grid(results, size, results.methods)]
    )
    labels = data["estimator"].map(results.labels)
    data["method"] = [label.name for label in labels]
    data["p0"] = data["estimator"].map(results.p0)
    data["paper_p0"] = data["antennas"].map(results.paper_p0)
    data["series"] = [label.shown("p0") for label in labels]
    caption = (
        f"Mean {title(results, '')} against the width p₀ of the widest pulse, {INTERVALS} "
        f"({results.conditions('ratio')}). A dotted line marks the paper's choice, p₀ = G/M, on the study's "
        "grid. Estimators without a p₀ stand on the shaded ground, for comparison."
    )
    if data["p0"].nunique() == 1:
        varied = ["ratio"] * (data["ratio"].nunique() > 1)
        conditions = results.conditions(*varied, ratio=data["ratio"].iloc[0])
        caption = f"Mean {title(results, '')}{' against T/M' * len(varied)}, {INTERVALS} ({conditions})."
    return data if data["p0"].notna().any() else data[:0], caption


def heatmap(results: Results, chart: Chart) -> Reduced:
    grid = {axis: sorted(results.values(axis)) for axis in ("snr_db", "ratio")}
    varied = [axis for axis in grid if axis in results.outline.varied]
    over = "".join(f" against {_AXIS_WORDS[axis]}" for axis in varied) + f", {INTERVALS}"
    over = " over SNR and T/M, on one colour scale" if len(varied) > 1 else over
    conditions = results.conditions(*varied, antennas=chart.antennas)
    caption = f"Mean {title(results, '')} of each estimator{over} ({conditions})."
    return statistics(results, "", antennas=chart.antennas, **grid), caption


def error_vs_time(results: Results, chart: Chart) -> Reduced:
    comparable = len(results.processors) < 2
    data = statistics(results, "")
    times = results.statistics("seconds")[["antennas", "estimator", "mean"]].rename(
        columns={"mean": "seconds"}
    )
    data = data.merge(times, how="left") if comparable else data.assign(seconds=np.nan)
    caption = (
        f"Mean {title(results, '')}, {INTERVALS}{', against run time' * comparable} ({results.conditions()})."
    )
    caption += " Times are those of the study's own batches, without training and tuning." * comparable
    return data, f"{caption} {about_times(results)}".strip()
