"""Burg's maximum-entropy spectrum, plain."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.least_squares.design import noise_share, power_unit
from asfest.kernels.spectra.maximum_entropy import FILTER_LOADING, burg_filters, spectrum_shares
from asfest.model.covariance import toeplitz
from asfest.model.grid import Grid

SAMPLES_PER_TAP = 1024  # round the circle, where a filter may be unstable and has no exact integral


@describe(title="Burg, published", cost=Cost(0.3, 2.2, 0.5), needs="line")
def burg_published(
    observations: Observations,
    *,
    order: Annotated[
        Annotated[int, Field(ge=1)] | None,
        Field(description="The filter's order; at most M − 1 is used. Default: M − 1, which uses every lag."),
    ] = None,
    fit: Annotated[
        Literal["recursion", "lags", "biased_lags"],
        Field(
            description="Burg's recursion, or the Yule–Walker equations on the means of R̂'s diagonals, "
            "or on their sums over M."
        ),
    ] = "recursion",
    integrate: Annotated[
        bool, Field(description="Integrate the spectrum over each cell. Otherwise sample it at the centre.")
    ] = True,
    subtract_noise: Annotated[bool, Field(description="Take N₀ off the spectrum, down to zero.")] = False,
) -> Estimate:
    """Burg's maximum-entropy spectrum as published: the full order, and the noise left in.

    The spectrum is proportional to 1/|A|² for the prediction-error filter A, and is scaled to the signal
    power. The means of R̂'s diagonals often form an indefinite matrix, for which no maximum-entropy spectrum
    exists. `fit="lags"` then gives 1/|A|² all the same.
    """
    grid, most = observations.grid, observations.antennas - 1
    order = min(order or most, most)
    orders = np.full(len(observations), order)
    if fit == "recursion" and integrate:
        shares = spectrum_shares(observations, orders)
    else:
        biased = fit == "biased_lags"
        taps = (
            burg_filters(observations, orders)[:, 0]
            if fit == "recursion"
            else _yule_walker(observations, order, biased)
        )
        shares = _sampled_shares(taps, grid, integrate)
    if subtract_noise:
        shares = np.maximum(shares - noise_share(observations)[:, None] * grid.integrate(lambda u: u / 2), 0)
    return Estimate(observations.with_signal_power(shares))


def _yule_walker(observations: Observations, order: int, biased: bool) -> np.ndarray:
    """A up to its scale, shape (B, order + 1): the first column of the inverse of the lags' matrix."""
    lags = observations.lags[:, : order + 1] / power_unit(observations)[:, None]
    if biased:
        lags *= 1 - np.arange(order + 1) / observations.antennas
    lags[:, 0] = 1 + FILTER_LOADING
    return np.linalg.solve(toeplitz(lags), np.eye(order + 1, 1))[..., 0]


def _sampled_shares(taps: np.ndarray, grid: Grid, integrate: bool) -> np.ndarray:
    """The share of 1/|A|² in each cell (B, G), from many samples in each or from the one at its centre."""
    size = SAMPLES_PER_TAP * taps.shape[1]
    phases = np.exp(-1j * np.pi * np.outer(np.arange(taps.shape[1]), grid.centres))
    shares = np.empty((len(taps), grid.cells))
    for trial, row in enumerate(taps):
        circle = _spectrum(np.fft.fft(row, size))
        if integrate:
            shares[trial] = grid.rebin(circle, first_edge=-1 / size) / circle.sum()
        else:
            centres = _spectrum(row @ phases)
            shares[trial] = centres / circle.mean() * grid.span / grid.cells
    return shares


def _spectrum(response: np.ndarray) -> np.ndarray:
    return 1 / (response.real**2 + response.imag**2 + FILTER_LOADING**2)
