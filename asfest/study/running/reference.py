"""The lines of references.nc: what an engineer would do without an ASF. They run as any estimator does."""

from typing import Literal

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.metrics import Truth, Unavailable

ReferenceKind = Literal["sample_covariance", "toeplitz_average", "uplink_reused"]
OF_THE_TRUTH = (
    "uplink_reused"  # it exists on every array, so the limits of the metrics are computed beside it
)


def reference(observations: Observations, truth: Truth, *, kind: ReferenceKind) -> Estimate:
    """The sample covariance or its Toeplitz average at the measured signal power, for both carriers.

    `uplink_reused` takes the exact uplink covariance for the downlink's, and says nothing of the uplink.
    """
    if kind == "uplink_reused":
        return Estimate(downlink_covariance=truth.covariance)
    if observations.hybrid:
        raise Unavailable("a hybrid array has no sample covariance")
    measured = Observations(observations.received, observations.n_snapshots, observations.noise_power)
    matrix = measured.covariance
    if kind == "toeplitz_average":
        if not observations.array.is_uniform:
            raise Unavailable("only a uniform array's covariance is Toeplitz")
        matrix = observations.array.block_toeplitz(matrix)
    covariance = _nearest_covariance(matrix, measured.signal_power)
    return Estimate(covariance=covariance, downlink_covariance=covariance)


def _nearest_covariance(matrix: np.ndarray, signal_power: np.ndarray) -> np.ndarray:
    """The nearest positive semidefinite matrix that has this power on each antenna, in the mean.

    It lowers all eigenvalues by one level and stops at 0. Where R̂ − N₀I is a covariance, that is the result.
    """
    values, vectors = np.linalg.eigh(matrix)
    antennas = values.shape[1]
    excess = np.cumsum(values[:, ::-1], axis=1) - antennas * signal_power[:, None]
    level = (excess / np.arange(1, antennas + 1)).max(axis=1, keepdims=True)
    return vectors * np.maximum(values - level, 0)[:, None, :] @ vectors.conj().mT
