"""Angular spread functions, channel covariances and OFDM channels for massive-MIMO arrays."""

from typing import TYPE_CHECKING, Any

from asfest.api import calibrate, channel_covariance, estimate, estimate_from_covariance
from asfest.channel_api import estimate_channel
from asfest.contract import AsfestWarning, Estimate, Observations, describe, tunable
from asfest.measurement.downlink import downlink_covariance
from asfest.model.array import Array
from asfest.provenance import VERSION as __version__

if TYPE_CHECKING:
    from asfest.metrics.bound import cramer_rao_bound
    from asfest.study.simulation import score, simulate

__all__ = [
    "Array",
    "AsfestWarning",
    "Estimate",
    "Observations",
    "__version__",
    "calibrate",
    "channel_covariance",
    "cramer_rao_bound",
    "describe",
    "downlink_covariance",
    "estimate",
    "estimate_channel",
    "estimate_from_covariance",
    "score",
    "simulate",
    "tunable",
]


def __getattr__(name: str) -> Any:
    """Load the study's code only for those who use it."""
    if name in ("score", "simulate"):
        from asfest.study import simulation

        return getattr(simulation, name)
    if name == "cramer_rao_bound":
        from asfest.metrics.bound import cramer_rao_bound

        return cramer_rao_bound
    raise AttributeError(f"module 'asfest' has no attribute {name!r}")
