"""SPICE: P. Stoica, P. Babu and J. Li, IEEE Trans. Signal Process. 59(2), 2011."""

from typing import Annotated

import numpy as np
from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.likelihood.covariance_fit import fit_covariance

# The mean of R̂⁻¹ is T/(T − M) times R⁻¹. Inverting R̂ from T = M on, as published, doubles the error there.
LEAST_RATIO_TO_INVERT = 2.0


@describe(title="SPICE", cost=Cost(2.2, 1.8, 0.5), needs="line")
@tunable(noise_floor=[1.0, 1.3, 1.8, 2.5], tolerance=[1e-2, 1e-3])
def spice(
    observations: Observations,
    *,
    noise_floor: Annotated[
        float, Field(ge=0, description="remove at least this many N0; 0 removes only SPICE's own noise term")
    ] = 1.0,
    tolerance: Annotated[
        float, Field(gt=0, description="relative distance from the optimal objective")
    ] = 1e-3,
    max_iterations: Annotated[int, Field(ge=1, description="give up after this many")] = 3000,
) -> Estimate:
    """Sparse iterative covariance fitting on the full sample covariance.

    With R = Σ_g γ_g a_g a_gᴴ + σI over the steering vectors of the cells, and γ, σ ≥ 0, it minimises
    tr(R⁻¹R̂) + tr(R̂⁻¹R), or tr(R̂R⁻¹R̂) + tr R below T = 2M, where R̂ is singular or nearly so. Both bias
    the scale of R, so the solution is scaled to tr R = tr R̂.

    An even spread over all cells looks just like noise, so SPICE's split between the two is arbitrary.
    `noise_floor` moves an even spread from the cells to σ, until σ is that many times the given N₀.
    """
    fit = fit_covariance(observations, tolerance, max_iterations, least_ratio=LEAST_RATIO_TO_INVERT)
    power, noise, grid = np.asarray(fit.power), np.asarray(fit.noise_power), observations.grid
    floor = np.maximum(noise_floor * observations.noise_power - noise, 0) * grid.span / grid.cells
    removed = np.minimum(power, np.minimum(floor, power.max(axis=1) / 2)[:, None])  # never remove it all
    return Estimate(power - removed, fit.converged, noise + removed.sum(axis=1))
