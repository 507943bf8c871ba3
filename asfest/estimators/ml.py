"""Maximum likelihood over a few flat clusters."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import linalg, special

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.clusters.fit import identifiable_clusters, unit_data
from asfest.kernels.clusters.flat_search import FlatSearch
from asfest.kernels.likelihood.toeplitz import score_and_fisher
from asfest.learning.cnn.convolutional import SHIPPED_WEIGHTS, fine_shares
from asfest.metrics import label_clusters
from asfest.model.asf import Ensemble

# Past either of these, flat clusters do not describe the data.
LEAST_P_VALUE = 1e-3
MOST_SMOOTH_GAIN = 7.0


def default_penalty(antennas: int) -> float:
    """A false cluster gains about log M, since it can choose among M places. The rest is a margin."""
    return float(np.log(antennas) + 4.5)


@describe(title="ML", cost=Cost(5.0, 1.9, 1.0, crowded=10), files=[SHIPPED_WEIGHTS], needs="line")
@tunable(
    penalty=lambda antennas, *_: [round(factor * default_penalty(antennas), 2) for factor in (0.6, 1, 1.4)]
)
def ml(
    observations: Observations,
    *,
    penalty: Annotated[
        float | None,
        Field(gt=0, description="log-likelihood that a cluster must gain (default: log M + 4.5)"),
    ] = None,
    max_clusters: Annotated[int, Field(ge=1, le=32, description="the most clusters that it may use")] = 8,
) -> Estimate:
    """Maximum likelihood over a few flat clusters, with standard errors and a goodness of fit.

    It minimises T·(log det R + tr R⁻¹R̂) + penalty·K over K ≥ 1 and each cluster's centre, width and
    power in the paper's model (6), and over N₀ unless that is known. `cnn` gives the start.
    """
    count, antennas, grid = len(observations), observations.antennas, observations.grid
    clusters, errors = np.full((2, count, max_clusters, 3), np.nan)
    noise, converged = observations.noise_power.copy(), np.ones(count, dtype=bool)
    p_value, smooth_gain = np.full(count, np.nan), np.zeros(count)
    most = min(max_clusters, identifiable_clusters(antennas))
    shares, signal = fine_shares(observations), observations.signal_power
    labels = label_clusters(shares)
    for trial, total in enumerate(observations.total_power):
        if total == 0:
            continue
        data = unit_data(observations, trial, total)
        search = FlatSearch(data, not observations.noise_known, penalty or default_penalty(antennas), most)
        start = _start(shares[trial] * signal[trial] / total, labels[trial], most)
        start[:, 0] = np.clip(start[:, 0], -data.visible, data.visible)
        fit = search.run(start)
        x, jacobian = search.linearise(fit)
        used = slice(len(fit.clusters))
        clusters[trial, used] = fit.clusters * [1, 1, total]
        errors[trial, used] = search.standard_errors(x, jacobian) * [1, 1, total]
        p_value[trial], converged[trial] = _fit_p_value(search, x, len(jacobian)), fit.converged
        smooth_gain[trial] = search.smooth_gain(fit, start)
        if search.fit_noise:
            noise[trial] = fit.noise * total
    # Half the range of widths within one standard error of width²; the delta method fails at width 0.
    squared = clusters[..., 1] ** 2
    errors[..., 1] = (
        np.sqrt(squared + errors[..., 1]) - np.sqrt(np.maximum(squared - errors[..., 1], 0))
    ) / 2
    centre, width, power = np.moveaxis(np.nan_to_num(clusters), -1, 0)
    asf = Ensemble(centre, width, power, np.zeros(power.shape, dtype=np.int8))
    details: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "n_clusters": ((), asf.n_clusters),
        "fit_p_value": ((), p_value),
        "fit_smooth_gain": ((), smooth_gain),
        "fit_ok": ((), (p_value >= LEAST_P_VALUE) & (smooth_gain <= MOST_SMOOTH_GAIN)),
    }
    xi_per_u = 1 / (2 * grid.spacing)
    for column, (name, unit) in enumerate([("centre", xi_per_u), ("width", xi_per_u), ("power", 1.0)]):
        details[f"cluster_{name}"] = (("cluster",), clusters[..., column] * unit)
        details[f"cluster_{name}_se"] = (("cluster",), errors[..., column] * unit)
    return Estimate(grid.integrate(asf.cumulative), converged, noise, details)


def _start(power: np.ndarray, labels: np.ndarray, most: int) -> np.ndarray:
    """Flat clusters (K, 3) with the moments of the strongest labelled runs of fine bins."""
    u = (2 * np.arange(len(power)) + 1) / len(power) - 1
    clusters = []
    for label in range(1, labels.max() + 1) if labels.any() else [0]:
        weights, angles = power[labels == label], u[labels == label]
        peak = angles[weights.argmax()]
        offsets = (angles - peak + 1) % 2 - 1
        mean = np.average(offsets, weights=weights)
        width = np.sqrt(12 * np.average((offsets - mean) ** 2, weights=weights))
        clusters.append((peak + mean, min(width, 2.0), weights.sum()))
    return np.array(sorted(clusters, key=lambda cluster: -cluster[2])[:most])


def _fit_p_value(search: FlatSearch, x: np.ndarray, n_parameters: int) -> float:
    """Rao's score test of the fit against any Toeplitz covariance. NaN where the fit leaves it no freedom.

    The statistic is χ² for large T. A gamma law with the extra variance of T-snapshot powers covers small T.
    """
    antennas, n_snapshots = search.antennas, search.data.n_snapshots
    freedom = 2 * antennas - 1 - n_parameters
    if freedom < 1:
        return np.nan
    every_lag = np.vstack([np.eye(antennas), 1j * np.eye(antennas)[1:]])
    gradient, fisher = score_and_fisher(search.data.form, x, every_lag)
    # The Fisher matrix has the square of R's condition number, so rounding can leave it indefinite.
    factor, pivots, rank, _ = linalg.lapack.dpstrf(fisher + fisher.T, lower=True)
    whitened = linalg.solve_triangular(factor[:rank, :rank], gradient[pivots[:rank] - 1], lower=True)
    scale = 2 + 20 / n_snapshots
    return float(special.gammaincc(freedom / scale, 2 * n_snapshots * (whitened @ whitened) / scale))
