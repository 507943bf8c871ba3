"""Panels, legends and labels that stay legible for any number of estimators and grid points."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from asfest.report.appearance import COLUMN_INCHES, PAGE_INCHES
from asfest.report.figures.style import Style
from asfest.report.text import MATH

Styles = Mapping[str, Style]

RATIO_LABEL = "Snapshots per antenna, $T/M$"
SNR_LABEL = "SNR (dB)"
CHARACTERS_AN_INCH = 17
LINE_INCHES = 0.11
PANELS_INCHES = 7.2  # the height that leaves a page room for a legend and a caption


def chosen_inches(data: pd.DataFrame) -> float | None:
    """The width that the user chose for a figure, if any."""
    return float(data["inches"].iloc[0]) if "inches" in data else None


def fitting(data: pd.DataFrame, columns: int) -> int:
    """How many panels stand side by side, if `columns` do on a page."""
    return max(1, min(columns, int(columns * (chosen_inches(data) or PAGE_INCHES) / PAGE_INCHES + 0.1)))


def panels(
    data: pd.DataFrame,
    count: int,
    columns: int,
    panel_height: float,
    wide: bool | None = None,
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """`count` panels in rows of at most `columns`. One panel is a column wide, and more are a page wide."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = chosen_inches(data) or (PAGE_INCHES if (columns > 1 if wide is None else wide) else COLUMN_INCHES)
    height = np.clip(PANELS_INCHES, 0.7 * rows * panel_height, rows * panel_height)
    figure = Figure(figsize=(width, height + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for place in range(count, len(axes)):
        axes[place].remove()
        axes[place - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def by_antennas(figure_axes: Sequence[Axes], data: pd.DataFrame) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Give each array size its panel, with a title."""
    for axes, (antennas, rows) in zip(figure_axes, data.groupby("antennas"), strict=True):
        axes.set_title(f"$M$ = {antennas}")
        yield axes, rows


def label_axes(figure_axes: Iterable[Axes], x: str, y: str) -> None:
    """Label x under the lowest panel of each column, and y beside the first of each row."""
    lowest = {}
    for axes in figure_axes:
        if (place := axes.get_subplotspec()) is not None:
            lowest[place.colspan.start] = axes
            axes.set_ylabel(y if place.is_first_col() else "")
    for axes in lowest.values():
        axes.set_xlabel(x)


def plain(text: str, width: float = math.inf) -> str:
    """Any text, a user's too, wrapped to about `width` characters and safe for matplotlib."""
    if len(text) > width:  # so that it breaks between options, not inside one
        text = re.sub(r"(?<=,)(?=\S)|(?<=\S)(?=\[)", " ", text).replace(" = ", "\0=\0")
        text = textwrap.fill(text, int(width), break_on_hyphens=False).replace("\0", " ")
    text = text.replace("$", r"\$")
    for symbol, formula in MATH.items():
        text = text.replace(symbol, formula)
    return text


def metric_of(data: pd.DataFrame) -> str:
    return str(data["metric"].iloc[0]) if "metric" in data else "l1"


def metric_title(data: pd.DataFrame) -> str:
    """What the means in `data` are of. A table that does not say holds the ℓ₁ error."""
    return str(data["metric_title"].iloc[0]) if "metric_title" in data else "ℓ₁ error"


def mean_label(data: pd.DataFrame, inches: float) -> str:
    """The label of an axis of the mean error that is about so long."""
    return plain(f"Mean {metric_title(data)}", CHARACTERS_AN_INCH * inches)


def names(data: pd.DataFrame, styles: Styles, width: int = 26) -> dict[str, str]:
    """The text for each estimator in `data`, with its failed trials, wrapped and safe for matplotlib."""
    failed = data.groupby("estimator")["failed"].sum() if "failed" in data else {}
    present = set(data["estimator"])
    texts = {}
    for label in filter(present.__contains__, styles):
        count = f" ({failed[label]:,.0f} failed)" if failed.get(label) else ""
        texts[label] = plain(styles[label].name + count, width)
    return texts


def series_styles(data: pd.DataFrame, styles: Styles) -> dict[str, Style]:
    """One style for all the settings of each series: that of its middle one."""
    chosen = {}
    for series, labels in data.groupby("series", sort=False)["estimator"].unique().items():
        chosen[series] = replace(styles[labels[len(labels) // 2]], name=series)
    return chosen


def handles(labels: Iterable[str], styles: Styles, lines: bool = True) -> list[Line2D]:
    """Legend entries. A reference has no marker, so it keeps its line."""
    chosen = [styles[label] for label in labels]
    return [Line2D([], [], **s.keywords(ls=s.line if lines or not s.marker else "")) for s in chosen]


def legend_below(figure: Figure, data: pd.DataFrame, styles: Styles, lines: bool = True) -> None:
    """Add a legend of as many columns as fit, and make the figure taller by its height."""
    texts = names(data, styles)
    entries = handles(texts, styles, lines)
    longest = sorted(max(map(len, re.sub(r"\\ell|[$_]", "", text).splitlines())) for text in texts.values())
    room = figure.get_figwidth() / (0.4 + longest[len(longest) // 2] / 22)  # to spare most of the tries
    for columns in range(min(len(texts), 7, max(int(room), 1)), 0, -1):
        legend = figure.legend(entries, texts.values(), loc="outside lower center", ncols=columns)
        box = legend.get_window_extent()
        if box.width < 0.98 * figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
