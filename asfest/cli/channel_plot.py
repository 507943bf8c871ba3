"""Plot the power over delay and angle."""

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from asfest.cli.channel_summary import angles_of, time_unit
from asfest.cli.channel_work import FileChannel
from asfest.cli.style import Levels

_LABELS = {
    "theta_deg": "Angle from broadside θ (degrees)",
    "azimuth_deg": "Azimuth (degrees)",
    "elevation_deg": "Elevation (degrees)",
    "direction": "Column of the steering table",
}
_SHOWN_DB = 40  # delays whose power is further below the strongest are cut off
_BIN_DEG = 4.0  # where the cells do not lie along the angle


def draw_angle_delay(found: FileChannel) -> Figure:
    """A map in dB against each angle that the array tells, summed over the other and over any batch."""
    power, delays = found.power.values.reshape(len(found.power), -1), found.dataset.delay.values
    profile = power.sum(axis=1)
    strong = np.flatnonzero(profile >= profile.max() * 10 ** (-_SHOWN_DB / 10))
    shown = slice(max(strong[0] - 4, 0), strong[-1] + 5)
    angles = {name: v for name, v in angles_of(found.power).items() if name in _LABELS and np.ptp(v) > 1e-6}
    maps = {name: _binned(power[shown], values, len(angles) > 1) for name, values in angles.items()}
    scaled = Levels.of([values for _, values in maps.values()], in_db=True)
    (floor, top), (scale, unit) = scaled.limits, time_unit(np.abs(delays[shown]).max())

    figure = Figure(figsize=(7, 4), layout="constrained")
    panels = figure.subplots(1, len(maps), sharey=True, squeeze=False)[0]
    for axes, (name, (places, values)) in zip(panels, maps.items(), strict=True):
        image = axes.pcolormesh(
            places, delays[shown] / scale, scaled(values), vmin=floor, vmax=top, rasterized=True
        )
        reach = np.abs(places).max()
        axes.set(xlabel=_LABELS[name], xlim=(0 if name == "direction" else -reach, reach))
        axes.locator_params("x", steps=[1, 1.5, 3, 5, 10])
    panels[0].set_ylabel(f"Delay ({unit})")
    figure.colorbar(image, ax=panels, label=scaled.label("Power in a cell"))
    return figure


def _binned(power: np.ndarray, angles: np.ndarray, coarse: bool) -> tuple[np.ndarray, np.ndarray]:
    """The distinct `angles`, and the `power` (D, cells) at each. A slight blur makes single paths visible."""
    places, which = np.unique(
        np.round(angles / _BIN_DEG) * _BIN_DEG if coarse else angles.round(6), return_inverse=True
    )
    sums = np.zeros((len(places), len(power)))
    np.add.at(sums, which, power.T)
    return places, ndimage.gaussian_filter(sums.T, (0.5, 0.4 if coarse else len(places) / 256))
