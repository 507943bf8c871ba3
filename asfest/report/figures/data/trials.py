"""Tables made from single trials, or from the steps of a training."""

import numpy as np
import pandas as pd

from asfest.report.catalogue import Chart
from asfest.report.figures.data.means import statistics, title
from asfest.report.figures.data.selection import Reduced
from asfest.report.results.decibels import SHOWN_IN_DB, decibels
from asfest.report.results.gains import Gains
from asfest.report.results.reader import Results
from asfest.report.text import listing, number

QUANTILES = (5, 25, 50, 75, 95, 99)


def gain(results: Results, chart: Chart, gains: Gains) -> Reduced:
    """Along each axis on which the study varies, with the others at the report's point."""
    outline, leader = results.outline, gains.leaders[chart.subject]
    labels = [label for label, name in results.methods.items() if name == chart.subject] or [leader]
    varied = [axis for axis in results.point if gains.of(leader)[axis].nunique() > 1]
    metric = next(iter(gains.of(leader)["metric"]), "")
    point, compared_on = dict(results.point), gains.of(leader)["family"].tolist()
    if compared_on and point["family"] not in compared_on:
        point["family"] = compared_on[0]
    parts = []
    for axis in varied or ["family"]:
        for value in outline.values(axis):
            condition = "".join(outline.place(**{axis: value}))
            for label in labels:
                rows = gains.of(label, **{**point, axis: value})
                parts.append(rows.assign(axis=axis, condition=condition, leader=label == leader))
    held = "unless a row says otherwise: " * bool(varied) + results.conditions(**point)
    caption = (
        f"Paired gain of {results.labels[leader].shown()} over its strongest rival in the mean "
        f"{title(results, metric)}, with 95% confidence intervals ({held}). The gain and the rival stand "
        "on the right, and the shaded side is a loss. The intervals allow for the trials picking the rival."
    )
    return pd.concat(parts).assign(metric_title=title(results, metric)), caption


def error_distribution(results: Results, chart: Chart) -> Reduced:
    data = statistics(results, "").drop(columns=["ci_low", "ci_high", "median"])
    data = data[data["estimator"].isin(results.methods)].copy()
    rows = []
    for row in data.itertuples():
        errors = results.trials(row.metric, antennas=row.antennas, estimator=row.estimator)
        errors = errors[np.isfinite(errors)]
        errors = decibels(errors) if row.metric in SHOWN_IN_DB else errors
        rows.append(np.percentile(errors if errors.size else [np.nan], QUANTILES))
    data[[f"q{percent:02}" for percent in QUANTILES]] = np.reshape(rows, (-1, len(QUANTILES)))
    caption = (
        f"Distribution of the {title(results, '')} over the trials ({results.conditions()}). "
        "The marker is the median, the box spans the quartiles, the line the 5th to the 95th percentile, "
        "and the dot is the 99th."
    )
    return data, caption


def cluster_confusion(results: Results, chart: Chart) -> Reduced:
    antennas, tallies, failed = chart.antennas, {}, {}
    for label in results.methods:
        where = {"antennas": antennas, "estimator": label}
        pairs = pd.DataFrame({name: results.trials(name, **where) for name in ("true_clusters", "clusters")})
        failed[label] = results.trials("failed", **where).sum().astype(int)
        if pairs["clusters"].notna().any() or failed[label] == len(pairs):
            tallies[label] = pairs.dropna().astype(int).value_counts()
    seen = [pair for tally in tallies.values() for pair in tally.index] or [(1, 1)]
    true_counts = range(min(true for true, _ in seen), max(true for true, _ in seen) + 1)
    last = true_counts[-1] + 1
    estimated_counts = range(min(1, *(min(pair) for pair in seen)), last + 1)
    rows = []
    for label, tally in tallies.items():
        cells = {(true, estimated): 0 for true in true_counts for estimated in estimated_counts}
        for (true, estimated), count in tally.items():
            cells[true, min(estimated, last)] += count
        for place, (cell, count) in enumerate(cells.items()):
            rows.append((antennas, label, *cell, count, failed[label] if place == 0 else 0))
    caption = (
        "Number of clusters in the estimate against that in the truth, both counted by one rule, in percent "
        f"of each row ({results.conditions(antennas=antennas)}). The outlined cells are right counts."
    )
    columns = ["antennas", "estimator", "true_clusters", "clusters", "count", "failed"]
    return pd.DataFrame(rows, columns=columns), caption


def training(results: Results, chart: Chart) -> Reduced:
    curves = {key: pd.read_csv(path) for key, path in results.curves.items()}
    data = pd.concat(curves, names=["method", "antennas"]).reset_index(["method", "antennas"])
    titles = {label.name: label.title for label in results.labels.values()}
    ends = [f"{number(curve['validation_l1'].iloc[-1])} at M = {size}" for (_, size), curve in curves.items()]
    caption = (
        f"Training of the {listing([titles[name] for name in data['method'].unique()])}: the loss on the "
        "training batches, and the mean ℓ₁ error on validation draws over the SNRs and T/M of the training, "
        f"which ends at {listing(ends)}. The learning rate falls to zero over the run, so a point lies above "
        "what a finished run of that length reaches. The loss jumps where the schedule changes it from "
        "cross-entropy to ℓ₁, if it does."
    )
    return data[["antennas", "step", "train_loss", "validation_l1", "method"]], caption
