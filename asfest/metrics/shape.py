"""Errors of the shape, on the study's grid. The estimate's total power plays no part.

Distances along the angle and clusters are defined for one uniform row of antennas.
"""

import numpy as np

from asfest.contract import describe
from asfest.metrics import distances
from asfest.metrics.answer import Answer
from asfest.metrics.clusters import OCCUPIED_LEVEL, label_clusters
from asfest.metrics.distances import unit_power
from asfest.metrics.sharing import Unavailable, kept
from asfest.metrics.truth import Truth

TRUE_SUPPORT_LEVEL = 1e-3  # of an even spread: Gaussian and Laplacian tails never end


@describe(title="ℓ₁ error")
def l1(answer: Answer, truth: Truth) -> np.ndarray:
    """l1 distance at unit power: 0 is perfect, 2 is disjoint."""
    return distances.l1(_power(answer), _flat(truth.power))


@describe(title="Wasserstein distance")
def wasserstein(answer: Answer, truth: Truth) -> np.ndarray:
    """Circular Wasserstein-1 distance in xi."""
    powers = [_along_xi(power, truth) for power in (_power(answer), truth.power)]
    if truth.grid.span == 1:
        return truth.grid.sector * distances.wasserstein(*powers)
    # Under half a wavelength the ends do not meet. On a circle of twice the length no power moves round.
    return 2 * distances.wasserstein(*(np.hstack([unit_power(power), 0 * power]) for power in powers))


@describe(title="Leaked power")
def leakage(answer: Answer, truth: Truth) -> np.ndarray:
    """Share of the power outside the true support."""
    return (unit_power(_power(answer)) * _off_support(truth)).sum(axis=1)


@describe(title="Support IoU")
def support_iou(answer: Answer, truth: Truth) -> np.ndarray:
    """Intersection over union of the estimated and true clusters' cells."""
    estimated, true = _supports(answer)
    return (estimated & true).sum(axis=1) / (estimated | true).sum(axis=1)


@describe(title="Support ratio")
def support_ratio(answer: Answer, truth: Truth) -> np.ndarray:
    """Cells in estimated clusters over cells in true clusters."""
    estimated, true = _supports(answer)
    return estimated.sum(axis=1) / true.sum(axis=1)


@describe(title="Error in the number of clusters")
def cluster_error(answer: Answer, truth: Truth) -> np.ndarray:
    """Absolute error in the number of clusters."""
    return np.abs(clusters(answer, truth) - true_clusters(answer, truth))


@describe(title="Clusters found")
def clusters(answer: Answer, truth: Truth) -> np.ndarray:
    """Number of clusters in the estimate."""
    return _labels(answer).max(axis=1).astype(float)


@describe(title="True clusters")
def true_clusters(answer: Answer, truth: Truth) -> np.ndarray:
    """Number of clusters in the truth, by the same rule."""
    return _true_labels(truth).max(axis=1).astype(float)


def _flat(power: np.ndarray) -> np.ndarray:
    return power.reshape(len(power), -1)


def _along_xi(power: np.ndarray, truth: Truth) -> np.ndarray:
    if truth.uniform_array.rows > 1:
        raise Unavailable("the ASF has two angles")
    return power


@kept
def _power(answer: Answer) -> np.ndarray:
    return unit_power(_flat(answer.power)) * _flat(answer.truth.power).sum(axis=1, keepdims=True)


@kept
def _supports(answer: Answer) -> tuple[np.ndarray, np.ndarray]:
    """The cells in estimated and in true clusters.

    A truth of many weak paths may have no cluster. Then every occupied cell counts, and it has some of those.
    """
    estimated, true = _labels(answer) > 0, _true_labels(answer.truth) > 0
    if (scattered := ~true.any(axis=1)).any():
        for support, power in ((estimated, answer.power), (true, answer.truth.power)):
            support[scattered] = unit_power(power[scattered]) > OCCUPIED_LEVEL / power.shape[1]
    return estimated, true


@kept
def _labels(answer: Answer) -> np.ndarray:
    return label_clusters(_along_xi(_power(answer), answer.truth), answer.truth.grid.span == 1)


@kept
def _off_support(truth: Truth) -> np.ndarray:
    return unit_power(_flat(truth.power)) < TRUE_SUPPORT_LEVEL / truth.power[0].size


@kept
def _true_labels(truth: Truth) -> np.ndarray:
    return label_clusters(_along_xi(truth.power, truth), truth.grid.span == 1)
