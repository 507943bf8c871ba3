"""The Gaussian-mixture estimator, after M. Koller, B. Fesl, N. Turan and W. Utschick, arXiv:2111.11064.

docs/estimators.md says which details are theirs.
"""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.interpolate import make_interp_spline
from scipy.special import softmax

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.likelihood.toeplitz import unit_form
from asfest.learning.mixture import bin_lags, component_costs, fit_mixture, noisy_lags
from asfest.model.exact import integrate_angles


@describe(title="GMM", cost=Cost(7.0, 1.8, 0.1), train=fit_mixture, needs="line")
@tunable(max_snapshots=[1.0, 4.0, 32.0], loading=[0.0, 1.0, 3.0, 10.0])
def gmm(
    observations: Observations,
    *,
    weights: Mapping[str, np.ndarray],
    components: Annotated[int, Field(ge=1, le=2048, description="How many a study trains.")] = 1024,
    max_snapshots: Annotated[
        float, Field(gt=0, description="The posterior counts no more than these.")
    ] = 4.0,
    loading: Annotated[
        float, Field(ge=0, le=1e6, description="Added to the diagonals of R̂ and C_k, over the signal power.")
    ] = 1.0,
) -> Estimate:
    """The posterior mean under a Gaussian mixture that a study trains on its families.

    Component k is an ASF γ_k with the covariance C_k, at the measured signal power and with the noise. The
    estimate is Σ p(k | R̂)·γ_k, where p(k | R̂) ∝ p(k)·exp(−T·(log det C_k + tr C_k⁻¹R̂)).

    No component fits a new user exactly. So `max_snapshots` limits T, which keeps several in the mean, and
    `loading` forgives power where a component has none.

    The answer is one covariance for all snapshots, so a link metric scores one linear filter. The authors'
    channel estimator instead weighs the components' filters anew for each snapshot, from that one alone.
    """
    power, count = weights["power"].astype(np.float64), min(observations.n_snapshots, max_snapshots)
    lags = power @ bin_lags(power.shape[1], observations.antennas, observations.grid.spacing)
    shares, signal = np.zeros((len(observations), power.shape[1])), observations.signal_power
    for trial, total in enumerate(observations.total_power):
        if total > 0:
            load, scale = loading * signal[trial], total + loading * signal[trial]
            loaded = observations.covariance[trial] + load * np.eye(observations.antennas)
            form, noise = unit_form(loaded, observations.noise_power[trial] + load, scale)
            costs = component_costs(form, noisy_lags(lags, signal[trial] / scale, noise))
            shares[trial] = softmax(np.log(weights["prior"]) - count * costs) @ power
    below = make_interp_spline(
        np.linspace(-1, 1, power.shape[1] + 1), np.pad(shares, ((0, 0), (1, 0))).cumsum(axis=1), k=1, axis=1
    )
    return Estimate(observations.with_signal_power(integrate_angles(observations.grid, below)))
