"""references.nc: the errors of what an engineer would do without an ASF, and the limits of the metrics."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from asfest.axes import AXES
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.results.errors import read_trials
from asfest.study.results.summary import COUNTS, STATISTICS, counts, statistics, write_statistics
from asfest.study.running.jobs import Job, estimate
from asfest.study.running.parallel import Workers
from asfest.study.running.scoring import VARIABLES
from asfest.study.running.store import SHARD_TRIALS, Store
from asfest.study.running.trials import Point, count_blocks

_ALWAYS = ("covariance_nmse", "downlink_nmse")
# A reference costs several eigendecompositions, far more than a fast estimator does. So it gets one shard of
# trials, and fewer still in a study that asks for no further metric.
_FEW_TRIALS = 50

_Errors = dict[tuple[str, str], tuple[np.ndarray, tuple[int, int, int]]]

log = logging.getLogger(__name__)


def write_references(plan: Plan, path: Path) -> None:
    """Statistics in the layout of summary.nc, on the first of the estimators' own test trials."""
    study, plugins = plan.study, plan.plugins
    labels, metrics = list(plan.labels["reference"]), [*_ALWAYS, *plan.labels["metric"]]
    count = min(study.trials, SHARD_TRIALS if plugins.metrics else _FEW_TRIALS)
    axes: list[Sequence[Any]] = [study.antennas, plugins.families, labels, study.snr_db, study.ratios]
    numbers = np.zeros((*map(len, axes), len(metrics), len(STATISTICS) + len(COUNTS)))
    numbers[..., : len(STATISTICS)] = np.nan
    folder = str(Path(plan.work, "references").absolute())
    for (m, antennas), (f, family), (s, snr_db), (r, ratio) in itertools.product(
        *(enumerate(values) for values in axes if values is not labels)
    ):
        store = Store(folder, plugins.reference, family, plan.design, 0, ())
        users = family.users(study.seed, "test", np.arange(count))
        errors = _errors(plan, store, plan.point(family, antennas, snr_db, ratio), count)
        for (label, metric), (values, tally) in errors.items():
            cell = numbers[m, f, labels.index(label), s, r, metrics.index(metric)]
            cell[:] = *statistics(values, users), *tally
            if singular := np.count_nonzero(np.isinf(values)):
                where = f"{family.label} at M = {antennas}, {snr_db:g} dB and T/M = {ratio:g}"
                lack = f"{label} does not exist on {singular} of {count} trials of {where}"
                log.warning("%s: the Fisher matrix is singular, so that point is not drawn", lack)
    shown = ~np.isnan(numbers[..., 0]).reshape(-1, len(metrics)).all(axis=0) | np.isin(metrics, _ALWAYS)
    coordinates = dict(zip(AXES, axes, strict=True))
    coordinates |= {"family": list(plan.labels["family"]), "metric": np.array(metrics)[shown].tolist()}
    write_statistics(path, netcdf.provenance(plan), coordinates, numbers[..., shown, :])


def _errors(plan: Plan, store: Store, point: Point, count: int) -> _Errors:
    """The values of the first trials, and their `COUNTS`, by label and metric."""
    built_in = tuple(metric for metric in plan.plugins.metrics if not metric.source.is_own)
    job = Job(store, (point,), 0, count_blocks(count), built_in)
    estimate(job, Workers())
    errors: _Errors = {}
    for label in store.estimator.variants:
        scores = read_trials(store.scores(label, point, 0), count).values
        values = {name: scores[VARIABLES.index(name)] for name in _ALWAYS}
        for metric in job.metrics:
            (values[metric.label],) = read_trials(store.metric(label, point, 0, metric), count).values
        errors |= {(label, name): (own, counts(*scores[-3:])) for name, own in values.items()}
    # A limit is a metric that reads only the truth, so any one answer serves to compute it.
    label = "uplink_reused"
    alone = replace(
        store, estimator=replace(store.estimator, variants={label: store.estimator.variants[label]})
    )
    estimate(replace(job, store=alone, metrics=tuple(limit for _, limit in plan.plugins.limits)), Workers())
    for name, limit in plan.plugins.limits:
        (own,) = read_trials(store.metric(label, point, 0, limit), count).values
        errors[name, limit.label] = own, (count * (not np.isnan(own).all()), 0, 0)
    return errors
