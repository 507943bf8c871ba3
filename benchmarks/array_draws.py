"""Draws on panels and hybrid arrays."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from asfest.contract import Observations
from asfest.io.paths import read_paths
from asfest.learning.auto.path_mix import ray_clusters
from asfest.measurement.moments import Moments
from asfest.measurement.preparation import prepare
from asfest.metrics import Truth
from asfest.model import impairments
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.combiners import pooled
from asfest.model.hybrid import Combiner, combine, draw_combiners
from asfest.model.sampling import noise_power_at
from asfest.seeds import generator
from benchmarks.accuracy import CARRIER_RATIO
from benchmarks.measure import timed

USERS = 100


def users_of(path_files: Sequence[Path]) -> dict[str, Ensemble]:
    """Up to `USERS` evenly picked users of each path file, or simulated rays if there is none."""
    files = {path.name: picked(read_paths(path)) for path in path_files}
    return files or {"simulated rays": ray_clusters(generator(0, "benchmark", "rays"), USERS)}


def picked(asf: Ensemble, most: int = USERS) -> Ensemble:
    return asf[:: -(-len(asf) // most)]


def observe_array(
    asf: Ensemble,
    array: Array,
    n_snapshots: int,
    snr_db: float,
    chains: int | None = None,
    kind: Combiner = "phases",
    codebook: int | None = None,
    noise_known: bool = True,
    stream: Sequence[str] = (),
) -> tuple[Observations, Truth]:
    """One trial of each ASF. With `chains`, each snapshot has a new combiner, or of `codebook` in turn."""
    rng = generator(0, "benchmark", array.rows, array.ports, n_snapshots, snr_db, chains or 0, kind, *stream)
    noise = np.full(len(asf), noise_power_at(snr_db))
    drawn = impairments.draw(
        impairments.Channel(), rng, rng, asf, array, n_snapshots, noise, with_snapshots=bool(chains)
    )
    if chains:
        entries = draw_combiners(rng, kind, codebook or n_snapshots, chains, array.ports)
        combiners = entries[np.arange(n_snapshots) % len(entries)]
        moments = Moments.of_groups(pooled(combine(combiners, drawn.snapshots), combiners))
    else:
        moments = Moments.of_covariance(drawn.covariance, n_snapshots)
    vertical, grid = array.grids(128)
    layout = {
        "panel": None if array.is_line else array,
        "vertical_grid": vertical if array.rows > 1 else None,
    }
    observations = prepare(moments, grid, noise if noise_known else None, **layout).observations
    truth = Truth(asf, array.ports, grid, CARRIER_RATIO, noise, **layout)
    return replace(observations, carrier_ratio=CARRIER_RATIO, wants_covariance=True), truth


def cell(values: np.ndarray) -> str:
    """NMSEs and a loss as one cell of a table."""
    return " / ".join(f"{value:.2g}" for value in values)


def in_turns(*calls: Callable[[], object], rounds: int = 3) -> np.ndarray:
    """The least seconds of each call."""
    return np.min([[timed(call, 1)[0] for call in calls] for _ in range(rounds)], axis=0)
