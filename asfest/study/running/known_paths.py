"""The genie of an OFDM study: the LMMSE estimate of each path's gain, told all else about the paths."""

import math
from itertools import count

import numpy as np
from numpy.polynomial import chebyshev

from asfest.metrics.sharing import given
from asfest.model.multipath import Multipath
from asfest.model.ofdm import Links

_NEGLIGIBLE = 1e-3  # of N₀: the error that the Gram matrix may have


def known_paths_estimate(links: Links, noise_power: np.ndarray) -> np.ndarray:
    """The channels on the whole grid, in the shape of `links.channel`."""
    users = given(links.paths or None, "measured pilots have no paths")
    channel = np.empty(links.channel.shape, dtype=np.complex128)
    for paths, pilots, noise, out in zip(users, links.pilots, noise_power, channel, strict=True):
        paths.channel(_gains(paths, pilots, noise, links), links.at, links.at_times, links.carrier, out)
    return channel


def _gains(paths: Multipath, pilots: np.ndarray, noise_power: float, links: Links) -> np.ndarray:
    """(VᴴV + N₀·P⁻¹)⁻¹·Vᴴy, without forming V: its columns are products over ports, frequency and time."""
    in_frequency = np.exp(-2j * np.pi * np.outer(links.frequencies, paths.delay))
    in_time = np.exp(2j * np.pi * np.outer(links.times, paths.doppler))
    tolerance = _NEGLIGIBLE * noise_power / (pilots.size * paths.power.sum())
    gram, matched = np.zeros((len(paths.power),) * 2, complex), np.zeros(len(paths.power), complex)
    for ratio, weights in zip(*_squint_nodes(paths, links, tolerance), strict=True):
        steering, weighted = paths.steering(ratio), in_frequency.conj().T * weights
        gram += (steering.conj().T @ steering) * (weighted @ in_frequency)
        seen = np.tensordot(weighted, pilots, (1, 1))
        matched += np.einsum("kms,mk,sk->k", seen, steering.conj(), in_time.conj(), optimize=True)
    root = np.sqrt(paths.power)
    gram *= (in_time * root).conj().T @ (in_time * root)
    return root * np.linalg.solve(gram + noise_power * np.eye(len(root)), root * matched)


def _squint_nodes(paths: Multipath, links: Links, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Carrier ratios (Q,) and weights (Q, N) that interpolate the steering vectors, and their products.

    At Q Chebyshev nodes, exp(jφx) on [−1, 1] is missed by at most 2·(φ/2)^Q / Q!.
    """
    edge = np.abs(links.frequencies).max()
    reach = edge / links.carrier if links.carrier else 0.0
    half_phase = max(np.pi * reach * np.ptp(paths.lead), 1e-300)
    size = next(
        q for q in count(1) if q * math.log(half_phase) - math.lgamma(q + 1) < math.log(tolerance / 2)
    )
    nodes = chebyshev.chebpts1(size)
    at_nodes, at_pilots = (chebyshev.chebvander(x, size - 1).T for x in (nodes, links.frequencies / edge))
    return 1 + reach * nodes, np.linalg.solve(at_nodes, at_pilots)
