"""Axes that suit any metric, and means with their intervals on them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from asfest.report.figures.layout import Styles, metric_of
from asfest.report.figures.style import Style
from asfest.report.results.decibels import SHOWN_IN_DB, is_in_db
from asfest.report.text import number

MOST_TICKS = 9
WIDEST_RANGE = 1e8  # beyond that, the least value is a zero with rounding error
LIKE_ZERO = 0.04  # of a linear axis: a marker's height


def suits_log(values: Any, metric: str = "") -> bool:
    """Whether a logarithmic scale shows all the finite ones of `values`, and a linear one would not do.

    Values in dB are logarithms already. They get a second one only if half of them would look like zero.
    """
    values = np.asarray(values, dtype=float)
    finite = values[np.isfinite(values)]
    if is_in_db(metric) and not (finite.size and np.median(finite) < LIKE_ZERO * finite.max()):
        return False
    return bool(np.all(finite > finite.max(initial=0) / WIDEST_RANGE))


def log_limits(values: Any) -> tuple[float, float]:
    """A range that holds every positive value with a margin, even if there is one or none."""
    values = np.asarray(values, dtype=float)
    positive = values[np.isfinite(values) & (values > 0)]
    low, high = (positive.min(), positive.max()) if positive.size else (0.1, 1.0)
    margin = max((high / low) ** 0.06, math.sqrt(3 * low / high))
    return low / margin, high * margin


def linear_limits(values: Any, zero: bool = True) -> tuple[float, float]:
    """A range that holds every finite value, and zero if asked, with a margin."""
    values = np.asarray(values, dtype=float)
    values = np.append(values, 0) if zero or not np.isfinite(values).any() else values
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.06 * (high - low) or 1
    return low - margin, high + margin


def fit_axis(axes: Axes, which: str, values: Any, reach: Any = None, metric: str = "") -> None:
    """Fit the "x" or "y" axis to `values`, on a logarithmic scale if that suits them.

    It also takes in `reach`, such as the ends of their intervals.
    """
    shown = values if reach is None else reach
    if suits_log(values, metric):
        low, high = log_limits(shown)
        axes.set(**{f"{which}lim": (low, high)})
        axes.set(**{f"{which}scale": "log"})
        log_ticks(getattr(axes, f"{which}axis"), low, high)
    else:
        axes.set(**{f"{which}lim": linear_limits(shown, zero=metric not in SHOWN_IN_DB)})
    axes.grid(True, axis=which)  # type: ignore[arg-type]


def fit_to_means(all_axes: Sequence[Axes], which: str, data: pd.DataFrame) -> None:
    """Fit an axis that the panels share to the means in `data` and their intervals."""
    mean, low, high = data["mean"], data["ci_low"], data["ci_high"]
    if data.get(
        "higher_is_better", np.array(False)
    ).any():  # a rate or a share: differences count, not factors
        all_axes[0].set(**{f"{which}lim": linear_limits([mean, low, high], zero=False)})
    else:
        if suits_log(mean, metric_of(data)):  # the intervals of a few trials would squash the means
            low, high = low.clip(lower=mean / 2), high.clip(upper=mean * 2)
        fit_axis(all_axes[0], which, mean, [mean, low, high], metric_of(data))
    for axes in all_axes:
        axes.grid(True, axis=which)  # type: ignore[arg-type]


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Several ticks a decade over a short range, and at the decades over a long one."""
    axis.set_minor_locator(ticker.NullLocator())
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high / low < 1000:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low > 8 else (1, 1.5, 2, 3, 5, 7)))
    if low > 1e-4 and high < 1e5:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    elif high / low < 1000:
        axis.set_major_formatter(ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))


def value_ticks(axis: Axis, places: Sequence[float], values: Sequence[float], most: int = MOST_TICKS) -> None:
    """Tick the study's own grid values, thinned to at most `most`."""
    step = math.ceil(len(values) / most)
    axis.set_ticks(places[::step], [number(value, "g") for value in values[::step]])
    axis.set_minor_locator(ticker.NullLocator())


def means_with_intervals(
    axes: Axes, places: Any, rows: pd.DataFrame, style: Style, across: bool = False, **changes: Any
) -> None:
    """Draw the means of `rows` at `places`, each with a bar over its interval. `across` puts them along x."""
    places, (mean, low, high) = (
        np.asarray(places, float),
        (rows[c].to_numpy() for c in ("mean", "ci_low", "ci_high")),
    )
    if (axes.get_xscale() if across else axes.get_yscale()) == "log":
        low = np.maximum(low, 1e-30)  # an interval can reach below zero, where that axis ends
    order = slice(None, None, -1 if across else 1)
    if style.marker:  # a limit's intervals would hide those of the estimators near it
        (axes.hlines if across else axes.vlines)(places, low, high, color=style.colour, linewidth=0.6)
    axes.plot(*(places, mean)[order], **style.keywords(**changes))


def side_by_side(
    axes: Axes, rows: pd.DataFrame, styles: Styles, centres: Any, width: float = 0.84, across: bool = False
) -> None:
    """One marker an estimator, spread round the centre of each row, over the references' lines."""
    rows = rows.assign(centre=centres)
    marked = [label for label in styles if styles[label].marker and label in set(rows["estimator"])]
    for label, own in rows.groupby("estimator", sort=False):
        centre = own["centre"].to_numpy(float)
        if label in marked:
            places = centre + width * ((marked.index(label) + 0.5) / len(marked) - 0.5)
            means_with_intervals(axes, places, own, styles[label], across, ls="")
        else:
            line = (
                (centre[:, None] + [-width / 2, width / 2, np.nan]).ravel(),
                own["mean"].to_numpy().repeat(3),
            )
            axes.plot(*line[:: -1 if across else 1], **styles[label].keywords(zorder=1.9))
