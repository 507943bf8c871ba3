"""The report's opening: how an estimator compares with its strongest rival, and where it loses."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from asfest.report.catalogue import Chart
from asfest.report.results.gains import LOSES, UNDECIDED, WINS, Gains
from asfest.report.results.outline import POINT_AXES
from asfest.report.results.reader import Results
from asfest.report.summaries.cells import about_cells
from asfest.report.summaries.headline_tables import gains_table
from asfest.report.summaries.table import Table
from asfest.report.text import gain_text, listing, number, percent, significant

MOST_LOSSES = 20
MOST_NAMED = 4


@dataclass(frozen=True)
class Opening:
    """A sentence on the report's own point, the name of its figure, and sentences on all points."""

    headline: str
    figure: str
    details: list[str]
    losses: Table | None


def openings(results: Results, gains: Gains) -> list[Opening]:
    """One for each of the user's estimators, or else one for the best."""
    return [_opening(results, gains, *leader) for leader in gains.leaders.items() if len(gains.of(leader[1]))]


def _opening(results: Results, gains: Gains, subject: str, label: str) -> Opening:
    rows = gains.of(label)
    here = gains.of(label, **results.point, antennas=results.outline.headline_antennas)
    losses = rows[rows["outcome"] == LOSES].sort_values("gain", kind="stable", na_position="first")
    details = [*_choice(results, subject, label), _tally(results, rows), *_losses(results, losses)]
    details.append(about_cells(results, results.methods, results.antennas, rows["metric"]))
    caption = "Its largest losses. gains.csv has every point."
    table = gains_table(results, losses[:MOST_LOSSES], caption) if len(losses) > 1 else None
    headline = _headline(results, next((here if len(here) else rows).itertuples()))
    return Opening(headline, Chart("gain", subject=subject).name, details + _failures(rows), table)


def _headline(results: Results, row: Any) -> str:
    name, title = results.labels[row.estimator].shown(), results.outline.metric_title(row.metric)
    where = results.conditions(**{axis: getattr(row, axis) for axis in POINT_AXES})
    if row.failed == row.trials:
        return f"{name} failed on all trials ({where})."
    if pd.isna(row.rival):
        return f"Every rival of {name} failed on all trials, or has no {title} ({where})."
    rival = results.labels[row.rival].shown()
    verb = {WINS: "beats", LOSES: "loses to", UNDECIDED: "cannot be told apart from"}[row.outcome]
    gain, low, high = (gain_text(value, row.unit) for value in (row.gain, row.ci_low, row.ci_high))
    interval = "too few draws for an interval" if pd.isna(row.ci_low) else f"95% interval {low} to {high}"
    return (
        f"{name} {verb} its strongest rival, {rival}, with a paired gain of {gain} ({interval}). "
        f"Its mean {title} is {significant(row.mean)} against {significant(row.rival_mean)} ({where})."
    )


def _choice(results: Results, subject: str, label: str) -> list[str]:
    settings = list(results.methods.values()).count(subject)
    if settings == 1:
        return []
    among = f"its {settings} settings" if subject else "all estimators"
    return [
        f"Of {among}, {results.labels[label].shown()} is most often the best. "
        "The same trials picked it, and the intervals allow for that."
    ]


def _tally(results: Results, rows: pd.DataFrame) -> str:
    if len(rows) == 1:
        return "It is compared at no other point."
    count = rows["outcome"].value_counts()
    words = {WINS: "beats every rival", UNDECIDED: "cannot be told apart from the strongest"}
    parts = [f"{verb} at {count[outcome]}" for outcome, verb in words.items() if outcome in count]
    parts.append(f"loses at {count.get(LOSES, 'none')}")
    return f"Of the {len(rows)} points at which it is compared, it {listing(parts)}."


def _losses(results: Results, losses: pd.DataFrame) -> list[str]:
    """What the losses have in common, and the worst of them."""
    if losses.empty or losses["rival"].isna().all():
        return []
    varied = results.outline.varied
    if not varied:
        return []
    shared = [
        listing([word for value in values for word in results.outline.place(**{axis: value})], "or")
        for axis in varied
        if len(values := sorted(set(losses[axis]))) < min(len(results.values(axis)), MOST_NAMED + 1)
    ]
    shared = list(filter(None, shared))
    worst = next(losses.itertuples())
    place = ", ".join(results.outline.place(**{axis: getattr(worst, axis) for axis in varied}))
    if pd.isna(worst.gain):
        amount = "it failed on all trials"
    else:
        excess = (
            percent(-worst.gain) if worst.unit == "share" else gain_text(-worst.gain, worst.unit).lstrip("+")
        )
        worse = "error is {} higher" if results.outline.sign(worst.metric) > 0 else "mean is {} lower"
        amount = f"its {worse.format(excess)} than that of {results.labels[worst.rival].shown()}"
    confined = f"It loses only at {', and only at '.join(shared)}. " * (len(losses) > 1 and bool(shared))
    return [f"{confined}It loses {'most ' * (len(losses) > 1)}at {place}, where {amount}."]


def _failures(rows: pd.DataFrame) -> list[str]:
    own, rival = (number(rows[column].sum(), ",.0f") for column in ("failed", "rival_failed"))
    if own == rival == "0":
        return []
    return [
        f"It failed on {own} trials, and its strongest rivals on {rival}. "
        "In these gains, a failed trial counts as the worst error at its point."
    ]
