"""`auto` on an array of any shape."""

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.kernels.arrays.cells import no_power, power_and_polarisation
from asfest.kernels.arrays.outputs import each_recording
from asfest.kernels.arrays.refinement import Refined, refined_fit
from asfest.model.geometry import Geometry
from asfest.model.table import TableOperators

_LEAST_POWER_KEPT = 0.94  # a static user's power stays within 0.3 dB of what was measured


def auto_on_geometry(observations: Observations) -> Estimate:
    """The fit of a perfect array. Its covariances come from its own points, not from the cells."""
    array, ratio = observations.array, observations.carrier_ratio
    assert not array.is_uniform
    names = ("covariance", "downlink_covariance") if observations.wants_covariance else ()
    parameters = no_power(observations)
    covariances = np.zeros((len(names), *observations.covariance.shape), dtype=np.complex128)
    # T/(T + 1) times the measured power has the least mean square error.
    kept = max(1 - 1 / (observations.n_snapshots + 1), _LEAST_POWER_KEPT)
    for row, outputs in each_recording(observations):
        fit = refined_fit(outputs, array)
        parameters[row] = kept * outputs.unit * _in_cells(fit, array)
        if names:
            lags = np.stack([fit.lags, fit.lags if ratio == 1 else _lags_at(ratio, fit, array)])
            covariances[:, row] = kept * outputs.unit * array.from_lags(lags)
    return Estimate(
        **power_and_polarisation(parameters, observations), **dict(zip(names, covariances, strict=True))
    )


def _in_cells(fit: Refined, array: Geometry) -> np.ndarray:
    if fit.patches is None:
        return fit.power
    cells = array.cell_of(fit.patches.directions)
    return np.array([[np.bincount(cells, each[0], len(array.directions))] for each in fit.power])


def _lags_at(ratio: float, fit: Refined, array: Geometry) -> np.ndarray:
    aperture = array.aperture  # a table has none, and says so
    assert fit.patches is not None
    return TableOperators(
        array.polarisations, aperture.table(fit.patches.directions, np.complex128, ratio)
    ).lags(fit.power)
