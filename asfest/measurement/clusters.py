"""The table of clusters in an estimate, in degrees."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from asfest.measurement.ports import port_sizes
from asfest.metrics import label_clusters, unit_power
from asfest.metrics.clusters import LEAST_CLUSTER_SHARE
from asfest.model.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

Cluster = dict[str, float]

VALLEY = 0.4  # of the lower of the peaks on its two sides
FOOT = 0.05  # of a peak: on a floor, what is lower is taken for more of the floor
BLUR_BEAMS = 0.15  # the standard deviation, in beamwidths of 2/M
_WIDE_SHARE = 0.15  # of all cells


def cluster_table(estimate: "xr.Dataset") -> list[Cluster]:
    """`angle_deg`, `peak_deg`, `width_deg` and `share` of each cluster of one recording, strongest first.

    A method that fits clusters gives its own, each figure with a standard error (`..._se`).
    One in the cell that joins the grid's ends has `side_known`: whether `seam_xi` (see `source_at_seam`)
    tells its side.
    """
    given = estimate.attrs
    grid = Grid(given["grid"], given["spacing"])
    if not estimate.get("signal_found", True):
        return []
    if "cluster_centre" in estimate:
        table = _fitted(estimate, grid)
    else:
        table = _extracted(
            estimate.power.values,
            grid,
            port_sizes(given["ports"])["columns"] if "ports" in given else given["antennas"],
        )
    table = [_with_side(cluster, float(estimate.get("seam_xi", np.nan)), grid) for cluster in table]
    return sorted(table, key=lambda cluster: -cluster["share"])


def _with_side(cluster: Cluster, seam_xi: float, grid: Grid) -> Cluster:
    """The cluster, with those of its angles that lie in the cell at the seam moved to the source's own."""
    edge = _in_degrees(grid.sector * (1 - 1 / grid.cells), 0, grid)["angle_deg"]
    inside = [key for key in ("peak_deg", "angle_deg") if grid.span == 1 and abs(cluster[key]) > edge]
    if not inside:
        return cluster
    if np.isnan(seam_xi):
        return cluster | {"side_known": False}
    return cluster | dict.fromkeys(inside, _in_degrees(seam_xi, 0, grid)["angle_deg"]) | {"side_known": True}


def _extracted(power: np.ndarray, grid: Grid, antennas: int) -> list[Cluster]:
    """Runs of occupied cells, split at valleys. The width is that of a flat cluster of the same variance."""
    if not (np.isfinite(power).all() and power.any()):
        return []
    circular, cell, table = grid.span == 1, 2 * grid.sector / grid.cells, []
    labels, share = label_clusters(power[None], circular=circular)[0], unit_power(power)
    # Valleys are sought a little below the array's resolution, so that ripples within a cluster make none.
    blur = BLUR_BEAMS * grid.cells / (antennas * grid.span)
    smooth = ndimage.gaussian_filter1d(share, blur, mode="wrap" if circular else "nearest")
    for label in range(1, labels.max() + 1):
        inside = labels == label
        # A run that wraps round goes on past the last cell. One that fills the circle is cut at its lowest.
        start = np.argmin(smooth) if inside.all() and circular else np.argmin(inside) * inside[0]
        run = np.flatnonzero(np.roll(inside, -start)) + start
        for piece in _pieces(smooth[run % grid.cells], wide=len(run) > _WIDE_SHARE * grid.cells):
            xi, weights = run[piece] * cell - grid.sector, share[run[piece] % grid.cells]
            if weights.sum() < LEAST_CLUSTER_SHARE:
                continue
            centre = np.average(xi, weights=weights)
            width = np.sqrt(12 * np.average((xi - centre) ** 2, weights=weights) + cell**2)
            top = np.average(xi, weights=weights > 0.999 * weights.max())  # the middle of a flat top
            centre, top = (np.array([centre, top]) + grid.sector) % (2 * grid.sector) - grid.sector
            peak = _in_degrees(top, 0, grid)["angle_deg"]
            table.append(_in_degrees(centre, width, grid) | {"share": float(weights.sum()), "peak_deg": peak})
    return table


def _pieces(heights: np.ndarray, wide: bool) -> list[np.ndarray]:
    """The positions in one run that make up each cluster. A `wide` run's floor belongs to none."""
    floor = np.median(heights)
    if wide and 2 * floor < VALLEY * heights.max():
        above = np.flatnonzero(heights > 2 * floor)
        islands = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)
        peaks = [island[piece] for island in islands for piece in _pieces(heights[island], wide=False)]
        tops = [heights[peak].max() for peak in peaks]
        return [
            p[heights[p] > FOOT * top] for p, top in zip(peaks, tops, strict=True) if VALLEY * top > floor
        ]
    lower_rim = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    cut = int(np.argmin(heights / lower_rim))
    if heights[cut] >= VALLEY * lower_rim[cut]:
        return [np.arange(len(heights))]
    return _pieces(heights[:cut], wide=False) + [cut + piece for piece in _pieces(heights[cut:], wide=False)]


def _fitted(estimate: "xr.Dataset", grid: Grid) -> list[Cluster]:
    names = [f"cluster_{name}{suffix}" for suffix in ("", "_se") for name in ("centre", "width", "power")]
    rows = np.column_stack([estimate[name].values for name in names])
    rows = rows[rows[:, 2] > 0]
    total, variance = rows[:, 2].sum(), np.sum(rows[:, 5] ** 2)

    def share_se(share: float, power_se: float) -> float:
        """By the delta method, with the clusters' powers taken to be independent."""
        return float(np.hypot((1 - share) * power_se, share * np.sqrt(abs(variance - power_se**2))) / total)

    return [
        _in_degrees(centre, width, grid)
        | {
            "share": float(power / total),
            "peak_deg": _in_degrees(centre, 0, grid)["angle_deg"],
            "angle_deg_se": _in_degrees(centre, 2 * centre_se, grid)["width_deg"] / 2,
            "width_deg_se": _in_degrees(centre, 2 * width_se, grid)["width_deg"] / 2,
            "share_se": share_se(power / total, power_se),
        }
        for centre, width, power, centre_se, width_se, power_se in rows
    ]


def _in_degrees(centre: float, width: float, grid: Grid) -> Cluster:
    """The angle of an interval in ξ, and the angles it covers, with any part that wraps round."""

    def degrees(xi: float) -> float:
        wrapped = np.clip(abs(xi) - grid.sector, 0, grid.sector) if grid.span == 1 else 0.0
        angle = 2 * np.arcsin(min(abs(xi), grid.sector)) - np.arcsin(min(abs(xi), grid.sector) - wrapped)
        return float(np.copysign(np.degrees(angle), xi))

    return {
        "angle_deg": degrees(centre),
        "width_deg": degrees(centre + width / 2) - degrees(centre - width / 2),
    }
