"""The metrics that a study computes only when asked. Nothing that the others need may import this file."""

from asfest.metrics import MetricFunction, bound, channel, directions, held_out
from asfest.metrics.covariance import absolute_downlink_nmse, absolute_nmse
from asfest.metrics.link import beamforming_loss_db, lmmse_loss_db
from asfest.metrics.resolution import own_grid_l1, smoothed_l1
from asfest.metrics.spectral_efficiency import rate_limits, spectral_efficiency, spectral_efficiency_mr

OPTIONAL: dict[str, MetricFunction] = {
    "absolute_nmse": absolute_nmse,
    "absolute_downlink_nmse": absolute_downlink_nmse,
    "smoothed_l1": smoothed_l1,
    "lmmse_loss_db": lmmse_loss_db,
    "beamforming_loss_db": beamforming_loss_db,
    "own_grid_l1": own_grid_l1,
    "spectral_efficiency": spectral_efficiency,
    "spectral_efficiency_mr": spectral_efficiency_mr,
    "angle_error_deg": directions.angle_error_deg,
    "missed_sources": directions.missed_sources,
    "false_sources": directions.false_sources,
    "sgcs": directions.sgcs,
    "held_out_likelihood": held_out.held_out_likelihood,
    "held_out_beam_power": held_out.held_out_beam_power,
    "held_out_prediction_nmse": held_out.held_out_prediction_nmse,
    "channel_nmse": channel.channel_nmse,
    "error_variance_ratio": channel.error_variance_ratio,
}

# Asking for a metric brings its companions, with those of its options that they take.
COMPANIONS: dict[str, tuple[str, ...]] = {
    "spectral_efficiency": ("spectral_efficiency_mr",),
    "angle_error_deg": ("missed_sources", "false_sources"),
}

# The lines in a metric's figure that no estimator gives, by label. Each takes the metric's arguments, and
# reads only the truth. It gives infinity where it does not exist.
LIMITS: dict[str, dict[str, MetricFunction]] = {
    "absolute_nmse": {"cramer_rao": bound.uplink_bound},
    "absolute_downlink_nmse": {"cramer_rao": bound.downlink_bound},
    "spectral_efficiency": rate_limits(mmse=True),
    "spectral_efficiency_mr": rate_limits(mmse=False),
}

# The metrics that need no truth, and that a recorded family brings. The first tunes options on recordings.
HELD_OUT: tuple[str, ...] = ("held_out_likelihood", "held_out_beam_power", "held_out_prediction_nmse")

# The metrics of an OFDM channel. The first tunes the options of channel estimators.
OF_CHANNEL: tuple[str, ...] = ("channel_nmse", "error_variance_ratio")

HIGHER_IS_BETTER: frozenset[str] = frozenset(
    {"spectral_efficiency", "spectral_efficiency_mr", "sgcs", "held_out_likelihood", "held_out_beam_power"}
)
