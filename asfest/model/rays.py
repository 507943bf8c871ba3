"""An ASF as rays: clusters broken into paths, and how far each path travels to each element."""

from dataclasses import replace

import numpy as np
from scipy.special import roots_legendre

from asfest.model.asf import Ensemble
from asfest.model.directions import Directions
from asfest.model.geometry import AnyArray
from asfest.model.shapes import LAPLACE_SCALE_PER_WIDTH, STD_PER_WIDTH, Shape

# TR 38.901, Table 7.5-3: how far each of a cluster's 20 rays lies from its centre, in standard deviations.
RAY_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()

_RANDOM_RAYS = 100  # of a diffuse cluster: their sum is Gaussian to 1% in its fourth moment
# How many widths from its centre a cluster holds all but 1e-5 of its power.
_REACH = {Shape.FLAT: 0.5, Shape.GAUSSIAN: 4.5 * STD_PER_WIDTH, Shape.LAPLACIAN: 12 * LAPLACE_SCALE_PER_WIDTH}


def directions(paths: Ensemble) -> Directions:
    """Where the sources (N, K) are. What is not known of a path puts it level and in front."""
    reach = np.sqrt(np.maximum(1 - paths.centre**2, 0))
    eta = np.clip(0 if paths.eta is None else paths.eta, -reach, reach)
    side = 1 if paths.behind is None else 1 - 2 * paths.behind
    unit = np.stack([side * np.sqrt(reach**2 - eta**2), paths.centre, eta], axis=-1)
    return Directions(unit, np.full(reach.shape, np.inf) if paths.distance is None else paths.distance)


def leads(paths: Ensemble, array: AnyArray) -> np.ndarray:
    """By how many wavelengths each path of one ASF reaches each element before the centre: (elements, K)."""
    return directions(paths).advances(_positions(array))[0].T


def port_gains(rng: np.random.Generator, paths: Ensemble, array: AnyArray) -> np.ndarray:
    """Each path's field at an element's ports, (K, 1 or 2). Unpolarised power takes a phase at each."""
    if array.polarisations == 1:
        return np.ones((paths.power.size, 1))
    polarised = np.zeros((paths.power.size, 2)) if paths.polarisation is None else paths.polarisation[0]
    rest = np.sqrt(np.maximum(1 - np.vecdot(polarised, polarised).real, 0))[:, None]
    return np.sqrt(2) * polarised + rest * np.exp(2j * np.pi * rng.random(polarised.shape))


def standard_rays(clusters: Ensemble) -> Ensemble:
    """All 400 pairs of each cluster's 20 azimuths and 20 zeniths, which TR 38.901 pairs at random."""
    slot, across, up = np.indices((clusters.power.size, *[RAY_OFFSETS.size] * 2)).reshape(3, -1)
    rays, offsets = clusters[:, slot], STD_PER_WIDTH * RAY_OFFSETS
    assert rays.eta is not None and rays.eta_width is not None
    azimuth, zenith = rays.centre + rays.width * offsets[across], rays.eta + rays.eta_width * offsets[up]
    paths = Ensemble.of_paths(rays.power / RAY_OFFSETS.size**2, azimuth, zenith)
    return replace(paths, polarisation=rays.polarisation)


def random_rays(rng: np.random.Generator, asf: Ensemble) -> Ensemble:
    """The paths of one ASF, with each diffuse cluster replaced by rays that are drawn from its law."""
    counts = np.where(_is_spread(asf), _RANDOM_RAYS, 1) * (asf.power[0] > 0)
    slot = np.repeat(np.arange(len(counts)), counts)
    size = 2, len(slot)
    laws = (
        rng.random(size) - 0.5,
        rng.normal(0, STD_PER_WIDTH, size),
        rng.laplace(0, LAPLACE_SCALE_PER_WIDTH, size),
    )
    across, up = np.choose(asf.shape[0, slot], laws)
    return _moved(asf[:, slot], across, up, 1 / counts[slot])


def quadrature_rays(asf: Ensemble, array: AnyArray) -> Ensemble:
    """The paths of one ASF, with each cluster replaced by more rays than the array can tell apart."""
    depth, *extents = np.ptp(_positions(array), axis=0)
    if (asf.shape == Shape.AZIMUTH).any():
        clusters = asf[:, asf.power[0] > 0]
        return standard_rays(clusters) if depth or extents[1] else _level_rays(clusters, extents[0])
    points = np.flatnonzero((asf.power[0] > 0) & ~_is_spread(asf))
    parts = [np.array([points, 0 * points, 0 * points, np.ones(len(points))])]
    for slot in np.flatnonzero((asf.power[0] > 0) & _is_spread(asf)):
        (across, shares), (up, up_shares) = (
            _nodes(Shape(asf.shape[0, slot]), width * (extent + 2 * depth))
            for width, extent in zip(_widths(asf)[:, slot], extents, strict=True)
        )
        rays = np.broadcast_arrays(slot, across[:, None], up, np.outer(shares, up_shares))
        parts.append(np.reshape(rays, (4, -1)))
    slots, *moves = np.hstack(parts)
    return _moved(asf[:, slots.astype(int)], *moves)


def _level_rays(clusters: Ensemble, length: float) -> Ensemble:
    """The clusters of TR 38.901 as one row sees them: Laplacian in azimuth, and at the horizon."""
    offsets, shares = _nodes(Shape.LAPLACIAN, length * clusters.width.max())
    rays = clusters[:, np.repeat(np.arange(clusters.power.size), len(offsets))]
    azimuth = rays.centre + rays.width * np.resize(offsets, rays.power.shape)
    power = rays.power * np.resize(shares, rays.power.shape)
    return replace(
        Ensemble.of_paths(power, azimuth, np.full(power.shape, np.pi / 2)), polarisation=rays.polarisation
    )


def _nodes(shape: Shape, beamwidths: float) -> tuple[np.ndarray, np.ndarray]:
    """Offsets in widths, and their shares: a Gauss–Legendre rule on each side of the cluster's centre."""
    if beamwidths == 0:
        return np.zeros(1), np.ones(1)
    nodes, shares = roots_legendre(int(2 * beamwidths * _REACH[shape]) + 8)
    offsets = (nodes + 1) * _REACH[shape] / 2
    if shape == Shape.GAUSSIAN:
        shares = shares * np.exp(-0.5 * (offsets / STD_PER_WIDTH) ** 2)
    elif shape == Shape.LAPLACIAN:
        shares = shares * np.exp(-offsets / LAPLACE_SCALE_PER_WIDTH)
    return np.r_[-offsets, offsets], np.tile(shares, 2) / (2 * shares.sum())


def _moved(rays: Ensemble, across: np.ndarray, up: np.ndarray, share: np.ndarray) -> Ensemble:
    """Each slot as a path that lies so many widths off its centre. Past ±1 it comes in at the other end."""

    def wrapped(sine: np.ndarray) -> np.ndarray:
        return sine - 2 * np.round(sine / 2)

    (width, eta_width), zero = _widths(rays), np.zeros(rays.power.shape)
    return replace(
        rays,
        centre=wrapped(rays.centre + width * across),
        width=zero,
        power=rays.power * share,
        shape=zero.astype(np.int8),
        eta=None if rays.eta is None else wrapped(rays.eta + eta_width * up),
        eta_width=None if rays.eta is None else zero,
    )


def _widths(asf: Ensemble) -> np.ndarray:
    """Those of one ASF's slots in ξ and in η, shape (2, K)."""
    return np.vstack([asf.width, 0 * asf.width if asf.eta_width is None else asf.eta_width])


def _is_spread(asf: Ensemble) -> np.ndarray:
    return _widths(asf).max(axis=0) > 0


def _positions(array: AnyArray) -> np.ndarray:
    if array.positions is None:
        raise ValueError(f"paths need the array's positions, and not {array.summary}")
    return array.positions - array.positions.mean(axis=0)
