"""The table of an OFDM study's example: one user's power over angle and delay, and its estimates."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from asfest.report.catalogue import Chart
from asfest.report.figures.data.examples import ONE_SCALE, UNSEEN, example_words
from asfest.report.figures.data.selection import Reduced
from asfest.report.results.reader import Results, open_checked

# An estimate puts its power on a few points to a beam, and the truth on rays. Only a blur makes them alike.
BLUR_BEAMS, BLUR_DELAY_CELLS = 0.25, 0.6  # standard deviations
SEEN_SHARE = 1e-3  # of the strongest cell: the end of the colour scale
DELAY_MARGIN = 3  # cells


def angle_delay(results: Results, chart: Chart) -> Reduced:
    """The share of the power in each cell, round the delays that the truth has."""
    with open_checked(results.folder / "example.nc") as example:
        chosen = example.sel(antennas=chart.antennas).isel(ratio=0)
        labels = [label for label in results.methods if chosen["power"].sel(estimator=label).notnull().any()]
        if not labels or chosen["truth"].isnull().any():
            return pd.DataFrame(), ""
        powers = chosen[["power", "truth"]].sel(estimator=labels).reset_coords(drop=True).load()
        words = example_words(results, example, antennas=chart.antennas)
        options = results.outline.families[example.attrs["family"]].options
    columns = chart.antennas / (options.get("rows") or 1) / (options.get("polarisations") or 1)
    blurred = powers.transpose(..., "delay", "xi").map(_blurred, args=[columns])
    shares = (blurred / blurred.sum(["delay", "xi"])).rename(power="share", truth="true_share")
    strongest = shares["true_share"].max("xi")
    first, last = np.flatnonzero(strongest > SEEN_SHARE * strongest.max())[[0, -1]]
    shown = shares.isel(delay=slice(max(first - DELAY_MARGIN, 0), last + DELAY_MARGIN + 1))
    data = shown.to_dataframe(["estimator", "delay", "xi"]).reset_index()
    caption = (
        f"The power over angle and delay of {words}, and its estimates, all blurred alike by about the "
        f"resolution of the array and the band. {UNSEEN} {ONE_SCALE}"
    )
    return data.assign(delay_us=1e6 * data.pop("delay")), caption


def _blurred(power: xr.DataArray, columns: float) -> xr.DataArray:
    widths = BLUR_DELAY_CELLS, BLUR_BEAMS * power.sizes["xi"] / columns
    return power.copy(data=gaussian_filter(power.values, widths, mode=["reflect", "wrap"], axes=(-2, -1)))
