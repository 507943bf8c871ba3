"""Errors of an estimate of the OFDM channel itself."""

import numpy as np

from asfest.contract import describe
from asfest.metrics.answer import Answer
from asfest.metrics.sharing import given, kept
from asfest.metrics.truth import Truth
from asfest.model.checks import scalar
from asfest.model.ofdm import Links


@describe(title="Channel NMSE")
def channel_nmse(answer: Answer, truth: Truth, *, power: float | None = None) -> np.ndarray:
    """Squared error of the channel over the whole grid, over its expected energy.

    power: an expected power for all users, in place of each one's own. With the family's mean power, the
        mean of the metric is the total error over the total energy.
    """
    expected = _links(truth).power if power is None else scalar(power, "power", 1e-30, 1e30)
    return _squared_error(answer) / expected


@describe(title="True over claimed error")
def error_variance_ratio(answer: Answer, truth: Truth) -> np.ndarray:
    """Squared error of the channel over the estimator's own error variance: 1 is honest, more is too sure.

    A measured channel has noise that no estimator can predict, so N₀ is added to the claim.
    """
    links, error = _links(truth), _squared_error(answer)
    variance = given(answer.estimate.error_variance, "the answer has no error variance")
    claimed = variance.mean(axis=(1, 3), dtype=float)[:, links.scored].mean(axis=1)
    # A claim of no error at all scores as if it were of the error's last digit.
    return error / np.maximum(claimed + (0 if links.paths else truth.noise_power), np.spacing(error))


def _links(truth: Truth) -> Links:
    return given(truth.links, "these trials have no OFDM channel")


@kept
def _squared_error(answer: Answer) -> np.ndarray:
    """The mean over the ports, the symbols and the subcarriers that count."""
    links, channel = _links(answer.truth), given(answer.estimate.channel, "the answer has no channel")
    errors = np.zeros((len(links), len(links.at)))
    for port in range(channel.shape[1]):  # one at a time, to spare memory
        missed = channel[:, port] - links.channel[:, port]
        errors += np.vecdot(missed, missed).real
    return errors[:, links.scored].mean(axis=1) / (channel.shape[1] * channel.shape[3])
