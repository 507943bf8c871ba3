"""The exact covariance and cell powers of an ASF on any array: closed forms, and sums over paths."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeGuard

import numpy as np

from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.geometry import AnyArray, Geometry
from asfest.model.grid import Grid
from asfest.model.rays import directions, leads, quadrature_rays, standard_rays
from asfest.model.shapes import Shape, cluster_cumulative, cluster_lags

_RAYS_AT_ONCE = 4096


def has_lags(array: AnyArray, asf: Ensemble) -> TypeGuard[Array]:
    """Whether the covariance is block-Toeplitz, with closed forms: far sources on a uniform array."""
    return array.is_uniform and asf.distance is None


def exact_covariance(asf: Ensemble, array: AnyArray, carrier_ratio: float = 1.0) -> np.ndarray:
    """R = ∫ (a·aᴴ) ⊗ P over the steering vectors a, as in the paper's equation 3: shape (N, M, M).

    It has no noise, and its mean diagonal is the ASF's total power.
    """
    if not has_lags(array, asf):
        return np.array([_sum_over_rays(rays, array, carrier_ratio) for rays in _each_as_rays(asf, array)])
    if array.is_line:
        return toeplitz(asf.lags(array.columns, 2 * array.spacing * carrier_ratio))
    return array.from_lags(exact_lags(asf, array, carrier_ratio))


def exact_lags(asf: Ensemble, array: Array, carrier_ratio: float = 1.0) -> np.ndarray:
    """That of the far field as lags in both directions, shape (N, [2, 2,] 2·rows − 1, 2·columns − 1)."""
    lags = []
    for clusters, shape, (eta, xi) in _each_asf(asf, array):
        vertical = axis_lags(shape, eta, array.rows, array.row_spacing * carrier_ratio)
        horizontal = axis_lags(shape, xi, array.columns, array.spacing * carrier_ratio)
        lags.append((port_powers(clusters, array)[..., None, :] * vertical.T) @ horizontal)
    return np.array(lags)


def exact_cell_powers(asf: Ensemble, array: AnyArray, grids: tuple[Grid, Grid]) -> np.ndarray:
    """The power in each cell, summed over the polarisations: shape (N, G_η, G_ξ).

    Where elements are over half a wavelength apart, power outside the grid lies in the cell that aliases it.
    """
    if not array.is_uniform:
        binned = [
            np.bincount(array.cell_of(directions(rays))[0], rays.power[0], grids[1].cells)
            for rays in _each_as_rays(asf, array)
        ]
        return array.polarisations * np.array(binned)[:, None]
    if array.rows == 1:
        return array.polarisations * integrate_angles(grids[1], asf.cumulative)[:, None]
    power = np.zeros((len(asf), grids[0].cells, grids[1].cells))
    for cells, (clusters, shape, axes) in zip(power, _each_asf(asf, array), strict=True):
        points = (axes[0][1] == 0) & (axes[1][1] == 0)
        index = [grid.cell_of(centre[points]) for grid, (centre, _) in zip(grids, axes, strict=True)]
        np.add.at(cells, tuple(index), clusters.power[0, points])
        for kind in np.unique(shape[~points]):
            slots = ~points & (shape == kind)
            vertical, horizontal = (
                integrate_angles(grid, partial(cluster_cumulative, Shape(kind), centre[slots], width[slots]))
                for grid, (centre, width) in zip(grids, axes, strict=True)
            )
            cells += vertical.T * clusters.power[0, slots] @ horizontal
    return array.polarisations * power


def require_angles(asf: Ensemble, array: AnyArray) -> None:
    """Raise ValueError if the array resolves an angle that the ASFs lack."""
    if asf.eta is None and array.positions is not None and np.ptp(array.positions[:, ::2], axis=0).any():
        raise ValueError(
            f"{array.summary} needs each path's elevation, and these have `xi` alone: "
            "give `azimuth` and `zenith`, or add `eta`"
        )


def axes_of(asf: Ensemble) -> np.ndarray:
    """The centres and widths of one ASF's clusters, in η and then in ξ: shape (2, 2, K)."""
    fields = asf.eta, asf.eta_width, asf.centre, asf.width
    return np.reshape([np.zeros_like(asf.power) if field is None else field for field in fields], (2, 2, -1))


def axis_lags(shape: np.ndarray, axis: np.ndarray, count: int, spacing: float) -> np.ndarray:
    """The lags from −(n − 1) to n − 1 of K clusters of unit power, along n elements: shape (K, 2n − 1)."""
    centre, width = axis
    lags = np.vander(np.exp(2j * np.pi * spacing * centre), count, increasing=True)
    spread = (width > 0) | (shape == Shape.AZIMUTH)
    for kind in np.unique(shape[spread]):
        slots = spread & (shape == kind)
        lags[slots] = cluster_lags(Shape(kind), centre[slots], width[slots], 2 * spacing * np.arange(count))
    return np.hstack([lags[:, :0:-1].conj(), lags])


def port_powers(asf: Ensemble, array: AnyArray) -> np.ndarray:
    """Each cluster's power at a port (K,) in one ASF, or with two polarisations its matrix P: (2, 2, K)."""
    if array.polarisations == 1:
        return asf.power[0]
    p = np.zeros((2, 1)) if asf.polarisation is None else asf.polarisation[0].T
    unpolarised = np.eye(2)[..., None] * (1 - (np.abs(p) ** 2).sum(axis=0))
    return asf.power[0] * (2 * p[:, None] * p.conj() + unpolarised)


def _each_asf(asf: Ensemble, array: Array) -> Iterator[tuple[Ensemble, np.ndarray, np.ndarray]]:
    """Each ASF's used slots, with their shapes (K,) and their `axes_of`."""
    require_angles(asf, array)
    for row, power in enumerate(asf.power):
        clusters = asf[row : row + 1, power > 0]
        if array.rows > 1 and (clusters.shape == Shape.AZIMUTH).any():
            clusters = standard_rays(clusters)
        yield clusters, clusters.shape[0], axes_of(clusters)


def _each_as_rays(asf: Ensemble, array: AnyArray) -> Iterator[Ensemble]:
    require_angles(asf, array)
    return (quadrature_rays(asf[row : row + 1], array) for row in range(len(asf)))


def _sum_over_rays(rays: Ensemble, array: AnyArray, carrier_ratio: float) -> np.ndarray:
    """Σ (a·aᴴ) ⊗ P over the paths of one ASF, shape (M, M)."""
    anywhere = Geometry(array.positions, polarisations=array.polarisations)
    entries = np.zeros(anywhere.lag_shape, dtype=np.complex128)
    for first in range(0, rays.power.size, _RAYS_AT_ONCE):
        some = rays[:, first : first + _RAYS_AT_ONCE]
        steering = np.exp(2j * np.pi * carrier_ratio * leads(some, array))
        entries += (port_powers(some, array)[..., None, :] * steering) @ steering.conj().T
    return anywhere.from_lags(entries)


def integrate_angles(grid: Grid, cumulative: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Cell powers (..., G) from the power below each ξ, or η, in [−1, 1]."""
    reach = np.ceil(grid.spacing * (1 + abs(grid.window_centre)) - 0.5)
    aliases = 2 * (np.arange(-reach, reach + 1) + grid.spacing * grid.window_centre)
    return grid.integrate(
        lambda u: np.sum(
            [cumulative(np.clip((u + alias) / (2 * grid.spacing), -1, 1)) for alias in aliases], 0
        )
    )
