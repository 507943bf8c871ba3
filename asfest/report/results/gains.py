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

from asfest.axes import GENIE
from asfest.intervals import half_width
from asfest.report.catalogue import subjects
from asfest.report.results.reader import Results

WINS, LOSES, UNDECIDED = "wins", "loses", "undecided"
POINT_AXES = ("antennas", "family", "snr_db", "ratio")
RISK = 0.05

_COLUMNS = [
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
    """Compare on the headline metric, at every point of the study."""
    outline, metric = results.outline, results.outline.headline_metric
    labels = [label for label in outline.estimators if label != GENIE]
    if not subjects(outline):
        return Gains(pd.DataFrame(columns=_COLUMNS), {})
    means = pd.DataFrame([errors.mean(axis=1) for _, errors, _ in _points(results, labels)], columns=labels)
    in_db = metric.partition("[")[0].endswith("_db")
    unit = "dB" if in_db else "difference" if (means <= 0).any(axis=None) else "share"

    leaders = {}
    choices: dict[str, int] = {}  # each label that is judged, and among how many a leader was picked
    for subject in subjects(outline):
        candidates = [label for label in labels if subject in ("", results.methods[label])]
        leaders[subject] = _most_often_best(means[candidates])
        choices |= dict.fromkeys(candidates if subject else [leaders[subject]], len(candidates))

    rows = []
    for point, errors, failed in _points(results, labels):
        users = results.users(point["family"])
        shared = {**point, "metric": metric, "unit": unit, "trials": len(users), "users": len(set(users))}
        for label, count in choices.items():
            own, rivals = labels.index(label), [labels.index(rival) for rival in _rivals(results, label)]
            rivals = [rival for rival in rivals if failed[rival] < len(users)]
            row = {**shared, "estimator": label, "failed": failed[own], "outcome": UNDECIDED}
            if rivals:
                strongest = min(rivals, key=lambda rival: errors[rival].mean())
                row |= {"rival": labels[strongest], "rival_failed": failed[strongest]}
                row |= _against_the_best(errors[own], errors[rivals], users, count, unit == "share")
            rows.append(row)
    return Gains(pd.DataFrame(rows, columns=_COLUMNS), leaders)


def _points(results: Results, labels: list[str]) -> Iterator[tuple[dict[str, Any], np.ndarray, np.ndarray]]:
    """Each point with its errors (labels, trials) and the number of failed trials of each label.

    A failed trial counts as the worst error at that point, so that failing never pays.
    Where all of an estimator's trials failed, they stay NaN.
    """
    places = [results.values("estimator").index(label) for label in labels]
    stored = results.errors[results.outline.headline_metric].variable
    for indexed in itertools.product(*(enumerate(results.values(axis)) for axis in POINT_AXES)):
        indices, values = (dict(zip(POINT_AXES, part, strict=True)) for part in zip(*indexed, strict=True))
        errors = stored.isel(indices).to_numpy()[places].astype(float)
        sound = np.isfinite(errors)
        worst = np.where(sound.any(axis=1, keepdims=True), errors[sound].max(initial=-np.inf), np.nan)
        yield values, np.where(sound, errors, worst), (~sound).sum(axis=1)


def _most_often_best(means: pd.DataFrame) -> str:
    """The column with the lowest mean in the most rows. The mean rank settles a tie."""
    ranks = means.rank(axis=1, method="min", na_option="bottom")
    return min(means, key=lambda label: (-(ranks[label] == 1).sum(), ranks[label].mean()))


def _rivals(results: Results, label: str) -> list[str]:
    """Every other estimator. Other settings of the same one are rivals only if there is nothing else."""
    others = [other for other in results.methods if other not in (label, GENIE)]
    return [other for other in others if results.methods[other] != results.methods[label]] or others


def _against_the_best(
    own: np.ndarray, rivals: np.ndarray, users: np.ndarray, choices: int, relative: bool
) -> dict[str, Any]:
    """The gain of `own` (trials,) over the best of `rivals` (rivals, trials), with its interval.

    `own` may have been picked from `choices` labels by these trials, which then share the risk too.
    """
    mean, rival_means = own.mean(), rivals.mean(axis=1)
    if relative:  # the logarithm of the ratio of the means, by the delta method
        leads, spreads = np.log(rival_means / mean), rivals / rival_means[:, None] - own / mean
    else:
        leads, spreads = rival_means - mean, rivals - own
    below, above = (
        np.array([half_width(spread, users, 1 - risk) for spread in spreads])
        for risk in (RISK / choices, RISK / choices / len(rivals))
    )
    bounds = np.array([leads, leads - below, leads + above]).min(axis=1)
    gain, low, high = -np.expm1(-bounds) if relative else bounds
    outcome = WINS if low > 0 else LOSES if high < 0 or np.isnan(mean) else UNDECIDED
    return dict(mean=mean, rival_mean=rival_means.min(), gain=gain, ci_low=low, ci_high=high, outcome=outcome)
