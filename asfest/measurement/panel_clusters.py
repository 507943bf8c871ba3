"""The table of clusters in a panel's estimate, in both angles."""

import numpy as np
from scipy import ndimage

from asfest.measurement.clusters import BLUR_BEAMS, FOOT, VALLEY, Cluster
from asfest.metrics.clusters import LEAST_CLUSTER_SHARE
from asfest.model.array import Array
from asfest.model.grid import Grid


def panel_clusters(power: np.ndarray, array: Array, grids: tuple[Grid, Grid]) -> list[Cluster]:
    """The peaks of `power` (G_η, G_ξ) that deep valleys set apart, each with the cells nearest to it.

    A cluster has its `azimuth_deg` and `elevation_deg`, the widths of a flat cluster with the same variances,
    its `share` of the power, and `angle_deg`, whose sine is ξ. The strongest comes first. A single column
    tells no azimuth, which is then NaN.
    """
    if not (np.isfinite(power).all() and power.any()):
        return []
    share, sines = power / power.sum(), []
    for axis, grid in enumerate(grids):  # cut each circle where it is emptiest
        start = int(share.sum(axis=1 - axis).argmin()) if grid.span == 1 else 0
        share = np.roll(share, -start, axis)
        sines.append(grid.xi + 2 * grid.sector * start / grid.cells)
    blur = [
        BLUR_BEAMS * g.cells / (n * g.span) for g, n in zip(grids, (array.rows, array.columns), strict=True)
    ]
    labels, table = _labels(ndimage.gaussian_filter(share, blur, mode="nearest")), []
    for label in range(1, labels.max() + 1):
        own = share * (labels == label)
        if own.sum() >= LEAST_CLUSTER_SHARE:
            eta, xi = (_interval(sines[axis], own.sum(axis=1 - axis), grids[axis]) for axis in (0, 1))
            if array.columns == 1:
                xi *= np.nan
            elevation = _degrees(eta)
            azimuth = _degrees(xi / max(np.cos(np.radians(elevation[1])), 1e-9))
            table.append(
                {
                    "azimuth_deg": azimuth[1],
                    "elevation_deg": elevation[1],
                    "azimuth_width_deg": azimuth[2] - azimuth[0],
                    "elevation_width_deg": elevation[2] - elevation[0],
                    "share": float(own.sum()),
                    "angle_deg": _degrees(xi)[1],
                }
            )
    return sorted(table, key=lambda cluster: -cluster["share"])


def _labels(heights: np.ndarray) -> np.ndarray:
    """Each cell's cluster, counted from 1, or 0 where it belongs to the floor."""
    floor, cores, tops = np.median(heights), np.zeros(heights.shape, dtype=int), [np.inf]
    peaks = np.flatnonzero((heights == ndimage.maximum_filter(heights, 3)) & (heights > 1e-4 * heights.max()))
    for peak in peaks[np.argsort(-heights.flat[peaks])]:
        top = heights.flat[peak]
        if len(tops) > 1 and VALLEY * top <= floor:
            break
        regions = ndimage.label(heights > VALLEY * top)[0]
        if not cores[core := regions == regions.flat[peak]].any():
            cores[core] = len(tops)
            tops.append(top)
    nearest = cores[
        tuple(ndimage.distance_transform_edt(cores == 0, return_distances=False, return_indices=True))
    ]
    return nearest * ((heights > np.maximum(FOOT * np.array(tops)[nearest], 2 * floor)) | (cores > 0))


def _interval(sines: np.ndarray, weights: np.ndarray, grid: Grid) -> np.ndarray:
    """The start, the centre and the end of a flat cluster with the same variance, inside the window."""
    centre = np.average(sines, weights=weights)
    cell = 2 * grid.sector / grid.cells
    width = np.sqrt(12 * np.average((sines - centre) ** 2, weights=weights) + cell**2)
    lowest = grid.window_centre - grid.sector
    return lowest + (centre - lowest) % (2 * grid.sector) + width * np.array([-0.5, 0, 0.5])


def _degrees(sines: np.ndarray) -> list[float]:
    return np.degrees(np.arcsin(np.clip(sines, -1, 1))).tolist()
