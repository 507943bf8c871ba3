"""`auto` on an array of any shape."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.kernels.arrays.cells import no_power, power_and_polarisation
from asfest.kernels.arrays.outputs import each_recording
from asfest.kernels.arrays.refinement import Refined, refined_fit
from asfest.kernels.likelihood.toeplitz import LEAST_NOISE
from asfest.model.array import Array
from asfest.model.checks import auto_cells
from asfest.model.covariance import energy_of
from asfest.model.geometry import Geometry
from asfest.model.lattice import lattice_of
from asfest.model.table import TableOperators

UniformFit = Callable[[Observations], Estimate]

_NOISE_MARGIN = 1.4  # standard errors that are added to N₀, so that the fit takes no noise for weak paths
_LEAST_POWER_KEPT = 0.94  # a static user's power stays within 0.3 dB of what was measured
_PLAINLY_NEAR = 0.05  # of a covariance's energy that is not Toeplitz. Fits to far users stay under 0.02
_NEAR_EVIDENCE = 4.0  # log-likelihood for each dimension of the signal. Near fits to far users gain up to 3.4


def auto_on_geometry(observations: Observations, on_uniform: UniformFit | None = None) -> Estimate:
    """The fit of a perfect array. Its covariances come from its own points, not from the cells.

    on_uniform: the learned fit of a uniform array, which is the more accurate where it applies. It gives the
        covariances if the positions make up such an array, unless the data show the near field.
    """
    array, ratio, count = observations.array, observations.carrier_ratio, observations.n_snapshots
    assert not array.is_uniform
    parameters = no_power(observations)
    covariances = np.zeros((2 * observations.wants_covariance, *observations.covariance.shape), np.complex128)
    kept = max(count / (count + 1), _LEAST_POWER_KEPT)  # which has the least mean square error
    for row, outputs in each_recording(observations):
        noise = outputs.noise * (1 + _NOISE_MARGIN / np.sqrt(count))
        fit = refined_fit(replace(outputs, noise=noise, noise_known=True), array)
        parameters[row] = kept * outputs.unit * _in_cells(fit, array)
        if observations.wants_covariance:
            lags = np.stack([fit.lags, fit.lags if ratio == 1 else _lags_at(ratio, fit, array)])
            covariances[:, row] = kept * outputs.unit * array.from_lags(lags)
    estimate = Estimate(**power_and_polarisation(parameters, observations))
    if not observations.wants_covariance:
        return estimate
    if on_uniform and (lattice := lattice_of(array)):
        _take_far_field(covariances, observations, on_uniform, *lattice)
    return replace(estimate, covariance=covariances[0], downlink_covariance=covariances[1])


def _in_cells(fit: Refined, array: Geometry) -> np.ndarray:
    if fit.patches is None:
        return fit.power
    return array.in_cells(fit.power, fit.patches.directions, fit.patches.sizes)


def _lags_at(ratio: float, fit: Refined, array: Geometry) -> np.ndarray:
    aperture = array.aperture  # a table has none, and says so
    assert fit.patches is not None
    table = aperture.table(fit.patches.directions, np.complex64, ratio)
    return TableOperators(array.polarisations, table, np.complex128).lags(fit.power)


def _take_far_field(
    covariances: np.ndarray, observations: Observations, fit: UniformFit, uniform: Array, order: np.ndarray
) -> None:
    """Put the `fit`'s covariances into `covariances` (2, B, M, M), for the users that seem far."""
    own, back = covariances[0][:, order[:, None], order], np.argsort(order)
    rows = np.flatnonzero(energy_of(own - uniform.block_toeplitz(own)) < _PLAINLY_NEAR * energy_of(own))
    if not len(rows):
        return
    seen = _as_uniform(observations[rows], uniform, order)
    estimate = fit(seen)
    far = np.array([covariance_of(estimate, seen, downlink) for downlink in (False, True)])
    far, array = far[..., back[:, None], back], observations.array
    if array.is_uniform or not array.nearest:
        covariances[:, rows] = far
        return
    for place, outputs in each_recording(observations[rows]):
        noise = max(outputs.noise, LEAST_NOISE)
        ours, theirs = (
            outputs.slopes(array.lag_sums(model / outputs.unit), noise)
            for model in (covariances[0, rows[place]], far[0, place])
        )
        dimensions = max(outputs.chains - noise * array.traces(ours.sums[1]), 1)
        if outputs.n_snapshots * (theirs.cost - ours.cost) < _NEAR_EVIDENCE * dimensions:
            covariances[:, rows[place]] = far[:, place]


def _as_uniform(observations: Observations, array: Array, order: np.ndarray) -> Observations:
    vertical, grid = array.grids(auto_cells(array.ports) if array.is_line else None)
    groups = observations.hybrid
    return Observations(
        np.ascontiguousarray(observations.covariance[:, order[:, None], order]),
        observations.n_snapshots,
        observations.noise_power,
        grid,
        observations.noise_known,
        panel=None if array.is_line else array,
        vertical_grid=vertical if array.rows > 1 else None,
        hybrid=groups and replace(groups, combiners=groups.combiners[..., order]),
        carrier_ratio=observations.carrier_ratio,
        wants_covariance=True,
    )
