"""Errors of an estimate: of its shape, of its covariance and of the link.

A metric is a function ``(answer, truth, *, option=default)`` that gives one number a trial. The first line
of its docstring is its meaning. `RELEASED` are those of every study, and `optional.OPTIONAL` the others.
"""

from collections.abc import Callable

import numpy as np

from asfest.metrics import covariance, shape
from asfest.metrics.answer import Answer
from asfest.metrics.clusters import label_clusters
from asfest.metrics.distances import covariance_nmse, l1, unit_power, wasserstein
from asfest.metrics.sharing import Unavailable
from asfest.metrics.truth import Truth

__all__ = [
    "METRICS",
    "RELEASED",
    "Answer",
    "MetricFunction",
    "Truth",
    "Unavailable",
    "covariance_nmse",
    "l1",
    "label_clusters",
    "unit_power",
    "wasserstein",
]

MetricFunction = Callable[..., np.ndarray]

RELEASED: dict[str, MetricFunction] = {
    "l1": shape.l1,
    "wasserstein": shape.wasserstein,
    "leakage": shape.leakage,
    "support_iou": shape.support_iou,
    "support_ratio": shape.support_ratio,
    "cluster_error": shape.cluster_error,
    "clusters": shape.clusters,
    "true_clusters": shape.true_clusters,
    "covariance_nmse": covariance.covariance_nmse,
    "downlink_nmse": covariance.downlink_nmse,
}
METRICS = {name: (metric.__doc__ or name).splitlines()[0].rstrip(".") for name, metric in RELEASED.items()}
