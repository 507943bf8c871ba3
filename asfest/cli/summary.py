"""What the command line says about a file and its estimates, as data for JSON and as lines of text."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asfest.cli.advice import advice
from asfest.cli.from_file import FileEstimates
from asfest.cli.listing import clusters_of
from asfest.cli.reading import opening_lines

_MOST_TABLES = 8  # for each method
_LEAST_REST = 0.05
# The key, the title, the factor and the decimals. A table has those whose keys its clusters have.
_COLUMNS = (
    ("column", "column", 1, 0),
    ("peak_deg", "peak (deg)", 1, 2),
    ("angle_deg", "angle (deg)", 1, 2),
    ("azimuth_deg", "azimuth (deg)", 1, 2),
    ("azimuth_width_deg", "width (deg)", 1, 2),
    ("elevation_deg", "elevation (deg)", 1, 2),
    ("elevation_width_deg", "width (deg)", 1, 2),
    ("distance", "distance (λ)", 1, 1),
    ("distance_m", "distance (m)", 1, 2),
    ("width_deg", "width (deg)", 1, 2),
    ("share", "share (%)", 100, 1),
)


def summarise(estimated: FileEstimates, written: Sequence[Path], complete: bool) -> dict[str, Any]:
    """Plain data that JSON can hold. Unless `complete`, a large batch gives its first recordings only."""
    first, noise_estimated = estimated.estimates[0], estimated.wishes.noise_power is None
    results = []
    for estimate in estimated.estimates:
        for position, index in enumerate(np.ndindex(first.converged.shape)):
            if position == _MOST_TABLES and not complete:
                break
            one = estimate.isel(dict(zip(estimate.power.dims, index, strict=False)))
            clusters = [
                {key: _plain(value) for key, value in row.items()}
                for row in clusters_of(one, estimated.reading)
            ]
            scalars = {name: _plain(array.item()) for name, array in one.data_vars.items() if array.ndim == 0}
            del scalars["seam_xi"]
            scalars["has_asf"] = bool(one.power.notnull().any())
            # ml tests its fit against Toeplitz covariances, which says nothing where the data are not one.
            if "fit_ok" in one and not (np.isfinite(one.fit_p_value) and one.signal_found and one.fits_array):
                scalars["fit_ok"] = None
            results.append({"method": one.attrs["method"], "index": index, **scalars, "clusters": clusters})
    return {
        **estimated.reading.facts(),
        "effective_snapshots": round(float(first.effective_snapshots.median())),
        "noise_estimated": noise_estimated,
        "grid": first.attrs["grid"],
        "spacing": first.attrs.get("spacing"),
        "sector_deg": first.attrs.get("sector_deg"),
        "notes": [
            *estimated.notes,
            *_effective_snapshots(estimated),
            *advice(estimated.estimates, estimated.reading.receiver, noise_estimated),
        ],
        "warnings": estimated.warnings,
        "results": results,
        "written": [str(target) for target in written],
    }


def _effective_snapshots(estimated: FileEstimates) -> Iterator[str]:
    effective, count = estimated.estimates[0].effective_snapshots, estimated.estimates[0].n_snapshots
    if (effective != count).any() and estimated.wishes.effective_snapshots is None:
        low, high = int(effective.min()), int(effective.max())
        subject = (
            "the lines together"
            if len(estimated.reading.receiver.lines) > 1
            else "the snapshots are correlated or of unequal power, and"
        )
        number = f"about {low}" if low == high else f"{low} to {high}"
        yield f"{subject} amount to {number} independent snapshot{'s' * (high > 1)}"


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    """The summary for a reader, without its warnings."""
    yield from opening_lines(
        summary, f", {summary['grid']} {'cells' if summary['spacing'] else 'directions'}"
    )
    for result in summary["results"]:
        which = f", recording {', '.join(map(str, result['index']))}" if result["index"] else ""
        source = "estimated" if summary["noise_estimated"] else "given"
        line = f"\n{result['method']}{which}: noise power {_figure(result['noise_power'], '.4g')} ({source})"
        has_snr = result["signal_found"] and result["snr_db"] is not None
        yield f"{line}, SNR {result['snr_db']:z.1f} dB" if has_snr else line
        if not result["signal_found"]:
            reason = "no signal stands out from the noise" if result["fits_array"] else "see the warning"
            yield f"  no clusters: {reason}"
            continue
        yield from _table(result["clusters"]) if result["has_asf"] else ["  this method has no ASF"]
        if "fit_ok" in result:
            yield from _verdict(result)
    if (count := math.prod(summary["batch_shape"])) > _MOST_TABLES:
        yield f"\nThese are the first {_MOST_TABLES} of {count} recordings; --json and -o give all."
    if summary["written"]:
        yield "\nWrote " + " and ".join(summary["written"])


def _verdict(result: dict[str, Any]) -> Iterator[str]:
    if result["fit_ok"] is None:
        reason = "the fit has as many parameters as the data" if result["fits_array"] else "see the warning"
        yield f"  goodness of fit: no verdict ({reason})"
        return
    p_value, gain = _figure(result["fit_p_value"], ".2g"), _figure(result["fit_smooth_gain"], "z.1f")
    yield f"  goodness of fit: flat clusters {'describe' if result['fit_ok'] else 'do not describe'} the data"
    yield f"  (p = {p_value}; smooth clusters change the log-likelihood by {gain})"


def _table(clusters: list[dict[str, float | None]]) -> Iterator[str]:
    if not clusters:
        yield "  no clusters"
        return
    keys = clusters[0].keys() - ({"angle_deg"} if "azimuth_deg" in clusters[0] else set())
    columns = [column for column in _COLUMNS if column[0] in keys]
    rows = [[title for _, title, _, _ in columns]]
    for cluster in clusters:
        rows.append([])
        for key, _, scale, digits in columns:
            parts = [cluster[name] for name in (key, f"{key}_se") if name in cluster]
            text = " ± ".join(_figure(part and part * scale, f"z.{digits}f") for part in parts)
            rows[-1].append(text.replace("?", "far") if key.startswith("distance") else text)
        if cluster.get("side_known") is False:
            rows[-1][0] = "±" + rows[-1][0].lstrip("-")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "".join(cell.rjust(width + 2) for cell, width in zip(row, widths, strict=True))
    if any(cluster.get("side_known") is False for cluster in clusters):
        yield "  ± marks a peak at the ends of the grid, where the data do not tell its side"
    if (rest := 1 - sum(cluster["share"] or 0 for cluster in clusters)) > _LEAST_REST:
        yield f"  the other {rest:.0%} of the power is spread thinly"


def _figure(value: float | None, style: str) -> str:
    return "?" if value is None else format(value, style)


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
