"""The conventional beam scan."""

from functools import partial

import numpy as np

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.arrays.cells import at_signal_power, fit_each
from asfest.kernels.arrays.outputs import Outputs
from asfest.kernels.arrays.scans import above, bartlett_scan
from asfest.kernels.least_squares.design import design_matrix, each_times, power_unit, stack
from asfest.kernels.spectra.defaults import PowerLaw
from asfest.kernels.spectra.floor import Margin, above_floor, floor_share
from asfest.model.array import Operators

BARTLETT_MARGIN = PowerLaw(2.3, dict(aperture=-0.7, snapshots=0.4, noise=1.8, concentration=0.6))
ARRAY_MARGIN = 3.0  # on panels and hybrid arrays


@describe(title="Bartlett", cost=Cost(0.05, 2.0, 0.1))
@tunable(margin=[0.0, 0.25, 0.5, 1.0, 1.5, 2.25, 3.5, 5.5, 9.0, 15.0, 25.0])
def bartlett(observations: Observations, *, margin: Margin = None) -> Estimate:
    """Bartlett's beam scan: robust and smooth, with the array's side lobes.

    The mean over each cell of a(ξ)ᴴR̂a(ξ)/M, less the noise floor, scaled to the signal power.
    """
    if not observations.is_digital_line:
        return fit_each(
            observations, partial(_on_any_array, margin=ARRAY_MARGIN if margin is None else margin)
        )
    floor = floor_share(observations, BARTLETT_MARGIN(observations) if margin is None else margin)
    return above_floor(observations, scan(observations), floor[:, None])


def _on_any_array(outputs: Outputs, operators: Operators, margin: float) -> tuple[np.ndarray, bool]:
    """Combiners leak every path into every cell, so the floor is at least the scan's lowest value."""
    scan = bartlett_scan(outputs, operators)
    floor = max(outputs.noise, scan[0].min()) + margin / np.sqrt(outputs.n_snapshots)
    return at_signal_power(above(scan, floor), outputs, operators), True


def scan(observations: Observations) -> np.ndarray:
    """The mean over each cell of aᴴR̂a/M, over the total power: shape (B, G)."""
    antennas = observations.antennas
    lags = stack(observations.lags) / (antennas * power_unit(observations)[:, None])
    return each_times(lags, design_matrix(observations.grid, antennas))
