"""A mixture of zero-mean Gaussians whose covariances are Toeplitz, so that each component is an ASF."""

from typing import Any

import numpy as np
from scipy.special import softmax

from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.toeplitz import lag_gradient, levinson, log_det_weights, trace
from asfest.model.grid import Grid

_CELLS_AN_ANTENNA = 8
_USERS_A_COMPONENT = 16
_EM_ROUNDS = 12
# Set on validation draws. In training, each user counts as so many snapshots, with this much noise.
_TRAINING_SNAPSHOTS, _TRAINING_NOISE = 8, 1.0


def fit_mixture(draws: Any, *, components: int = 1024) -> dict[str, np.ndarray]:
    """EM on the true ASFs of a study's training draws: the components' `power` (K, 8M) and `prior` (K,).

    K is less than `components` where a component is left with no user.
    """
    grid = Grid(_CELLS_AN_ANTENNA * draws.antennas)
    blocks = (block for trials in draws.trials(_USERS_A_COMPONENT * components) for block in trials.blocks)
    users = np.concatenate([block.truth.asf.cell_powers(grid.cells) for block in blocks], dtype=np.float32)
    users = np.unique(users.clip(0), axis=0)  # a path file repeats its users
    users /= users.sum(axis=1, keepdims=True)
    to_lags = grid.lags(draws.antennas).T
    user_lags = noisy_lags(users @ to_lags, 1.0, _TRAINING_NOISE).view(np.float64)
    power = np.random.default_rng(draws.seed).permutation(users)[:components]
    prior = np.full(len(power), 1 / len(power))
    for _ in range(_EM_ROUNDS):
        log_det, precision = _log_det_and_gradient(noisy_lags(power @ to_lags, 1.0, _TRAINING_NOISE))
        # tr(C⁻¹R) is linear in R's lags, with the gradient of log det C as its coefficients.
        costs = _TRAINING_SNAPSHOTS * (log_det + user_lags @ precision.view(np.float64).T)
        responsibility = softmax(np.log(prior) - costs, axis=1)
        responsibility[responsibility < 1e-9] = 0
        responsibility = responsibility[:, responsibility.sum(axis=0) > 1e-3].astype(np.float32)
        prior = responsibility.mean(axis=0)
        power = responsibility.T @ users / (len(users) * prior[:, None])
    return {"power": power, "prior": prior}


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
