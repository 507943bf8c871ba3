"""An estimator that answers with paths off the grid. covariances.yaml runs it."""

import numpy as np
from scipy.optimize import nnls

from asfest import Estimate, Observations, describe


@describe(title="ESPRIT", needs="line")
def esprit(observations: Observations) -> Estimate:
    """ESPRIT, with a path for each eigenvalue that noise alone would not reach."""
    array, antennas, n_snapshots = observations.array, observations.antennas, observations.n_snapshots
    xi, power = np.zeros((2, len(observations), antennas - 1))  # a path that is not used keeps power 0
    for trial, sample in enumerate(observations.covariance):
        noise = observations.noise_power[trial]
        values, vectors = np.linalg.eigh(sample)
        edge = noise * (1 + np.sqrt(antennas / n_snapshots)) ** 2
        count = np.clip(np.sum(values > edge), 1, antennas - 1)
        signal = vectors[:, -count:]
        steps = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0])
        xi[trial, :count] = np.clip(np.angle(steps) / (2 * np.pi * array.spacing), -1, 1)
        steering = array.steering_vector(xi[trial, :count])  # shape (paths, M)
        scan = np.sum(steering.conj() @ sample * steering, axis=1).real - antennas * noise
        power[trial, :count] = nnls(np.abs(steering.conj() @ steering.T) ** 2, scan)[0]
    return Estimate(paths={"xi": xi, "power": power})
