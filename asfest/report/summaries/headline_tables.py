"""A study's headline tables."""

import itertools
import math
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from asfest.report.catalogue import Chart, tabulated
from asfest.report.claims.table import claims_table
from asfest.report.results.decibels import SHOWN_IN_DB
from asfest.report.results.gains import Gains
from asfest.report.results.labels import option_phrase, option_title
from asfest.report.results.outline import POINT_AXES
from asfest.report.results.reader import Results
from asfest.report.summaries.cells import about_cells
from asfest.report.summaries.findings import about_references, about_singular, about_times
from asfest.report.summaries.table import Table, TableColumn
from asfest.report.text import SMOKE_NOTE, gain_text, listing, number, significant

METRIC_HEADERS = {
    "l1": "ℓ₁",
    "wasserstein": "Wasserstein",
    "leakage": "Leakage",
    "support_iou": "IoU",
    "cluster_error": "Count error",
    "covariance_nmse": "Rescaled NMSE",
    "downlink_nmse": "Rescaled downlink NMSE",
}
_METRIC_NOTES = {
    "support_iou": "IoU is the intersection over union of the supports.",
    "covariance_nmse": "A rescaled NMSE first scales each estimate to the true power.",
    "error_variance_ratio": "An honest error variance has the ratio 1.",
}

Key = TypeVar("Key")


def headline_tables(results: Results, gains: Gains, claims: pd.DataFrame) -> dict[str, Table]:
    """Every table of the catalogue, by name."""
    tables = {
        "gains": _gains(results, gains),
        **{name: _of_a_curve(results, chart) for name, chart in tabulated(results.outline).items()},
        "accuracy": _along(results, "ratio"),
        "families": _families(results),
        "metrics": _metrics(results),
        "claims": claims_table(claims),
    }
    mark = f"{SMOKE_NOTE} " * results.smoke
    return {name: replace(table, caption=mark + table.caption) for name, table in tables.items()}


def gains_table(results: Results, rows: pd.DataFrame, caption: str) -> Table:
    """Rows of `Gains`, each named by its estimator and by the axes along which they differ."""

    def shown(labels: pd.Series) -> list[str]:
        return ["–" if pd.isna(label) else results.labels[label].shown() for label in labels]

    def gain(name: str) -> list[str]:
        return list(map(gain_text, rows[name], rows["unit"]))

    varied = [axis for axis in POINT_AXES if rows[axis].nunique() > 1]
    places = [results.outline.place(**{axis: row[axis] for axis in varied}) for _, row in rows.iterrows()]
    names = [", ".join([name, *place]) for name, place in zip(shown(rows["estimator"]), places, strict=True)]
    metrics = TableColumn("Metric", list(map(results.outline.metric_title, rows["metric"])))
    columns = [
        TableColumn("Estimator", names),
        *[metrics] * (rows["metric"].nunique() > 1),
        TableColumn("Mean", list(map(significant, rows["mean"]))),
        TableColumn("Strongest rival", shown(rows["rival"])),
        TableColumn("Its mean", list(map(significant, rows["rival_mean"]))),
        TableColumn("Gain", gain("gain")),
        TableColumn("95% interval", list(map("{} to {}".format, gain("ci_low"), gain("ci_high")))),
    ]
    return Table(caption, columns)


def _gains(results: Results, gains: Gains) -> Table:
    outline, rows = results.outline, gains.rows
    held = (rows["snr_db"] == results.point["snr_db"]) & (rows["ratio"] == results.point["ratio"])
    names = rows["family"].map(lambda family: outline.families[family].name)
    firsts = rows.groupby(["estimator", names])["family"].transform("first")  # of the settings that it suits
    held &= rows["estimator"].isin(gains.leaders.values()) & (rows["family"] == firsts)
    families = rows.loc[held, "family"].unique().tolist() or [results.point["family"]]
    size = {"antennas": results.antennas[0]} if len(results.antennas) == 1 else {}
    conditions = results.conditions(*["family"] * (len(families) > 1), family=families[0], **size)
    metrics = rows.loc[held, "metric"].unique() if held.any() else [results.headline_metric]
    title = listing(list(map(outline.metric_title, metrics)), "or")
    caption = f"Paired gain in the mean {title} over the strongest rival ({conditions})."
    caption = f"{caption} {about_cells(results, results.methods, results.antennas, metrics)}".strip()
    return gains_table(results, rows[held].sort_values("estimator", kind="stable"), caption)


def _of_a_curve(results: Results, chart: Chart) -> Table:
    if chart.kind == "error_vs_snr":
        return _along(results, "snr_db")
    size, option = results.outline.headline_antennas, chart.subject
    points = {
        (label.shown(option), option_phrase(option, label.options[option])): {
            "antennas": size,
            "family": text,
        }
        for text, label in results.outline.sweep(option).items()
    }
    conditions = results.conditions("family", antennas=size)
    return _over_points(results, points, f"against the {option_title(option)} ({conditions})")


def _along(results: Results, axis: str) -> Table:
    """Each value of the SNR or of T/M, for each array size."""
    outline = results.outline
    points = {
        (f"M = {size}", "".join(outline.place(**{axis: value}))): {"antennas": size, axis: value}
        for size, value in itertools.product(results.antennas, outline.values(axis))
    }
    return _over_points(results, points, f"({results.conditions(axis)})")


def _families(results: Results) -> Table:
    size = results.outline.headline_antennas
    points = {
        (label.title, label.setting()) if label.setting() else ("", label.title): {
            "antennas": size,
            "family": text,
        }
        for text, label in results.outline.families.items()
    }
    return _over_points(results, points, f"on each family ({results.conditions('family', antennas=size)})")


def _over_points(results: Results, points: dict[tuple[str, str], dict[str, Any]], closing: str) -> Table:
    """The headline metric with its interval. Each point is a column, under a group and a header."""
    metric = results.headline_metric
    frames = _aligned(results, {key: results.statistics(metric, **where) for key, where in points.items()})
    columns = [
        TableColumn(header, _spreads(rows, metric), group, _best(results, rows, metric))
        for (group, header), rows in frames.items()
    ]
    caption = f"Mean {results.outline.metric_title(metric)} ± half its 95% confidence interval {closing}."
    rows = pd.concat(frames.values())
    caption += f" {about_singular(results, metric, set(rows['family']))}"
    sizes = sorted({where["antennas"] for where in points.values()})
    caption = f"{caption.strip()} {about_cells(results, rows['estimator'], sizes, [metric])}"
    return _by_estimator(results, caption, rows, columns)


def metric_headers(results: Results) -> dict[str, str]:
    """A short title for each metric that the tables show: those that the study asked for, then the rest."""
    asked = {text: label.shown() for text, label in results.outline.metrics.items()}
    asked |= {text: f"{asked[text]} (dB)" for text in asked.keys() & SHOWN_IN_DB}
    headers = dict.fromkeys([results.headline_metric, *asked], "") | METRIC_HEADERS | asked
    return {metric: header or metric for metric, header in headers.items()}


def _metrics(results: Results) -> Table:
    outline, size, headers = results.outline, results.outline.headline_antennas, metric_headers(results)
    frames = {
        (family, metric): results.statistics(metric, antennas=size, family=family)
        for family in outline.shown_families
        for metric in headers
    }
    times = results.statistics("seconds", antennas=size)
    times["mean"] *= 1e3 if len(results.processors) < 2 else math.nan
    frames = _aligned(results, frames | {("", "seconds"): times})
    columns = [
        TableColumn(
            headers.get(metric, "Time (ms)") + " ↑" * (outline.sign(metric) < 0),
            list(map(significant, rows["mean"])),
            outline.families[family].shown() if family and len(outline.shown_families) > 1 else "",
            _best(results, rows, metric),
        )
        for (family, metric), rows in frames.items()
    ]
    metrics = [metric for _, metric in frames]
    notes = ["Higher is better where an arrow says so."] * (min(map(outline.sign, metrics)) < 0)
    notes += [note for metric, note in _METRIC_NOTES.items() if metric in metrics]
    caption = " ".join([f"Mean of each metric ({results.conditions(antennas=size)}).", *notes])
    rows = pd.concat(frames.values()).groupby("estimator", sort=False, as_index=False).first()
    caption = f"{caption} {about_cells(results, rows['estimator'], [size], metrics)}".strip()
    return _by_estimator(results, f"{caption} {about_times(results)}", rows, columns)


def _aligned(results: Results, frames: dict[Key, pd.DataFrame]) -> dict[Key, pd.DataFrame]:
    """Those of `frames` that are not empty, each with a row for every estimator that any of them has."""
    frames = {key: rows for key, rows in frames.items() if len(rows)} or frames
    present = {label for rows in frames.values() for label in rows["estimator"]}
    labels = pd.DataFrame(
        {"estimator": [label for label in results.labels if label in present]}, dtype=object
    )
    return {key: labels.merge(rows, how="left") for key, rows in frames.items()}


def _by_estimator(results: Results, caption: str, rows: pd.DataFrame, columns: list[TableColumn]) -> Table:
    """Put the estimators of `rows` before the columns, and any failed trials after them."""
    failed = rows.groupby("estimator", sort=False)["failed"].sum()
    columns = [TableColumn("Estimator", [results.labels[label].shown() for label in failed.index]), *columns]
    columns += [TableColumn("Failed", [f"{count:,.0f}" for count in failed])] * bool(failed.any())
    bold = "Bold marks the best estimator" + " of those with no failed trial" * bool(failed.any())
    return Table(f"{caption.strip()} {bold}. {about_references(results, rows)}".strip(), columns)


def _best(results: Results, rows: pd.DataFrame, metric: str) -> frozenset[int]:
    means = results.ranking(rows, metric)["mean"]
    return frozenset(means.index[means == means.iloc[0]] if len(means) > 1 else ())


def _spreads(rows: pd.DataFrame, metric: str) -> list[str]:
    """Three decimals, or as many more as give the smallest mean two figures. A level in dB gets two."""
    smallest = min((abs(mean) for mean in rows["mean"] if abs(mean) > 1e-6), default=1)
    form = f"z.{max(3, 1 - math.floor(math.log10(min(smallest, 1))))}f"
    form = "z.2f" if metric in SHOWN_IN_DB else form
    halves = (rows["ci_high"] - rows["ci_low"]) / 2
    return [
        number(mean, form) + ("" if pd.isna(half) else f"±{half:{form}}")
        for mean, half in zip(rows["mean"], halves, strict=True)
    ]
