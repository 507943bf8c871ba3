"""Distances between two sets of cell powers, or of lags."""

import numpy as np

from asfest.model.covariance import lag_counts


def unit_power(power: np.ndarray) -> np.ndarray:
    """Scale to a sum of 1. An empty estimate favours no angle, so it counts as an even spread."""
    sums = power.sum(axis=-1, keepdims=True)
    if sums.all():  # a masked division takes several times as long
        return np.divide(power, sums, out=np.empty(power.shape))
    return np.divide(power, sums, out=np.full(power.shape, 1 / power.shape[-1]), where=sums != 0)


def l1(power: np.ndarray, true_power: np.ndarray) -> np.ndarray:
    """Σ_g |γ̂_g − γ_g| at unit power."""
    return np.abs(unit_power(power) - unit_power(true_power)).sum(axis=-1)


def wasserstein(power: np.ndarray, true_power: np.ndarray) -> np.ndarray:
    """The least mean distance in ξ that power must move, round the circle, to turn one into the other."""
    flow = np.cumsum(unit_power(power) - unit_power(true_power), axis=-1)
    return 2 * np.abs(flow - np.median(flow, axis=-1, keepdims=True)).mean(axis=-1)


def covariance_nmse(lags: np.ndarray, true_lags: np.ndarray) -> np.ndarray:
    """‖Σ̂ − Σ‖²_F / ‖Σ‖²_F of the Toeplitz matrices with these lags."""
    counts = lag_counts(lags.shape[-1])
    return (counts * np.abs(lags - true_lags) ** 2).sum(-1) / (counts * np.abs(true_lags) ** 2).sum(-1)


def matrix_nmse(covariance: np.ndarray, true_covariance: np.ndarray) -> np.ndarray:
    """‖R̃ − R‖²_F / ‖R‖²_F of any matrices (..., M, M)."""
    error, true = (m.reshape(*m.shape[:-2], -1) for m in (covariance - true_covariance, true_covariance))
    return np.vecdot(error, error).real / np.vecdot(true, true).real
