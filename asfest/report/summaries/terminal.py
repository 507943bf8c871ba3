"""A study's results in a few rows for the terminal. It reads summary.nc alone, and loads quickly."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from asfest.provenance import check_format
from asfest.report.results.decibels import SHOWN_IN_DB, decibels
from asfest.report.results.outline import Outline
from asfest.report.text import SMOKE_NOTE, listing, significant

MOST_ROWS = 15
MOST_COLUMNS = 4


class Brief(NamedTuple):
    """Plain text throughout, some of it the user's."""

    caption: str
    header: list[str]
    rows: list[list[str]]


def brief(folder: Path) -> Brief:
    """The mean headline metric of the user's estimators and then of the best, at a few points."""
    with netCDF4.Dataset(folder / "summary.nc") as file:
        check_format(file.__dict__, folder / "summary.nc")
        file.set_auto_mask(False)
        outline = Outline.stored(file.__dict__, lambda name: file[name][:].tolist())
        held = {**outline.point, "antennas": outline.headline_antennas}
        axis, titles = _columns(outline, held)
        for metric in outline.headline_candidates:
            places = [{**held, axis: value, "metric": metric} for value in titles]
            means, failed = (np.array([_read(file, v, at) for at in places]).T for v in ("mean", "failed"))
            if not np.isnan(means).all() or failed.any():
                break
        labels = [outline.estimators[text] for text in file["estimator"][:].tolist()]

    means = decibels(means) if metric in SHOWN_IN_DB else means
    leading = outline.sign(metric) * means[:, list(titles).index(held[axis])]
    order = np.lexsort((leading, failed.any(axis=1), np.array([label.limit for label in labels]))).tolist()
    order = [row for row in order if failed[row].any() or not np.isnan(means[row]).all()]
    kept = sorted(order, key=lambda row: not labels[row].own)[:MOST_ROWS]
    rows = [[labels[row].shown(), *map(_cell, means[row], failed[row])] for row in kept]
    del held[axis]
    caption = f"Mean {outline.metric_title(metric)} ({', '.join(outline.place(**held))})."
    if len(kept) < len(order):
        caption += f" The report has all {len(order)} rows."
    if math.prod(len(outline.values(name)) for name in outline.varied) > len(titles):
        caption += " summary.csv has every point."
    if lacking := [label.shown() for row, label in enumerate(labels) if row not in order]:
        caption += f" The report has other metrics for {listing(lacking)}."
    return Brief(f"{SMOKE_NOTE} " * outline.config["smoke"] + caption, ["Estimator", *titles.values()], rows)


def _columns(outline: Outline, held: dict[str, Any]) -> tuple[str, dict[Any, str]]:
    """The axis along the columns, and their values with a title each. The report's own point is one."""
    axes = [axis for axis in outline.varied if axis != "family" and outline.place(**{axis: held[axis]})]
    families = outline.first_settings if axes or len(outline.first_settings) > 1 else list(outline.families)
    if len(families) > 1:
        families = sorted(families, key=held["family"].__ne__)[:MOST_COLUMNS]
        return "family", {text: outline.families[text].shown() for text in families}
    axis = next(iter(axes), "antennas")
    values = sorted(outline.values(axis), key=lambda value: abs(value - held[axis]))[:MOST_COLUMNS]
    return axis, {value: "".join(outline.place(**{axis: value})) for value in sorted(values)}


def _read(file: netCDF4.Dataset, name: str, where: dict[str, Any]) -> np.ndarray:
    """A statistic of every estimator at one point."""
    index = [
        file[axis][:].tolist().index(where[axis]) if axis in where else slice(None)
        for axis in file[name].dimensions
    ]
    return file[name][tuple(index)]


def _cell(mean: float, failed: int) -> str:
    return significant(mean) + (f" ({failed:,} failed)" if failed else "")
