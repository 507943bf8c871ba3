"""The five estimates that `auto` blends, on a fine grid, each with its misfit to the data.

They are the convolutional network's, three stops on the way from there to maximum likelihood, and a fit
of a few clusters at continuous angles. All may use phase steps that no real angle gives: a spacing that is
slightly off puts power there, and a fit that may not follow it piles all power up at endfire.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from asfest.contract import Observations
from asfest.kernels.clusters.fit import Data
from asfest.kernels.clusters.shape_search import MOST_CLUSTERS, ShapeSearch
from asfest.kernels.clusters.spikes import on_cells
from asfest.kernels.likelihood.steps import Misfit, Spectrum, misfit, steps
from asfest.kernels.likelihood.toeplitz import trace_form
from asfest.learning.auto.blend import CELLS_PER_ANTENNA, N_CANDIDATES, NODES_PER_ANTENNA
from asfest.learning.cnn.convolutional import fine_shares
from asfest.model.asf import Ensemble
from asfest.model.grid import Grid

NETWORK, EARLY, MIDDLE, LATE, CLUSTERS = range(N_CANDIDATES)

# The blend is trained on these, so a change to one needs `snakemake retrain_auto`.
_SEED_OF_NOISE, _SEED_OF_SIGNAL = 0.1, 0.01  # the even power to start from: well under the sampling error
_STEPS, _STEPS_EXPONENT = 8, 0.3  # up to T = 4M, and how they grow with T beyond that


class CandidateSet(NamedTuple):
    """`power` (B, 5, 32M) is in the cells of Grid(32M), and `noise` is (B, 5).

    `misfits` has one entry for each candidate, on Grid(4M). `clusters` is the last candidate off the grid.
    """

    power: np.ndarray
    noise: np.ndarray
    misfits: list[Misfit]
    clusters: Ensemble


def candidates(unit: Observations) -> CandidateSet:
    """From observations at unit total power, with a noise power above 0."""
    antennas, cells = unit.antennas, CELLS_PER_ANTENNA * unit.antennas
    forms = np.array([trace_form(covariance) for covariance in unit.covariance])

    network = fine_shares(unit) * unit.signal_power[:, None]
    start = Spectrum(_on_finer_cells(network), unit.noise_power)
    # A step multiplies, so a weak path that the network missed needs something to grow from.
    seed = np.minimum(
        _SEED_OF_NOISE * unit.noise_power / np.sqrt(unit.n_snapshots), _SEED_OF_SIGNAL * unit.signal_power
    )
    seeded = start._replace(power=start.power + seed[:, None] / cells)
    count = step_count(antennas, unit.n_snapshots)
    path = islice(steps(forms, seeded, not unit.noise_known), count)
    stops = (count // 4, count // 2, count)
    spectra = [start, *(spectrum for step, spectrum in enumerate(path, 1) if step in stops)]
    misfits = [misfit(forms, spectrum.lags(antennas), NODES_PER_ANTENNA * antennas) for spectrum in spectra]

    rows, noise = np.zeros((len(unit), MOST_CLUSTERS, 4)), np.empty(len(unit))
    for trial, form in enumerate(forms):
        data = Data(form, float(unit.n_snapshots), float(unit.noise_power[trial]), np.inf)
        grid_cost = unit.n_snapshots * misfits[LATE].cost[trial]
        fit = ShapeSearch(data, not unit.noise_known, grid_cost).run(network[trial])
        rows[trial, : len(fit.clusters)], noise[trial] = fit.clusters, fit.noise
    clusters = Ensemble(rows[..., 0], rows[..., 1], rows[..., 2], rows[..., 3].astype(np.int8))
    lags = clusters.lags(antennas)
    lags[:, 0] += noise
    spectra.append(Spectrum(on_cells(clusters, Grid(cells), keep_angle=True), noise))
    misfits.append(misfit(forms, lags, NODES_PER_ANTENNA * antennas))
    power, noise = (np.stack(parts, axis=1) for parts in zip(*spectra, strict=True))
    return CandidateSet(power, noise, misfits, clusters)


def step_count(antennas: int, n_snapshots: int) -> int:
    """Eight steps, and more where many snapshots make finer detail real."""
    return round(_STEPS * min(max(n_snapshots / antennas / 4, 1), 2000) ** _STEPS_EXPONENT)


def _on_finer_cells(bins: np.ndarray) -> np.ndarray:
    """From n equal bins that start at −1 to the cells of Grid(2n)."""
    return np.stack([(bins + np.roll(bins, 1, axis=1)) / 4, bins / 2], axis=2).reshape(len(bins), -1)
