"""The estimator for those who do not want to choose."""

from dataclasses import replace

import numpy as np

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.arrays.auto_fit import auto_on_array
from asfest.kernels.clusters.spikes import lifted_spikes, on_cells, spikes_in_cells
from asfest.kernels.imperfections.array_repair import repaired
from asfest.learning.auto.blend import BLEND_WEIGHTS, RAMPS, blended, node_weights
from asfest.learning.auto.candidates import CLUSTERS, CandidateSet, candidates
from asfest.learning.cnn.convolutional import SHIPPED_WEIGHTS
from asfest.model.grid import Grid

_ENTRIES_AT_ONCE = 2**16  # of covariances, which every likelihood step reads: they should stay in the cache
_FINE_GRID = 8  # cells an antenna. Past this a grid is there for the covariance, not for reading off cells


@describe(title="Auto", cost=Cost(5.0, 1.8, 0.1, crowded=2.2), files=[SHIPPED_WEIGHTS, BLEND_WEIGHTS])
def auto(observations: Observations) -> Estimate:
    """A learned blend of the network, likelihood steps and off-grid clusters. It has nothing to tune.

    It first undoes small gain errors and fills in dead antennas, where the data show them. The detail
    `gain_error` is the rms of the log gains that it undid, or 0.
    """
    if not observations.is_digital_line:
        return auto_on_array(observations)
    power, gain_error = np.zeros((len(observations), observations.grid.cells)), np.zeros(len(observations))
    heard = np.flatnonzero(observations.total_power > 0)
    chunk = max(1, _ENTRIES_AT_ONCE // max(observations.antennas, 32) ** 2)
    for start in range(0, len(heard), chunk):
        rows = heard[start : start + chunk]
        unit, total, gain_error[rows] = repaired(observations[rows])
        found = candidates(unit)
        weights = node_weights(unit, found, gain_error[rows])
        shape = _in_cells(found, weights, observations.grid, observations.antennas)
        power[rows] = unit.with_signal_power(shape) * total[:, None]
    return Estimate(power, details={"gain_error": ((), gain_error)})


def _in_cells(found: CandidateSet, weights: np.ndarray, grid: Grid, antennas: int) -> np.ndarray:
    """The blend on the user's grid. Narrow clusters go there straight from their continuous angles."""
    fine, clusters = Grid(found.power.shape[2]), found.clusters
    narrow = replace(clusters, power=clusters.power * (clusters.width < 1 / antennas))
    spread = found.power.copy()
    spread[:, CLUSTERS] = np.maximum(spread[:, CLUSTERS] - on_cells(narrow, fine, keep_angle=True), 0)
    spread = blended(spread, weights, RAMPS)
    nodes = Grid(weights.shape[2]).centres
    for power, centre, weight in zip(narrow.power, narrow.centre, weights[:, CLUSTERS], strict=True):
        power *= np.interp(centre, nodes, weight, period=2)
    keep_angle = grid.cells > _FINE_GRID * antennas * grid.span
    cells = on_cells(narrow, grid, keep_angle)
    if not keep_angle:  # a spike that the fine grid shares out over an edge belongs on one side of it
        spread, u, spikes = lifted_spikes(spread)
        cells += spikes_in_cells(grid, u, spikes, keep_angle=False)
    return cells + grid.rebin(spread, first_edge=fine.edges[0])
