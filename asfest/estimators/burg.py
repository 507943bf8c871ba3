"""Burg's maximum-entropy spectrum."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.spectra.defaults import PowerLaw
from asfest.kernels.spectra.floor import Margin, above_floor, floor_share
from asfest.kernels.spectra.maximum_entropy import spectrum_shares

ORDER_SHARE = PowerLaw(0.78, dict(aperture=-0.2, snapshots=0.19, noise=-0.46), limits=(0, 1))  # of M − 1
BURG_MARGIN = PowerLaw(1.1, dict(noise_share=0.7))


def _orders(antennas: int, n_snapshots: int, options: Mapping[str, Any]) -> list[int]:
    shares = (0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.95, 1.0)
    return sorted({max(1, round(share * (antennas - 1))) for share in shares})


@describe(title="Burg", cost=Cost(0.2, 2.2, 0.5), needs="line")
@tunable(order=_orders, margin=[0.0, 0.6, 1.4, 3.0])
def burg(
    observations: Observations,
    *,
    order: Annotated[
        Annotated[int, Field(ge=1)] | None,
        Field(description="The filter's order; at most M − 1 is used. Default: chosen for each recording."),
    ] = None,
    margin: Margin = None,
) -> Estimate:
    """Burg's maximum-entropy spectrum: sharp edges, with ripples inside and beside the clusters.

    The recursion fits a prediction-error filter A across the array to all snapshots at once. Its spectrum,
    proportional to 1/|A|², is integrated over each cell, less the noise floor, and scaled to the signal
    power.
    """
    most = observations.antennas - 1
    orders = default_order(observations) if order is None else np.full(len(observations), min(order, most))
    shares = spectrum_shares(observations, orders)
    floor = floor_share(observations, BURG_MARGIN(observations) if margin is None else margin)
    return above_floor(observations, shares, floor[:, None] * observations.grid.integrate(lambda u: u / 2))


def default_order(observations: Observations) -> np.ndarray:
    """The order for each trial, shape (B,)."""
    return np.ceil(ORDER_SHARE(observations) * (observations.antennas - 1)).astype(np.int64)
