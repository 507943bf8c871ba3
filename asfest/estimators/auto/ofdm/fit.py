"""`auto` on OFDM pilots."""

from asfest.contract import Estimate
from asfest.estimators.ls import ls
from asfest.pilots import PilotObservations


def auto_on_pilots(observations: PilotObservations) -> Estimate:
    """The channel. Until the fit over angle and delay is in place, it is that of `ls`."""
    return ls(observations)
