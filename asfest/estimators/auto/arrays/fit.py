"""`auto` on a panel or a hybrid array."""

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.estimators.auto.arrays.candidates import anchored, stops
from asfest.estimators.auto.arrays.features import Inputs, inputs, untrained_excess
from asfest.kernels.arrays.cells import no_power, power_and_polarisation
from asfest.kernels.arrays.directions import Axes, operators_at
from asfest.kernels.arrays.outputs import each_recording
from asfest.learning.arrays.blend import ARRAY_WEIGHTS, blended
from asfest.learning.layers import Layers
from asfest.learning.weights import load_weights
from asfest.model import stokes
from asfest.model.grid import Grid


def auto_on_array(observations: Observations, layers: Layers | None = None) -> Estimate:
    """The fit of a perfect array. Its covariances come from its own points, whatever the cells are."""
    array, grids, ratio = observations.uniform_array, observations.grids, observations.carrier_ratio
    layers, parameters = layers or Layers(load_weights(ARRAY_WEIGHTS, "arrays")[0]), no_power(observations)
    names = ("covariance", "downlink_covariance") if observations.wants_covariance else ()
    covariances = np.zeros((len(names), *observations.covariance.shape), dtype=np.complex128)
    for row, outputs in each_recording(observations):
        fits = stops(outputs, grids)
        batch = Inputs(*(part[None] for part in inputs(outputs, fits, grids)))
        vertical, horizontal = (matrix[None] for matrix in fits.interpolation)
        blend = blended(layers, batch, vertical, horizontal, untrained_excess(outputs))[0]
        power = stokes.positive_part(blend.astype(np.float64))
        if observations.hybrid is None:
            power = anchored(power, outputs, fits)
        power *= outputs.unit
        parameters[row] = _in_cells(power, fits.axes, grids)
        if names:
            downlink = fits.operators if ratio == 1 else operators_at(fits.axes, array, grids, ratio)
            covariances[:, row] = [array.from_lags(each.lags(power)) for each in (fits.operators, downlink)]
    return Estimate(
        **power_and_polarisation(parameters, observations), **dict(zip(names, covariances, strict=True))
    )


def _in_cells(power: np.ndarray, axes: Axes, grids: tuple[Grid, Grid]) -> np.ndarray:
    """Stokes parameters from the points to the cells. Only powers can be shared out, and s₀ + s_i is one."""
    powers = np.concatenate([power[:1], power[:1] + power[1:]])
    vertical = axes[0].in_cells(np.eye(power.shape[1]), grids[0]).T
    cells = vertical @ axes[1].in_cells(powers, grids[1])
    cells[1:] -= cells[0]
    return cells
