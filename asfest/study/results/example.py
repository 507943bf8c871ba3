"""example.nc: one unseen ASF, as each estimator finds it."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from asfest.axes import PAPER_FAMILY, PAPER_RATIOS, PAPER_SNR_DB
from asfest.model.asf import Ensemble
from asfest.model.families import FAMILIES
from asfest.model.grid import Grid
from asfest.seeds import generator
from asfest.study.config import labels
from asfest.study.config.entries import open_entry
from asfest.study.config.schema import n_snapshots
from asfest.study.fingerprints import fingerprint
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.running.family import DEFAULT_SPLIT, Family
from asfest.study.running.jobs import Job, tune, tuned_options
from asfest.study.running.parallel import Workers
from asfest.study.running.scoring import attempt
from asfest.study.running.store import Store
from asfest.study.running.trials import Point, draw_block


def write_example(plan: Plan, path: Path) -> None:
    """The paper's comparison, at the study's points nearest to the paper's."""
    study, family = plan.study, _family(plan.plugins.families)
    asf, grid = example_asf(study.seed, family), Grid(study.grid)
    snr_db = min(study.snr_db, key=lambda value: (abs(value - PAPER_SNR_DB), -value))
    by_nearness = sorted(study.ratios, key=lambda r: (np.abs(np.log(r / np.array(PAPER_RATIOS))).min(), -r))
    ratios = sorted(by_nearness[: len(PAPER_RATIOS)])
    estimates = [
        _estimate(store, label, Point(m, snr_db, n_snapshots(m, ratio)), asf)
        for m in study.antennas
        for store in plan.stores(m, family)
        for label in store.estimator.variants
        for ratio in ratios
    ]
    shape, most = (len(study.antennas), -1, len(ratios)), max(map(len, estimates))
    gathered = [
        own if len(own) == grid.cells else grid.rebin(own, Grid(len(own)).edges[0]) for own in estimates
    ]
    padded = [np.pad(own, (0, most - len(own)), constant_values=np.nan) for own in estimates]
    with netcdf.created(path, netcdf.provenance(plan) | {"family": family.label}) as file:
        netcdf.add_coordinate(file, "antennas", study.antennas)
        netcdf.add_estimators(file, plan)
        netcdf.add_coordinate(file, "ratio", ratios)
        netcdf.add_coordinate(file, "xi", grid.xi)
        netcdf.add_coordinate(file, "cell", np.arange(most))
        file.createVariable("snr_db", float).assignValue(snr_db)
        netcdf.add_variable(file, "truth", ["xi"], "true power in each cell")[:] = asf.cell_powers(
            grid.cells
        )[0]
        axes = ("antennas", "estimator", "ratio")
        power = netcdf.add_variable(file, "power", (*axes, "xi"), "estimated power; NaN where it failed")
        power[:] = np.reshape(gathered, (*shape, grid.cells))
        power.coordinates += " snr_db"
        own_power = netcdf.add_variable(
            file, "own_power", (*axes, "cell"), "the same on its own grid; NaN past it"
        )
        own_power[:] = np.reshape(padded, (*shape, most))
        cells = netcdf.add_variable(
            file, "cells", axes[:2], "G of its own grid; the largest if it is tuned", int
        )
        cells[:] = np.reshape([len(own) for own in estimates], shape).max(axis=-1)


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
    if not papers and all(family.name in FAMILIES and not family.impairments for family in families):
        papers = labels.families(*open_entry("family", PAPER_FAMILY), {}, {}, DEFAULT_SPLIT)
    return (papers or families)[0]


def _estimate(store: Store, label: str, point: Point, asf: Ensemble) -> np.ndarray:
    shard = store.example(label, point, fingerprint({Path(__file__).resolve()}))
    if shard.read_if_sound() is None:
        tune(Job(store, (point,)), Workers())  # done already if the family is in the study
        solver = store.estimator.solver(label, tuned_options(store, label, point), point.antennas)
        with threadpool_limits(1):
            outcome = attempt(solver, draw_block(store.design, store.family, point, "example", 0, asf))
        shard.write(outcome.power[0], outcome.reasons)
    return shard.read().values
