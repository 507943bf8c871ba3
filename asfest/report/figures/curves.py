"""Mean errors with their intervals against a setting or the run time, and training curves."""

import itertools
import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asfest.report.figures import layout, scales
from asfest.report.figures.layout import RATIO_LABEL, SNR_LABEL, Styles
from asfest.report.figures.rows import families
from asfest.report.results.labels import option_title
from asfest.report.text import capitalised


def error_vs_snr(data: pd.DataFrame, styles: Styles) -> Figure:
    return _curves(data, styles, data["snr_db"], SNR_LABEL)


def error_vs_ratio(data: pd.DataFrame, styles: Styles) -> Figure:
    return _curves(data, styles, data["ratio"], RATIO_LABEL, log=True)


def downlink(data: pd.DataFrame, styles: Styles) -> Figure:
    title = data.get("metric_title", "NMSE of the downlink covariance")  # the oldest files do not say
    return error_vs_ratio(data.assign(metric_title=title), styles)


def sweep(data: pd.DataFrame, styles: Styles) -> Figure:
    numbers = pd.to_numeric(data["setting"], errors="coerce")
    x = numbers if np.isfinite(numbers).all() else data["setting"].fillna("")
    values = np.unique(numbers)
    log = bool(values.min() > 0 and _least_gap(np.log(values)) > _least_gap(values))
    return _curves(data, styles, x, layout.plain(capitalised(option_title(data["option"].iloc[0])), 32), log)


def _least_gap(places: np.ndarray) -> float:
    """As a share of the axis. The scale on which it is larger crowds the points less."""
    return float(np.diff(places).min() / np.ptp(places)) if len(places) > 1 else 1.0


def error_vs_grid(data: pd.DataFrame, styles: Styles) -> Figure:
    if data["cells"].nunique() == 1:  # a plug-in has an option of its own called `grid`
        return families(data, styles)
    series = data.assign(estimator=data["series"]), layout.series_styles(data, styles)
    return _curves(*series, data["cells"] / data["antennas"], "Cells per antenna, $G/M$", log=True)


def _curves(data: pd.DataFrame, styles: Styles, x: pd.Series, x_label: str, log: bool = False) -> Figure:
    """A panel for each array size and titled family. Text gets markers without lines.

    One value makes no axis, so the estimators then stand in rows.
    """
    if x.nunique() == 1:
        return families(data, styles)
    panels = data.assign(x=x).groupby(["antennas", *{"family_title"} & set(data)], sort=False)
    count = data["family_title"].nunique() if "family_title" in data else 1
    columns = layout.fitting(data, count if 1 < count <= 4 else 2 if len(panels) == 4 else 3)
    figure, all_axes = _error_panels(
        data, len(panels), columns, 2.6 if len(panels) <= columns else 2.0, x_label
    )
    joined = pd.api.types.is_numeric_dtype(x)
    for axes, ((antennas, *family), rows) in zip(all_axes, panels, strict=True):
        axes.set_title(layout.plain(", ".join([*family, f"M = {antennas}"]), 100 / max(columns, 2)))
        if not joined:
            places, values = pd.factorize(rows["x"])
            scales.side_by_side(axes, rows, styles, places)
            room = 90 / min(max(columns, 2), max(len(panels), 2)) / len(values)
            axes.set_xticks(range(len(values)), [layout.plain(value, max(room, 6)) for value in values])
            axes.set_xlim(-0.5, len(values) - 0.5)
            for place in range(1, len(values)):
                axes.axvline(place - 0.5, color="0.6", linewidth=0.5)
            continue
        values = sorted(set(rows["x"]))
        axes.set_xscale("log" if log else "linear")
        for label, curve in rows.groupby("estimator", sort=False):
            if not styles[label].marker:  # a bound has a gap where it does not exist
                curve = curve.merge(pd.DataFrame({"x": values}), how="right")
            curve = curve.sort_values("x")
            scales.means_with_intervals(
                axes, curve["x"], curve, styles[label], markevery=1 + len(values) // 10
            )
        scales.value_ticks(axes.xaxis, values, values)
    layout.legend_below(figure, data, styles, lines=joined)
    return figure


def _error_panels(
    data: pd.DataFrame, count: int, columns: int, height: float, x_label: str
) -> tuple[Figure, list[Axes]]:
    """Labelled panels that share one axis of the mean error."""
    figure, all_axes = layout.panels(data, count, columns, height, sharey=True)
    scales.fit_to_means(all_axes, "y", data)
    inches = figure.get_figheight() / math.ceil(count / columns) - 0.3
    layout.label_axes(all_axes, x_label, layout.mean_label(data, inches))
    return figure, all_axes


def error_vs_p0(data: pd.DataFrame, styles: Styles) -> Figure:
    if data["p0"].nunique() == 1:
        return error_vs_ratio(data, styles)
    groups, ratios = data.groupby(["antennas", "ratio"]), data["ratio"].nunique()
    columns = ratios if ratios > 1 else 2
    figure, all_axes = _error_panels(data, len(groups), columns, 1.8, "Widest pulse $p_0$ (cells)")
    values = sorted(set(data["p0"].dropna()))
    places = np.log2(values)
    span = max(np.ptp(places), 2.0)
    for axes, ((antennas, ratio), rows) in zip(all_axes, groups, strict=True):
        swept, others = rows[rows["p0"].notna()].sort_values("p0"), rows[rows["p0"].isna()]
        for _, series in swept.groupby("series" if "series" in swept else "method"):
            axes.plot(np.log2(series["p0"]), series["mean"], color="0.6")
        for label, row in swept.groupby("estimator"):
            scales.means_with_intervals(axes, np.log2(row["p0"]), row, styles[label], ls="")
        divide = places[-1] + 0.12 * span
        if (paper := np.log2(rows["paper_p0"].iloc[0])) < divide:
            axes.axvline(paper, color="0.3", linestyle=":", linewidth=0.7)
        if len(others):
            axes.axvspan(divide, divide + 0.8 * span, color="0.95", linewidth=0, zorder=0)
            scales.side_by_side(axes, others, styles, divide + 0.4 * span, 0.72 * span)
        axes.set_xlim(places[0] - 0.12 * span, divide + 0.8 * span * bool(len(others)))
        axes.set_title(f"$M$ = {antennas}, $T/M$ = {ratio:g}")
        scales.value_ticks(axes.xaxis, list(places), values, most=7)
    layout.legend_below(figure, data, styles, lines=False)
    return figure


def error_vs_time(data: pd.DataFrame, styles: Styles) -> Figure:
    if data["seconds"].isna().all():
        return families(data, styles)
    count = data["antennas"].nunique()
    figure, all_axes = _error_panels(
        data, count, layout.fitting(data, 2 if count == 4 else 3), 2.3, "Mean time of an estimate (ms)"
    )
    timed = data[[bool(styles[label].marker) for label in data["estimator"]]]
    for axes, rows in layout.by_antennas(all_axes, data):
        scales.fit_axis(axes, "x", 1e3 * timed["seconds"])
        for label, row in rows.groupby("estimator", sort=False):
            if styles[label].marker:
                scales.means_with_intervals(axes, 1e3 * row["seconds"], row, styles[label], ls="")
            else:
                axes.axhline(row["mean"].item(), **styles[label].keywords())
    layout.legend_below(figure, data, styles, lines=False)
    return figure


def training(data: pd.DataFrame, styles: Styles) -> Figure:
    figure, all_axes = layout.panels(data, 2, 1, 1.45, sharex=True)
    colours = {label.partition("[")[0]: style.colour for label, style in styles.items()}
    columns = {"train_loss": "Training loss", "validation_l1": r"Validation $\ell_1$ error"}
    curves = data.groupby(["antennas", *{"method"} & set(data)])
    for axes, (column, title) in zip(all_axes, columns.items(), strict=True):
        scales.fit_axis(axes, "x", data["step"])
        scales.fit_axis(axes, "y", data[column])
        lines = itertools.cycle(["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))])
        for ((antennas, *method), curve), line in zip(curves, lines, strict=False):
            colour, marker = colours.get("".join(method), "0.2"), "." if len(curve) < 10 else ""
            axes.plot(
                curve["step"], curve[column], label=f"$M$ = {antennas}", c=colour, ls=line, marker=marker
            )
        axes.set_ylabel(title)
    all_axes[-1].set_xlabel("Training step")
    figure.legend(*all_axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
