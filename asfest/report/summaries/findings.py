"""What else the results say, in sentences whose every name and number comes from the data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from asfest.axes import GENIE
from asfest.report.results.reader import Results
from asfest.report.text import listing, number


def findings(results: Results) -> list[str]:
    """The paragraphs that follow the report's answer."""
    return [
        *(_most_accurate(results, antennas) for antennas in results.antennas),
        *_leaders_over_the_grid(results),
        *_references_ahead(results),
        *_speed(results),
        _trouble(results),
    ]


def about_times(results: Results) -> str:
    """A sentence that names the processor behind the times, or says that there were several."""
    if len(results.processors) > 1:
        return f"Times are not compared: they come from different processors ({listing(results.processors)})."
    return "".join(f"Times are on one core of {processor}." for processor in results.processors)


def about_references(results: Results, rows: pd.DataFrame) -> str:
    """A sentence on the references of references.nc, if `rows` has any."""
    counts = rows.loc[~rows["estimator"].isin(results.methods), "trials"]
    if counts.empty:
        return ""
    fewer = f", on the first {counts.max():,} trials" if counts.max() < results.errors.sizes["trial"] else ""
    return f"The last entries are references that need no ASF{fewer}."


def _most_accurate(results: Results, antennas: int) -> str:
    metric = results.outline.headline_metric
    rows = results.statistics(metric, antennas=antennas)
    ranked = results.competitors(rows).sort_values("mean", kind="stable")
    opening = f"At {results.conditions(antennas=antennas)},"
    if ranked.empty:
        return f"{opening} no estimator completed every trial."
    names, means = [results.labels[label].shown() for label in ranked["estimator"]], list(ranked["mean"])
    title = results.outline.metric_title(metric)
    text = f"{opening} the lowest mean {title} is {number(means[0])}, by {names[0]}."
    if len(names) > 1:
        text += f" Next is {names[1]} with {number(means[1])}."
    for limit in rows.loc[rows["estimator"] == GENIE, "mean"].dropna():
        text += f" The genie has {number(limit)}."
    return text


def _leaders_over_the_grid(results: Results) -> list[str]:
    axes, metric = ["family", "snr_db", "ratio"], results.outline.headline_metric
    rows = results.competitors(results.statistics(metric, **{axis: results.values(axis) for axis in axes}))
    leaders = rows.sort_values("mean", kind="stable").drop_duplicates(["antennas", *axes])["estimator"]
    if len(leaders) < 2 or rows["estimator"].nunique() < 2:
        return []
    tally = [f"{results.labels[label].shown()} at {count}" for label, count in leaders.value_counts().items()]
    title = results.outline.metric_title(metric)
    return [f"Of {len(leaders)} points, the mean {title} is lowest for {listing(tally)}."]


def _references_ahead(results: Results) -> Iterator[str]:
    """For each metric, how many estimators have their whole interval above that of the best reference."""
    outline = results.outline
    held = {"antennas": outline.headline_antennas, **results.point}
    del held["family"]
    for metric in [] if results.references is None else results.references["metric"].values.tolist():
        parts = []
        for family in outline.first_settings:
            rows = results.statistics(metric, family=family, **held)
            ranked, references = results.competitors(rows), rows[~rows["estimator"].isin(results.methods)]
            for best in references.dropna(subset="mean").nsmallest(1, "mean").itertuples():
                if behind := (ranked["ci_low"] > best.ci_high).sum():
                    where = outline.families[family].shown()
                    name = f"“{results.labels[best.estimator].title}” ({number(best.mean)})"
                    parts.append(f"{behind} of {len(ranked)} behind {name} on {where}")
        if parts:
            yield (
                f"In the mean {outline.metric_title(metric)} ({', '.join(outline.place(**held))}), "
                f"estimators fall clearly behind a reference that needs no ASF: {'; '.join(parts)}."
            )


def _speed(results: Results) -> list[str]:
    size = results.outline.headline_antennas
    rows = results.competitors(results.statistics("seconds", antennas=size)).sort_values("mean")
    if len(results.processors) > 1:
        return [about_times(results)]
    if len(rows) < 2:
        return []
    least, most = (
        f"{number(1e3 * row.mean)} ms ({results.labels[row.estimator].shown()})"
        for row in rows.iloc[[0, -1]].itertuples()
    )
    place = f"M = {size} and T/M = {results.point['ratio']:g}"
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
