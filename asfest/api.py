"""Estimate an angular spread function or a channel covariance from recordings, and calibrate an array.

The pipeline is imported on first use, because every job of a study imports this package.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from asfest.contract import AsfestWarning
from asfest.measurement.ports import Along, FirstRow, Ports
from asfest.model import checks

if TYPE_CHECKING:
    import xarray as xr

    from asfest.measurement.calibration import Calibration
    from asfest.measurement.findings import Finding
    from asfest.measurement.moments import Moments
    from asfest.measurement.receiver import Receiver


def estimate(
    snapshots: ArrayLike,
    method: str | Callable[..., Any] = "gnnls",
    *,
    noise_power: ArrayLike | None = None,
    grid: int | Literal["auto"] = 128,
    spacing: float = 0.5,
    vertical_spacing: float | None = None,
    eta_centre: float = 0.0,
    calibration: ArrayLike | None = None,
    ports: Ports | None = None,
    along: Along = "rows",
    first_row: FirstRow = "bottom",
    positions: ArrayLike | None = None,
    nearest: float | None = None,
    steering: ArrayLike | None = None,
    combiners: ArrayLike | None = None,
    remove_dc: bool = False,
    effective_snapshots: ArrayLike | None = None,
    **options: Any,
) -> "xr.Dataset":
    """Estimate the ASF from snapshots. A line's steering vector is a(θ)_m = exp(+j2π·spacing·m·sin θ).

    snapshots: shape (..., M, T), antennas by snapshots. Leading axes are a batch of recordings.
    method: an estimator's name, such as "auto", or its function. `asfest methods` lists names and options.
    noise_power: N₀ per antenna, one number or one for each recording. None estimates it.
    grid: the number of cells in ξ = sin θ, or "auto" for cells so fine that they limit nothing.
    spacing: the distance between neighbouring antennas, in wavelengths.
    vertical_spacing: that between a panel's rows, if it differs.
    eta_centre: the middle of the cells in η = sin(elevation), where the rows are too far apart to tell all η.
    calibration: each antenna's complex gain, (M,), by which its samples are divided. 0 marks a dead one.
    ports: the layout of a planar or dual-polarised array, slowest first, as in {"rows": 4, "columns": 8}.
    along: "both" for such an array's joint ASF, or "rows" or "columns" for that of these lines, pooled.
    first_row: "top" where a panel's ports begin with its top row, as in Sionna and SigMF.
    positions: those of an array of any shape, (M, 3) in wavelengths. A wave from the unit vector u gives
        exp(+j2π·p·u). Two polarisations share theirs, or have one between them and ports="polarisations=2".
    nearest: sources may be this near to the array's centre, in wavelengths. None stands for the far field.
    steering: a table (M, G) of measured or simulated steering vectors, in place of a geometry.
    combiners: a hybrid array's, ([..., T,] chains, M). `snapshots` are then (..., chains, T).
    remove_dc: take each antenna's mean off its samples.
    effective_snapshots: how many independent snapshots the T amount to. None estimates it.

    Returns a Dataset with `power` (..., [eta,] xi) in the data's units, `converged`, `noise_power`, `snr_db`,
    `effective_snapshots`, `signal_found`, `fits_array`, whatever else the method reports, and the coordinate
    `theta_deg` along `xi`. With `positions`, `nearest` or `steering` there is no grid to choose, and `power`
    runs along `direction`. The first two give it the coordinates `azimuth_deg`, `elevation_deg` and
    `distance`. Bad input raises ValueError, and doubtful data give an AsfestWarning.
    """
    from asfest.estimators.registry import method_of
    from asfest.measurement.datasets import AsfPipeline

    data, receiver = _recordings(snapshots, locals())
    choices = [(method_of(method), options)]
    pipeline = AsfPipeline(receiver, data.shape[:-2], choices, grid, noise_power, effective_snapshots)
    for moments in _moments(data, receiver, pipeline.needs_snapshots):
        pipeline.add(moments)
    findings, advice = _with_advice(pipeline.findings(), data, receiver)
    _warn(findings)
    return pipeline.datasets()[0].assign_attrs({"note": advice} if advice else {})


def estimate_from_covariance(
    covariance: ArrayLike,
    n_snapshots: ArrayLike,
    method: str | Callable[..., Any] = "gnnls",
    *,
    noise_power: ArrayLike | None = None,
    grid: int | Literal["auto"] = 128,
    spacing: float = 0.5,
    vertical_spacing: float | None = None,
    eta_centre: float = 0.0,
    calibration: ArrayLike | None = None,
    ports: Ports | None = None,
    along: Along = "rows",
    first_row: FirstRow = "bottom",
    positions: ArrayLike | None = None,
    nearest: float | None = None,
    steering: ArrayLike | None = None,
    **options: Any,
) -> "xr.Dataset":
    """Estimate the ASF from a sample covariance R̂ = Y Yᴴ / T, noise included.

    covariance: shape (..., M, M). Leading axes are a batch of recordings.
    n_snapshots: the number of independent snapshots in it, one number or one for each recording.

    The other arguments and the result are those of `estimate`.
    """
    from asfest.estimators.registry import method_of
    from asfest.measurement.datasets import AsfPipeline
    from asfest.measurement.moments import Moments
    from asfest.measurement.receiver import receiver_among

    data = checks.numbers(covariance, "covariance")
    if data.ndim >= 2 and data.shape[-1] != data.shape[-2]:
        raise ValueError(
            f"covariance must be square, (..., M, M), not {data.shape}; snapshots go to estimate"
        )
    checks.check_shape(data, "covariance", "(..., M, M)")
    receiver = receiver_among(data.shape[-1], locals())
    counts = checks.in_range(n_snapshots, "n_snapshots", 1, 1e15, whole=True)
    counts = checks.per_item(counts, "n_snapshots", data.shape[:-2])
    pipeline = AsfPipeline(receiver, data.shape[:-2], [(method_of(method), options)], grid, noise_power)
    for items in _chunks(data, data.shape[-1] ** 2):
        pipeline.add(Moments.of_covariance(items, counts[pipeline.done :][: len(items)]))
    _warn(pipeline.findings())
    return pipeline.datasets()[0]


def channel_covariance(
    snapshots: ArrayLike,
    method: str | Callable[..., Any] = "auto",
    *,
    carrier_ratio: float = 1.0,
    noise_power: ArrayLike | None = None,
    spacing: float = 0.5,
    vertical_spacing: float | None = None,
    eta_centre: float = 0.0,
    ports: Ports | None = None,
    first_row: FirstRow = "bottom",
    positions: ArrayLike | None = None,
    nearest: float | None = None,
    steering: ArrayLike | None = None,
    combiners: ArrayLike | None = None,
    calibration: ArrayLike | None = None,
    remove_dc: bool = False,
    effective_snapshots: ArrayLike | None = None,
    **options: Any,
) -> np.ndarray:
    """Estimate the channel covariance (..., ports, ports), without noise, in the data's order and units.

    carrier_ratio: the carrier at which it is wanted, over the recording's. At 1 it is the covariance of what
        this array receives, faults included. At any other it is that of the propagation on a perfect array.

    The other arguments are those of `estimate`. With `ports` the estimate is always joint.
    """
    from asfest.estimators.registry import method_of
    from asfest.measurement.covariances import CovariancePipeline

    data, receiver = _recordings(snapshots, locals() | {"along": "rows" if ports is None else "both"})
    choices = [(method_of(method), options)]
    pipeline = CovariancePipeline(
        receiver, data.shape[:-2], choices, noise_power, carrier_ratio, effective_snapshots
    )
    for moments in _moments(data, receiver, pipeline.needs_snapshots):
        pipeline.add(moments)
    _warn(_with_advice(pipeline.findings(), data, receiver)[0])
    return pipeline.covariances[0]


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
    reference_elevation_deg: float | None = None,
    spacing: float = 0.5,
    vertical_spacing: float | None = None,
    ports: Ports | None = None,
    along: Along = "rows",
    first_row: FirstRow = "bottom",
    remove_dc: bool = False,
    full_output: bool = False,
) -> "np.ndarray | Calibration":
    """Fit each antenna's complex gain (M,) to recordings (..., M, T) of unknown users, for `calibration=`.

    reference_angle_deg: the direction of the first recording's strongest cluster. The data cannot tell a
        turn of all angles. Without this one, the turn is taken that leaves the phases most alike.
    reference_elevation_deg: the same in elevation, with along="both". The angle is then an azimuth.
    full_output: return an object that has the `gains` and says how well they fit.

    The other arguments are those of `estimate`. A dead antenna gets the gain 0. Gains that are in doubt
    give an AsfestWarning.
    """
    from asfest.measurement.calibration import calibrate_chunks

    data, receiver = _recordings(snapshots, locals())
    fit = calibrate_chunks(_moments(data, receiver), receiver, reference_angle_deg, reference_elevation_deg)
    _warn(fit.warnings)
    return fit if full_output else fit.gains


def _recordings(snapshots: ArrayLike, arguments: Mapping[str, Any]) -> tuple[np.ndarray, "Receiver"]:
    """The checked snapshots, and the receiver that a public function's `arguments` describe."""
    from asfest.measurement.receiver import receiver_among

    data = checks.numbers(snapshots, "snapshots")
    checks.check_shape(
        data, "snapshots", "(..., M, T)", fewest=2 if arguments.get("combiners") is None else 1
    )
    return data, receiver_among(data.shape[-2], arguments)


def _moments(data: np.ndarray, receiver: "Receiver", keep: bool = False) -> Iterator["Moments"]:
    combiners, batch, done = receiver.combiners, data.shape[:-2], 0
    if combiners is not None and combiners.shape[:-3] not in ((), batch):
        raise ValueError(
            f"combiners of shape {combiners.shape} do not fit the batch, {batch}: "
            "its axes must come before (T, chains, M)"
        )
    entries = 0 if combiners is None else math.prod(combiners.shape[-3:])
    for items in _chunks(data, max(receiver.lines.size**2, math.prod(data.shape[-2:]), entries)):
        if combiners is not None and combiners.ndim > 3:  # each recording has its own
            receiver = replace(
                receiver, combiners=combiners[np.unravel_index(done + np.arange(len(items)), batch)]
            )
        done += len(items)
        yield receiver.moments(items, keep)


def _chunks(data: np.ndarray, entries_each: int) -> Iterator[np.ndarray]:
    """The flattened batch a part at a time. No more than a part is copied, whatever the data's strides."""
    from asfest.measurement.moments import BLOCK_ENTRIES

    batch, size = data.shape[:-2], max(1, BLOCK_ENTRIES // entries_each)
    for start in range(0, count := math.prod(batch), size):
        if len(batch) < 2 or data.flags.c_contiguous:
            yield data.reshape(count, *data.shape[-2:])[start : start + size]
        else:
            yield data[np.unravel_index(np.arange(start, min(start + size, count)), batch)]


def _with_advice(
    findings: list["Finding"], data: np.ndarray, receiver: "Receiver"
) -> tuple[list["Finding"], str]:
    """Point to `estimate_channel` if the first recording looks like OFDM. That alone is no reason to warn."""
    from asfest.measurement.findings import Finding, Kind
    from asfest.measurement.ofdm.signs import looks_like_ofdm

    if receiver.combiners is not None or not looks_like_ofdm(data[(0,) * (data.ndim - 2)]):
        return findings, ""
    advice = Finding(Kind.OFDM)
    return findings + [advice] * any(finding.kind is not Kind.SECTOR for finding in findings), str(advice)


def _warn(findings: Iterable[object]) -> None:
    for finding in findings:
        warnings.warn(str(finding), AsfestWarning, stacklevel=3)
