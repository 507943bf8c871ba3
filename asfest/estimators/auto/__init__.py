"""The estimator for those who do not want to choose. docs/auto.md explains its stages."""

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.estimators.auto.check import checked
from asfest.estimators.auto.count import by_count
from asfest.estimators.auto.fit import fitted
from asfest.estimators.auto.ofdm.fit import auto_on_pilots
from asfest.estimators.auto.repair.known_noise import with_white_noise
from asfest.estimators.auto.repair.stages import Errors, as_received
from asfest.estimators.auto.steady import with_steady_part
from asfest.learning.arrays.blend import ARRAY_WEIGHTS
from asfest.learning.auto.blend import BLEND_WEIGHTS
from asfest.learning.cnn.convolutional import SHIPPED_WEIGHTS
from asfest.learning.ofdm.prior import OFDM_WEIGHTS
from asfest.pilots import PilotObservations

_FEWEST_TO_REPAIR = 16  # effective snapshots, from which the ASF of scarce draws is repaired unchecked


@describe(
    title="Auto",
    cost=Cost(6.0, 2.0, 0.1, crowded=2.2),
    files=[SHIPPED_WEIGHTS, BLEND_WEIGHTS, ARRAY_WEIGHTS, OFDM_WEIGHTS],
)
def auto(observations: Observations) -> Estimate:
    """A learned blend of the network, likelihood steps and off-grid clusters. It has nothing to tune.

    Where the data show errors of gain, phase or coupling, it undoes them to find the ASF, and puts them back
    into the covariance. The detail `gain_error` is the rms of the log gains that it undid for the ASF, or 0.
    The covariance follows that model only as far as the model predicts the data. The detail `distrusted`
    says where it did not.
    """
    if isinstance(observations, PilotObservations):
        return auto_on_pilots(observations)
    observations = with_white_noise(observations)
    estimate = _model(observations)
    if observations.wants_covariance:
        estimate = checked(observations, estimate, _model)
        estimate = with_steady_part(observations, estimate, auto)
    return estimate


def _model(observations: Observations, faulty: bool | None = None) -> Estimate:
    """Count the snapshots, repair, fit and blend.

    A few draws lie far from a perfect array's covariance by themselves, and tests on the same data would
    blame the array. So the check says whether the array is `faulty`, and tries both.
    """

    def of_one_count(counted: Observations, scarce: bool) -> Estimate:
        if not scarce:
            return as_received(counted, fitted, Errors.ALL, lean_on_data=True)
        if faulty is None and counted.n_snapshots >= _FEWEST_TO_REPAIR:
            return as_received(counted, fitted, Errors.OF_ASF)
        return as_received(counted, fitted, Errors.ALL if faulty else Errors.NONE)

    return by_count(observations, of_one_count)
