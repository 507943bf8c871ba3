"""Divide a study into jobs of about `job_seconds`, and size their memory and time.

How the work is divided changes no result, and a finished shard serves any division.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from asfest.study.config.plugin_set import PluginSet, load_plugins
from asfest.study.config.resolution import about_cells
from asfest.study.config.schema import Study
from asfest.study.config.sweeps import labelled
from asfest.study.fingerprints import PACKAGE, by_content, digest, fingerprint, slug, source_files
from asfest.study.planning.costs import drawing_seconds, estimating_seconds, job_megabytes
from asfest.study.planning.prerequisites import Steps, add_drawing, add_training
from asfest.study.planning.step import Step
from asfest.study.running.estimator import DNN, Estimator
from asfest.study.running.family import Family
from asfest.study.running.jobs import Job
from asfest.study.running.metric import Metric
from asfest.study.running.stages import spec_of
from asfest.study.running.store import SHARD_BLOCKS, SHARD_TRIALS, Store
from asfest.study.running.trials import Design, Point, count_blocks

_JOB_SECONDS = (30.0, 60.0, 120.0, 240.0)  # few lengths, so that a small change of config keeps the same jobs
_FEW_JOBS = 60
# A reference costs several eigendecompositions, far more than a fast estimator does. So it gets one shard of
# trials, and fewer still in a study that asks for no further metric.
_FEW_TRIALS = 50
_GATHERERS = ("errors.py", "summary.py", "ensembles.py", "example.py", "references.py")


@dataclass
class Plan:
    """A study's steps, and where its work is kept.

    estimates, references: the jobs of the estimators and of the references, by their receipts.
    drawn: the receipts of the jobs that draw test and validation ASFs.
    networks: the trained weights, by the name that they get in the folder `weights`.
    weights: the file of each label of a trained estimator, by `_training_key`.
    """

    study: Study
    plugins: PluginSet
    steps: Steps = field(default_factory=dict)
    estimates: dict[str, Job] = field(default_factory=dict)
    references: dict[str, Job] = field(default_factory=dict)
    drawn: list[str] = field(default_factory=list)
    networks: dict[str, str] = field(default_factory=dict)
    weights: dict[tuple[str, int, str], dict[str, str]] = field(default_factory=dict)

    @property
    def work(self) -> str:
        """The folder of intermediate files."""
        return f"{self.study.output}/work"

    @property
    def design(self) -> Design:
        return Design(self.study.seed, self.study.grid, self.study.carrier_ratio)

    @cached_property
    def labels(self) -> dict[str, dict[str, Any]]:
        """What each label stands for, as the result files tell the report."""
        labels = self.plugins.labels
        for estimator in self.plugins.estimators:
            for label in estimator.variants:
                labels["estimator"][label] |= about_cells(self.study, estimator, label, self.plugins.families)
        return labels

    @property
    def curves(self) -> list[str]:
        """The names among `networks` that come with a validation curve."""
        return [name for name in self.networks if name.rpartition("_M")[0] == DNN]

    @property
    def name(self) -> str:
        """Changes whenever the config, any job, or the code that gathers the results does."""
        code = source_files(*(PACKAGE / "study/results" / name for name in _GATHERERS))
        return digest(self.study.model_dump(mode="json"), sorted(self.steps), fingerprint(code))

    @property
    def record(self) -> str:
        """The file of the checked config, from which the results are gathered."""
        return f"{self.work}/study-{self.name}.json"

    def point(self, family: Family, antennas: int, snr_db: float, ratio: float) -> Point:
        """A point of the grid. Recordings bring their own noise, so one point serves for every SNR."""
        return Point(antennas, 0.0 if family.is_recorded else snr_db, family.n_snapshots(antennas, ratio))

    def stores(self, antennas: int, family: Family) -> list[Store]:
        """Where each estimator's shards are."""
        folder = str(Path(self.work).absolute())
        tuning, stores = (self.study.validation_trials, self.plugins.tuning_metrics(family)), []
        for estimator in self.plugins.estimators:
            files = self.weights.get(_training_key(estimator, antennas, family), {})
            networks = {label: str(Path(file).absolute()) for label, file in files.items()}
            stores.append(Store(folder, replace(estimator, networks=networks), family, self.design, *tuning))
        return stores

    def reference_stores(self, _antennas: int, family: Family) -> list[Store]:
        """The same for the references, which know nothing of pilots."""
        folder = str(Path(self.work, "references").absolute())
        return [Store(folder, self.plugins.reference, family, self.design, 0, ())] * (not family.ofdm)

    @property
    def reference_trials(self) -> int:
        return min(self.study.trials, SHARD_TRIALS if self.plugins.metrics else _FEW_TRIALS)


def make_plan(study: Study) -> Plan:
    """Unless the config sets `job_seconds`, a larger study gets longer jobs, so that few have to start.

    That does not depend on where the study runs, or a move to a cluster and back would start every job again.
    """
    plugins = load_plugins(study)
    if "job_seconds" not in study.model_fields_set:
        whole = _divided(study.model_copy(update={"job_seconds": math.inf}), plugins)
        work = sum(step.seconds for path, step in whole.steps.items() if path not in whole.networks.values())
        seconds = next((length for length in _JOB_SECONDS if work <= _FEW_JOBS * length), _JOB_SECONDS[-1])
        study = study.model_copy(update={"job_seconds": seconds})
    return _divided(study, plugins)


def _divided(study: Study, plugins: PluginSet) -> Plan:
    plan = Plan(study, plugins)
    counts = {"test": study.trials, "validation": study.validation_trials}
    for antennas in study.antennas:
        for family in plugins.families:
            trained = [_add_training(plan, estimator, antennas, family) for estimator in plugins.estimators]
            drawn = {
                key: add_drawing(plan.steps, study, family, key, count_blocks(n)) for key, n in counts.items()
            }
            plan.drawn += [path for paths in drawn.values() for path in paths if path not in plan.drawn]
            for store, weights in zip(plan.stores(antennas, family), trained, strict=True):
                needs = weights + drawn["validation"], drawn["test"]
                plan.estimates |= _jobs(plan, store, antennas, study.trials, plugins.metrics, *needs)
            for store in plan.reference_stores(antennas, family):
                scored = plan.reference_trials, plugins.reference_metrics
                plan.references |= _jobs(plan, store, antennas, *scored, (), drawn["test"])
    return plan


def _training_key(estimator: Estimator, antennas: int, family: Family) -> tuple[str, int, str]:
    """One training serves all families, unless the estimator is bound to their pilots."""
    return estimator.name, antennas, family.label if estimator.method.needs_pilots else ""


def _add_training(plan: Plan, estimator: Estimator, antennas: int, family: Family) -> tuple[str, ...]:
    """Plan the training that a family's trials need, if any. Returns its weights files."""
    key, plugins = _training_key(estimator, antennas, family), plan.plugins
    if estimator.needs_training and key not in plan.weights:
        families = plugins.trained_on(estimator, family)
        paths = plan.weights[key] = add_training(plan.steps, plan.study, estimator, families, antennas)
        whose = f"_{slug(key[2], None)}" if key[2] and len(plugins.families) > 1 else ""
        for label, path in paths.items():
            variant, deciding = estimator.variants[label], (*estimator.training_options(label), "grid")
            swept = tuple(name for name in estimator.swept if name in deciding)
            marked = slug(labelled(estimator.name, variant, swept, estimator.variants.values()))
            name = marked if len(set(paths.values())) > 1 else estimator.name
            plan.networks[f"{name}{whose}_M{antennas}"] = path
    return tuple(dict.fromkeys(plan.weights.get(key, {}).values()))


def _jobs(
    plan: Plan,
    store: Store,
    antennas: int,
    trials: int,
    metrics: list[Metric],
    tuning_needs: tuple[str, ...],
    test_needs: tuple[str, ...],
) -> Iterator[tuple[str, Job]]:
    """Add the steps that fill a store at one M. Yields the estimation jobs with their receipts."""
    study, estimator, family = plan.study, store.estimator, store.family
    each_snr = (
        tuple(dict.fromkeys(plan.point(family, antennas, snr_db, ratio) for ratio in study.ratios))
        for snr_db in study.snr_db
    )
    rows, array = list(dict.fromkeys(each_snr)), family.layout.array(antennas)
    longest = max(point.n_snapshots for point in rows[0])
    cells = {label: estimator.cells(own, array) or study.grid for label, own in estimator.variants.items()}
    stated = study.seconds_per_trial.get(estimator.name.lower())
    calls = {
        label: stated or estimating_seconds(estimator, family, antennas, cells[label]) for label in cells
    }
    draw, tunes = drawing_seconds(family, antennas, study.grid), estimator.tunes
    tried = (
        sum(len(estimator.candidates(label, rows[0][0])) * calls[label] for label in calls) if tunes else 0
    )
    tuning_seconds = study.validation_trials * (draw + tried)  # of a point
    scoring = sum(metric.loaded.description.cost(antennas, study.grid) for metric in metrics)
    size = family.block_trials(antennas)
    block_seconds = size * (draw + sum(calls.values()) + len(calls) * scoring)
    blocks = count_blocks(trials, size)
    # A cluster's scheduler shares out the work itself, and does that best when it is given much at once.
    budget = math.inf if study.dask_scheduler else study.job_seconds * study.job_threads
    threads = 1 if study.dask_scheduler else study.job_threads
    megabytes = threads * job_megabytes(estimator, family, antennas, longest, max(cells.values()))
    weights = [Path(path).name for path in estimator.networks.values()]
    settings = by_content([estimator.variants, estimator.tune]), vars(store.design), store.tuning_identity
    identity = digest(estimator.version, weights, store.family.identity, *settings)

    def add(stage: str, job: Job, needs: tuple[str, ...], seconds: float) -> str:
        work = [vars(point) for point in job.points], job.first_block, job.end_block
        name = digest(identity, *work, [metric.identity for metric in job.metrics])
        path = f"{plan.work}/{stage}/{job.title}-{name}.json"
        plan.steps[path] = Step(spec_of(job), needs, seconds, megabytes, threads)
        return path

    for points in _groups(rows, budget / max(blocks * block_seconds, tuning_seconds * tunes)):
        needs = tuning_needs + test_needs
        if tunes:
            needs += (add("tune", Job(store, points), tuning_needs, len(points) * tuning_seconds),)
        shards = min(budget / (len(points) * SHARD_BLOCKS * block_seconds), blocks)
        stride = blocks if len(points) > 1 else SHARD_BLOCKS * max(1, round(shards))
        for first in range(0, blocks, stride):
            end = min(first + stride, blocks)
            job = Job(store, points, first, end, tuple(metrics), 1e6 * study.keep_mb / blocks)
            yield add("estimate", job, needs, len(points) * (end - first) * block_seconds), job


def _groups(rows: list[tuple[Point, ...]], room: float) -> Iterator[tuple[Point, ...]]:
    """Runs of about `room` points: several whole rows (SNRs) where they fit, or else parts of a row."""
    if room >= len(rows[0]):
        size = int(min(room / len(rows[0]), len(rows)))
        for start in range(0, len(rows), size):
            yield tuple(itertools.chain(*rows[start : start + size]))
    else:
        size = max(1, int(room))
        yield from (row[start : start + size] for row in rows for start in range(0, len(row), size))
