"""The minimum-variance beam scan."""

from functools import lru_cache, partial
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.linalg.lapack import zpotrf, zpotri

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.arrays.cells import at_signal_power, fit_each
from asfest.kernels.arrays.outputs import Outputs
from asfest.kernels.arrays.scans import above, capon_scan
from asfest.kernels.least_squares.design import each_times, power_unit
from asfest.kernels.spectra.defaults import PowerLaw
from asfest.kernels.spectra.floor import Margin, above_floor, floor_share
from asfest.model.array import Operators
from asfest.model.grid import Grid

LEAST_LOADING = 1e-9  # R̂ is singular for T < M, or without noise
POINTS_PER_BEAM = 8  # the scan's samples in each 2/M of u
LOADING = PowerLaw(
    0.36, dict(aperture=3, snapshots=-1, noise=-4.6, concentration=-1.75, coarseness=6.2), limits=(1e-3, 100)
)
CAPON_MARGIN = PowerLaw(1.5, dict(aperture=-0.66, snapshots=0.3, noise=3, concentration=0.77))
PANEL_LOADING, PANEL_MARGIN = 0.02, 3.0


@describe(title="Capon", cost=Cost(0.2, 2.2, 0.1), needs="digital")
@tunable(loading=[0.001, 0.02, 0.2, 1.0, 5.0, 30.0, 1000.0], margin=[0.0, 1.25, 2.5, 6.0])
def capon(
    observations: Observations,
    *,
    loading: Annotated[
        Annotated[float, Field(ge=0, le=1e6)] | None,
        Field(description="δ over the total power. Default: chosen for each recording."),
    ] = None,
    margin: Margin = None,
) -> Estimate:
    """Capon's minimum-variance scan, with diagonal loading: lower side lobes than Bartlett's.

    The mean over each cell of M / a(ξ)ᴴ(R̂ + δI)⁻¹a(ξ), less the level that noise alone would give, scaled
    to the signal power. It tends to `bartlett` as δ grows. A small δ understates point sources.
    """
    if not observations.is_digital_line:
        return fit_each(observations, partial(_on_panel, loading=loading, margin=margin))
    delta = LOADING(observations) if loading is None else np.full(len(observations), loading)
    delta = np.maximum(delta, LEAST_LOADING)
    noise = floor_share(observations, CAPON_MARGIN(observations) if margin is None else margin)
    floor = white_level(noise, delta, observations.antennas / observations.n_snapshots)
    spectrum, definite = scan(observations, delta)
    return Estimate(above_floor(observations, spectrum, floor[:, None]).power, definite)


def _on_panel(
    outputs: Outputs, operators: Operators, loading: float | None, margin: float | None
) -> tuple[np.ndarray, bool]:
    delta = max(PANEL_LOADING if loading is None else loading, LEAST_LOADING)
    noise = outputs.noise + (PANEL_MARGIN if margin is None else margin) / np.sqrt(outputs.n_snapshots)
    floor = float(white_level(noise, delta, outputs.chains / outputs.n_snapshots))
    return at_signal_power(above(capon_scan(outputs, operators, delta), floor), outputs, operators), True


def white_level(noise: np.ndarray, delta: np.ndarray | float, ratio: float) -> np.ndarray:
    """The scan of white noise at M/T = `ratio`: one over the Marchenko–Pastur mean of 1/(λ + δ)."""
    half = (delta + noise * (1 - ratio)) / 2
    return half + np.sqrt(half**2 + ratio * noise * delta)


def scan(observations: Observations, delta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over each cell of M / aᴴ(R̂ + δI)⁻¹a (B, G), and whether R̂ + δI was positive definite (B,).

    The scan and δ (B,) are in units of the total power. Where there is no inverse, the scan is 0.
    """
    antennas, grid, count = observations.antennas, observations.grid, len(observations)
    sums, definite = np.zeros((count, antennas), dtype=np.complex128), np.zeros(count, dtype=bool)
    # Read with rows one longer, the matrix has its upper diagonals in columns.
    skewed = np.zeros((antennas, antennas + 1), dtype=np.complex128)
    matrix = skewed.ravel()[: antennas**2].reshape(antennas, antennas)
    for trial, scale in enumerate(1 / power_unit(observations)):
        np.multiply(observations.covariance[trial], scale, out=matrix)
        skewed[:, 0] += delta[trial]
        if zpotrf(matrix.T, lower=True, clean=True, overwrite_a=True)[1] == 0:
            zpotri(matrix.T, lower=True, overwrite_c=True)
            sums[trial], definite[trial] = skewed[:, :antennas].sum(axis=0), True
    forms = each_times(sums.view(np.float64), _phases(grid, antennas))
    points = np.divide(antennas, forms, out=np.zeros_like(forms), where=forms > 0)
    return points.reshape(count, forms.shape[1] // grid.cells, grid.cells).mean(axis=1), definite


@lru_cache(maxsize=2)
def _phases(grid: Grid, antennas: int) -> np.ndarray:
    """The map (2M, n·G) from X's upper diagonal sums, as real pairs, to aᴴXa at n points in each cell."""
    points = int(np.ceil(POINTS_PER_BEAM * antennas * grid.span / grid.cells))
    offsets = (2 * np.arange(points) + 1 - points) / points * grid.span / grid.cells
    phases = 2 * np.exp(-1j * np.pi * np.outer(offsets[:, None] + grid.centres, np.arange(antennas)))
    phases[:, 0] = 1
    return np.ascontiguousarray(phases.view(np.float64).T)
