"""The ℓ2 projection by iterative projections: L. Miretti, R. Cavalcante and S. Stańczak, arXiv:1804.04850."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.least_squares.design import noise_share, power_unit
from asfest.kernels.least_squares.pulses import fit_pulses
from asfest.model.grid import Grid


@describe(title="ℓ₂ projection, published", cost=Cost(2.0, 1.8, 0.1, crowded=15), needs="line")
def l2_published(
    observations: Observations,
    *,
    iterations: Annotated[
        int,
        Field(ge=0, description="How many rounds of projections. 0 only clips the function of least norm."),
    ] = 100,
    extrapolate: Annotated[
        bool, Field(description="Lengthen each step by extrapolation. Otherwise project in plain turns.")
    ] = True,
    lags: Annotated[
        Literal["nearest", "subtracted", "noisy"],
        Field(
            description="The lags to match: those of the positive semidefinite Toeplitz matrix nearest to "
            "R̂ − N₀I, the means of the diagonals of R̂ − N₀I, or those of R̂."
        ),
    ] = "nearest",
    bins_per_antenna: Annotated[
        int, Field(ge=2, le=64, description="How finely the functions of the angle are held.")
    ] = 8,
) -> Estimate:
    """The ℓ2 projection as published: the least-norm function with the lags, then alternating projections.

    It solves the paper's (7). V holds the functions of the angle that have the lags, and Z those that are
    non-negative. From μ = P_V(0), a round is μ ← μ + K·(P_V P_Z μ − μ), with
    K = ‖P_Z μ − μ‖² / ‖P_V P_Z μ − μ‖² or, without extrapolation, K = 1. The answer is P_Z μ, summed over
    each cell and scaled to the signal power.

    The number of rounds is part of the method. Noisy lags leave V and Z apart, and the nearest lags that do
    not are those of a few spikes, so further rounds slowly trade the leakage for spikes.
    """
    bins = Grid(bins_per_antenna * observations.antennas)
    coefficients, converged = _fourier_coefficients(replace(observations, grid=bins), lags)
    density = np.fft.irfft(coefficients, bins.cells)
    for _ in range(iterations):
        # μ lies in V, so the step is the part of P_Z μ − μ that leaves the lags as they are.
        negative_part = np.maximum(-density, 0.0)
        harmonics = np.fft.rfft(negative_part)
        harmonics[:, : observations.antennas] = 0
        step = np.fft.irfft(harmonics, bins.cells)
        if extrapolate:
            length = np.vecdot(step, step)
            step *= (np.vecdot(negative_part, negative_part) / np.where(length > 0, length, 1.0))[:, None]
        density += step
    power = observations.grid.rebin(np.maximum(density, 0.0), first_edge=bins.edges[0])
    return Estimate(observations.with_signal_power(power), converged)


def _fourier_coefficients(observations: Observations, lags: str) -> tuple[np.ndarray, np.ndarray | bool]:
    """The first M terms (B, M) of the DFT of bin powers that have the lags, and whether they were found.

    Among the lags of non-negative bins, NNLS finds the nearest in the Frobenius norm of their matrix.
    """
    antennas, unit = observations.antennas, power_unit(observations)[:, None]
    if lags == "nearest":
        fit = fit_pulses(observations)
        return np.fft.rfft(fit.power / unit)[:, :antennas], fit.converged
    coefficients = observations.lags / unit
    if lags == "subtracted":
        coefficients[:, 0] -= noise_share(observations)
    r = np.arange(antennas)
    return coefficients.conj() * (-1.0) ** r / np.sinc(r / observations.grid.cells), True
