"""Say when another method, a finer grid or a known noise power would serve the data better."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from asfest.measurement.receiver import Receiver
from asfest.model.checks import auto_cells
from asfest.model.grid import Grid

if TYPE_CHECKING:
    import xarray as xr


def advice(estimates: Sequence["xr.Dataset"], receiver: Receiver, noise_estimated: bool) -> Iterator[str]:
    """A line for each thing that the user might change, from the estimates of each method."""
    array, (vertical, _) = receiver.array, receiver.grids(2)
    if not array.is_uniform:
        return
    if array.rows > 1 and vertical.sector < 1:
        low, high = np.degrees(
            np.arcsin(np.clip(vertical.window_centre + np.array([-1, 1]) * vertical.sector, -1, 1))
        )
        yield f"the rows tell elevations from {low:.0f}° to {high:.0f}° apart; --eta-centre moves this window"
    if array.is_line and not receiver.is_hybrid:
        yield from _noise_advice(estimates[0]) if noise_estimated else ()
        yield from _method_advice(estimates)


def _method_advice(estimates: Sequence["xr.Dataset"]) -> Iterator[str]:
    """At most one line. Only the default method is advised against."""
    first = estimates[0]
    antennas, grid = first.attrs["antennas"], Grid(first.attrs["grid"], first.attrs["spacing"])
    default = [estimate.attrs["method"] for estimate in estimates] == ["gnnls"]
    coarse = grid.cells < auto_cells(antennas)
    flags = " ".join(["--method auto"] * default + ["--grid auto"] * coarse)
    if not flags or not first.signal_found.any():
        return
    beam = grid.cells / (antennas * grid.span)  # in cells
    if beam < 1:
        yield f"the array resolves more than {grid.cells} cells: try {flags}"
    elif (default or beam < 8) and _is_sharp(first.power.values, max(2, round(1.5 * beam)) if default else 2):
        limit = "gnnls" if default else f"{grid.cells} cells"
        yield f"some paths may be sharper than {limit} can show: try {flags}"
    elif default and 2 * first.effective_snapshots.median() < min(antennas, first.n_snapshots.median()):
        yield f"gnnls makes poor use of so few independent snapshots: try {flags}"


def _noise_advice(estimate: "xr.Dataset") -> Iterator[str]:
    """For an estimated noise power, which is the floor of the angular spectrum."""
    power = estimate.power.values.reshape(-1, estimate.sizes["xi"])
    beam = -(-power.shape[1] // estimate.attrs["antennas"])
    taken = ndimage.maximum_filter1d(power, beam + 1, mode="wrap") > 0.1 * power.mean(axis=1, keepdims=True)
    crowded = (taken.mean(axis=1) > 0.7) & (estimate.signal_found & estimate.fits_array).values.ravel()
    if crowded.mean() >= 0.5 and estimate.attrs["spacing"] > 0.4:
        yield "few angles are empty, so this noise power may be far too high: give --noise-power"


def _is_sharp(power: np.ndarray, cells: int) -> bool:
    """Whether a typical recording has a spike, that many `cells` wide, with a quarter of its power."""
    power = power.reshape(-1, power.shape[-1])
    sums = sum(np.roll(power, shift, axis=1) for shift in range(cells))
    beside = np.roll(sums, cells, axis=1) + np.roll(sums, -cells, axis=1)
    spikes = np.where(sums > 3 * beside, sums, 0).max(axis=1)
    return bool(np.mean(spikes > power.sum(axis=1) / 4) >= 0.5)
