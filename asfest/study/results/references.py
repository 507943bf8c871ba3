"""references.nc: the errors of what an engineer would do without an ASF, and the limits of the metrics."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asfest.axes import AXES
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.results.reading import read_trials, rows, shards_of
from asfest.study.results.summary import COUNTS, STATISTICS, counts, statistics, write_statistics
from asfest.study.running.scoring import VARIABLES
from asfest.study.running.store import Store
from asfest.study.running.trials import Point

_ALWAYS = ("covariance_nmse", "downlink_nmse")

log = logging.getLogger(__name__)


def write_references(plan: Plan, path: Path) -> None:
    """Statistics in the layout of summary.nc, on the first of the estimators' own test trials."""
    study, count = plan.study, plan.reference_trials
    labels, metrics = list(plan.labels["reference"]), [*_ALWAYS, *plan.labels["metric"]]
    axes = study.antennas, list(plan.labels["family"]), labels, study.snr_db, study.ratios
    numbers = np.zeros((*(len(axis) for axis in axes), len(metrics), len(STATISTICS) + len(COUNTS)))
    numbers[..., : len(STATISTICS)] = np.nan
    with shards_of(plan.references):
        for (m, f, _, s, r), store, kind, point in rows(plan, plan.reference_stores):
            users = store.family.users(study.seed, "test", np.arange(count))
            for label, metric, values, tally in _errors(plan, store, kind, point):
                cell = numbers[m, f, labels.index(label), s, r, metrics.index(metric)]
                cell[:] = *statistics(values, users), *tally
                if singular := np.count_nonzero(np.isinf(values)):
                    where = f"M = {point.antennas}, {study.snr_db[s]:g} dB and T/M = {study.ratios[r]:g}"
                    lack = f"{label} does not exist on {singular} of {count} trials of {store.family.label}"
                    log.warning(
                        "%s at %s: the Fisher matrix is singular, so that point is not drawn", lack, where
                    )
    shown = ~np.isnan(numbers[..., 0]).reshape(-1, len(metrics)).all(axis=0) | np.isin(metrics, _ALWAYS)
    coordinates = dict(zip(AXES, axes, strict=True)) | {"metric": np.array(metrics)[shown].tolist()}
    write_statistics(path, netcdf.provenance(plan), coordinates, numbers[..., shown, :])


def _errors(
    plan: Plan, store: Store, kind: str, point: Point
) -> Iterator[tuple[str, str, np.ndarray, tuple[int, int, int]]]:
    """The label, metric, values and `COUNTS` of all that one kind of reference has at a point."""
    count = plan.reference_trials
    scores = read_trials(store.scores(kind, point, 0), count).values
    tally = counts(*scores[-3:])
    yield from ((kind, name, scores[VARIABLES.index(name)], tally) for name in _ALWAYS)
    for metric in (metric for metric in plan.plugins.reference_metrics if metric.scores(kind)):
        (values,) = read_trials(store.metric(kind, point, 0, metric), count).values
        lacking = metric.limit and np.isnan(values).all()
        yield metric.limit or kind, metric.label, values, (0, 0, 0) if lacking else tally
