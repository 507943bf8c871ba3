"""Plot the estimates of an array of any shape, whose cells are directions or points."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from asfest.cli.style import LINES, Levels, title_of
from asfest.measurement.point_clusters import point_clusters
from asfest.model.directions import Directions
from asfest.model.geometry import Geometry

_AZIMUTH, _ELEVATION = "Azimuth (degrees)", "Elevation (degrees)"
_MARKED = 8  # clusters
_MARK: dict[str, Any] = {
    "xytext": (5, 5),
    "textcoords": "offset points",
    "color": "white",
    "path_effects": [withStroke(linewidth=1.5, foreground="black")],
}
_ROUND = 0.05  # the spread of a ring's radii, over their mean
_LEVEL = 0.95  # the upward part of a level array's normal
_UPRIGHT_DEG = 1
_RING_STEP_DEG = 2


@dataclass(frozen=True)
class _View:
    """A mesh of `x` by `y`, on which `y` is an elevation or, for a line, 1/distance."""

    x: np.ndarray
    y: np.ndarray
    of_distance: bool = False
    is_polar: bool = False


def draw_directions(estimates: Sequence[xr.Dataset], array: Geometry, in_db: bool) -> Figure:
    """Each method's power, summed over any batch.

    It is a curve for a table or a line, a polar curve for a level ring, and else a map.
    """
    powers = [np.nan_to_num(e.power.values).reshape(-1, e.sizes["direction"]).sum(axis=0) for e in estimates]
    if array.positions is None:
        return _curves(estimates, np.arange(len(powers[0])), powers, "Column of the table", in_db)
    aperture, azimuth = array.aperture, array.directions.azimuth_deg
    is_level = aperture.dimensions == 2 and aperture.axes[2, 2] > _LEVEL
    if aperture.dimensions == 1:
        is_upright = abs(aperture.axes[0, 2]) > _LEVEL
        angles, name = (array.directions.elevation_deg, _ELEVATION) if is_upright else (azimuth, _AZIMUTH)
        if array.nearest is None or is_upright:
            angles, place = np.unique(angles, return_inverse=True)
            return _curves(estimates, angles, [np.bincount(place, power) for power in powers], name, in_db)
        view = _View(
            np.linspace(azimuth.min(), azimuth.max(), 1441), np.linspace(0, 1 / array.nearest, 101), True
        )
    elif is_level and _is_ring(aperture.positions) and array.nearest is None:
        return _ring(estimates, azimuth, powers, in_db)
    else:
        front = Directions(aperture.axes[2], np.array(np.inf))
        is_upright = aperture.dimensions == 2 and abs(front.elevation_deg) < _UPRIGHT_DEG
        azimuths = (
            np.linspace(-90, 90, 541) + front.azimuth_deg if is_upright else np.linspace(-180, 180, 721)
        )
        view = _View(azimuths, np.linspace(0 if is_level else -90, 90, 241), False, is_level)
    return _maps(estimates, powers, array, view, in_db)


def _is_ring(positions: np.ndarray) -> bool:
    """One antenna may stand at its centre."""
    radii = np.sort(np.linalg.norm(positions, axis=1))[1:]
    return bool(radii.std() < _ROUND * radii.mean())


def _curves(
    estimates: Sequence[xr.Dataset], x: np.ndarray, powers: list[np.ndarray], name: str, in_db: bool
) -> Figure:
    figure, scaled = Figure(figsize=(7, 3.4), layout="constrained"), Levels.of(powers, in_db)
    axes = figure.subplots()
    for estimate, power, line in zip(estimates, powers, cycle(LINES)):
        axes.plot(x, scaled(power), drawstyle="steps-mid", label=title_of(estimate), **line)
    axes.set(
        xlabel=name,
        ylabel=scaled.label("Power per direction"),
        xlim=x[[0, -1]],
        ylim=(scaled.limits[0], None),
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _ring(
    estimates: Sequence[xr.Dataset], azimuth: np.ndarray, powers: list[np.ndarray], in_db: bool
) -> Figure:
    """The power over azimuth, at all elevations, smoothed so that the cells' own pattern does not show."""
    angles = np.arange(-180, 181, 0.5)
    apart = (angles[:, None] - azimuth + 180) % 360 - 180
    kernel = np.exp(-0.5 * (apart / _RING_STEP_DEG) ** 2) / (np.sqrt(2 * np.pi) * _RING_STEP_DEG)
    densities = [kernel @ power for power in powers]
    figure, scaled = Figure(figsize=(5.6, 4.8), layout="constrained"), Levels.of(densities, in_db)
    axes = _polar(figure.add_subplot(projection="polar"))
    for estimate, density, line in zip(estimates, densities, cycle(LINES)):
        axes.plot(np.radians(angles), scaled(density), label=title_of(estimate), **line)
    axes.set(ylim=scaled.limits, xlabel=scaled.label("Power per degree of azimuth"))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _polar(axes: Any) -> Any:
    ticks = np.arange(0, 360, 30)
    axes.set_thetagrids(ticks, [f"{180 - (180 - tick) % 360}°".replace("-", "−") for tick in ticks])
    axes.grid(alpha=0.3)
    return axes


def _maps(
    estimates: Sequence[xr.Dataset], powers: list[np.ndarray], array: Geometry, view: _View, in_db: bool
) -> Figure:
    """Each point of the mesh shows the cell that it falls in. A map of angles sums over the distances."""
    if view.of_distance:
        with np.errstate(divide="ignore"):
            mesh = Directions.of_angles(view.x, 0, 1 / view.y[:, None])
        shown = powers
    else:
        mesh = Directions.of_angles(view.x, view.y[:, None])
        far = array.cell_of(Directions(array.directions.unit, np.full(len(powers[0]), np.inf)))
        shown = [np.bincount(far, power, len(power)) for power in powers]
    cells, scaled = array.cell_of(mesh), Levels.of(shown, in_db)
    behind = (mesh.unit @ array.aperture.axes[2] < -1e-9) & (array.aperture.dimensions == 2)
    height = 4.6 if view.is_polar else 2.8
    figure = Figure(figsize=(6 if view.is_polar else 7, 0.8 + height * len(estimates)), layout="constrained")
    kind = {"projection": "polar" if view.is_polar else None}
    panels = figure.subplots(len(estimates), squeeze=False, subplot_kw=kind)[:, 0]
    for axes, estimate, power, own in zip(panels, estimates, powers, shown, strict=True):
        values, (floor, top) = np.ma.array(scaled(own)[cells], mask=behind), scaled.limits
        image = axes.pcolormesh(*_placed(view, view.x, view.y), values, vmin=floor, vmax=top, rasterized=True)
        for number, cluster in enumerate(point_clusters(power, array)[:_MARKED], 1):
            y = 1 / cluster["distance"] if view.of_distance else cluster["elevation_deg"]
            x = view.x[0] + (cluster["azimuth_deg"] - view.x[0]) % 360
            axes.annotate(str(number), _placed(view, x, y), **_MARK)
        _label(axes, view)
        axes.set_title(title_of(estimate))
    figure.colorbar(
        image, ax=panels, label=scaled.label("Power per " + ("point" if view.of_distance else "direction"))
    )
    return figure


def _placed(view: _View, azimuth: Any, y: Any) -> tuple[Any, Any]:
    """A polar map shows the sky from above, with the zenith at its centre."""
    return (np.radians(azimuth), 90 - y) if view.is_polar else (azimuth, y)


def _label(axes: Any, view: _View) -> None:
    if view.is_polar:
        _polar(axes).set_rgrids([30, 60], ["60°", "30°"], color="white")
        axes.set(ylim=(0, 90), xlabel="Azimuth round the edge, and elevation inwards")
        return
    axes.set(xlabel=_AZIMUTH, ylabel="Distance (wavelengths)" if view.of_distance else _ELEVATION)
    axes.locator_params(steps=[1, 1.5, 3, 5, 10])
    if view.of_distance:
        ticks = np.linspace(0, view.y[-1], 5)
        axes.set_yticks(ticks, ["far", *(f"{1 / tick:.4g}" for tick in ticks[1:])])
