"""Plot estimates against angle."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.figure import Figure

from asfest.cli.maps import draw_directions
from asfest.cli.style import LINES, Levels, title_of
from asfest.io.writers import writing
from asfest.model.grid import Grid

if TYPE_CHECKING:
    from asfest.cli.from_file import FileEstimates

_ANGLE = "Angle from broadside θ (degrees)"


def plot_estimates(result: "FileEstimates", in_db: bool, target: Path) -> None:
    """Draw each method's ASF in the way that suits the array."""
    reading, array = result.reading, result.reading.receiver.array
    if array.is_uniform:
        draw = partial(draw_estimates, result.estimates, reading.recording.truth, in_db)
    else:
        draw = partial(draw_directions, result.estimates, array, in_db)
    save_figure(draw, reading.given.title, target)


def save_figure(draw: Callable[[], Figure], title: str, target: Path) -> None:
    """Draw a figure in the commands' style, and write it whole."""
    with rc_context({"pdf.fonttype": 42, "font.size": 9, "text.parse_math": False, "text.usetex": False}):
        figure = draw()
        figure.suptitle(title, fontsize="medium")
        with writing(target) as unfinished, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the title is the file's name, in any script
            figure.savefig(unfinished, dpi=160)


def draw_estimates(estimates: Sequence[xr.Dataset], truth: np.ndarray | None, in_db: bool) -> Figure:
    """γ(ξ) of each method: curves for one recording, an image a method for a batch or a panel.

    truth: the true power in equal cells over ξ in [−1, 1], where it is known.
    """
    if "eta" in estimates[0].coords:
        return _heat_maps(estimates, in_db)
    sector = estimates[0].attrs["sector_deg"]
    grid = Grid(estimates[0].attrs["grid"], estimates[0].attrs["spacing"])
    steps = [_steps(estimate.power.values, grid) for estimate in estimates]
    scaled = Levels.of([density for _, density in steps], in_db)
    label, (floor, top) = scaled.label("Power per unit of sin θ"), scaled.limits
    if estimates[0].power.size > estimates[0].sizes["xi"]:
        figure = Figure(figsize=(7, 1 + 2.2 * len(estimates)), layout="constrained")
        panels = figure.subplots(len(estimates), sharex=True, squeeze=False)[:, 0]
        for axes, estimate, (edges, density) in zip(panels, estimates, steps, strict=True):
            rows = np.arange(len(density) + 1) - 0.5
            image = axes.pcolormesh(edges, rows, scaled(density), vmin=floor, vmax=top, rasterized=True)
            axes.set(title=estimate.attrs["method"], ylabel="Recording")
            axes.locator_params("y", integer=True)
        figure.colorbar(image, ax=panels, label=label)
        axes.set_xlabel(_ANGLE)
        return figure

    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    if truth is not None:
        edges, density = _steps(truth, Grid(len(truth)))
        axes.stairs(scaled(density[0]), edges, baseline=floor, fill=True, color="0.85", label="truth")
    for estimate, (edges, density), line in zip(estimates, steps, cycle(LINES)):
        axes.stairs(scaled(density[0]), edges, baseline=None, label=estimate.attrs["method"], **line)
    axes.set(xlabel=_ANGLE, ylabel=label, xlim=(-sector, sector), ylim=(floor, None))
    axes.locator_params("x", steps=[1, 1.5, 3, 5, 10])
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _heat_maps(estimates: Sequence[xr.Dataset], in_db: bool) -> Figure:
    """γ(η, ξ) of each method against azimuth and elevation, summed over any batch."""
    eta, xi = (estimates[0][name].values for name in ("eta", "xi"))
    steps = eta[1] - eta[0], xi[1] - xi[0]
    densities = np.array([e.power.values.reshape(-1, len(eta), len(xi)).sum(axis=0) for e in estimates])
    densities /= steps[0] * steps[1]
    scaled = Levels.of(densities, in_db)
    densities, (floor, top) = scaled(densities), scaled.limits
    # Each point of an even mesh of angles shows the cell that it falls in.
    lowest, highest = np.arcsin(np.clip([eta[0], eta[-1] + steps[0]], -1, 1))
    elevation = np.linspace(lowest, highest, 361)
    azimuth = np.radians(np.linspace(-90, 90, 721))
    row = np.rint((np.sin(elevation)[:, None] - eta[0]) / steps[0]).astype(int) % len(eta)
    column = np.rint((np.outer(np.cos(elevation), np.sin(azimuth)) - xi[0]) / steps[1]).astype(int) % len(xi)
    extent = (-90, 90, *np.degrees(elevation[[0, -1]]))
    figure = Figure(figsize=(7, 0.8 + 2.8 * len(estimates)), layout="constrained")
    panels = figure.subplots(len(estimates), sharex=True, squeeze=False)[:, 0]
    for axes, estimate, density in zip(panels, estimates, densities, strict=True):
        image = axes.imshow(
            density[row, column], origin="lower", extent=extent, aspect="auto", vmin=floor, vmax=top
        )
        axes.set(title=title_of(estimate), ylabel="Elevation (degrees)")
    axes.set_xlabel("Azimuth (degrees)")
    axes.locator_params("x", steps=[1, 1.5, 3, 5, 10])
    figure.colorbar(image, ax=panels, label=scaled.label("Power per unit of ξ and η"))
    return figure


def _steps(power: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Edges in degrees (G + 2,), and the power per unit of ξ between them (recordings, G + 1).

    Half of cell 0 lies at the far end, unless the spacing is so close that the array tells the ends apart.
    """
    edges = np.clip(
        grid.sector * ((2 * np.arange(grid.cells + 2) - 1) / grid.cells - 1), -grid.sector, grid.sector
    )
    density = power.reshape(-1, grid.cells) * grid.cells / (2 * grid.sector)
    return np.degrees(np.arcsin(edges)), np.c_[density, density[:, 0 if grid.span == 1 else -1]]
