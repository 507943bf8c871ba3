"""Uplink rates of users that share pilots, when the base station works with estimated covariances.

A cell's K users send at equal power, and those in P_k share user k's pilot of τ_p symbols. With
Q_k = Σ_{i∈P_k} R_i + (N₀/τ_p)·I, the channel estimate is W_k = R̃_k·Q̃_k⁻¹ times the received pilot. A rate is
log₂(1 + SINR) for the use-and-then-forget bound, with the combining vector v:

    SINR_k = |E vᴴh_k|² / (Σ_i E|vᴴh_i|² − |E vᴴh_k|² + N₀·E‖v‖²)

A cell's covariances have shape (pilots, users of a pilot, M, M).
"""

from typing import NamedTuple

import numpy as np

from asfest.model.sampling import complex_normal


class Noise(NamedTuple):
    """Its power in the data, N₀, and in the despread pilots, N₀/τ_p."""

    data: float
    pilots: float


def mr_rates(assumed: np.ndarray, true: np.ndarray, noise: Noise) -> np.ndarray:
    """The rates (K,) when v is the channel estimate: the closed form of Björnson, Sanguinetti and Debbah."""
    filters = assumed @ np.linalg.inv(_pilot_covariance(assumed, noise))
    estimates = filters @ _pilot_covariance(true, noise) @ filters.conj().mT
    received = true.sum(axis=(0, 1)) + noise.data * np.eye(true.shape[-1])
    coherent = np.abs(np.einsum("pkmn,pimn->pki", filters.conj(), true)) ** 2
    total = np.einsum("pkmn,nm->pk", estimates, received).real + coherent.sum(axis=2)
    return _rates(np.einsum("pkk->pk", coherent).ravel(), total.ravel())


class PilotDraws:
    """D draws of a cell's received pilots, and the law of the true channels given each.

    pilots: shape (pilots, 1, M, D).
    means: those of the channels, shape (D, M, K).
    spread: the sum of their covariances and of the noise's, shape (M, M).
    """

    def __init__(self, rng: np.random.Generator, true: np.ndarray, noise: Noise, draws: int) -> None:
        root = np.linalg.cholesky(_pilot_covariance(true, noise))
        self.pilots = root @ complex_normal(rng, (*root.shape[:-1], draws))
        self.means, self.spread = _estimated(true, noise, self.pilots)


def mmse_rates(assumed: np.ndarray, drawn: PilotDraws, noise: Noise) -> np.ndarray:
    """The rates (K,) when V = (Ĥ·Ĥᴴ + Z̃)⁻¹Ĥ, where Z̃ sums the assumed covariances of the errors and noise."""
    estimates, spread = _estimated(assumed, noise, drawn.pilots)
    whitened = _times(np.linalg.inv(spread), estimates)
    combining = whitened @ np.linalg.inv(np.eye(estimates.shape[-1]) + estimates.conj().mT @ whitened)
    gains = combining.conj().mT @ drawn.means
    rest = np.einsum("dmk,dmk->dk", combining.conj(), _times(drawn.spread, combining)).real
    total = (np.abs(gains) ** 2).sum(axis=2) + rest
    return _rates(np.abs(np.einsum("dkk->dk", gains).mean(axis=0)) ** 2, total.mean(axis=0))


def _pilot_covariance(covariances: np.ndarray, noise: Noise) -> np.ndarray:
    """Q, shape (pilots, 1, M, M)."""
    return covariances.sum(axis=1, keepdims=True) + noise.pilots * np.eye(covariances.shape[-1])


def _estimated(covariances: np.ndarray, noise: Noise, pilots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The LMMSE estimates Ĥ (D, M, K), and Z = Σ_k (R_k − W_k·R_k) + N₀I."""
    filters = covariances @ np.linalg.inv(_pilot_covariance(covariances, noise))
    spread = (covariances - filters @ covariances).sum(axis=(0, 1)) + noise.data * np.eye(filters.shape[-1])
    return np.ascontiguousarray((filters @ pilots).reshape(-1, *pilots.shape[2:]).T), spread


def _times(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The matrix times each draw's vectors (D, M, K), as one product."""
    return np.tensordot(vectors, matrix, (1, 1)).mT


def _rates(signal: np.ndarray, total: np.ndarray) -> np.ndarray:
    """A user whose estimated covariance is 0 has v = 0, and no rate."""
    return np.log2(1 + np.divide(signal, total - signal, out=np.zeros_like(signal), where=signal > 0))
