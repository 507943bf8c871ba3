"""An estimator that asks for the snapshots. covariances.yaml runs it."""

import numpy as np

from asfest import Estimate, Observations, describe


@describe(title="Tyler", needs="snapshots", cost=0.02)
def tyler(observations: Observations, *, steps: int = 20) -> Estimate:
    """Tyler's M-estimator of the covariance's shape, at the measured power, less the noise."""
    y, antennas = observations.snapshots, observations.antennas  # y has shape (trials, M, T)
    loading = max(1 - 0.9 * y.shape[2] / antennas, 0)  # without any, the fixed point needs T > M
    shape = np.eye(antennas)
    for _ in range(steps):
        distances = np.sum(y.conj() * np.linalg.solve(shape, y), axis=1, keepdims=True).real
        scatter = antennas / y.shape[2] * (y / distances) @ y.conj().mT
        shape = (1 - loading) * scatter + loading * np.eye(antennas)
        shape *= antennas / np.trace(shape, axis1=1, axis2=2).real[:, None, None]
    values, vectors = np.linalg.eigh(shape * observations.total_power[:, None, None])
    values = np.maximum(values - observations.noise_power[:, None], 0)
    return Estimate(covariance=vectors * values[:, None, :] @ vectors.conj().mT)
