"""A mixture of zero-mean Gaussians whose covariances are Toeplitz, so that each component is an ASF.

A component is its share of the power in 8M equal bins of ξ from −1.
"""

from typing import Any

import numpy as np
from scipy.special import softmax

from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.toeplitz import lag_gradient, levinson, log_det_weights, trace
from asfest.model.shapes import Shape, cluster_lags

_MIXTURE_BINS_PER_ANTENNA = 8
_USERS_PER_COMPONENT = 16
_EM_ROUNDS = 12
# Set on validation draws. In training, each user counts as so many snapshots, with this much noise.
_TRAINING_SNAPSHOTS, _TRAINING_NOISE = 8, 1.0


def fit_mixture(draws: Any, *, components: int = 1024) -> dict[str, np.ndarray]:
    """EM on the true ASFs of a study's training draws: the components' `power` (K, 8M) and `prior` (K,).

    K is less than `components` where there are fewer users, or a component is left with none.
    """
    edges = np.linspace(-1, 1, _MIXTURE_BINS_PER_ANTENNA * draws.antennas + 1)
    blocks = (block for trials in draws.trials(_USERS_PER_COMPONENT * components) for block in trials.blocks)
    users = np.concatenate(
        [np.diff(block.truth.asf.cumulative(edges)).astype(np.float32) for block in blocks]
    )
    users = users.clip(0) / users.sum(axis=1, keepdims=True)
    to_lags = bin_lags(users.shape[1], draws.antennas, 0.5)
    user_lags = noisy_lags(users @ to_lags, 1.0, _TRAINING_NOISE).view(np.float64)
    distinct = np.unique(users, axis=0)  # a path file repeats its users
    power = np.random.default_rng(draws.seed).permutation(distinct)[:components]
    prior = np.full(len(power), 1 / len(power), dtype=np.float32)
    for _ in range(_EM_ROUNDS):
        log_det, gradient = _log_det_and_gradient(noisy_lags(power @ to_lags, 1.0, _TRAINING_NOISE))
        # tr(C⁻¹R) is linear in R's lags, and its coefficients are the gradient of log det C.
        costs = (log_det + user_lags @ gradient.view(np.float64).T).astype(np.float32)
        responsibility = softmax(np.log(prior) - _TRAINING_SNAPSHOTS * costs, axis=1)
        responsibility[responsibility < 1e-9] = 0  # denormal numbers would slow the product below
        responsibility = responsibility[:, responsibility.sum(axis=0) > 1e-3]
        prior = responsibility.mean(axis=0)
        power = responsibility.T @ users / (len(users) * prior[:, None])
    return {"power": power, "prior": prior}


def bin_lags(bins: int, antennas: int, spacing: float) -> np.ndarray:
    """The lags (bins, M) of a unit of power in each bin."""
    centres = (2 * np.arange(bins) + 1) / bins - 1
    return cluster_lags(Shape.FLAT, centres, np.full(bins, 2 / bins), 2 * spacing * np.arange(antennas))


def noisy_lags(lags: np.ndarray, signal_power: float, noise_power: float) -> np.ndarray:
    """The lags (K, M) of unit-power ASFs, at that signal power and with the noise added."""
    return signal_power * lags + noise_power * np.eye(1, lags.shape[1])


@kernel
def component_costs(form: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """log det C + tr C⁻¹R̂ (K,) for the components' `lags` (K, M), noise included, from R̂'s trace form."""
    costs = np.empty(len(lags))
    for k in range(len(lags)):
        x, log_det = levinson(lags[k])
        costs[k] = log_det + trace(form, x)
    return costs


def _log_det_and_gradient(lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns, log_det = zip(*map(levinson, lags), strict=True)
    return np.array(log_det), np.array([lag_gradient(log_det_weights(x), x) for x in columns])
