"""An estimator that answers with a covariance, and has no ASF. covariances.yaml runs it."""

import numpy as np

from asfest import Estimate, Observations, describe


@describe(title="OAS (example)", needs="digital")
def oas(observations: Observations) -> Estimate:
    """Oracle approximating shrinkage towards a scaled identity, for complex data, less the noise."""
    sample, antennas = observations.received, observations.antennas
    trace, energy = np.trace(sample, axis1=1, axis2=2).real, np.sum(np.abs(sample) ** 2, axis=(1, 2))
    variance = trace**2 - energy / antennas
    bias = (observations.n_snapshots - 1 / antennas) * (energy - trace**2 / antennas)
    weight = (variance / np.maximum(bias, variance))[:, None]
    values, vectors = np.linalg.eigh(sample)
    values = (1 - weight) * values + weight * trace[:, None] / antennas
    values = np.maximum(values - observations.noise_power[:, None], 0)
    return Estimate(covariance=vectors * values[:, None, :] @ vectors.conj().mT)
