"""The sample covariance, shrunk towards a scaled identity."""

import numpy as np

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.imperfections.receiver_noise import receiver_noise
from asfest.model.covariance import energy_of, without_noise


@describe(title="OAS shrinkage", cost=Cost(0.7, 2.5, 0.0), needs="digital")
def shrinkage(observations: Observations) -> Estimate:
    """Oracle approximating shrinkage (OAS) of the sample covariance, for complex data. It has no ASF.

    N₀ is taken off the eigenvalues of (1 − ρ)·R̂ + ρ·(tr R̂ / M)·I, which stop at 0. The same matrix stands
    for the downlink. The detail `shrinkage_weight` is ρ.
    """
    received, antennas = observations.received, observations.antennas
    mean_power = np.einsum("bmm->b", received).real / antennas
    weight = _oas_weight(
        received / np.where(mean_power > 0, mean_power, 1)[:, None, None], observations.n_snapshots
    )
    shrunk = (1 - weight)[:, None, None] * received + (weight * mean_power)[:, None, None] * np.eye(antennas)
    covariance = without_noise(shrunk, receiver_noise(observations))
    return Estimate(
        covariance=covariance, downlink_covariance=covariance, details={"shrinkage_weight": ((), weight)}
    )


def _oas_weight(unit: np.ndarray, n_snapshots: int) -> np.ndarray:
    """ρ = (tr²R̂ − tr R̂²/M) / ((T − 1/M)·(tr R̂² − tr²R̂/M)), at most 1, for R̂ (B, M, M) of trace M.

    It is the fixed point of Chen, Wiesel, Eldar and Hero (2010) with the complex Wishart law's moments.
    """
    antennas = unit.shape[-1]
    energy = energy_of(unit)
    variance, bias = antennas**2 - energy / antennas, (n_snapshots - 1 / antennas) * (energy - antennas)
    return variance / np.maximum(bias, variance)
