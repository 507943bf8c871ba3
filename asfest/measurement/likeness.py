"""Signs of dependent snapshots that no symbol and no shuffling can hide.

Whiten the snapshots in r of R̂'s strong directions. Independent Gaussian ones then point evenly in all
directions, whatever the channel and the array are. So (1 − cos²)^(r−1) of two of them is uniform on [0, 1]:
it is the share of all directions that lie nearer. The subcarriers of a static channel trace a curve instead,
and repeated snapshots form clumps, so each has neighbours that are far too near.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from asfest.measurement.dependence import TESTED_SNAPSHOTS
from asfest.seeds import generator

_RANKS = (2, 3, 5, 8)  # a curve shows best in as many directions as stand above the noise
_PROBES = 32  # snapshots whose neighbours are sought
_FALSE_ALARM = 1e-6  # of each test
_CROWDED = 0.2  # of the usual room round a snapshot. A Rician channel or a modulation leaves 0.5 or more
_LEAST_ROOM, _LOG_ROOM_STD = 0.005, 1.3  # so that no few pairs decide
_NEAR = np.geomspace(1e-6, 0.25, 24)  # the shares of all directions within which neighbours are counted
_CUT_SNAPSHOTS = 128


def principal_components(snapshots: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Snapshots (B, M, T) in up to 8 strong directions of R̂, strongest first: (B, r, T).

    One step of subspace iteration finds them well enough, since the tests hold in any directions.
    """
    ports = covariance.shape[-1]
    if ports > _RANKS[-1]:
        basis = np.linalg.qr(covariance @ generator(0, "probe").standard_normal((ports, _RANKS[-1]))).Q
        snapshots = basis.conj().mT @ snapshots
    vectors = np.linalg.eigh(snapshots @ snapshots.conj().mT).eigenvectors
    return vectors[..., ::-1].conj().mT @ snapshots


def look_alike(components: np.ndarray) -> np.ndarray:
    """Whether the snapshots (B, r, T) have too near neighbours, anywhere or next in their order: (B,)."""
    alike = np.zeros(len(components), dtype=bool)
    for rank, unit, squares in _cosines(components):
        count = unit.shape[-1]
        room = (count - 1) * (1 - squares.max(axis=2)) ** (rank - 1)  # exponential, with mean 1
        pairs = squares.shape[1] / 2  # two probes may be each other's neighbour
        crowded = min(special.ndtri(_FALSE_ALARM) * _LOG_ROOM_STD / np.sqrt(pairs), np.log(_CROWDED))
        following = np.abs(np.sum(unit[..., 1:] * unit[..., :-1].conj(), axis=1)) ** 2
        nearer = 0.5 - np.mean((1 - following) ** (rank - 1), axis=1)
        alike |= np.log(room.clip(_LEAST_ROOM)).mean(axis=1) + np.euler_gamma < crowded
        alike |= nearer > max(-special.ndtri(_FALSE_ALARM) / np.sqrt(12 * (count - 1)), _CROWDED)
    return alike


def clumps(components: np.ndarray) -> float:
    """Into how many groups of like snapshots those of one recording (r, T) fall.

    It is T over the most neighbours that a snapshot has beyond chance, itself included.
    """
    whole, surplus = components.shape[1], 0.0
    if (count := min(whole, TESTED_SNAPSHOTS)) < whole:
        components = components[:, generator(0, "clumps").permutation(whole)[:count]]
    for rank, _, squares in _cosines(components[None]):
        shares = np.sort((1 - squares.ravel()) ** (rank - 1))
        found, expected = np.searchsorted(shares, _NEAR) / squares.shape[1], (count - 1) * _NEAR
        surplus = max(surplus, np.max((found - expected) * (found > 1.5 * expected)))
    return whole / (1 + surplus * whole / count)


def unlike_halves(components: np.ndarray) -> np.ndarray:
    """Signs (T,) that part whitened snapshots (r, T) into the least alike halves. A middle one gets 0.

    It is the normalised cut of Shi and Malik, with cos² as the weights. Some snapshots find the cut, and the
    others join those that they are like. Snapshots that all point one way are cut in their order.
    """
    place = np.arange(count := components.shape[1])
    if len(components) > 1:
        unit = components / np.maximum(np.linalg.norm(components, axis=0), 1e-300)
        some = generator(0, "cut").permutation(count)[:_CUT_SNAPSHOTS]
        weights = np.abs(unit[:, some].conj().T @ unit[:, some]) ** 2 + 1e-12
        roots, second = weights.sum(axis=1) ** -0.5, [len(some) - 2] * 2
        side = roots * linalg.eigh(weights * np.outer(roots, roots), subset_by_index=second)[1][:, 0]
        pulls = [(unit[:, some] * each) @ unit[:, some].conj().T for each in (side, 1)]
        towards, degree = (np.vecdot(unit.T, (pull @ unit).T).real for pull in pulls)
        place = np.argsort(np.argsort(towards / (degree + 1e-12)))
    return np.sign(place - (count - 1) / 2)


def _cosines(components: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each rank, the whitened snapshots at unit length (B, r, T), and cos² from the probes (B, probes, T).

    A direction that holds only rounding errors gives NaN, which passes no test.
    """
    count = components.shape[-1]
    sizes = np.linalg.norm(components, axis=2, keepdims=True)
    white = (components * np.where(sizes > 1e-6 * sizes[:, :1], 1 / sizes, np.nan)).astype(np.complex64)
    probes = np.linspace(0, count - 1, min(count, _PROBES)).astype(int)
    for rank in sorted({min(rank, white.shape[1]) for rank in _RANKS if 3 * rank <= count} - {1}):
        unit = white[:, :rank] * (1 / np.linalg.norm(white[:, :rank], axis=1, keepdims=True))
        products = unit[..., probes].conj().mT @ unit
        squares = np.minimum(products.real**2 + products.imag**2, 1)
        squares[:, np.arange(len(probes)), probes] = 0
        yield rank, unit, squares
