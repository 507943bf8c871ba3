"""Figures with a panel for each estimator: heat maps and cluster counts."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from asfest.report.figures import curves, layout, scales
from asfest.report.figures.layout import RATIO_LABEL, SNR_LABEL, Styles
from asfest.report.text import number

MOST_ANNOTATED = 6  # cells a side; beyond that the numbers would overlap


def heatmap(data: pd.DataFrame, styles: Styles) -> Figure:
    if data["snr_db"].nunique() == 1:
        return curves.error_vs_ratio(data, styles)
    if data["ratio"].nunique() == 1:
        return curves.error_vs_snr(data, styles)
    log = scales.suits_log(data["mean"], layout.metric_of(data))
    low, high = (scales.log_limits if log else scales.linear_limits)(data["mean"])
    norm = (LogNorm if log else Normalize)(low, high)
    figure, panels = _estimator_panels(data, styles, data["snr_db"].nunique())
    for label, axes in panels.items():
        table = data[data["estimator"] == label].pivot(index="snr_db", columns="ratio", values="mean")
        table = table.reindex(index=np.unique(data["snr_db"]), columns=np.unique(data["ratio"]))
        mesh = _tiles(axes, table, table.map(_two_digits), norm, "viridis_r")
        room = MOST_ANNOTATED if table.shape[1] <= MOST_ANNOTATED else 4
        scales.value_ticks(axes.xaxis, range(table.shape[1]), list(table.columns), room)
        scales.value_ticks(axes.yaxis, range(table.shape[0]), list(table.index), MOST_ANNOTATED)
    title = layout.mean_label(data, figure.get_figheight() - 0.5)
    bar = figure.colorbar(mesh, ax=list(panels.values()), label=title, aspect=30, pad=0.015)
    if log:
        scales.log_ticks(bar.ax.yaxis, low, high)
    figure.supxlabel(RATIO_LABEL)
    figure.supylabel(SNR_LABEL)
    return figure


def cluster_confusion(data: pd.DataFrame, styles: Styles) -> Figure:
    figure, panels = _estimator_panels(data, styles, data["true_clusters"].nunique())
    for label, axes in panels.items():
        rows = data[data["estimator"] == label]
        counts = rows.pivot(index="true_clusters", columns="clusters", values="count")
        percent = 100 * counts.div(counts.sum(axis=1), axis=0)
        texts = percent.map(lambda value: f"{value:.0f}" if value >= 0.5 else "")
        mesh = _tiles(axes, percent, texts, Normalize(0, 100), "Blues")
        estimated = [*map(str, counts.columns[:-1]), f"{counts.columns[-1]}+"]
        step = 1 + len(estimated) // 9
        axes.set_xticks(range(len(estimated))[::-step], estimated[::-step])
        scales.value_ticks(axes.yaxis, range(len(counts)), list(counts.index), MOST_ANNOTATED)
        for row, column in zip(*np.nonzero(np.equal.outer([*counts.index], [*counts.columns])), strict=True):
            x, y = column + np.array([-1, 1, 1, -1, -1]) / 2, row + np.array([-1, -1, 1, 1, -1]) / 2
            axes.plot(x, y, color="black", linewidth=0.5, scalex=False, scaley=False)
    figure.colorbar(mesh, ax=list(panels.values()), label="Share of the row (%)", aspect=30, pad=0.015)
    figure.supxlabel("Clusters in the estimate")
    figure.supylabel("True clusters")
    return figure


def _estimator_panels(data: pd.DataFrame, styles: Styles, rows: int) -> tuple[Figure, dict[str, Axes]]:
    titles = layout.names(data, styles, width=19)
    title_lines = max(title.count("\n") for title in titles.values()) + 1
    height = np.clip(0.17 * rows, 0.6, 1.2) + 0.12 * title_lines + 0.12
    columns = math.ceil(len(titles) / math.ceil(len(titles) / layout.fitting(data, 6)))  # in even rows
    height += 0.3 * (len(titles) == columns)
    figure, all_axes = layout.panels(data, len(titles), columns, height, len(titles) > 2)
    for place, (axes, title) in enumerate(zip(all_axes, titles.values(), strict=True)):
        axes.set_title(title, fontsize=7.5)
        axes.tick_params(length=0, labelleft=place % columns == 0, labelbottom=place + columns >= len(titles))
    return figure, dict(zip(titles, all_axes, strict=True))


def _tiles(axes: Axes, table: pd.DataFrame, texts: pd.DataFrame, norm: Normalize, colours: str) -> QuadMesh:
    values = table.to_numpy(dtype=float)
    edges = [np.arange(length + 1) - 0.5 for length in values.shape[::-1]]
    mesh = axes.pcolormesh(*edges, values, norm=norm, cmap=colours)
    if max(values.shape) <= MOST_ANNOTATED:
        dark = np.ma.filled(norm(values.ravel()) > 0.55, False).reshape(values.shape)
        for (row, column), text in np.ndenumerate(texts.to_numpy()):
            colour = "white" if dark[row, column] else "black"
            axes.text(column, row, text, color=colour, size=6, ha="center", va="center", in_layout=False)
    return mesh


def _two_digits(value: float) -> str:
    if np.isnan(value):
        return "–"
    decimals = sum(abs(value) < limit for limit in (9.95, 0.995, 0.0995, 0.00095))
    return number(value, f"z.{decimals}f").replace("0.", ".") if value else "0"
