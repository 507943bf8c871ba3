"""Figures with a named row for each condition, family or estimator, so that long names have room."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asfest.report.figures import layout, scales
from asfest.report.figures.layout import LINE_INCHES, Styles
from asfest.report.text import gain_text, number

LOSING_GROUND, LOSING_TEXT = "#FBE9DD", "#A33A00"
ROUND_SHARES = (
    *(sign * digit * 10.0**power for sign in (1, -1) for digit in (1, 2, 5) for power in range(-4, 0)),
    *(0.3, 0.75, 0.9, 0.99, 0.999, -0.3, -1, -2, -4, -10, -100, -1000),
)


def gain(data: pd.DataFrame, styles: Styles) -> Figure:
    unit, leader = data["unit"].iloc[0], styles[data.loc[data["leader"], "estimator"].iloc[0]].name
    ends = data[["gain", "ci_low", "ci_high"]].set_axis(["mean", "ci_low", "ci_high"], axis=1)
    data = data.assign(**(_stretched(ends) if unit == "share" else ends))
    data["place"] = data.groupby(["axis", "condition"], sort=False).ngroup()
    conditions, settings = data.drop_duplicates("place"), data["estimator"].nunique()
    names = [layout.plain(text, 46) for text in conditions["condition"]]
    notes = {
        row.Index: layout.plain(f"{gain_text(row.gain, unit)} over {styles[row.rival].name}", 32)
        for row in data[data["leader"] & data["gain"].notna()].itertuples()
    }
    figure, all_axes = _panels(data, names, [*notes.values()], max(0.2, 0.06 * settings), 2, wide=True)
    _gain_axis(all_axes[0], data, unit)
    for axes, rows in layout.by_antennas(all_axes, data):
        axes.set_title(layout.plain(f"{leader}, M = {rows['antennas'].iloc[0]}", 50))
        axes.axvspan(axes.get_xlim()[0], 0, color=LOSING_GROUND, linewidth=0, zorder=0)
        axes.axvline(0, color="0.2", linewidth=0.6)
        axes.grid(True, axis="x")
        scales.side_by_side(axes, rows, styles, rows["place"], across=True)
        _rules(axes, conditions.drop_duplicates("axis")["place"][1:])
        for row in rows[rows.index.isin(notes)].itertuples():
            colour, beside = LOSING_TEXT if row.outcome == "loses" else "black", axes.get_yaxis_transform()
            axes.text(1.02, row.place, notes[row.Index], transform=beside, size=7, va="center", color=colour)
    label = f"Gain in the {layout.metric_title(data)} over the strongest rival"
    layout.label_axes(all_axes, layout.plain(label, 90 if len(all_axes) == 1 else 36), "")
    if settings > 1:
        layout.legend_below(figure, data.drop(columns="failed"), styles, lines=False)
    return figure


def _stretched(share: Any) -> Any:
    """A share saved as the logarithm of the errors' ratio, on which a large loss squashes no gain."""
    return -np.log1p(-np.minimum(share, 1 - 1e-9))


def _gain_axis(axes: Axes, data: pd.DataFrame, unit: str) -> None:
    """Show both sides of zero. The intervals of a few trials are cut off."""
    values = data[["mean", "ci_low", "ci_high"]].to_numpy(float)
    reach = max(3 * np.nanmax(np.append(np.abs(values[:, 0]), 0)), 0.5 * (unit == "share")) or np.inf
    low, high = scales.linear_limits(values.clip(-reach, reach))
    low, high = min(low, -0.12 * high), max(high, -0.12 * low)
    axes.set_xlim(low, high)
    if unit == "share":
        ticks = [0.0]
        for share in sorted(ROUND_SHARES, key=abs):
            spaced = np.abs(_stretched(np.array(ticks)) - _stretched(share)).min() > (high - low) / 6.5
            ticks += [share] * bool(spaced and low < _stretched(share) < high)
        labels = [number(100 * share, "+g" if share else "g") + "%" for share in ticks]
        axes.set_xticks(_stretched(np.array(ticks)), labels)


def _rules(axes: Axes, places: Iterable[int]) -> None:
    """A line above each of these rows."""
    axes.hlines([at - 0.5 for at in places], 0, 1, "0.6", lw=0.5, transform=axes.get_yaxis_transform())


def families(data: pd.DataFrame, styles: Styles) -> Figure:
    if data["family"].nunique() == 1:
        return _estimators(data, styles)
    data = data.assign(place=pd.factorize(data["family"])[0])
    titles = data.drop_duplicates("place")["family_title" if "family_title" in data else "family"]
    spread = 0.06 * data["estimator"].nunique() + 0.1
    names = [layout.plain(title, 30) for title in titles]
    height = max(min(spread, 4.5 / len(names)), 0.6 / len(names))
    figure, all_axes = _panels(data, names, [], height, wide=titles.map(len).max() > 14 or None)
    scales.fit_to_means(all_axes, "x", data)
    for axes, rows in layout.by_antennas(all_axes, data):
        scales.side_by_side(axes, rows, styles, rows["place"], across=True)
        _rules(axes, range(1, len(names)))
    layout.label_axes(all_axes, layout.mean_label(data, 2.2), "")
    layout.legend_below(figure, data, styles, lines=False)
    return figure


def _estimators(data: pd.DataFrame, styles: Styles) -> Figure:
    """The mean of each at one point."""
    names = layout.names(data, styles)
    figure, all_axes = _panels(data, list(names.values()), [], 0.15)
    scales.fit_to_means(all_axes, "x", data)
    for axes, rows in layout.by_antennas(all_axes, data):
        for label, row in rows.groupby("estimator", sort=False):
            style, place = styles[label], [list(names).index(label)] * len(row)
            scales.means_with_intervals(axes, place, row, style, True, ls="", marker=style.marker or "|")
    layout.label_axes(all_axes, layout.mean_label(data, 2.2), "")
    return figure


def error_distribution(data: pd.DataFrame, styles: Styles) -> Figure:
    names = layout.names(data, styles)
    figure, all_axes = _panels(data, list(names.values()), [], 0.15)
    for axes, rows in layout.by_antennas(all_axes, data):
        scales.fit_axis(axes, "x", data[["q05", "q99"]], metric=layout.metric_of(data))
        for row in rows.itertuples():
            style, place = styles[row.estimator], list(names).index(row.estimator)
            axes.plot([row.q05, row.q95], [place, place], color=style.colour, linewidth=0.7)
            axes.hlines(place, row.q25, row.q75, color=style.colour, linewidth=6, alpha=0.35)
            axes.plot(row.q50, place, **style.keywords(ls="", marker=style.marker or "|"))
            axes.plot(row.q99, place, color=style.colour, marker=".", markersize=2)
            if not style.marker:
                axes.axvline(row.q50, **style.keywords(lw=0.6))
    layout.label_axes(all_axes, layout.plain(f"One trial's {layout.metric_title(data)}", 36), "")
    return figure


def _panels(
    data: pd.DataFrame,
    names: Sequence[str],
    notes: Sequence[str],
    row_inches: float,
    columns: int = 3,
    wide: bool | None = None,
) -> tuple[Figure, list[Axes]]:
    """A panel for each array size, with `names` down its side. A row also has room for one of `notes`."""
    lines = max(text.count("\n") for text in [*names, *notes]) + 1
    height = max(row_inches, 0.04 + LINE_INCHES * lines) * len(names) + 0.4
    count = data["antennas"].nunique()
    figure, all_axes = layout.panels(
        data,
        count,
        layout.fitting(data, 2 if count == 4 else columns),
        height,
        wide,
        sharex=True,
        sharey=True,
    )
    all_axes[0].set_yticks(range(len(names)), names, linespacing=1.0)
    all_axes[0].set_ylim(len(names) - 0.5, -0.5)
    return figure, all_axes
