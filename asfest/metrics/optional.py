"""The metrics that a study computes only when asked. Nothing that the others need may import this file."""

from asfest.metrics import Metric
from asfest.metrics.covariance import absolute_downlink_nmse, absolute_nmse
from asfest.metrics.link import beamforming_loss_db, lmmse_loss_db
from asfest.metrics.resolution import own_grid_l1, smoothed_l1

OPTIONAL: dict[str, Metric] = {
    "absolute_nmse": absolute_nmse,
    "absolute_downlink_nmse": absolute_downlink_nmse,
    "smoothed_l1": smoothed_l1,
    "lmmse_loss_db": lmmse_loss_db,
    "beamforming_loss_db": beamforming_loss_db,
    "own_grid_l1": own_grid_l1,
}

# Asking for a metric brings its companions, with those of its options that they take.
COMPANIONS: dict[str, tuple[str, ...]] = {}

# The lines in a metric's figure that no estimator gives, by label. Each takes the metric's arguments, and
# reads only the truth. It gives infinity where it does not exist.
LIMITS: dict[str, dict[str, Metric]] = {}

# The metrics that need no truth, and that a recorded family brings. The first tunes options on recordings.
HELD_OUT: tuple[str, ...] = ()

HIGHER_IS_BETTER: frozenset[str] = frozenset()
