"""The paired gain of each of the user's estimators, or else of the best one, over its strongest rival.

The strongest rival is picked at each point by the trials that also measure the gain. The true gain is
the least of the gains over all rivals, so its bounds are the least of their bounds. The lower one errs only
if the bound for the truly strongest rival does. The upper one errs if any does, so they share its risk.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from asfest.intervals import half_width
from asfest.report.catalogue import subjects
from asfest.report.results.decibels import DB_PER_NEPER, SHOWN_IN_DB, decibels, is_in_db
from asfest.report.results.outline import POINT_AXES
from asfest.report.results.reader import Results

WINS, LOSES, UNDECIDED = "wins", "loses", "undecided"
RISK = 0.05

_GAIN_COLUMNS = [
    *(*POINT_AXES, "estimator", "metric", "mean", "rival", "rival_mean", "gain", "ci_low", "ci_high"),
    *("unit", "outcome", "trials", "users", "failed", "rival_failed"),
]


@dataclass(frozen=True)
class Gains:
    """`rows` has each point for each estimator that is judged. `leaders` has each subject's best label."""

    rows: pd.DataFrame
    leaders: dict[str, str]

    def of(self, label: str, **where: Any) -> pd.DataFrame:
        """The rows of one label, at the given values of the axes."""
        wanted = {"estimator": label, **where}
        return self.rows[(self.rows[list(wanted)] == pd.Series(wanted)).all(axis=1)]


def paired_gains(results: Results) -> Gains:
    """Compare at every point, on `tune_for` or else on the first that the subject and a rival have."""
    outline, leaders, rows = results.outline, {}, []
    for subject in subjects(outline):
        candidates = [label for label in outline.ranked if subject in ("", results.methods[label])]
        metric = results.first_metric(candidates, least=2)
        means = pd.DataFrame([point.means for point in _points(results, metric)], columns=outline.ranked)
        positive = outline.sign(metric) > 0 and not (means <= 0).any(axis=None)
        unit = "dB" if is_in_db(metric) else "share" if positive else "difference"
        relative = unit == "share" or metric in SHOWN_IN_DB
        leaders[subject] = _most_often_best(means[candidates])
        for point in _points(results, metric):
            for label in candidates if subject else [leaders[subject]]:
                if label in point.errors:
                    row = _against_its_rivals(results, point, label, len(candidates), relative)
                    row = _as_shown(row, metric, unit, outline.sign(metric))
                    rows.append({**point.place, "metric": metric, "unit": unit, **row})
    return Gains(pd.DataFrame(rows, columns=_GAIN_COLUMNS), leaders)


def _as_shown(row: dict[str, Any], metric: str, unit: str, sign: int) -> dict[str, Any]:
    """The means as figures give them, and the gain in its unit."""
    means, gains = {"mean", "rival_mean"} & {*row}, {"gain", "ci_low", "ci_high"} & {*row}
    if metric in SHOWN_IN_DB:
        return row | {n: decibels(row[n]) for n in means} | {n: DB_PER_NEPER * row[n] for n in gains}
    shares = {name: -np.expm1(-row[name]) for name in gains if unit == "share"}
    return row | {name: sign * row[name] for name in means} | shares


@dataclass(frozen=True)
class _PairedErrors:
    """The errors at one point, of each estimator that has the metric there. Less is better.

    A failed trial counts as the worst error at that point, so that failing never pays.
    Where all of an estimator's trials failed, they stay NaN.
    """

    place: dict[str, Any]
    errors: dict[str, np.ndarray]
    failed: dict[str, int]
    users: np.ndarray

    @property
    def means(self) -> dict[str, float]:
        return {label: errors.mean() for label, errors in self.errors.items()}


def _points(results: Results, metric: str) -> Iterator[_PairedErrors]:
    labels = np.array(results.outline.ranked, dtype=object)
    places = [results.values("estimator").index(label) for label in labels]
    for indexed in itertools.product(*(enumerate(results.values(axis)) for axis in POINT_AXES)):
        indices, place = (dict(zip(POINT_AXES, part, strict=True)) for part in zip(*indexed, strict=True))
        if results.outline.families[place["family"]].recorded and place["snr_db"] != results.point["snr_db"]:
            continue  # its numbers repeat at every SNR
        errors, failed = (
            results.errors.variables[v].isel(indices).values[places] for v in (metric, "failed")
        )
        errors, failed = results.outline.sign(metric) * errors.astype(float), failed | np.isinf(errors)
        empty = np.isnan(errors) & ~failed
        present = failed.all(axis=1) | (~empty & ~failed).any(axis=1)
        paired = np.ix_(present, ~empty[present].any(axis=0))
        errors, failed = errors[paired], failed[paired]
        if errors.size:
            worst = np.where(failed.all(axis=1, keepdims=True), np.nan, errors[~failed].max(initial=-np.inf))
            columns = (np.where(failed, worst, errors), failed.sum(axis=1))
            by_label, counts = (dict(zip(labels[present], column, strict=True)) for column in columns)
            yield _PairedErrors(place, by_label, counts, results.users(place["family"])[paired[1][0]])


def _most_often_best(means: pd.DataFrame) -> str:
    """The column with the lowest mean in the most rows. The mean rank settles a tie."""
    ranks = means.rank(axis=1, method="min", na_option="bottom")
    return min(means, key=lambda label: (-(ranks[label] == 1).sum(), ranks[label].mean()))


def _against_its_rivals(
    results: Results, point: _PairedErrors, label: str, choices: int, relative: bool
) -> dict[str, Any]:
    """Every other estimator is a rival. Other settings of the same one are only if there is nothing else."""
    others = [other for other in point.errors if other != label]
    rivals = [other for other in others if results.methods[other] != results.methods[label]] or others
    rivals = [rival for rival in rivals if point.failed[rival] < len(point.users)]
    row = {"estimator": label, "trials": len(point.users), "users": len(set(point.users))}
    row |= {"failed": point.failed[label], "outcome": UNDECIDED}
    if rivals:
        strongest = min(rivals, key=point.means.__getitem__)
        errors = np.array([point.errors[rival] for rival in rivals])
        row |= {"rival": strongest, "rival_failed": point.failed[strongest]}
        row |= _against_the_best(point.errors[label], errors, point.users, choices, relative)
    return row


def _against_the_best(
    own: np.ndarray, rivals: np.ndarray, users: np.ndarray, choices: int, relative: bool
) -> dict[str, Any]:
    """The gain of `own` (trials,) over the best of `rivals` (rivals, trials), with its interval.

    A `relative` one is the logarithm of the means' ratio.
    `own` may have been picked from `choices` labels by these trials, which then share the risk too.
    """
    mean, rival_means = own.mean(), rivals.mean(axis=1)
    if relative:  # by the delta method
        leads, spreads = np.log(rival_means / mean), rivals / rival_means[:, None] - own / mean
    else:
        leads, spreads = rival_means - mean, rivals - own
    below, above = (
        np.array([half_width(spread, users, 1 - risk) for spread in spreads])
        for risk in (RISK / choices, RISK / choices / len(rivals))
    )
    gain, low, high = np.array([leads, leads - below, leads + above]).min(axis=1)
    outcome = WINS if low > 0 else LOSES if high < 0 or np.isnan(mean) else UNDECIDED
    return dict(mean=mean, rival_mean=rival_means.min(), gain=gain, ci_low=low, ci_high=high, outcome=outcome)
