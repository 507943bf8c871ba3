"""Figures of ASFs themselves: estimates of the example, and two ASFs that an array cannot tell apart."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from asfest.report.figures import layout
from asfest.report.figures.layout import Styles

ANGLE_LABEL = r"$\xi = \sin\theta$"
XI_AXIS = {"xticks": [-1, -0.5, 0, 0.5, 1], "xticklabels": ["−1", "−0.5", "0", "0.5", "1"], "xlim": (-1, 1)}
AZIMUTH_AXIS = {"xticks": range(-180, 181, 90), "xlim": (-180, 180)}
TRUTH_COLOUR = "0.82"
MAP_RANGE_DB = 30


def comparison(data: pd.DataFrame, styles: Styles) -> Figure:
    if "eta" in data:
        return power_maps(data, styles)
    groups, by_xi = data.groupby(["row", "ratio"]), "xi" in data
    x = "xi" if by_xi else "azimuth_deg"
    columns = data["ratio"].nunique()
    figure, all_axes = layout.panels(data, len(groups), columns, 1.1, sharex=True, sharey="row")
    for place, (axes, ((row, ratio), rows)) in enumerate(zip(all_axes, groups, strict=True)):
        for label, curve in rows.groupby("estimator", sort=False):
            density = curve["density"].to_numpy()
            look = styles[label].keywords(
                lw=0.7 * styles[label].weight, markevery=[int(np.nan_to_num(density).argmax())]
            )
            axes.plot(curve[x], density, **look)
        axes.fill_between(curve[x], curve["true_density"], step="mid", color=TRUTH_COLOUR, linewidth=0)
        axes.set(**(XI_AXIS if by_xi else AZIMUTH_AXIS))
        if place < columns:
            axes.set_title(f"$T/M$ = {ratio:g}")
        if place % columns == columns - 1:
            whole_row = data[data["row"] == row]
            estimates = whole_row.drop_duplicates(["estimator", "ratio"])
            names = layout.names(estimates.assign(failed=estimates["density"].isna()), styles, width=20)
            entries = [Patch(color=TRUTH_COLOUR), *layout.handles(names, styles)]
            axes.legend(entries, ["True ASF", *names.values()], loc="center left", bbox_to_anchor=(1, 0.5))
            axes.set_ylim(0, 1.08 * whole_row[["density", "true_density"]].max(axis=None))
    labels = (ANGLE_LABEL, r"$\gamma(\xi)$") if by_xi else ("Azimuth (degrees)", "Power per degree")
    layout.label_axes(all_axes, *labels)
    return figure


def power_maps(data: pd.DataFrame, styles: Styles) -> Figure:
    """Heat maps of the truth and of each estimate over ξ and either η or the delay."""
    y, *labels = ("eta", r"$\xi$", r"$\eta$") if "eta" in data else ("delay_us", ANGLE_LABEL, "Delay (µs)")
    cells = data.set_index(["estimator", y, "xi"]).sort_index()
    estimates = data.drop_duplicates("estimator")
    names = layout.names(estimates.assign(failed=estimates["share"].isna()), styles)
    truth = cells.loc[next(iter(names)), "true_share"]
    maps = [("Truth", truth), *((name, cells.loc[label, "share"]) for label, name in names.items())]
    columns = layout.fitting(data, 4 if len(maps) in (4, 7, 8) else 3)
    figure, all_axes = layout.panels(
        data, len(maps), columns, 1.45 if y == "eta" else 1.8, sharex=True, sharey=True
    )
    for axes, (title, shares) in zip(all_axes, maps, strict=True):
        table = 10 * np.log10((shares / truth.max()).clip(lower=1e-30)).unstack()
        look: dict[str, Any] = {"cmap": "magma_r", "vmin": -MAP_RANGE_DB, "vmax": 0, "rasterized": True}
        mesh = axes.pcolormesh(table.columns, table.index, table.to_numpy(), **look)
        axes.set(title=title, **XI_AXIS)
    layout.label_axes(all_axes, *labels)
    figure.colorbar(mesh, ax=all_axes, label="Power in a cell (dB)", aspect=30, pad=0.015)
    return figure


def own_grids(data: pd.DataFrame, styles: Styles) -> Figure:
    rows, columns = list(data["series"].unique()), sorted(set(data["cells"]))
    figure, all_axes = layout.panels(
        data, len(rows) * len(columns), len(columns), 1.25, sharex=True, sharey=True
    )
    antennas, series_styles = data["antennas"].iloc[0], layout.series_styles(data, styles)
    for (series, cells), steps in data.drop_duplicates(["series", "cells", "xi"]).groupby(
        ["series", "cells"]
    ):
        axes = all_axes[rows.index(series) * len(columns) + columns.index(cells)]
        axes.fill_between(steps["xi"], steps["true_density"], step="post", color=TRUTH_COLOUR, linewidth=0)
        axes.step(steps["xi"], steps["density"], where="post", color=series_styles[series].colour, lw=0.7)
        marks = [f"p₀ = {p0:g}" for p0 in steps["p0"].dropna()[:1]]
        if steps["density"].isna().all():
            marks.append("failed")
        axes.text(
            0.03, 0.95, layout.plain(", ".join([series, *marks]), 24), transform=axes.transAxes, va="top"
        )
    for axes, cells in zip(all_axes, columns, strict=False):
        axes.set_title(f"$G$ = {cells}, $G/M$ = {cells / antennas:.3g}")
    top = 1.08 * data[["density", "true_density"]].max(axis=None)
    all_axes[0].set(xlim=(data["xi"].min(), data["xi"].max()), ylim=(0, top))
    layout.label_axes(all_axes, ANGLE_LABEL, r"$\gamma(\xi)$")
    return figure


def ambiguity(data: pd.DataFrame, styles: Styles) -> Figure:
    figure, (above, below) = layout.panels(data, 2, 1, 1.35)
    looks = {"flat": ("#0072B2", 1.6), "spiky": ("#D55E00", 0.7)}
    for (asf, quantity), rows in data.groupby(["asf", "quantity"]):
        axes = above if quantity == "density" else below
        colour, width = looks[asf]
        axes.plot(rows["x"], rows["value"], label=f"{asf.capitalize()} ASF", color=colour, linewidth=width)
    antennas = data["antennas"].iloc[0]
    below.axvspan(0, antennas - 1, color="0.92", linewidth=0, zorder=0, label=f"Seen by $M$ = {antennas}")
    above.set(xlabel=ANGLE_LABEL, ylabel=r"$\gamma(\xi)$", ylim=(0, None), xmargin=0)
    below.set(xlabel="Lag $r$", ylabel=r"$|\sigma_r|$", ylim=(0, 1.05), xmargin=0)
    figure.legend(*below.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
