"""Angular spread functions and channel covariances for massive-MIMO arrays."""

from typing import TYPE_CHECKING, Any

from asfest.api import calibrate, channel_covariance, estimate, estimate_from_covariance
from asfest.contract import AsfestWarning, Estimate, Observations, describe, tunable
from asfest.measurement.downlink import downlink_covariance
from asfest.model.array import Array
from asfest.provenance import VERSION as __version__

if TYPE_CHECKING:
    from asfest.study.simulation import score, simulate

__all__ = [
    "Array",
    "AsfestWarning",
    "Estimate",
    "Observations",
    "__version__",
    "calibrate",
    "channel_covariance",
    "describe",
    "downlink_covariance",
    "estimate",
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
    raise AttributeError(f"module 'asfest' has no attribute {name!r}")
