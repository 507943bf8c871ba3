"""Effects with confidence intervals, from one value a trial. NaN marks a trial that failed.

A failed trial is never dropped in silence. The estimate comes from the other trials, but the
interval is widened to cover every value that the failed ones could have had.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from asfest.axes import BLOCK
from asfest.intervals import half_width

Limits = tuple[float, float]


@dataclass(frozen=True)
class Effect:
    """An estimate, its interval (NaN if there are too few trials for one), and the trials behind it."""

    effect: float
    ci_low: float
    ci_high: float
    trials: int
    failed: int


def mean(values: np.ndarray, limits: Limits, confidence: float) -> Effect:
    """The mean of `values` (conditions, trials), which can only lie within `limits`.

    Every condition sees the same ASFs, so each trial is averaged over them before the interval.
    """
    return difference(values, np.zeros_like(values), limits, confidence)


def difference(
    first: np.ndarray, second: np.ndarray, limits: Limits, confidence: float, relative: bool = False
) -> Effect:
    """The mean of `first` − `second`, both (conditions, trials); if `relative`, over the mean of `first`."""

    def interval(a: np.ndarray, b: np.ndarray) -> tuple[float, float, float]:
        a, b = a.mean(axis=0), b.mean(axis=0)
        if not relative:
            return _student(a - b, confidence)
        if not a.sum() > 0:
            return np.nan, np.nan, np.nan
        share = 1 - b.sum() / a.sum()
        return _student(share + (a - b - share * a) / a.mean(), confidence)  # the delta method

    least, most = limits
    complete = ~np.isnan(first + second).any(axis=0)
    estimate, _, _ = interval(first[:, complete], second[:, complete])
    _, low, _ = interval(np.nan_to_num(first, nan=least), np.nan_to_num(second, nan=most))
    _, _, high = interval(np.nan_to_num(first, nan=most), np.nan_to_num(second, nan=least))
    return Effect(estimate, low, high, len(complete), int((~complete).sum()))


def share_without_error(errors: np.ndarray, confidence: float) -> Effect:
    """The share of `errors` (trials,) that are zero, with Wilson's interval. A failed trial is a miss."""
    count, share = len(errors), float(np.mean(errors == 0))
    pull = ndtri((1 + confidence) / 2) ** 2 / count if count > 1 else np.nan
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = (share + pull / 2 + np.array([-half, half])) / (1 + pull)
    return Effect(share, low, high, count, int(np.isnan(errors).sum()))


def time_ratio(first: np.ndarray, second: np.ndarray, confidence: float) -> Effect:
    """The geometric mean of `first` / `second`, both seconds (conditions, trials).

    A block of trials is timed as one batch, and holds the same ASFs under every condition. So it counts once.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(first / second).mean(axis=0)
    timed = np.flatnonzero(np.isfinite(logs))
    estimate, low, high = np.exp(_student(logs[timed], confidence, timed // BLOCK))
    return Effect(estimate, low, high, len(logs), int(np.isnan(first + second).any(axis=0).sum()))


def _student(
    values: np.ndarray, confidence: float, groups: np.ndarray | None = None
) -> tuple[float, float, float]:
    centre = float(values.mean()) if len(values) else np.nan
    half = half_width(values, groups, confidence)
    return centre, centre - half, centre + half
