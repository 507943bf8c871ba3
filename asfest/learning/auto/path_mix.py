"""Channels drawn in azimuth, most as discrete paths, for training `auto`. They follow no standard or map."""

import numpy as np

from asfest.learning.cnn.mix import log_uniform
from asfest.model.asf import Ensemble
from asfest.model.shapes import STD_PER_WIDTH, Shape


def smooth_clusters(rng: np.random.Generator, count: int) -> Ensemble:
    """1 to 24 clusters that are Laplacian in azimuth, and so pile up at endfire.

    A third have a line of sight in the middle of the first cluster.
    """
    each, size = (count, 1), (count, 24)
    mean_azimuth, scatter = rng.uniform(-np.pi, np.pi, each), np.radians(log_uniform(rng, 8, 120, each))
    azimuth = mean_azimuth + scatter * rng.normal(size=size)
    spread = np.radians(log_uniform(rng, 1, 14, each) * log_uniform(rng, 0.4, 1.6, size) ** rng.random(each))
    power = 10 ** (rng.uniform(0.3, 0.9, each) * rng.normal(size=size))
    power *= np.arange(size[1]) < log_uniform(rng, 1, 60, each)
    direct = (rng.random(each) < 1 / 3) * log_uniform(rng, 0.2, 30, each) * power.sum(axis=1, keepdims=True)
    power, shape = np.hstack([direct, power]), np.full((count, 1 + size[1]), Shape.AZIMUTH, np.int8)
    shape[:, 0] = Shape.FLAT
    centre = np.hstack([np.sin(azimuth[:, :1]), azimuth])
    width = np.hstack([np.zeros(each), spread / STD_PER_WIDTH])
    return Ensemble(centre, width, power / power.sum(axis=1, keepdims=True), shape)


def ray_clusters(rng: np.random.Generator, count: int) -> Ensemble:
    """2 to 24 clusters of 6 to 24 rays round a mean direction. A quarter also have a line of sight."""
    clusters, rays = 24, int(rng.integers(6, 25))
    each, size = (count, 1, 1), (count, clusters, 1)
    used = np.arange(clusters)[:, None] < rng.integers(2, clusters + 1, each)
    distance = rng.normal(size=size)  # from the mean direction; the far clusters are the weak ones
    level_db = rng.uniform(2, 7, each) * rng.normal(size=size) - rng.uniform(0, 5, each) * distance**2
    power = (
        10 ** (level_db / 10) * used * rng.standard_exponential((count, clusters, rays)) ** rng.random(each)
    )
    mean_azimuth, mean_tilt = _direction(rng, each)
    azimuth = mean_azimuth + np.radians(
        log_uniform(rng, 3, 70, each) * distance
        + log_uniform(rng, 1, 12, each) * rng.laplace(scale=0.5**0.5, size=power.shape)
    )
    tilt = mean_tilt + np.radians(log_uniform(rng, 0.3, 10, each) * rng.normal(size=power.shape))
    direct = (rng.random(each) < 0.25) * 10 ** rng.normal(0.7, 0.6, each) * power.sum((1, 2), keepdims=True)
    return _paths((mean_azimuth, mean_tilt, direct), (azimuth, tilt, power))


def reflections(rng: np.random.Generator, count: int) -> Ensemble:
    """1 to 30 specular paths of very unequal power, many with a twin off the ground, and rough walls."""
    each, size = (count, 1, 1), (count, 30, 1)
    mean_azimuth, mean_tilt = _direction(rng, each)
    spread = np.radians(log_uniform(rng, 2, 90, each) * log_uniform(rng, 0.1, 2, size))
    azimuth, tilt = mean_azimuth + spread * rng.normal(size=size), mean_tilt * rng.uniform(0, 1.2, size)
    level_db = np.sort(rng.uniform(3, 13, each) * rng.normal(size=size), axis=1)[:, ::-1]
    power = 10 ** (level_db / 10) * (np.arange(size[1])[:, None] < log_uniform(rng, 1, 60, each))
    power[:, :1] *= np.where(rng.random(each) < 0.35, log_uniform(rng, 1, 30, each), 1)
    twin = power * (rng.random(size) < 0.5) * log_uniform(rng, 0.02, 1, size)
    twin_tilt = tilt + np.radians(log_uniform(rng, 0.3, 6, size))

    walls, rays = (count, 6, 1), (count, 6, 40)
    wall_power = 10 ** (0.6 * rng.normal(size=walls) + rng.uniform(0.1, 0.8, each) * rng.normal(size=rays))
    wall_power *= log_uniform(rng, 0.003, 3, each) / wall_power.sum((1, 2), keepdims=True)
    wall_power *= power.sum(axis=1, keepdims=True) * (rng.random(each) < 0.85)
    wall_azimuth = azimuth[:, : walls[1]] + np.radians(log_uniform(rng, 1, 60, walls)) * (
        rng.random(rays) ** rng.uniform(1, 2, walls) - rng.random(walls)
    ) * rng.choice([-1, 1], walls)
    wall_tilt = mean_tilt * rng.uniform(0, 1.5, rays)
    return _paths((azimuth, tilt, power), (azimuth, twin_tilt, twin), (wall_azimuth, wall_tilt, wall_power))


def _direction(rng: np.random.Generator, size: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A user's azimuth, in a sector of 120° or anywhere, and its angle below the horizon."""
    reach = rng.choice([np.pi / 3, np.pi / 2], size)
    return reach * rng.uniform(-1, 1, size), np.radians(log_uniform(rng, 2, 35, size))


def _paths(*groups: tuple[np.ndarray, np.ndarray, np.ndarray]) -> Ensemble:
    """Unit-power ASFs from groups of (azimuth, tilt, power)."""
    xi = np.hstack([(np.sin(azimuth) * np.cos(tilt)).reshape(len(tilt), -1) for azimuth, tilt, _ in groups])
    eta = np.hstack([-np.sin(tilt).reshape(len(tilt), -1) for _, tilt, _ in groups])
    power = np.hstack([power.reshape(len(power), -1) for _, _, power in groups])
    power, zero = power / power.sum(1, keepdims=True), np.zeros(xi.shape)
    return Ensemble(xi, zero, power, zero.astype(np.int8), eta=eta, eta_width=zero)
