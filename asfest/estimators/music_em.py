"""Spikes by MUSIC beside a diffuse part, after Yang, Khalilsarai, Haghighatshoar and Caire, arXiv:2110.03324.

docs/estimators.md says which details are theirs.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.likelihood.em_steps import bartlett_start, iterate
from asfest.kernels.likelihood.steering import steering_vectors
from asfest.kernels.likelihood.toeplitz import unit_form
from asfest.kernels.spectra.defaults import MOST_SNAPSHOTS
from asfest.kernels.spectra.subspace import count_sources, music_angles
from asfest.model.grid import Grid

SPIKES_PER_BEAM = 32  # a spike is drawn this narrow, so on fine cells its two neighbours keep its angle


@describe(title="MUSIC-EM", cost=Cost(20.0, 2.2, 0.1, crowded=2.0), needs="line")
@tunable(atoms_per_beam=[2, 4, 8], tolerance=[3.0, 0.3, 0.03])
def music_em(
    observations: Observations,
    *,
    spikes: Annotated[
        Annotated[int, Field(ge=0)] | None,
        Field(description="How many spikes to look for; at most M − 1 and T. Default: counted by MDL."),
    ] = None,
    atoms_per_beam: Annotated[
        int, Field(ge=1, le=32, description="The diffuse dictionary's plane waves in each 2/M of angle.")
    ] = 4,
    tolerance: Annotated[
        float, Field(gt=0, description="Stop when a step adds less to the log-likelihood of all snapshots.")
    ] = 0.03,
    max_iterations: Annotated[int, Field(ge=1, le=10**9, description="Give up after this many.")] = 20_000,
) -> Estimate:
    """Spikes counted by MDL and placed by MUSIC off the grid, fitted with a diffuse dictionary by EM.

    The dictionary is a set of evenly spaced steering vectors that does not depend on the grid. Their powers
    and the spikes' start from Bartlett's scan and take the steps of `em`. Each one's power is then spread
    halfway to its neighbours, and the result is scaled to the signal power.

    MDL also counts a diffuse cluster, as about one spike a beam, so not every spike is a point source.
    """
    grid, antennas = observations.grid, observations.antennas
    edges = np.linspace(-grid.span, grid.span, 1 + max(2, round(atoms_per_beam * antennas * grid.span)))
    dictionary = steering_vectors((edges[:-1] + edges[1:]) / 2, antennas)
    power, converged = np.zeros((len(observations), grid.cells)), np.ones(len(observations), dtype=bool)
    signal, least_gain = observations.signal_power, tolerance / min(observations.n_snapshots, MOST_SNAPSHOTS)
    for trial, total in enumerate(observations.total_power):
        if total > 0:
            covariance = observations.covariance[trial]
            angles = _spike_angles(covariance / total, observations.n_snapshots, spikes, grid.span)
            steering = np.vstack([steering_vectors(angles, antennas), dictionary])
            form, noise = unit_form(covariance, observations.noise_power[trial], total)
            powers = bartlett_start(steering, observations.lags[trial] / total, noise, signal[trial] / total)
            converged[trial] = iterate(form, steering, powers, noise, 0.0, least_gain, max_iterations)
            power[trial] = _cell_powers(grid, antennas, angles, edges, powers)
    return Estimate(observations.with_signal_power(power), converged)


def _spike_angles(covariance: np.ndarray, n_snapshots: int, count: int | None, span: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    count = count_sources(values, n_snapshots) if count is None else min(count, len(values) - 1, n_snapshots)
    return music_angles(vectors[:, len(values) - count :], span)


def _cell_powers(
    grid: Grid, antennas: int, angles: np.ndarray, edges: np.ndarray, powers: np.ndarray
) -> np.ndarray:
    """Cell powers (G,) from the `powers` of the spikes at `angles` and then of the bins between `edges`."""
    width = 2 * grid.span / (SPIKES_PER_BEAM * antennas)
    starts = np.clip(angles - width / 2, -grid.span, grid.span - width)
    diffuse = np.append(0.0, np.cumsum(powers[len(angles) :]))
    return grid.integrate(
        lambda u: (
            np.interp(u, edges, diffuse)
            + powers[: len(angles)] @ np.clip((u - starts[:, None]) / width, 0, 1)
        )
    )
