"""The study's reference line. It is told the truth, so it is not an estimator."""

from dataclasses import replace

import numpy as np

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.clusters.fit import Data, Model, fit_clusters, unit_data
from asfest.model.asf import Ensemble
from asfest.model.shapes import Shape, cluster_lags

MOST_CLUSTERS = 8  # that a fit can place
SECTORS = 16


@describe(title="Genie", cost=Cost(0.5, 1.6, 0.2, crowded=3))
def genie(observations: Observations, truth: Ensemble) -> Estimate:
    """Maximum likelihood, told N₀ and the number and shapes of the clusters, and started at the truth.

    A point source stays a point. The many overlapping clusters of `cdl` cannot be told apart by any
    fit, so there it is also told their angles and spreads, and fits only their powers. An ASF of many
    paths is told whole, but for the power of each of 16 sectors.
    """
    truth = getattr(truth, "asf", truth)
    centre, width, power = truth.centre.copy(), truth.width.copy(), truth.power.copy()
    converged = np.zeros(len(truth), dtype=bool)
    for trial, total in enumerate(observations.total_power):
        used = np.flatnonzero(power[trial])
        shapes = truth.shape[trial, used].astype(np.int64)
        told = shapes == Shape.AZIMUTH
        data = unit_data(observations, trial, total)
        if np.count_nonzero(~told) > MOST_CLUSTERS:
            scales, converged[trial] = _sector_scales(
                data, truth[trial : trial + 1], observations.antennas, total
            )
            power[trial] *= scales
            continue
        factors = np.ones((len(used), observations.antennas), dtype=np.complex128)
        if told.any():
            r = np.arange(observations.antennas)
            factors[told] = cluster_lags(
                Shape.AZIMUTH, centre[trial, used[told]], width[trial, used[told]], r
            )
        start = np.stack(
            [centre[trial, used] * ~told, width[trial, used] ** 2 * ~told, power[trial, used] / total]
        )
        free = np.stack([~told, start[1] > 0, np.ones_like(told)])
        model = Model(shapes, factors, np.append(free.T, False))
        fitted, _, converged[trial] = fit_clusters(data, np.append(start.T, data.noise), model, np.inf)
        centre[trial, used[~told]] = fitted[0:-1:3][~told]
        width[trial, used[~told]] = np.sqrt(fitted[1:-1:3][~told])
        power[trial, used] = fitted[2:-1:3] * total
    return Estimate(
        Ensemble(centre, width, power, truth.shape).cell_powers(observations.grid.cells), converged
    )


def _sector_scales(data: Data, asf: Ensemble, antennas: int, total: float) -> tuple[np.ndarray, bool]:
    """The factor (K,) on the power of each of one ASF's paths that fits best, with one factor a sector."""
    sector = np.unique(np.floor((asf.centre[0] + 1) * SECTORS / 2), return_inverse=True)[1]
    true_power = np.bincount(sector, asf.power[0])
    used = np.flatnonzero(true_power)
    parts = replace(asf[np.zeros(len(used), dtype=int)], power=asf.power * (sector == used[:, None]))
    start, free = np.zeros((len(used), 3)), np.zeros((len(used), 3), dtype=bool)
    start[:, 2], free[:, 2] = true_power[used] / total, True
    factors = np.ascontiguousarray(parts.lags(antennas) / true_power[used, None])
    model = Model(np.zeros(len(used), dtype=np.int64), factors, np.append(free, False))
    fitted, _, converged = fit_clusters(data, np.append(start, data.noise), model, np.inf)
    scales = np.zeros(len(true_power))
    scales[used] = fitted[2:-1:3] / start[:, 2]
    return scales[sector], converged
