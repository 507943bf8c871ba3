"""The covariance at another carrier frequency, as FDD precoding needs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from asfest.model import stokes
from asfest.model.checks import scalar
from asfest.model.grid import Grid
from asfest.model.positions import within_limits

if TYPE_CHECKING:
    import xarray as xr

    from asfest.measurement.receiver import Receiver


def checked_carrier_ratio(carrier_ratio: float) -> float:
    """The ratio as a float. The upper limit catches a frequency given in its place."""
    return scalar(carrier_ratio, "the carrier ratio (downlink over uplink frequency)", 0.01, 100)


def downlink_covariance(estimate: "xr.Dataset", carrier_ratio: float) -> np.ndarray:
    """The channel covariance (..., M, M) of the same array and ASF at another carrier, without noise.

    On a line its first column is σ_r = ∫ γ(ξ) exp(j2π·spacing·νrξ) dξ, with γ flat inside each cell. A
    panel's ports are in the data's order.

    estimate: a result of `estimate` or `estimate_from_covariance`, or a NetCDF file of one, opened.
    carrier_ratio: ν, the downlink frequency over the frequency of the measurement.
    """
    ratio = checked_carrier_ratio(carrier_ratio)
    if "direction" in getattr(estimate, "dims", ()) and "positions" not in estimate.attrs:
        raise ValueError("a table of steering vectors says nothing of another carrier: that needs positions")
    try:
        (receiver, grids, labels), power = _as_estimated(estimate.attrs), estimate["power"]
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise ValueError("estimate must be a Dataset that asfest returned, with its attributes") from None
    for name, values in labels.items():
        if (
            name not in power.coords
            or power[name].shape != values.shape
            or not np.allclose(power[name], values)
        ):
            raise ValueError("estimate must keep all its cells, in order; set unwanted ones to zero instead")
    cells = tuple(dict.fromkeys(power[name].dims[0] for name in labels))
    power = power.transpose(..., *cells)
    batch, shape = power.dims[: -len(cells)], (*power.shape[: -len(cells)], grids[0].cells, grids[1].cells)
    values = power.values.reshape(shape)
    if receiver.array.polarisations == 2:
        parameters = np.zeros((*shape[:-2], 4, *shape[-2:]))
        parameters[..., 0, :, :] = 1
        if "polarisation" in estimate:
            stored = estimate["polarisation"].fillna(0).transpose(*batch, "stokes", *cells)
            parameters[..., 1:, :, :] = stored.values.reshape(*shape[:-2], 3, *shape[-2:])
        values = stokes.to_matrices(parameters * values[..., None, :, :] / 2)
    covariance = receiver.restored(receiver.array.forward(values, grids, ratio), with_gains=False)
    # The command line's --conjugate turned the data into our phase convention: answer in the user's.
    return covariance.conj() if estimate.attrs.get("conjugate") else covariance


def _as_estimated(given: Mapping[str, Any]) -> tuple["Receiver", tuple[Grid, Grid], dict[str, np.ndarray]]:
    """From a result's attributes: its receiver, its cells, and the coordinates that those have."""
    from asfest.measurement.receiver import Receiver, receiver_among

    if "positions" in given:
        positions, order = np.reshape(given["positions"], (-1, 3)), np.reshape(given["port_order"], (1, -1))
        array = within_limits(positions, given["nearest"], order.size // len(positions))
        labels = {
            name: getattr(array.directions, name) for name in ("azimuth_deg", "elevation_deg", "distance")
        }
        return Receiver(array, order), array.grids(), labels
    receiver = receiver_among(
        int(given["antennas"]), {**given, "along": "both" if "ports" in given else "rows"}
    )
    vertical, grid = grids = receiver.grids(int(given["grid"]))
    return receiver, grids, {"eta": vertical.xi, "xi": grid.xi} if vertical.cells > 1 else {"xi": grid.xi}
