"""example.nc: one unseen ASF, as each estimator finds it."""

import inspect
from contextlib import suppress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from asfest.axes import PAPER_FAMILY, PAPER_RATIOS, PAPER_SNR_DB
from asfest.metrics.sharing import Unavailable
from asfest.model.asf import Ensemble
from asfest.model.families import FAMILIES
from asfest.seeds import generator
from asfest.study.config import labels
from asfest.study.config.entries import open_entry
from asfest.study.fingerprints import digest, fingerprint
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.results.example_axes import Axes
from asfest.study.running.family import DEFAULT_SPLIT, Family
from asfest.study.running.jobs import Job, tune, tuned_options
from asfest.study.running.outcomes import attempt
from asfest.study.running.parallel import Workers
from asfest.study.running.store import Store
from asfest.study.running.trials import Point, draw_trial
from asfest.study.shards import Contents


def write_example(plan: Plan, path: Path) -> None:
    """The paper's comparison, at the study's points nearest to the paper's."""
    study, family = plan.study, _family(plan.plugins.families)
    asf = None if family.is_recorded else example_asf(study.seed, family)
    snr_db = min(study.snr_db, key=lambda value: (abs(value - PAPER_SNR_DB), -value))
    by_nearness = sorted(study.ratios, key=lambda r: (np.abs(np.log(r / np.array(PAPER_RATIOS))).min(), -r))
    ratios = sorted(by_nearness[: len(PAPER_RATIOS)])
    smallest = plan.point(family, min(study.antennas), snr_db, ratios[0])
    trial = draw_trial(plan.design, family, smallest, "example", asf, False)
    shown = Axes.of(trial, family.layout, study.grid)
    angles, true_power = shown.coordinates, np.array(np.nan)
    with suppress(Unavailable):
        true_power = shown.truth(trial)
    del trial  # an OFDM channel is large
    estimates = [
        _estimate(store, label, plan.point(family, m, snr_db, ratio), asf, shown)
        for m in study.antennas
        for store in plan.stores(m, family)
        for label in store.estimator.variants
        for ratio in ratios
    ]
    own_powers = [own.arrays["own_power"] for own in estimates]
    shape, most = (len(study.antennas), -1, len(ratios)), max(map(len, own_powers))
    padded = [np.pad(own, (0, most - len(own)), constant_values=np.nan) for own in own_powers]
    with netcdf.created(path, netcdf.provenance(plan) | {"family": family.label}) as file:
        netcdf.add_coordinate(file, "antennas", study.antennas)
        netcdf.add_estimators(file, plan)
        for name, values in {"ratio": np.array(ratios), **angles, "cell": np.arange(most)}.items():
            netcdf.add_coordinate(file, name, values)
        file.createVariable("snr_db", float).assignValue(snr_db)
        truth = netcdf.add_variable(
            file, "truth", list(angles), "true power in each cell; NaN for recordings"
        )
        truth[:] = true_power
        axes = ("antennas", "estimator", "ratio")
        power = netcdf.add_variable(
            file, "power", (*axes, *angles), "estimated power; NaN where there is none"
        )
        power[:] = np.reshape([own.values for own in estimates], power.shape)
        power.coordinates += " snr_db"
        meaning = "the same on its own cells in xi; NaN past them"
        own_power = netcdf.add_variable(file, "own_power", (*axes, "cell"), meaning)
        own_power[:] = np.reshape(padded, own_power.shape)
        cells = netcdf.add_variable(
            file, "cells", axes[:2], "G of its own grid; the largest if it is tuned", int
        )
        cells[:] = np.reshape([len(own) for own in own_powers], shape).max(axis=-1)
        failed = netcdf.add_variable(file, "failed", axes, "the estimator failed on this trial", bool)
        failed[:] = np.reshape([bool(own.reasons) for own in estimates], shape)


def example_asf(seed: int, family: Family) -> Ensemble:
    """The first two-cluster ASF of a stream that nothing else uses, or another family's first test ASF."""
    if family.name != PAPER_FAMILY:
        return family.block(seed, "test", 0)[:1]
    rng = generator(seed, "example")
    while (asf := FAMILIES[PAPER_FAMILY](rng, 1)).n_clusters[0] != 2:
        pass
    return asf


def _family(families: list[Family]) -> Family:
    """The paper's, unless the study leaves it out for channels that lie beyond the paper's model."""
    papers = [family for family in families if family.name == PAPER_FAMILY]
    if not papers and all(
        family.name in FAMILIES and not (family.impairments or family.array or family.ofdm)
        for family in families
    ):
        papers = labels.families(*open_entry("family", PAPER_FAMILY), {}, {}, DEFAULT_SPLIT)
    return min(papers or families, key=lambda family: family.is_recorded)


def _estimate(store: Store, label: str, point: Point, asf: Ensemble | None, axes: Axes) -> Contents:
    """The power on the `axes`, and as `own_power` on the estimator's own cells in ξ."""
    shape = [len(values) for values in axes.coordinates.values()]
    version = digest(fingerprint({Path(__file__).resolve(), Path(inspect.getfile(Axes)).resolve()}), shape)
    shard, family, estimator = store.example(label, point, version), store.family, store.estimator
    if shard.read_if_sound() is None:
        tune(Job(store, (point,)), Workers())  # done already if the family is in the study
        solver = estimator.solver(label, tuned_options(store, label, point), family, point.antennas)
        with threadpool_limits(1):
            trial = draw_trial(store.design, family, point, "example", asf, estimator.needs_snapshots)
            outcome = attempt(solver, trial)
        power, own = np.full(shape, np.nan), np.full(solver.cells or shape[-1], np.nan)
        with suppress(Unavailable):
            if not outcome.failed[0]:
                power, own = axes.estimate(outcome, trial)
        shard.write(power.ravel(), outcome.reasons, arrays={"own_power": own})
    return shard.read()
