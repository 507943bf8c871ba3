"""The ASFs that the convolutional network is trained on. `cdl` is never among them."""

from collections.abc import Callable

import numpy as np

from asfest.model import families
from asfest.model.asf import Ensemble
from asfest.model.sampling import noise_power_at
from asfest.model.shapes import Shape


def log_uniform(
    rng: np.random.Generator, low: float, high: float, size: int | tuple[int, ...] = ()
) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def inexact_noise(rng: np.random.Generator, snr_db: np.ndarray, samples: int) -> np.ndarray:
    """N₀ as estimated from that many samples: the worse, the further it lies below the signal."""
    spread = (0.02 + 1.5 / np.sqrt(samples)) * (1 + np.maximum(snr_db, 0) / 10)
    return noise_power_at(snr_db) * np.exp(np.minimum(spread, 0.7) * rng.laplace(size=len(snr_db)))


def crowded(rng: np.random.Generator, count: int) -> Ensemble:
    """1 to 20 overlapping clusters of any shape, up to 0.6 wide, with log-normal powers.

    A third of the ASFs also have a point source of any strength.
    """
    size = (count, 21)
    used = np.arange(size[1]) <= log_uniform(rng, 1, 21, (count, 1))
    used[:, 0] = rng.random(count) < 1 / 3
    width = np.minimum(log_uniform(rng, 0.04, 0.7, (count, 1)) * rng.uniform(0.2, 1.4, size), 0.6)
    width[:, 0] = 0
    shapes = [Shape.FLAT, Shape.GAUSSIAN, Shape.LAPLACIAN]
    shape = np.where(rng.random((count, 1)) < 0.6, rng.choice(shapes, (count, 1)), rng.choice(shapes, size))
    centre = (
        rng.uniform(0, 2, (count, 1)) + log_uniform(rng, 0.2, 2, (count, 1)) * rng.normal(size=size)
    ) % 2 - 1
    power = 10 ** (rng.uniform(0.2, 0.9, (count, 1)) * rng.normal(size=size)) * used
    power[:, 0] = used[:, 0] * power[:, 1:].sum(axis=1) * log_uniform(rng, 0.05, 20, count)
    return Ensemble(centre, width, power / power.sum(axis=1, keepdims=True), shape.astype(np.int8))


def specular(rng: np.random.Generator, count: int) -> Ensemble:
    """1 to 8 point sources or very narrow clusters."""
    size = (count, 8)
    power = rng.standard_exponential(size) * (np.arange(1, 9) <= log_uniform(rng, 1, 9, (count, 1)))
    centre = (
        rng.uniform(0, 2, (count, 1)) + log_uniform(rng, 0.2, 4, (count, 1)) * rng.normal(size=size)
    ) % 2 - 1
    width = rng.uniform(0, 0.02, size) * (rng.random((count, 1)) < 0.3)
    return Ensemble(centre, width, power / power.sum(axis=1, keepdims=True), np.zeros(size, dtype=np.int8))


SHARES: dict[Callable[[np.random.Generator, int], Ensemble], float] = {
    families.rect: 0.42,
    families.gaussian: 0.10,
    families.laplacian: 0.10,
    families.mixed: 0.13,
    crowded: 0.21,
    specular: 0.04,
}
