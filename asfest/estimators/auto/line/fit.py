"""`auto` on a perfect line: the blend of its candidates, on any grid."""

from dataclasses import replace

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.estimators.auto.line.candidates import CLUSTERS, CandidateSet, candidates
from asfest.estimators.auto.line.features import node_weights
from asfest.estimators.auto.repair.stages import at_unit_power
from asfest.kernels.clusters.spikes import lifted_spikes, on_cells, spikes_in_cells
from asfest.learning.auto.blend import RAMPS, blended
from asfest.model.checks import auto_cells
from asfest.model.grid import Grid

_ENTRIES_AT_ONCE = 2**16  # of covariances, which every likelihood step reads: they should stay in the cache
_FINE_GRID = 8  # cells an antenna. Past this a grid is there for the covariance, not for reading off cells


def auto_on_line(observations: Observations, gain_error: np.ndarray) -> Estimate:
    """`gain_error` (B,) is what was undone beforehand. Covariances come from fine grids of their own.

    The uplink's covers all phase steps, whatever the spacing is said to be.
    """
    antennas, grid = observations.antennas, observations.grid
    fine = replace(grid, cells=auto_cells(antennas)) if observations.wants_covariance else grid
    whole = replace(fine, spacing=max(grid.spacing, 0.5)) if observations.wants_covariance else grid
    powers = {each: np.zeros((len(observations), each.cells)) for each in (grid, fine, whole)}
    with_power = np.flatnonzero(observations.total_power > 0)
    chunk = max(1, _ENTRIES_AT_ONCE // max(antennas, 32) ** 2)
    for start in range(0, len(with_power), chunk):
        rows = with_power[start : start + chunk]
        unit, total = at_unit_power(observations[rows])
        fits = candidates(unit)
        weights = node_weights(unit, fits, gain_error[rows])
        for each, power in powers.items():
            power[rows] = unit.with_signal_power(_in_cells(fits, weights, each, antennas)) * total[:, None]
    if not observations.wants_covariance:
        return Estimate(powers[grid])
    uplink, downlink = (
        covariance_of(Estimate(powers[each]), replace(observations, grid=each, dead=None), is_downlink)
        for each, is_downlink in ((whole, False), (fine, True))
    )
    return Estimate(powers[grid], covariance=uplink, downlink_covariance=downlink)


def _in_cells(fits: CandidateSet, weights: np.ndarray, grid: Grid, antennas: int) -> np.ndarray:
    """The blend on the user's grid. Narrow clusters go there straight from their continuous angles."""
    fine, clusters = Grid(fits.power.shape[2]), fits.clusters
    narrow = replace(clusters, power=clusters.power * (clusters.width < 1 / antennas))
    spread = fits.power.copy()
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
