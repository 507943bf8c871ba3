"""Tables of single ASFs: the study's example as each estimator finds it, and two that look alike."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from asfest.axes import PAPER_FAMILY
from asfest.metrics import covariance_nmse, unit_power
from asfest.model.asf import Ensemble
from asfest.model.families import MAX_WIDTH
from asfest.report.catalogue import Chart
from asfest.report.figures.data.paper import as_in_the_paper, paper_rows
from asfest.report.figures.data.selection import Reduced, about_p0, about_thinning, nearest_p0, uncluttered
from asfest.report.results.outline import HEADLINE_RATIO, nearest_by_factor
from asfest.report.results.reader import Results, open_checked
from asfest.report.text import number

CURVES_A_ROW = 3
WINDOW = 0.5  # in ξ
SPIKE_DUTY = 0.25

UNSEEN = "The study's seed chose this user, and no estimator was trained or tuned on it."
ONE_SCALE = "All panels share one colour scale, on which 0 dB is the strongest true cell."


def comparison(results: Results, chart: Chart) -> Reduced:
    with open_checked(results.folder / "example.nc") as example:
        chosen = example.sel(antennas=chart.antennas)
        labels = _with_an_asf(chosen, uncluttered(results, chart.antennas))
        if "eta" in example.dims and labels:
            return _on_a_panel(results, chosen.sel(estimator=labels))
    groups = [[label for label in labels if results.labels[label].own], *paper_rows(results, labels)]
    groups.append([label for label in labels if not any(label in group for group in groups)])
    rows = [group[at : at + CURVES_A_ROW] for group in groups for at in range(0, len(group), CURVES_A_ROW)]
    data, caption = _in_rows(results, chart.antennas, rows)
    return data, caption + about_thinning(results)


def _with_an_asf(example: xr.Dataset, labels: list[str]) -> list[str]:
    """Those that gave an ASF or failed. In files without `failed`, every estimator has an ASF."""
    drawn = example["power"].notnull() | example.get("failed", True)
    return [label for label in labels if drawn.sel(estimator=label).any()]


def _in_xi(power: xr.DataArray) -> xr.DataArray:
    """A panel's power summed over η."""
    return power.sum("eta", skipna=False) if "eta" in power.dims else power


def _on_a_panel(results: Results, example: xr.Dataset) -> Reduced:
    """The share of the power in each cell of η and ξ, at one T/M."""
    ratio = nearest_by_factor(example["ratio"].values.tolist(), HEADLINE_RATIO)
    powers = example[["power", "truth"]].sel(ratio=ratio).reset_coords(drop=True)
    shares = (powers / powers.sum(["eta", "xi"])).rename(power="share", truth="true_share")
    words = example_words(results, example, antennas=int(example["antennas"]), ratio=ratio)
    caption = (
        f"Estimates of {words}, over ξ = sin(zenith)·sin(azimuth) and η = cos(zenith). {UNSEEN} {ONE_SCALE}"
    )
    return shares.to_dataframe(["estimator", "eta", "xi"]).reset_index(), caption


def paper_comparison(results: Results, chart: Chart) -> Reduced:
    data, caption = _in_rows(
        results, chart.antennas, paper_rows(results, as_in_the_paper(results, chart.antennas))
    )
    return data, f"The paper's comparison. {caption}"


def _in_rows(results: Results, antennas: int, rows: Sequence[Sequence[str]]) -> Reduced:
    places = {label: row for row, group in enumerate(rows) for label in group}
    with open_checked(results.folder / "example.nc") as example:
        chosen = example.sel(antennas=antennas, estimator=list(places))
        angle, span = ("xi", 2) if "xi" in example.dims else ("azimuth_deg", 360)
        powers = chosen[["power", "truth"]].map(_in_xi).transpose(..., angle)
        densities = powers.map(lambda power: power.copy(data=_density(power.to_numpy(), span)))
        densities = densities.rename(power="density", truth="true_density").reset_coords(drop=True)
        data = densities.to_dataframe(["estimator", "ratio", angle]).reset_index()
        words = example_words(results, example, antennas=antennas)
    caption = f"Estimates of {words}. {UNSEEN} Markers sit on each estimate's peak."
    caption += " The power is summed over elevation and distance." * (not results.outline.is_uniform)
    return data.assign(row=data["estimator"].map(places)), caption


def own_grids(results: Results, chart: Chart) -> Reduced:
    """Each estimate as steps on its own cells. A row holds from its `xi` to the next one."""
    swept = [label for label in results.methods if "grid" in results.labels[label].swept]
    parts = []
    with open_checked(results.folder / "example.nc") as example:
        ratio = nearest_by_factor(example["ratio"].values.tolist(), HEADLINE_RATIO)
        chosen = example.sel(antennas=chart.antennas, ratio=ratio)
        truth = _density(_in_xi(example["truth"]).to_numpy())
        start = _fullest_window(truth)
        for label in _with_an_asf(chosen, nearest_p0(results, chart.antennas, swept)):
            own = chosen.sel(estimator=label)
            density = _density(own["own_power"].to_numpy()[: int(own["cells"])])
            edges = np.union1d(_edges(len(density)), _edges(len(truth)))
            xi = np.union1d(edges[(edges > start) & (edges < start + WINDOW)], [start, start + WINDOW])
            steps = {"xi": xi, "density": _after(xi, density), "true_density": _after(xi, truth)}
            series = results.labels[label].shown("grid", "p0")
            names = {"antennas": chart.antennas, "estimator": label, "series": series, "cells": len(density)}
            parts.append(pd.DataFrame({**names, "p0": results.p0.get(label, np.nan), **steps}))
        words = example_words(results, example, antennas=chart.antennas, ratio=ratio)
    caption = (
        f"Estimates on grids of G cells, from the same snapshots of {words}. The panels show the angles that "
        f"hold most of the power, with the true ASF in grey on the study's {len(truth)} cells."
    )
    return pd.concat(parts or [pd.DataFrame()]), caption + about_p0(results, swept)


def example_words(results: Results, example: xr.Dataset, **where: float) -> str:
    family = example.attrs.get("family", PAPER_FAMILY)
    label = results.outline.families.get(family)
    two = label is None or label.name == PAPER_FAMILY
    named = {"family": family} if label and label.text != PAPER_FAMILY else {}
    place = results.outline.place(snr_db=float(example["snr_db"]), **named, **where)
    place += results.outline.fixed_settings()
    what = "user" if results.outline.is_ofdm else f"{'two-cluster ' * two}ASF, at unit power"
    return f"one {what} ({', '.join(place)})"


def _density(power: np.ndarray, span: float = 2) -> np.ndarray:
    return unit_power(power) * power.shape[-1] / span


def _edges(cells: int) -> np.ndarray:
    return (2 * np.arange(cells) + 1) / cells - 1


def _after(xi: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The density just right of each angle. Cell 0 lies at both ends."""
    return density[np.searchsorted(_edges(len(density)), xi, side="right") % len(density)]


def _fullest_window(density: np.ndarray) -> float:
    """Where a window starts that has much power, and has it near its middle."""
    xi = 2 * np.arange(len(density)) / len(density) - 1
    weights = np.maximum(1 - (2 * (xi[:, None] - xi) / WINDOW) ** 2, 0)
    return float(np.clip(xi[np.argmax(weights @ density)] - WINDOW / 2, -1, 1 - WINDOW))


def ambiguity(results: Results, chart: Chart) -> Reduced:
    """A flat cluster, and the same power in spikes about 1/M apart, which first differ near lag 2M."""
    antennas = results.antennas[0]
    count = max(2, round(MAX_WIDTH * antennas))
    step = min(MAX_WIDTH / count, 1 / antennas)
    centres = step * (np.arange(count) - (count - 1) / 2)
    asfs = {
        "flat": Ensemble.flat([0.0], [count * step], [1.0]),
        "spiky": Ensemble.flat(list(centres), [SPIKE_DUTY * step] * count, [1 / count] * count),
    }
    parts = []
    for name, asf in asfs.items():
        corners = (asf.centre[0, :, None] + asf.width[0, :, None] * [-0.5, -0.5, 0.5, 0.5]).ravel()
        heights = np.outer(asf.power[0] / asf.width[0], [0, 1, 1, 0]).ravel()
        outline = {"x": [-MAX_WIDTH, *corners, MAX_WIDTH], "value": [0, *heights, 0]}
        lags = np.abs(asf.lags(math.ceil(2.6 / step))[0])
        parts.append(pd.DataFrame({"asf": name, "quantity": "density", **outline}))
        parts.append(pd.DataFrame({"asf": name, "quantity": "lag", "x": range(len(lags)), "value": lags}))
    nmse = covariance_nmse(asfs["spiky"].lags(antennas), asfs["flat"].lags(antennas)).item()
    caption = (
        "Two very different ASFs (above) and the magnitudes of their lags (below). Their ℓ₁ distance is "
        f"{2 * (1 - SPIKE_DUTY):g} out of 2, yet on a line of {antennas} antennas their covariances differ "
        f"by an NMSE of {number(10 * math.log10(nmse), '.0f')} dB: the lags part only beyond "
        "those that the array sees."
    )
    return pd.concat(parts).assign(antennas=antennas), caption
