"""Paths with delays, and the links on which the learned step is trained. They follow no standard or map."""

from dataclasses import dataclass

import numpy as np

from asfest.kernels.ofdm.delays import Comb, phasors
from asfest.learning.cnn.mix import log_uniform
from asfest.model.array import Array
from asfest.model.geometry import AnyArray, Geometry
from asfest.model.sampling import complex_normal

Rays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # azimuth, tilt, delay in cells, power


def ray_clusters(rng: np.random.Generator) -> Rays:
    """6 to 24 clusters of 20 rays that share a delay, as in standards. A third have a line of sight."""
    count = int(rng.integers(6, 25))
    size, rays = (count, 1), (count, 20)
    stretch, delay = rng.uniform(1.8, 3.5), np.sort(rng.standard_exponential(size), axis=0)
    delay -= delay[0]
    power = np.exp(-(stretch - 1) * delay) * 10 ** (rng.uniform(0.2, 0.6) * rng.normal(size=size))
    distance = np.sqrt(np.log(power.max() / power)) * rng.choice([-1, 1], size) + 0.2 * rng.normal(size=size)
    azimuth = _spread(rng, 3, 60) * distance + _spread(rng, 1.5, 12) * rng.laplace(0, 0.7, rays)
    height = _spread(rng, 0.3, 10)
    tilt = height * (0.7 * distance**2 * rng.choice([-1, 1], size) + 0.4 * rng.laplace(0, 0.7, rays))
    delay = delay * stretch * log_uniform(rng, 0.3, 12) + (power > 0.5 * power.max()) * (
        rng.choice([0, 0, 1, 2], rays) * log_uniform(rng, 0.02, 0.3)
    )
    direct = (rng.random() < 1 / 3) * 10 ** rng.normal(0.7, 0.5) * 20 * power.sum()
    return _joined((0, 0, 0, direct), (azimuth, tilt, delay, power))


def reflections(rng: np.random.Generator) -> Rays:
    """1 to 40 specular paths of very unequal power, many with a twin off the ground, and rough walls."""
    size, reach = (int(log_uniform(rng, 1, 40)), 1), log_uniform(rng, 1, 15)
    azimuth = _spread(rng, 2, 80) * log_uniform(rng, 0.1, 2, size) * rng.normal(size=size)
    tilt, delay = _spread(rng, 1, 12) * rng.normal(size=size), rng.standard_exponential(size)
    power = 10 ** (rng.uniform(0.3, 1.1) * rng.normal(size=size) - rng.uniform(0.2, 1) * delay)
    twin = power * (rng.random(size) < 0.5) * log_uniform(rng, 0.02, 1, size)
    twin_tilt, delay = tilt + _spread(rng, 0.3, 6), reach * delay

    # Along a wall, angle and delay change together, and the delay is least near the specular point.
    walls = (int(rng.integers(1, 13)), 1)
    rays, origin = (walls[0], int(log_uniform(rng, 6, 50))), rng.integers(size[0], size=walls[0])
    along = rng.random(rays) ** rng.uniform(1, 2, walls) - rng.random(walls) ** 2
    own = rng.random(walls) < 0.5
    wall_azimuth = azimuth[origin] + own * _spread(rng, 2, 50) * rng.normal(size=walls)
    wall_azimuth = wall_azimuth + np.radians(log_uniform(rng, 1, 50, walls)) * along * rng.choice(
        [-1, 1], walls
    )
    later = np.abs(along) ** rng.uniform(1, 2, walls) + rng.uniform(0, 0.2, walls) * rng.random(rays)
    wall_delay = delay[origin] + reach * (own * rng.random(walls) + log_uniform(rng, 0.05, 3, walls) * later)
    wall_power = 10 ** (0.7 * rng.normal(size=walls) + rng.uniform(0.1, 0.8) * rng.normal(size=rays) - later)
    wall_power *= log_uniform(rng, 0.005, 5) * power.sum() / wall_power.sum() * (rng.random() < 0.9)
    wall_tilt = tilt[origin] + _spread(rng, 0.5, 8) * rng.normal(size=rays)
    return _joined(
        (azimuth, tilt, delay, power),
        (azimuth, twin_tilt, delay + log_uniform(rng, 0.002, 0.2, size), twin),
        (wall_azimuth, wall_tilt, wall_delay, wall_power),
    )


def reverberation(rng: np.random.Generator) -> Rays:
    """1 to 6 clouds of scatterers that fade with the delay, as in a room. Half have a direct path."""
    size = (int(rng.integers(1, 7)), 1)
    rays, reach = (size[0], 600 // size[0]), log_uniform(rng, 0.3, 6)
    azimuth = _spread(rng, 10, 80) * rng.normal(size=size) + _spread(rng, 2, 70) * rng.normal(size=rays)
    tilt, later = _spread(rng, 1, 30) * rng.normal(size=rays), rng.uniform(0, 7, rays)
    power = 10 ** (0.5 * rng.normal(size=size)) * np.exp(-later)
    direct = (rng.random() < 0.5) * 10 ** rng.normal(0.3, 0.7) * power.sum()
    return _joined(
        (0, 0, 0, direct), (azimuth, tilt, reach * (later + 2 * rng.standard_exponential(size)), power)
    )


@dataclass(frozen=True)
class Link:
    """A `channel` and its noisy pilots, the `data`, both (S, N, E). The noise has the power 1."""

    array: AnyArray
    comb: Comb
    channel: np.ndarray
    data: np.ndarray


def draw_link(
    rng: np.random.Generator,
    array: AnyArray,
    pilots: int,
    symbols: int,
    snr_db: float,
    gain_error: float = 0.0,
) -> Link:
    """A user of one of the three kinds, with `snr_db` over all its pilots and elements.

    gain_error: the rms error of the elements' phases in radians. That of their log gains stops at 0.3.
    """
    kind = (ray_clusters, reflections, reverberation)[rng.choice(3, p=[0.5, 0.38, 0.12])]
    azimuth, tilt, delay, power = kind(rng)
    azimuth = azimuth + rng.choice([np.pi / 3, np.pi / 2], p=[0.75, 0.25]) * rng.uniform(-1, 1)
    tilt, delay = tilt + rng.uniform(-0.4, 0.1), delay * log_uniform(rng, 0.5, 2) * (pilots / 128) ** 0.5
    if rng.random() < 0.5:  # a sector's elements
        power = power * np.maximum(np.exp(-2.1 * np.angle(np.exp(1j * azimuth)) ** 2), 1e-3)
    power = power * (delay < delay.min() + 0.7 * pilots) + 1e-300  # within the comb's period
    assert array.positions is not None
    unit = np.c_[np.cos(azimuth) * np.cos(tilt), np.sin(azimuth) * np.cos(tilt), np.sin(tilt)]
    vectors = phasors(unit @ array.positions.T) / np.sqrt(array.elements)
    vectors *= np.exp(rng.normal(size=(array.elements, 2)) @ [min(gain_error, 0.3), 1j * gain_error])
    comb = Comb(np.arange(pilots, dtype=np.float64))
    gains = np.sqrt(power / power.sum() * 10 ** (snr_db / 10)) * complex_normal(rng, (symbols, len(power)))
    channel = comb.responses((delay + rng.random()) / pilots) @ (gains[..., None] * vectors).astype(
        np.complex64
    )
    return Link(array, comb, channel, channel + complex_normal(rng, channel.shape).astype(np.complex64))


def training_arrays(rng: np.random.Generator) -> list[AnyArray]:
    """Lines, panels, rings and scattered elements."""
    arrays: list[AnyArray] = [Array(1, count) for count in (4, 8, 16, 24, 32, 48, 64, 64, 64, 96)]
    arrays += [
        Array(*sides) for sides in ((2, 2), (2, 4), (4, 4), (4, 4), (4, 4), (4, 4), (2, 8), (4, 8), (8, 8))
    ]
    ring = np.exp(2j * np.pi * np.arange(16) / 16) * 16 / (4 * np.pi)
    flat = rng.uniform(0, 3, (24, 3)) * [0, 1, 1]
    return [*arrays, Geometry(np.c_[ring.real, ring.imag, np.zeros(16)]), Geometry(flat)]


def _spread(rng: np.random.Generator, least_deg: float, most_deg: float) -> float:
    return float(np.radians(log_uniform(rng, least_deg, most_deg)))


def _joined(*groups: tuple[np.ndarray | float, ...]) -> Rays:
    azimuth, tilt, delay, power = np.hstack(
        [np.reshape(np.broadcast_arrays(*group), (4, -1)) for group in groups]
    )
    return azimuth, tilt, delay, power
