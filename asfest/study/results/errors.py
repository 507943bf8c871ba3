"""Gather the shards into errors.nc and tuning.csv, holding few trials in memory at a time."""

import json
import logging
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import netCDF4
import numpy as np

from asfest.axes import AXES
from asfest.csv_files import write_csv
from asfest.files import written_whole
from asfest.metrics import METRICS
from asfest.study.fingerprints import portable
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.results.details import Details
from asfest.study.results.reading import LISTED, read_trials, rows, shards_of
from asfest.study.running.outcomes import joined
from asfest.study.running.scoring import VARIABLES
from asfest.study.running.store import SHARD_BLOCKS, SHARD_TRIALS
from asfest.study.shards import Contents

MEANINGS = METRICS | {
    "seconds": "seconds for one estimate in a batch, on one core",
    "converged": "the estimator met its stopping rule",
    "failed": "the estimator raised, or returned NaN, infinity, negative power or absurdly large values",
}
_SLAB_TRIALS = 20 * SHARD_TRIALS

log = logging.getLogger(__name__)


@dataclass
class _Failures:
    """Of one label: the trials that it ran and failed, why, and the first traceback."""

    ran: int = 0
    failed: int = 0
    reasons: set[str] = field(default_factory=set)
    traceback: str = ""

    def add(self, scores: Contents) -> None:
        self.ran += int(np.sum(~np.isnan(scores.values[VARIABLES.index("seconds")])))
        self.failed += int(scores.values[VARIABLES.index("failed")].sum())
        self.reasons.update(scores.reasons)
        self.traceback = self.traceback or scores.notes.get("traceback", "")

    @property
    def why(self) -> str:
        return "; ".join(sorted(self.reasons)[:LISTED])


def aggregate(plan: Plan, errors: Path, tuning: Path) -> None:
    """Write both files."""
    with shards_of(plan.estimates):
        _write_tuning(plan, tuning)
        _write_errors(plan, errors)


def _write_errors(plan: Plan, path: Path) -> None:
    study, metrics = plan.study, plan.plugins.metrics
    failures: dict[str, _Failures] = defaultdict(_Failures)
    processors: set[str] = set()
    with netcdf.created(path, netcdf.provenance(plan)) as file:
        variables = _lay_out(plan, file)
        details = Details(file, like=variables[0])
        for index, store, label, point in rows(plan, plan.stores):
            each = SHARD_BLOCKS * store.block_trials(point)
            for start in range(0, study.trials, _SLAB_TRIALS):
                end, columns, arrays = min(start + _SLAB_TRIALS, study.trials), [], []
                for first in range(start, end, each):
                    place, count = (label, point, first // each), min(each, end - first)
                    scores = read_trials(store.scores(*place), count)
                    further = [read_trials(store.metric(*place, metric), count).values for metric in metrics]
                    columns.append(np.vstack([scores.values, *further]))
                    arrays.append(scores.arrays)
                    failures[label].add(scores)
                    processors.update(scores.processors)
                trials: tuple[int | slice, ...] = (*index, slice(start, end))
                for variable, values in zip(variables, np.hstack(columns), strict=True):
                    variable[trials] = values
                details.write(trials, joined(arrays, [part.shape[1] for part in columns]))
        file.processors = json.dumps(sorted(processors))
    _report(plan, {label: own for label, own in failures.items() if own.failed})


def _report(plan: Plan, failures: dict[str, _Failures]) -> None:
    """Warn of failed trials. The workflow ends with failures.txt if an estimator failed on all."""
    files = {label: own.source.file for own in plan.plugins.estimators for label in own.variants}
    fatal = []
    for label, own in failures.items():
        log.warning("%s failed on %d trial(s), which the summary counts: it %s", label, own.failed, own.why)
        if own.failed == own.ran:
            name = f"{label} ({files[label]})" if files[label] else label
            fatal.append(
                f"{own.traceback}asfest: the estimator {name} failed on all of its {own.ran} trials: it "
                f"{own.why}\nThe results of the other estimators are saved in {plan.study.output}.\n"
            )
    with written_whole(Path(plan.work, "failures.txt")) as partial:
        partial.write_text("\n".join(fatal), encoding="utf-8")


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
    if any(family.source.is_data_file for family in plan.plugins.families):
        meaning = "the user's row in its file, or else the trial's number"
        user = netcdf.add_variable(file, "user", ("family", "trial"), meaning, int)
        for f, family in enumerate(plan.plugins.families):
            users = family.users(study.seed, "test", trials)
            user[f] = trials if users is None else users
        for variable in variables:
            variable.coordinates += " user"
    return variables


def _write_tuning(plan: Plan, path: Path) -> None:
    study, lines = plan.study, []
    for (*_, s, r), store, label, point in rows(plan, plan.stores):
        candidates = store.estimator.candidates(label, point)
        means, notes = np.array([np.nan]), {"best": 0, "metric": ""}
        if len(candidates) > 1:
            means, *_, notes = store.tuning(label, point).read()
        place = [point.antennas, store.family.label, label, study.snr_db[s], study.ratios[r]]
        lines += [
            [*place, number, option, value, means[number], number == notes["best"], notes["metric"]]
            for number, setting in enumerate(candidates)
            for option, value in portable(setting).items()
        ]
    validation = f"validation_{plan.plugins.tune_for.label}"
    names = [*AXES, "candidate", "option", "value", validation, "chosen", "tuned_for"]
    write_csv({name: np.array([line[at] for line in lines], object) for at, name in enumerate(names)}, path)
