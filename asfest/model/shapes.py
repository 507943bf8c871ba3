"""Closed forms for one cluster of unit power, and for a list of paths: lags, and power below an angle.

`width` is √12 standard deviations for every shape, which for a flat cluster is its width.
"""

from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy import special

STD_PER_WIDTH = 1 / np.sqrt(12)
LAPLACE_SCALE_PER_WIDTH = 1 / np.sqrt(24)
_TINY = 1e-13  # stands in for the zero width of a point source


class Shape(IntEnum):
    """Stored in result files: never renumber."""

    FLAT = 0  # a point source is a flat cluster of width 0
    GAUSSIAN = 1
    LAPLACIAN = 2
    AZIMUTH = 3  # a cluster of TR 38.901: its centres and widths are those of azimuth and zenith, in radians


def cluster_lags(shape: Shape, centre: np.ndarray, width: np.ndarray, r: np.ndarray) -> np.ndarray:
    """∫ γ(ξ) exp(jπrξ) dξ over [−1, 1] for n clusters and real lags r: shape (n, len(r))."""
    centre, width = centre[:, None], np.maximum(width, _TINY)[:, None]
    if shape == Shape.AZIMUTH:
        # A line sees a Laplacian in θ round the whole horizon, as ξ = sin θ.
        # Jacobi–Anger: exp(jx sin θ) = Σ J_n(x) exp(jnθ), and a Laplacian's harmonics are known.
        orders, bessel = _bessel_table(tuple(r))
        return np.exp(1j * orders * centre) / (1 + (orders * width * LAPLACE_SCALE_PER_WIDTH) ** 2) @ bessel
    omega = np.pi * r
    if shape == Shape.FLAT:
        envelope = np.sinc(r * width / 2)
    elif shape == Shape.GAUSSIAN:
        envelope = np.exp(-0.5 * (omega * width * STD_PER_WIDTH) ** 2)
    else:
        envelope = 1 / (1 + (omega * width * LAPLACE_SCALE_PER_WIDTH) ** 2)
    if np.any(r % 1) and (shape != Shape.FLAT or np.any(_overhang(width, 1 - np.abs(centre)))):
        # Tails past ±1 come back in at the other end, which only fractional lags can tell.
        envelope = envelope + _tail(shape, width, omega, 1 - centre) * (np.exp(-2j * omega) - 1)
        envelope = envelope + _tail(shape, width, -omega, 1 + centre) * (np.exp(2j * omega) - 1)
    return np.exp(1j * omega * centre) * envelope


def cluster_cumulative(shape: Shape, centre: np.ndarray, width: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Power below each ξ in [−1, 1], up to a constant, for n clusters: shape (n, len(xi))."""
    centre, width = centre[:, None], np.maximum(width, _TINY)[:, None]
    if shape == Shape.AZIMUTH:
        front = np.arcsin(xi)
        behind = np.pi - front
        return _wrapped(shape, width, front - centre, 2 * np.pi) - _wrapped(
            shape, width, behind - centre, 2 * np.pi
        )
    return _wrapped(shape, width, xi - centre, 2.0)


def paths_lags(xi: np.ndarray, power: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Σ_p P_p exp(jπrξ_p) for lags r that rise evenly from 0: shape (len(r),).

    Writing each lag as a coarse step plus a fine one turns the sum into a product of two small matrices.
    """
    side = int(np.sqrt(len(r))) + 1
    phase = np.pi * (r[1] if len(r) > 1 else 0.0) * xi
    fine, coarse = (np.vander(np.exp(1j * step * phase), side, increasing=True) for step in (1, side))
    return ((coarse.T * power) @ fine).ravel()[: len(r)]


def paths_cumulative(xi: np.ndarray, power: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The power of the paths below each ξ of `at`. A path at +1 counts as one at −1."""
    wrapped = (xi + 1) % 2 - 1
    order = np.argsort(wrapped)
    return np.append(0.0, np.cumsum(power[order]))[np.searchsorted(wrapped[order], at)]


def _wrapped(shape: Shape, width: np.ndarray, offset: np.ndarray, period: float) -> np.ndarray:
    """The distribution function wound round a circle. Tails over half a turn away are negligible."""
    turns = np.round(offset / period)
    x = (offset - period * turns) / width
    if shape == Shape.FLAT:
        return turns + np.clip(x, -0.5, 0.5)
    if shape == Shape.GAUSSIAN:
        return turns + special.ndtr(x / STD_PER_WIDTH)
    return turns - 0.5 * np.sign(x) * np.expm1(-np.abs(x) / LAPLACE_SCALE_PER_WIDTH)


def _tail(shape: Shape, width: np.ndarray, omega: np.ndarray, start: np.ndarray) -> np.ndarray:
    """∫ f(x) exp(jωx) dx from `start` ≥ 0 to ∞, for the density f centred on 0."""
    if shape == Shape.FLAT:
        length = _overhang(width, start)
        middle = np.exp(1j * omega * (start + length / 2))
        return length / width * middle * np.sinc(omega * length / (2 * np.pi))
    if shape == Shape.GAUSSIAN:
        std = width * STD_PER_WIDTH
        faddeeva = special.wofz((omega * std + 1j * start / std) / np.sqrt(2))
        return 0.5 * np.exp(1j * omega * start - 0.5 * (start / std) ** 2) * faddeeva
    scale = width * LAPLACE_SCALE_PER_WIDTH
    return 0.5 * np.exp(1j * omega * start - start / scale) / (1 - 1j * omega * scale)


def _overhang(width: np.ndarray, start: np.ndarray) -> np.ndarray:
    """How far a flat cluster reaches past `start` from its centre, rounding errors aside."""
    length = width / 2 - start
    return np.where((length > 10 * _TINY) & (start >= 0), length, 0.0)


@lru_cache(maxsize=4)
def _bessel_table(r: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The orders n that matter, and J_n(πr) as the Fourier coefficients of exp(jπr sin θ)."""
    largest = np.pi * max(r)
    size = 2 * int(largest + 12 * np.cbrt(largest) + 12)
    waves = np.exp(1j * np.pi * np.outer(np.sin(2 * np.pi * np.arange(size) / size), r))
    return np.fft.fftfreq(size, 1 / size), np.fft.fft(waves, axis=0) / size
