"""What else the results say, in sentences whose every name and number comes from the data."""

from collections.abc import Container, Iterator

import numpy as np
import pandas as pd

from asfest.axes import GENIE
from asfest.report.results.labels import option_phrase
from asfest.report.results.outline import POINT_AXES
from asfest.report.results.reader import Results
from asfest.report.text import listing, number

_ABOUT_LIMITS = {
    GENIE: "The genie knows part of the truth, and is not ranked.",
    "cramer_rao": "The Cramér-Rao bound holds for unbiased estimators, so a biased one may lie below it.",
    "uplink_reused": "“Uplink reused” takes the exact uplink covariance for the downlink's.",
    "least_squares": "Least squares estimates the channels with no covariance.",
    "digital_array": "The digital array has an RF chain for each antenna, and the best estimator there.",
}


def findings(results: Results) -> list[str]:
    """The paragraphs that follow the report's answer."""
    return [
        *(_most_accurate(results, antennas) for antennas in results.antennas),
        *_leaders_over_the_grid(results),
        *_references_ahead(results),
        *filter(None, (about_singular(results, metric) for metric in results.outline.metrics)),
        *_speed(results),
        _trouble(results),
    ]


def about_times(results: Results) -> str:
    """A sentence that names the processor behind the times, or says that there were several."""
    if len(results.processors) > 1:
        return f"Times are not compared: they come from different processors ({listing(results.processors)})."
    return "".join(f"Times are on one core of {processor}." for processor in results.processors)


def about_references(results: Results, rows: pd.DataFrame) -> str:
    """Sentences on those of `rows` that do not compete."""
    shown = [results.labels[label] for label in rows["estimator"].unique()]
    sentences = [_ABOUT_LIMITS.get(label.name, "") for label in shown if label.limit]
    others = [label.text for label in shown if not label.limit and label.text not in results.methods]
    if others:
        count = int(rows.loc[rows["estimator"].isin(others), "trials"].max())
        fewer = f", on the first {count:,} trials" * (count < results.errors.sizes["trial"])
        names = listing([f"“{results.labels[label].shown()}”" for label in others])
        verb = "are references that need" if len(others) > 1 else "is a reference that needs"
        sentences.append(f"{names} {verb} no ASF{fewer}.")
    return " ".join(filter(None, sentences))


def about_settings(results: Results, metric: str) -> str:
    """A sentence on the options of a metric that its title does not show, if it has any."""
    label = results.outline.metrics.get(metric)
    options = {name: v for name, v in label.options.items() if name not in label.swept} if label else {}
    fixed = [option_phrase(name, value) for name, value in options.items() if value is not None]
    return f"The metric is computed with {listing(fixed)}." if fixed else ""


def about_singular(results: Results, metric: str, families: Container[str] | None = None) -> str:
    """A sentence on those of `families` on which the Cramér-Rao bound is missing, if there are any."""
    singular = [text for text in results.singular(metric) if families is None or text in families]
    where = listing([results.outline.families[text].in_a_sentence() for text in singular])
    return where and f"The Cramér-Rao bound is left out where its Fisher matrix is singular, on {where}."


def _most_accurate(results: Results, antennas: int) -> str:
    metric = results.headline_metric
    rows = results.statistics(metric, antennas=antennas)
    ranked = results.ranking(rows, metric)
    opening = f"At {results.conditions(antennas=antennas)},"
    if ranked.empty:
        return f"{opening} no estimator completed every trial."
    names, means = [results.labels[label].shown() for label in ranked["estimator"]], list(ranked["mean"])
    text = f"{_best_mean(results, metric)} is {number(means[0])}, by {names[0]}."
    own = next((place for place, label in enumerate(ranked["estimator"]) if results.labels[label].own), 0)
    rank = f"{names[own]} is number {own + 1} of {len(names)}, with {number(means[own])}. The"
    text = f"{opening} {rank if own else 'the'} {text}"
    if len(names) > 1 and own != 1:
        text += f" Next is {names[1]} with {number(means[1])}."
    for row in rows.dropna(subset="mean").itertuples():
        if (label := results.labels[row.estimator]).limit:
            text += f" The limit “{label.shown()}” has {number(row.mean)}."
    return text


def _best_mean(results: Results, metric: str) -> str:
    best = "lowest" if results.outline.sign(metric) > 0 else "highest"
    return f"{best} mean {results.outline.metric_title(metric)}"


def _leaders_over_the_grid(results: Results) -> list[str]:
    metric = results.headline_metric
    rows = results.ranking(results.at_every_point(metric), metric)
    leaders = rows.drop_duplicates(list(POINT_AXES))["estimator"]
    if len(leaders) < 2 or rows["estimator"].nunique() < 2:
        return []
    tally = [f"{results.labels[label].shown()} at {count}" for label, count in leaders.value_counts().items()]
    return [f"Of {len(leaders)} points, the {_best_mean(results, metric)} is that of {listing(tally)}."]


def _references_ahead(results: Results) -> Iterator[str]:
    """For each metric, how many estimators have their whole interval behind that of the best reference."""
    outline = results.outline
    held = {"antennas": outline.headline_antennas, **results.point}
    del held["family"]
    others = [
        text for text, label in results.labels.items() if not label.limit and text not in results.methods
    ]
    for metric in [] if results.references is None else results.references["metric"].values.tolist():
        parts, sign = [], outline.sign(metric)
        for family in outline.first_settings:
            rows = results.statistics(metric, family=family, **held)
            ranked, references = results.ranking(rows, metric), rows[rows["estimator"].isin(others)]
            for best in references.sort_values("mean", ascending=sign > 0)[:1].itertuples():
                clearly = ranked["ci_low"] > best.ci_high if sign > 0 else ranked["ci_high"] < best.ci_low
                if behind := clearly.sum():
                    where = outline.families[family].in_a_sentence()
                    name = f"“{results.labels[best.estimator].title}” ({number(best.mean)})"
                    parts.append(f"{behind} of {len(ranked)} behind {name} on {where}")
        if parts:
            yield (
                f"In the mean {outline.metric_title(metric)} ({', '.join(outline.place(**held))}), "
                f"estimators fall clearly behind a reference that needs no ASF: {'; '.join(parts)}."
            )


def _speed(results: Results) -> list[str]:
    size = results.outline.headline_antennas
    rows = results.ranking(results.statistics("seconds", antennas=size), "seconds")
    if len(results.processors) > 1:
        return [about_times(results)]
    if len(rows) < 2:
        return []
    least, most = (
        f"{number(1e3 * row.mean)} ms ({results.labels[row.estimator].shown()})"
        for row in rows.iloc[[0, -1]].itertuples()
    )
    place = listing(results.outline.place(antennas=size, ratio=results.point["ratio"]))
    return [f"At {place}, an estimate takes from {least} to {most}. {about_times(results)}".strip()]


def _trouble(results: Results) -> str:
    counts = results.summary.sel(metric="l1")
    parts = []
    for variable, words in (("failed", "failed"), ("not_converged", "did not converge")):
        totals: pd.Series = (
            counts[variable].sum([axis for axis in counts.dims if axis != "estimator"]).to_series()
        )
        named = [f"{results.labels[label].shown()}: {count:,.0f}" for label, count in totals.items() if count]
        parts.append(f"{np.sum(totals):,.0f} {words}" + (f" ({'; '.join(named)})" if named else ""))
    return f"Of {counts['trials'].sum().item():,.0f} estimates, {listing(parts)}."
