"""Snapshots that depend on each other: in time, or as the subcarriers of one realisation."""

from dataclasses import replace

import numpy as np

from asfest.model.asf import Ensemble
from asfest.model.exact import exact_covariance, has_lags, require_angles
from asfest.model.geometry import AnyArray
from asfest.model.rays import leads, port_gains
from asfest.model.sampling import complex_normal

_SUBCARRIERS_AT_ONCE = 256


def correlated(
    rng: np.random.Generator,
    independent: np.ndarray,
    covariance: np.ndarray,
    noise_power: float,
    correlation: float,
) -> np.ndarray:
    """Snapshots (M, T) whose channel follows h_t = ρ·h_{t−1} + √(1 − ρ²)·w_t. The noise stays white.

    They are made from the `independent` snapshots y = w + z of a channel with this `covariance`, and tend
    to them as ρ → 0. For that, w is drawn from its Gaussian law given y.
    """
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values, 0)[:, None]
    share = values / np.maximum(values + noise_power, np.finfo(float).tiny)
    received, white = vectors.conj().T @ np.stack([independent, complex_normal(rng, independent.shape)])
    innovation = vectors @ (share * received + np.sqrt(share * noise_power) * white)
    channel = np.sqrt(1 - correlation**2) * np.ascontiguousarray(innovation.T)
    channel[0] = innovation[:, 0]
    for t in range(1, len(channel)):
        channel[t] += correlation * channel[t - 1]
    return independent - innovation + channel.T


def subcarriers(
    rng: np.random.Generator, asf: Ensemble, array: AnyArray, count: int, bandwidth_hz: float
) -> np.ndarray:
    """One realisation of one ASF on T subcarriers, Σ_p h_p·exp(−j2πτ_p·tB/T): shape (M, T).

    A path keeps its power and takes a uniform phase, h_p = √P_p·exp(jφ_p)·a(ξ_p), as in TR 38.901.
    A diffuse cluster's h_p is Gaussian. The band is narrow enough for a(ξ) to be the same all over it.
    """
    assert asf.delay is not None
    require_angles(asf, array)
    used = asf.power[0] > 0
    power, delay, asf = asf.power[0, used], asf.delay[0, used], asf[:, used]
    paths = _path_responses(rng, asf, array).T
    for slot in np.flatnonzero(~asf.is_point[0]):
        cluster = replace(asf[:, slot : slot + 1], power=np.ones((1, 1)))
        values, vectors = np.linalg.eigh(exact_covariance(cluster, array)[0])
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.conj().T
        paths[:, slot] = root @ complex_normal(rng, (array.ports,))
    paths *= np.sqrt(power) * np.exp(2j * np.pi * rng.random(len(power)))

    turn = -2 * np.pi * delay * bandwidth_hz / count
    waves = np.vander(np.exp(1j * turn), min(count, _SUBCARRIERS_AT_ONCE), increasing=True)
    starts = range(0, count, _SUBCARRIERS_AT_ONCE)
    return np.hstack([paths * np.exp(1j * turn * first) @ waves[:, : count - first] for first in starts])


def _path_responses(rng: np.random.Generator, asf: Ensemble, array: AnyArray) -> np.ndarray:
    """a ⊗ p of each slot of one ASF, shape (K, M)."""
    if not has_lags(array, asf):
        responses = np.exp(2j * np.pi * leads(asf, array).T)
    elif array.rows > 1 and asf.eta is not None:
        responses = array.steering_vector(asf.centre[0], asf.eta[0])
    else:
        responses = np.vander(
            np.exp(2j * np.pi * array.spacing * asf.centre[0]), array.columns, increasing=True
        )
    return (responses[:, :, None] * port_gains(rng, asf, array)[:, None]).reshape(len(responses), -1)
