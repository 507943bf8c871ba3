"""references.nc: the errors of what an engineer would do without an ASF."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from asfest.axes import AXES
from asfest.metrics import RELEASED, WITHOUT_ASF
from asfest.metrics.references import REFERENCES, reference_answers
from asfest.study.config import labels
from asfest.study.config.entries import open_entry
from asfest.study.config.schema import n_snapshots
from asfest.study.fingerprints import PACKAGE, digest, fingerprint, slug, source_files
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.results.summary import COUNTS, STATISTICS, statistics, write_statistics
from asfest.study.running.batch import Trials
from asfest.study.running.metric import Metric
from asfest.study.running.trials import Point
from asfest.study.shards import Shard

# A reference costs several eigendecompositions, far more than a fast estimator does. So it gets few trials,
# and fewer still in a study that asks for no further metric.
_MOST_TRIALS = 500
_FEW_TRIALS = 50


def write_references(plan: Plan, path: Path) -> None:
    """Statistics in the layout of summary.nc, on the first of the estimators' own test trials."""
    study = plan.study
    always = [labels.metrics(*open_entry("metric", name), {})[0] for name in RELEASED if name in WITHOUT_ASF]
    further = [metric for metric in plan.plugins.metrics if metric.name in WITHOUT_ASF]
    metrics, count = (
        always + further,
        min(study.trials, _MOST_TRIALS if plan.plugins.metrics else _FEW_TRIALS),
    )
    axes: list[Sequence[Any]] = [
        study.antennas,
        list(plan.labels["family"]),
        REFERENCES,
        study.snr_db,
        study.ratios,
    ]
    numbers = np.empty((*map(len, axes), len(metrics), len(STATISTICS) + len(COUNTS)))
    code = fingerprint(source_files(PACKAGE / "metrics/references.py", PACKAGE / "study/running/batch.py"))
    for (m, antennas), (f, family), (s, snr_db), (r, ratio) in itertools.product(
        enumerate(study.antennas),
        enumerate(plan.plugins.families),
        enumerate(study.snr_db),
        enumerate(study.ratios),
    ):
        point = Point(antennas, snr_db, n_snapshots(antennas, ratio))
        trials = Trials(plan.design, family, point, "test", count)
        about: dict[str, Any] = {
            "code": code,
            "family": family.identity,
            "metrics": [metric.identity for metric in metrics],
        }
        about |= {"trials": count, **asdict(plan.design), **asdict(point)}
        shard = Shard(Path(plan.work, "references", slug(family.name), f"{digest(about)}.npz"), about)
        if shard.read_if_sound() is None:
            with threadpool_limits(1):
                shard.write(_errors(trials, metrics))
        errors = shard.read().values
        for e, k in np.ndindex(errors.shape[:2]):
            numbers[m, f, e, s, r, k] = *statistics(errors[e, k], trials.user), count, 0, 0
    coordinates = dict(zip(AXES, axes, strict=True)) | {"metric": [metric.label for metric in metrics]}
    write_statistics(path, netcdf.provenance(plan), coordinates, numbers)


def _errors(trials: Trials, metrics: Sequence[Metric]) -> np.ndarray:
    """Shape (references, metrics, trials). It is NaN where a metric does not apply."""
    parts = []
    for block in trials.each_block():
        answers = reference_answers(block.observations, block.truth).values()
        parts.append([[metric.unchecked(answer, block.truth) for metric in metrics] for answer in answers])
    return np.concatenate(parts, axis=-1)[..., : len(trials)]
