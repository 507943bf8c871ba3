"""Estimate an angular spread function from snapshots or from a sample covariance, and calibrate an array.

The pipeline is imported on first use, because every job of a study imports this package.
"""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from asfest.contract import AsfestWarning
from asfest.measurement.ports import Along, Ports, lines_of
from asfest.model import checks

if TYPE_CHECKING:
    import xarray as xr

    from asfest.measurement.calibration import Calibration
    from asfest.measurement.moments import Moments

_CHUNK_ENTRIES = 2**22  # 64 MB of complex numbers at a time, however large the batch


def estimate(
    snapshots: ArrayLike,
    method: str = "gnnls",
    *,
    noise_power: ArrayLike | None = None,
    grid: int | Literal["auto"] = 128,
    spacing: float = 0.5,
    calibration: ArrayLike | None = None,
    ports: Ports | None = None,
    along: Along = "rows",
    remove_dc: bool = False,
    **options: Any,
) -> "xr.Dataset":
    """Estimate the ASF from snapshots of a uniform linear array, a(θ)_m = exp(+j2π·spacing·m·sin θ).

    snapshots: shape (..., M, T), antennas by snapshots. Leading axes are a batch of recordings.
    method: the estimator's name, such as "auto". `asfest methods` lists them, with their `options`.
    noise_power: N₀ per antenna, one number or one for each recording. None estimates it.
    grid: the number of cells in ξ = sin θ, or "auto" for cells so fine that they limit nothing.
    spacing: the distance between neighbouring antennas, in wavelengths.
    calibration: each antenna's complex gain, (M,), by which its samples are divided. 0 marks a dead one.
    ports: the layout of a planar or dual-polarised array, slowest first, as in {"rows": 4, "columns": 8}.
    along: "rows" or "columns", the lines along which such an array is read. The other ports are pooled.
    remove_dc: take each antenna's mean off its samples.

    Returns a Dataset with `power` (..., xi) in the data's units, `converged`, `noise_power`, `snr_db`,
    `effective_snapshots`, `signal_found`, `fits_array`, whatever else the method reports, and the coordinate
    `theta_deg` along `xi`. Bad input raises ValueError, and doubtful data give an AsfestWarning.
    """
    data = _checked_snapshots(snapshots)
    lines = lines_of(ports, along, data.shape[-2])
    chunks = _snapshot_moments(data, remove_dc)
    return _estimate(chunks, data.shape[:-2], method, options, lines, grid, spacing, noise_power, calibration)


def estimate_from_covariance(
    covariance: ArrayLike,
    n_snapshots: ArrayLike,
    method: str = "gnnls",
    *,
    noise_power: ArrayLike | None = None,
    grid: int | Literal["auto"] = 128,
    spacing: float = 0.5,
    calibration: ArrayLike | None = None,
    ports: Ports | None = None,
    along: Along = "rows",
    **options: Any,
) -> "xr.Dataset":
    """Estimate the ASF from a sample covariance R̂ = Y Yᴴ / T, noise included.

    covariance: shape (..., M, M). Leading axes are a batch of recordings.
    n_snapshots: the number of independent snapshots in it, one number or one for each recording.

    The other arguments and the result are those of `estimate`.
    """
    from asfest.measurement.moments import Moments

    data = checks.numbers(covariance, "covariance")
    if data.ndim >= 2 and data.shape[-1] != data.shape[-2]:
        raise ValueError(
            f"covariance must be square, (..., M, M), not {data.shape}; snapshots go to estimate"
        )
    checks.check_shape(data, "covariance", "(..., M, M)")
    batch, lines = data.shape[:-2], lines_of(ports, along, data.shape[-1])
    counts = checks.in_range(n_snapshots, "n_snapshots", 1, 1e15, whole=True)
    counts = checks.per_item(counts, "n_snapshots", batch)
    chunks = (Moments.of_covariance(items, counts[rows]) for rows, items in _chunks(data))
    return _estimate(chunks, batch, method, options, lines, grid, spacing, noise_power, calibration)


@overload
def calibrate(
    snapshots: ArrayLike, *, full_output: Literal[False] = False, **settings: Any
) -> np.ndarray: ...
@overload
def calibrate(snapshots: ArrayLike, *, full_output: Literal[True], **settings: Any) -> "Calibration": ...
def calibrate(  # type: ignore[misc]
    snapshots: ArrayLike,
    *,
    reference_angle_deg: float | None = None,
    spacing: float = 0.5,
    ports: Ports | None = None,
    along: Along = "rows",
    remove_dc: bool = False,
    full_output: bool = False,
) -> "np.ndarray | Calibration":
    """Fit each antenna's complex gain (M,) to recordings (..., M, T) of unknown users, for `calibration=`.

    reference_angle_deg: the direction of the first recording's strongest cluster. The data cannot tell a
        turn of all angles. Without this one, the turn is taken that leaves the phases most alike.
    full_output: return an object that has the `gains` and says how well they fit.

    The other arguments are those of `estimate`. A dead antenna gets the gain 0. Gains that are in doubt
    give an AsfestWarning.
    """
    from asfest.measurement.calibration import calibrate_chunks

    data = _checked_snapshots(snapshots)
    lines, spacing = lines_of(ports, along, data.shape[-2]), checks.checked_spacing(spacing)
    found = calibrate_chunks(_snapshot_moments(data, remove_dc), lines, spacing, reference_angle_deg)
    for message in found.warnings:
        warnings.warn(message, AsfestWarning, stacklevel=2)
    return found if full_output else found.gains


def _estimate(
    chunks: Iterable["Moments"],
    batch: tuple[int, ...],
    method: str,
    options: Mapping[str, Any],
    lines: np.ndarray,
    cells: int | str,
    spacing: float,
    noise_power: ArrayLike | None,
    calibration: ArrayLike | None,
) -> "xr.Dataset":
    from asfest.measurement.pipeline import estimate_chunks

    if not isinstance(method, str):
        raise ValueError(f"method must be a name such as 'gnnls', not {method!r}")
    grid = checks.checked_grid(cells, spacing, lines.shape[1])
    return estimate_chunks(
        chunks,
        batch,
        {method: options},
        lines=lines,
        grid=grid,
        noise_power=noise_power,
        calibration=calibration,
    )[0]


def _checked_snapshots(snapshots: ArrayLike) -> np.ndarray:
    data = checks.numbers(snapshots, "snapshots")
    checks.check_shape(data, "snapshots", "(..., M, T)")
    return data


def _chunks(data: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """The flattened batch a part at a time, each with its rows."""
    items = data.reshape(math.prod(data.shape[:-2]), *data.shape[-2:])
    size = max(1, _CHUNK_ENTRIES // (items.shape[1] * max(items.shape[1:])))
    for start in range(0, len(items), size):
        yield slice(start, start + size), items[start : start + size]


def _snapshot_moments(data: np.ndarray, remove_dc: bool) -> Iterator["Moments"]:
    from asfest.measurement.moments import Moments

    return (Moments.of_snapshots(items, remove_dc=remove_dc) for _, items in _chunks(data))
