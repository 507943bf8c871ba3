"""The LMMSE channel estimator with ensemble covariances: the usual baseline of link-level studies."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from asfest.contract import Estimate, describe
from asfest.pilots import PilotObservations

_AXES = ("space", "frequency", "time")
_LINES_A_USER = 64  # along each axis. More lines of one channel tell little more of the ensemble
_LEAST_EIGENVALUE = 1e-12  # of the largest: the rest is rounding


def fit_ensemble(draws: Any, *, users: int = 1000) -> dict[str, np.ndarray]:
    """Each axis's covariance R over the training users' noiseless channels, ready for the filter.

    With R = U·Λ·Uᴴ among the pilots, that is Λ, U, R[all, pilots]·U and R's diagonal.
    """
    rng, cross, diagonal = np.random.default_rng(draws.seed), [0j] * 3, [0.0] * 3
    for trials in draws.trials(users):
        links = trials.links
        count, *sizes = links.channel.shape
        piloted = slice(None), slice(None, None, links.ofdm.comb), links.ofdm.piloted
        for axis in range(3):
            others = [rng.integers(size, size=(count, _LINES_A_USER)) for size in np.delete(sizes, axis)]
            lines = np.moveaxis(links.channel, 1 + axis, -1)[np.arange(count)[:, None], *others]
            lines = lines.reshape(-1, sizes[axis]) / np.sqrt(users * _LINES_A_USER)
            cross[axis] += lines.T @ lines[:, piloted[axis]].conj()
            diagonal[axis] += np.sum(np.abs(lines) ** 2, axis=0)
    weights = {"grid": _grid(links)}
    for name, covariance, power, pilots in zip(_AXES, map(np.asarray, cross), diagonal, piloted, strict=True):
        scale = 1.0 if name == "space" else np.mean(power)  # only one factor carries the power
        values, vectors = np.linalg.eigh(covariance[pilots] / scale)
        kept = values > _LEAST_EIGENVALUE * values[-1]
        weights |= {f"{name}_values": values[kept], f"{name}_power": np.divide(power, scale)}
        for part, matrix in {
            "in": vectors[:, kept].conj().T,
            "out": covariance @ vectors[:, kept] / scale,
        }.items():
            weights[f"{name}_{part}"] = np.stack([matrix.real, matrix.imag])
    return weights


@describe(title="LMMSE", cost=0.02, train=fit_ensemble, needs="pilots")
def lmmse(
    observations: PilotObservations,
    *,
    weights: Mapping[str, np.ndarray],
    users: Annotated[int, Field(ge=1, le=10**6, description="How many channels a study trains on.")] = 1000,
) -> Estimate:
    """The LMMSE filter for R_space ⊗ R_frequency ⊗ R_time, with the same three covariances for all users.

    These are the covariances that Sionna's LMMSE estimator takes. It filters along one axis after the other,
    which approximates this filter.
    """
    trained, given = weights["grid"], _grid(observations)
    if trained.shape != given.shape or not np.allclose(trained, given, rtol=1e-6, atol=0):
        raise ValueError("lmmse was trained for other ports, pilots, subcarriers or symbols than these")
    inward, outward = (
        [weights[f"{name}_{part}"][0] + 1j * weights[f"{name}_{part}"][1] for name in _AXES]
        for part in ("in", "out")
    )
    values, prior = (
        np.einsum("m,f,t->mft", *(weights[f"{name}_{part}"] for name in _AXES))
        for part in ("values", "power")
    )
    gains = [np.abs(matrix) ** 2 for matrix in outward]
    channel, variance = np.empty(observations.channel_shape, complex), np.empty(observations.channel_shape)
    for user, (pilots, noise) in enumerate(zip(observations.pilots, observations.noise_power, strict=True)):
        channel[user] = _along_each_axis(outward, _along_each_axis(inward, pilots) / (values + noise))
        variance[user] = np.maximum(prior - _along_each_axis(gains, 1 / (values + noise)), 0)
    return Estimate(channel=channel, error_variance=variance)


def _along_each_axis(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """The Kronecker product of the three matrices, times `values` of three axes."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))
    return values


def _grid(of: Any) -> np.ndarray:
    """All that the trained filter depends on, of links or observations."""
    times = () if of.times is None else of.times
    return np.concatenate([of.pilots.shape[1:], of.frequencies, times, of.at, of.at_times])
