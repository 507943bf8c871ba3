"""Errors of the covariance: of an answer's own matrix, or else of its ASF at its own resolution.

Two judge the shape alone, by scaling every answer to the true power. The absolute ones rescale nothing.
"""

import numpy as np

from asfest.contract import describe
from asfest.metrics import distances
from asfest.metrics.answer import Answer
from asfest.metrics.truth import Truth


@describe(title="Covariance NMSE")
def covariance_nmse(answer: Answer, truth: Truth) -> np.ndarray:
    """Normalised squared Frobenius error of the covariance, at the true total power."""
    perfect = truth.response is None and answer.observations.dead is None
    if perfect and answer.estimate.covariance is None and _has_lags(answer):
        return distances.covariance_nmse(answer.lags(truth.power.sum(axis=1)), truth.lags)
    return _rescaled_nmse(answer.covariance, truth.covariance)


@describe(title="Downlink covariance NMSE")
def downlink_nmse(answer: Answer, truth: Truth) -> np.ndarray:
    """Normalised squared Frobenius error of the downlink covariance, at the true total power."""
    if answer.estimate.downlink_covariance is None and _has_lags(answer):
        lags = answer.lags(truth.power.sum(axis=1), truth.carrier_ratio)
        return distances.covariance_nmse(lags, truth.downlink_lags)
    return _rescaled_nmse(answer.downlink_covariance, truth.downlink_covariance)


@describe(title="Absolute covariance NMSE")
def absolute_nmse(answer: Answer, truth: Truth) -> np.ndarray:
    """Normalised squared Frobenius error of the covariance, with nothing rescaled."""
    return distances.matrix_nmse(answer.absolute_covariance, truth.covariance)


@describe(title="Absolute downlink NMSE")
def absolute_downlink_nmse(answer: Answer, truth: Truth) -> np.ndarray:
    """Normalised squared Frobenius error of the downlink covariance, with nothing rescaled."""
    return distances.matrix_nmse(answer.absolute_downlink_covariance, truth.downlink_covariance)


def _has_lags(answer: Answer) -> bool:
    """Whether its ASF is cell powers on a line, whose M lags are far cheaper than M² entries."""
    return answer.truth.is_toeplitz and answer.estimate.power is not None and answer.estimate.paths is None


def _rescaled_nmse(estimate: np.ndarray, true: np.ndarray) -> np.ndarray:
    """An estimate without power counts as the identity, as an empty ASF counts as an even spread."""
    if (empty := np.einsum("nmm->n", estimate).real <= 0).any():
        estimate = np.where(empty[:, None, None], np.eye(true.shape[-1]), estimate)
    scale = np.einsum("nmm->n", true).real / np.einsum("nmm->n", estimate).real
    return distances.matrix_nmse(scale[:, None, None] * estimate, true)
