"""The one rule that finds clusters, in every estimate and in the truth."""

import numpy as np

from asfest.metrics.distances import unit_power

OCCUPIED_LEVEL = 0.1  # of an even spread, which is 1/G of the power a cell
LEAST_CLUSTER_SHARE = 0.01


def label_clusters(power: np.ndarray, circular: bool = True) -> np.ndarray:
    """Number the clusters of cell powers (N, G) from 1; cells outside every cluster get 0.

    A cluster is an unbroken run of cells, each above a tenth of an even spread, that holds at least
    1% of the power. If `circular`, a run may continue from the last cell into the first.
    """
    count, cells = power.shape
    share = unit_power(power)
    occupied = share > OCCUPIED_LEVEL / cells
    starts = occupied & ~np.roll(occupied, 1, axis=1)
    if not circular:
        starts[:, 0] = occupied[:, 0]
    run = np.cumsum(starts, axis=1)
    run = np.where(run == 0, np.maximum(run[:, -1:], 1), run) * occupied  # a wrapped part joins the last run
    slots = run + (cells + 1) * np.arange(count)[:, None]
    run_share = np.bincount(slots.ravel(), (share * occupied).ravel(), count * (cells + 1))
    kept = run_share.reshape(count, cells + 1) >= LEAST_CLUSTER_SHARE
    return np.take_along_axis(np.cumsum(kept, axis=1) * kept, run, axis=1)
