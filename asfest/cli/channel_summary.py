"""What `asfest channel` prints."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from asfest.cli.channel_work import FileChannel
from asfest.kernels.ofdm.cells import cells_of
from asfest.kernels.ofdm.delays import Comb
from asfest.measurement.ofdm.dataset import map_grids

_MOST_DIRECTIONS = 8
_LEAST_SHARE = 0.02
_SAME_BEAM = 0.1  # the squared correlation down to which a cell belongs to a peak
_TITLES = {
    "theta_deg": "angle",
    "azimuth_deg": "azimuth",
    "elevation_deg": "elevation",
    "distance": "distance",
    "direction": "column",
    "share": "power",
    "delay_s": "mean delay",
    "delay_spread_s": "spread",
}


def summarise(found: FileChannel, written: Sequence[Path]) -> dict[str, Any]:
    """All that is printed, as plain values. Those of a batch are over all its users."""
    dataset, pattern = found.dataset, found.request.pattern
    power, noise = float(np.mean(np.abs(dataset.channel.values) ** 2)), float(dataset.noise_power.mean())
    error = float(dataset.error_variance.mean()) if "error_variance" in dataset else math.nan
    profile = found.power.values.reshape(dataset.sizes["delay"], -1)
    return {
        "file": found.title,
        "variable": found.variable,
        "shape": list(found.shape),
        "array": found.request.receiver.array.summary,
        "users": dataset.noise_power.size,
        "subcarriers": len(pattern.frequencies),
        "pilot_spacing_hz": Comb.of(pattern.frequencies).spacing,
        "symbols": len(found.request.by_time),
        "method": dataset.attrs["method"],
        "noise_power": noise,
        "noise_known": found.noise_known,
        "snr_db": _decibels(power, noise),
        "expected_nmse_db": _decibels(error, power),
        **_delay_moments(profile.sum(axis=1), dataset.delay.values),
        "directions": list(_directions(found, profile)),
        "notes": found.notes,
        "warnings": found.warnings,
        "written": list(map(str, written)),
    }


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    """The `summary` as text."""
    users = f", for each of {summary['users']} users" * (summary["users"] > 1)
    yield (
        f"{summary['file']}: {summary['variable']} {tuple(summary['shape'])} is {summary['array']}, with "
        f"{summary['subcarriers']} subcarriers {summary['pilot_spacing_hz']:,.6g} Hz apart in "
        f"{summary['symbols']} symbol{'s' * (summary['symbols'] > 1)}{users}"
    )
    yield from (f"  {note}" for note in summary["notes"])
    source = "given" if summary["noise_known"] else "estimated"
    yield f"noise power {summary['noise_power']:.3g} ({source}), SNR {_text('db', summary['snr_db'])}"
    yield (
        f"{summary['method']}: expected NMSE {_text('db', summary['expected_nmse_db'])}, "
        f"rms delay spread {_text('delay_s', summary['delay_spread_s'])}"
    )
    if directions := summary["directions"]:
        yield "".join(f"{_TITLES[name]:>12}" for name in directions[0])
        yield from ("".join(f"{_text(*item):>12}" for item in row.items()) for row in directions)
    yield from (f"wrote {path}" for path in summary["written"])


def _directions(found: FileChannel, profile: np.ndarray) -> Iterator[dict[str, Any]]:
    """The strongest beams of the map `profile` (D, cells), each at the centre of the cells that it covers."""
    receiver = found.request.receiver
    vectors, left = cells_of(receiver.array, map_grids(receiver)).vectors, profile.sum(axis=0)
    total, labels = left.sum(), angles_of(found.power)
    for _ in range(_MOST_DIRECTIONS):
        peak = int(np.argmax(left))
        members = (np.abs(vectors @ vectors[peak].conj()) ** 2 > _SAME_BEAM) & (left > 0)
        beam = (vectors[members].T * left[members]) @ vectors[members].conj()
        centre = np.flatnonzero(members)[
            np.argsort(np.vecdot(vectors[members], vectors[members] @ beam.T).real)[-1:]
        ]
        if left[members].sum() > _LEAST_SHARE * total:
            place = {
                name: float(v[centre[0]]) if np.isfinite(v[centre[0]]) else None for name, v in labels.items()
            }
            moments = _delay_moments(profile[:, members].sum(axis=1), found.dataset.delay.values)
            yield place | {"share": float(left[members].sum() / total)} | moments
        left[members] = 0


def angles_of(power: xr.DataArray) -> dict[str, np.ndarray]:
    """The angles in degrees, and any distance, of the flattened cells of a map."""
    if "eta" in power.dims:
        eta, xi = (x.ravel() for x in np.meshgrid(power.eta.clip(-1, 1), power.xi, indexing="ij"))
        azimuth = np.arctan2(xi, np.sqrt(np.maximum(1 - xi**2 - eta**2, 0)))
        return {"azimuth_deg": np.degrees(azimuth), "elevation_deg": np.degrees(np.arcsin(eta))}
    names = [name for name in ("theta_deg", "azimuth_deg", "elevation_deg") if name in power.coords]
    names += ["distance"] * ("distance" in power.coords and bool(np.isfinite(power.distance).any()))
    return {name: power[name].values for name in names or ["direction"]}


def _delay_moments(profile: np.ndarray, delays: np.ndarray) -> dict[str, float | None]:
    if not profile.sum() > 0:
        return {"delay_s": None, "delay_spread_s": None}
    mean = np.average(delays, weights=profile)
    return {
        "delay_s": float(mean),
        "delay_spread_s": math.sqrt(np.average((delays - mean) ** 2, weights=profile)),
    }


def _decibels(power: float, reference: float) -> float | None:
    return 10 * math.log10(power / reference) if power > 0 and reference > 0 else None


def _text(name: str, value: float | None) -> str:
    if value is None:
        return "far" if name == "distance" else "unknown"
    if name.endswith("_s"):
        scale, unit = time_unit(abs(value))
        return f"{value / scale:.3g} {unit}"
    styles = {"db": "{:.1f} dB", "share": "{:.0%}", "distance": "{:.0f} λ", "direction": "{:.0f}"}
    return styles.get(name, "{:+.1f}°").format(value)


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit in which so many `seconds` are a short number, as its length and its symbol."""
    return next(
        (s, name)
        for s, name in ((1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms"), (1, "s"))
        if seconds < 999 * s or s == 1
    )
