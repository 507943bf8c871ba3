"""Estimate an OFDM channel, and its power over delay and angle, from pilots."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from asfest.contract import AsfestWarning
from asfest.measurement.ports import FirstRow, Ports

if TYPE_CHECKING:
    import xarray as xr


def estimate_channel(
    pilots: ArrayLike,
    frequencies: ArrayLike,
    method: str | Callable[..., Any] = "auto",
    *,
    times: ArrayLike | None = None,
    at: ArrayLike | None = None,
    at_times: ArrayLike | None = None,
    carrier: float | None = None,
    noise_power: ArrayLike | None = None,
    spacing: float = 0.5,
    vertical_spacing: float | None = None,
    eta_centre: float = 0.0,
    ports: Ports | None = None,
    first_row: FirstRow = "bottom",
    positions: ArrayLike | None = None,
    nearest: float | None = None,
    steering: ArrayLike | None = None,
    calibration: ArrayLike | None = None,
    **options: Any,
) -> "xr.Dataset":
    """Estimate the channel on any subcarriers and symbols. A delay τ gives exp(−j2π·f·τ).

    pilots: least-squares estimates, (..., M, N, S): ports by subcarriers by symbols. Leading axes are users.
    frequencies: those of the pilots, (N,), in Hz from the carrier. They may have gaps.
    method: "auto", "ls", "dft", "kronecker", or your own function with `describe(needs="pilots")`.
    times: those of the symbols, (S,), in seconds. Without it they fade independently, with equal statistics.
    at, at_times: the frequencies and times at which the channel is wanted. The default is at the pilots.
    carrier: in Hz. With it the array's size in wavelengths grows with the frequency (beam squint).
    noise_power: of one pilot at one port, one number or one for each user. None estimates it.

    The other arguments describe the array, as in `estimate`, at the carrier. The estimate is always joint.

    Returns a Dataset with `channel` and `error_variance` (..., port, frequency, time), `power` (..., delay,
    angles), `space_covariance`, `frequency_covariance`, `time_covariance`, `noise_power` and `snr_db`. Bad
    input raises ValueError, and doubtful data give an AsfestWarning.
    """
    from asfest.estimators.registry import method_of
    from asfest.measurement.ofdm.dataset import Request, channel_dataset
    from asfest.measurement.ofdm.pattern import checked_pattern, checked_pilots
    from asfest.measurement.receiver import receiver_among

    if options.pop("combiners", None) is not None:
        raise ValueError(
            "combiners are not supported with pilots: the channel needs a pilot at every port. For a hybrid "
            "array's covariance, give the subcarriers as snapshots to asfest.channel_covariance"
        )
    if options.pop("along", "both") != "both":
        raise ValueError("a channel is always estimated over all ports together: leave out along")
    data, along = checked_pilots(pilots), "rows" if ports is None else "both"
    receiver = receiver_among(data.shape[-3], locals())
    pattern = checked_pattern(data.shape, frequencies, times, at, at_times, carrier)
    result, doubts = channel_dataset(
        data, Request(receiver, *pattern, method_of(method), options), noise_power
    )
    for doubt in doubts:
        warnings.warn(doubt, AsfestWarning, stacklevel=2)
    return result
