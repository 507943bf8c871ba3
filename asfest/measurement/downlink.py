"""The covariance at another carrier frequency, as FDD precoding needs."""

from typing import TYPE_CHECKING

import numpy as np

from asfest.measurement.ports import Along
from asfest.model import stokes
from asfest.model.checks import scalar

if TYPE_CHECKING:
    import xarray as xr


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
    from asfest.measurement.receiver import receiver_of

    ratio = checked_carrier_ratio(carrier_ratio)
    try:
        given, cells = estimate.attrs, ("eta", "xi") if "eta" in estimate.coords else ("xi",)
        panel = {
            name: given[name] for name in ("ports", "vertical_spacing", "eta_centre") if "ports" in given
        }
        along: Along = "both" if panel else "rows"
        receiver = receiver_of(int(given["antennas"]), spacing=given["spacing"], along=along, **panel)
        grids, power = receiver.grids(int(given["grid"])), estimate["power"]
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise ValueError("estimate must be a Dataset that asfest returned, with its attributes") from None
    for name, grid in list(zip(("eta", "xi"), grids, strict=True))[receiver.array.rows == 1 :]:
        if power.sizes.get(name) != grid.cells or not np.allclose(power[name], grid.xi):
            raise ValueError("estimate must keep all its cells, in order; set unwanted ones to zero instead")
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
    return covariance.conj() if given.get("conjugate") else covariance
