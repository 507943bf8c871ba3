"""Random ASFs of unit power."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from asfest.model.asf import Ensemble
from asfest.model.cdl import cdl
from asfest.model.sampling import complex_normal
from asfest.model.shapes import Shape

MAX_CLUSTERS = 4
MAX_WIDTH = 0.3
MAX_ETA = 0.5  # 30° from the horizon, which rows up to a wavelength apart see without ambiguity


def rect(rng: np.random.Generator, count: int) -> Ensemble:
    """The paper's ensemble: 1 to 4 disjoint flat clusters, widths on [0, 0.3], Dirichlet(1) powers."""
    size = (count, MAX_CLUSTERS)
    used = np.arange(MAX_CLUSTERS) < rng.integers(1, MAX_CLUSTERS + 1, (count, 1))
    width = rng.uniform(0, MAX_WIDTH, size) * used
    # Disjoint intervals are uniformly placed when sorted uniform points divide the free length.
    free_before = np.sort(np.where(used, rng.random(size), 1.0), axis=1) * (2 - width.sum(1, keepdims=True))
    centre = (-1 + free_before + np.cumsum(width, axis=1) - width / 2) * used
    power = rng.standard_exponential(size) * used
    shape = np.full(size, Shape.FLAT, np.int8)
    return _in_two_angles(rng, Ensemble(centre, width, power / power.sum(1, keepdims=True), shape))


def gaussian(rng: np.random.Generator, count: int) -> Ensemble:
    """`rect`, with each cluster replaced by a Gaussian of the same standard deviation."""
    flat = rect(rng, count)
    return replace(flat, shape=np.full_like(flat.shape, Shape.GAUSSIAN))


def laplacian(rng: np.random.Generator, count: int) -> Ensemble:
    """`rect`, with each cluster replaced by a Laplacian of the same standard deviation."""
    flat = rect(rng, count)
    return replace(flat, shape=np.full_like(flat.shape, Shape.LAPLACIAN))


def mixed(rng: np.random.Generator, count: int) -> Ensemble:
    """`rect`'s clusters, each flat, Gaussian or Laplacian, and 1 to 3 point sources anywhere.

    Powers are Dirichlet(1) over all of them.
    """
    diffuse = rect(rng, count)
    shapes = rng.choice([Shape.FLAT, Shape.GAUSSIAN, Shape.LAPLACIAN], diffuse.shape.shape)
    points = np.arange(3) < rng.integers(1, 4, (count, 1))
    used = np.hstack([diffuse.power > 0, points])
    power = rng.standard_exponential(used.shape) * used
    asf = Ensemble(
        centre=np.hstack([diffuse.centre, rng.uniform(-1, 1, points.shape) * points]),
        width=np.hstack([diffuse.width, np.zeros(points.shape)]),
        power=power / power.sum(1, keepdims=True),
        shape=np.hstack([shapes, np.full(points.shape, Shape.FLAT)]).astype(np.int8),
    )
    return _in_two_angles(rng, asf)


def _in_two_angles(rng: np.random.Generator, asf: Ensemble) -> Ensemble:
    """Give each cluster a place in η and a polarisation, from a child stream that leaves `rng` as it is.

    Its width in η is uniform on [0, 0.3] too, and it lies uniformly where |η| ≤ 0.5 and η² + ξ² ≤ 1.
    Its polarisation is uniform over the Poincaré sphere, and the polarised share is uniform on [0, 1].
    """
    (child,) = rng.spawn(1)
    spread, place, share = child.random((3, *asf.power.shape)) * (asf.power > 0)
    reach = np.sqrt(np.clip(1 - (np.abs(asf.centre) + asf.width / 2) ** 2, 0, MAX_ETA**2))
    eta_width = np.minimum(MAX_WIDTH * spread, 2 * reach) * (asf.width > 0)
    eta = (2 * place - 1) * (reach - eta_width / 2) * (asf.power > 0)
    field = complex_normal(child, (*asf.power.shape, 2))
    polarisation = field * np.sqrt(share / np.vecdot(field, field).real)[..., None]
    return replace(asf, eta=eta, eta_width=eta_width, polarisation=polarisation)


FAMILIES: dict[str, Callable[..., Ensemble]] = {
    "rect": rect,
    "gaussian": gaussian,
    "laplacian": laplacian,
    "mixed": mixed,
    "cdl": cdl,
}
WITH_DELAYS = frozenset({"cdl", "uma", "umi", "near_field"})  # the built-in families that can have them
