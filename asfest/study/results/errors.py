"""Gather the shards into errors.nc and tuning.csv, holding few trials in memory at a time."""

import itertools
import json
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np

from asfest.axes import AXES
from asfest.csv_files import write_csv
from asfest.metrics import METRICS
from asfest.provenance import FormatError
from asfest.study.config.schema import n_snapshots
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.running.scoring import VARIABLES
from asfest.study.running.store import SHARD_TRIALS, Store
from asfest.study.running.trials import Point
from asfest.study.shards import Contents, Shard

MEANINGS = METRICS | {
    "seconds": "seconds for one estimate in a batch, on one core",
    "converged": "the estimator met its stopping rule",
    "failed": "the estimator raised, or returned NaN, infinity or negative power",
}
_SLAB_TRIALS = 20 * SHARD_TRIALS
_LISTED = 5

log = logging.getLogger(__name__)


def aggregate(plan: Plan, errors: Path, tuning: Path) -> None:
    """Write both files. A damaged shard stops that, and sends the job that made it back to work."""
    for receipt, job in plan.estimates.items():
        if not Path(receipt).exists():
            raise FormatError(
                f"the source of {job.store.estimator.name}, of {job.store.family.name} or of a metric, or a "
                "file among their options, changed during the run"
            )
    try:
        _write_tuning(plan, tuning)
        _write_errors(plan, errors)
    except FormatError:
        damage = _find_damage(plan)
        for receipt in set(damage.values()):
            Path(receipt).unlink()
        listed = "\n".join(f"  {problem}" for problem in list(damage)[:_LISTED])
        raise FormatError(f"{len(damage)} shard file(s) must be computed again:\n{listed}") from None


def _rows(plan: Plan) -> Iterator[tuple[tuple[int, ...], Store, str, Point, float]]:
    """The index along `AXES`, store, label, point and T/M of each row of trials."""
    study = plan.study
    for (m, antennas), (f, family) in itertools.product(
        enumerate(study.antennas), enumerate(plan.plugins.families)
    ):
        labels = [
            (store, label) for store in plan.stores(antennas, family) for label in store.estimator.variants
        ]
        for (e, (store, label)), (s, snr_db), (r, ratio) in itertools.product(
            enumerate(labels), enumerate(study.snr_db), enumerate(study.ratios)
        ):
            yield (m, f, e, s, r), store, label, Point(antennas, snr_db, n_snapshots(antennas, ratio)), ratio


def _read(shard: Shard, trials: int) -> Contents:
    contents = shard.read()
    if contents.values.shape[1] < trials:
        raise FormatError(f"{shard.path} holds too few trials")
    return contents._replace(values=contents.values[:, :trials])


def _find_damage(plan: Plan) -> dict[str, str]:
    """What is wrong with each bad shard, and the receipt of the job that can mend it."""
    damage = {}
    for receipt, job in plan.estimates.items():
        for shard, trials in [*((shard, 0) for shard in job.tuning_shards()), *job.result_shards()]:
            try:
                _read(shard, trials) if trials else shard.read()
            except FormatError as error:
                damage[str(error)] = receipt
    return damage


def _write_errors(plan: Plan, path: Path) -> None:
    study, metrics = plan.study, plan.plugins.metrics
    failures: Counter[str] = Counter()
    reasons: dict[str, set[str]] = defaultdict(set)
    processors: set[str] = set()
    with netcdf.created(path, netcdf.provenance(plan)) as file:
        variables = _lay_out(plan, file)
        for index, store, label, point, _ in _rows(plan):
            for start in range(0, study.trials, _SLAB_TRIALS):
                end, columns = min(start + _SLAB_TRIALS, study.trials), []
                for first in range(start, end, SHARD_TRIALS):
                    place, count = (label, point, first // SHARD_TRIALS), min(SHARD_TRIALS, end - first)
                    scores = _read(store.scores(*place), count)
                    further = [_read(store.metric(*place, metric), count).values for metric in metrics]
                    columns.append(np.vstack([scores.values, *further]))
                    reasons[label].update(scores.reasons)
                    processors.update(scores.processors)
                slab = np.hstack(columns)
                for variable, values in zip(variables, slab, strict=True):
                    variable[(*index, slice(start, end))] = values
                failures[label] += int(slab[VARIABLES.index("failed")].sum())
        file.processors = json.dumps(sorted(processors))
    for label, count in (+failures).items():
        why = "; ".join(sorted(reasons[label])[:_LISTED])
        log.warning("%s failed on %d trial(s), which the summary counts: it %s", label, count, why)


def _lay_out(plan: Plan, file: netCDF4.Dataset) -> list[netCDF4.Variable]:
    """The coordinates of errors.nc, and its empty variables in the order of a shard's rows."""
    study, trials = plan.study, np.arange(plan.study.trials)
    netcdf.add_coordinate(file, "antennas", study.antennas)
    netcdf.add_coordinate(file, "family", list(plan.labels["family"]))
    netcdf.add_estimators(file, plan)
    netcdf.add_coordinate(file, "snr_db", study.snr_db)
    netcdf.add_coordinate(file, "ratio", study.ratios)
    netcdf.add_coordinate(file, "trial", trials)
    meanings = {name: MEANINGS[name] for name in VARIABLES} | {
        m.label: m.meaning for m in plan.plugins.metrics
    }
    chunks = (*[1] * len(AXES), min(study.trials, _SLAB_TRIALS))
    variables = [
        netcdf.add_variable(
            file, name, (*AXES, "trial"), meaning, bool if name in VARIABLES[-2:] else float, chunks
        )
        for name, meaning in meanings.items()
    ]
    if any(family.source.is_path_file for family in plan.plugins.families):
        meaning = "the user's row in its path file, or else the trial's number"
        user = netcdf.add_variable(file, "user", ("family", "trial"), meaning, int)
        for f, family in enumerate(plan.plugins.families):
            rows = family.users(study.seed, "test", trials)
            user[f] = trials if rows is None else rows
        for variable in variables:
            variable.coordinates += " user"
    return variables


def _write_tuning(plan: Plan, path: Path) -> None:
    rows = []
    for _, store, label, point, ratio in _rows(plan):
        candidates = store.estimator.candidates(label, point)
        errors = store.tuning(label, point).read().values if len(candidates) > 1 else np.array([np.nan])
        place = [point.antennas, store.family.label, label, point.snr_db, ratio]
        rows += [
            [*place, number, option, value, errors[number], number == np.argmin(errors)]
            for number, setting in enumerate(candidates)
            for option, value in setting.items()
        ]
    names = [*AXES, "candidate", "option", "value", f"validation_{plan.plugins.tune_for.label}", "chosen"]
    write_csv({name: np.array([row[at] for row in rows], object) for at, name in enumerate(names)}, path)
