"""Sparse Bayesian learning with many snapshots: P. Gerstoft, C. Mecklenbräuker, A. Xenaki and S. Nannuru,
IEEE Signal Process. Lett. 23(10), 2016. docs/estimators.md says which details are theirs.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.estimators.em import em
from asfest.kernels.likelihood.em_steps import bartlett_start
from asfest.kernels.likelihood.fixed_point import iterate_fixed_point
from asfest.kernels.likelihood.steering import grid_steering_vectors, sum_cells
from asfest.kernels.likelihood.toeplitz import unit_form


@describe(title="SBL", cost=Cost(0.5, 2.0, 0.3))
@tunable(tolerance=[0.3, 0.1, 0.03, 0.01, 1e-3], exponent=[0.5, 1.0])
def sbl(
    observations: Observations,
    *,
    tolerance: Annotated[
        float, Field(gt=0, description="Stop when a step moves less than this share of the power.")
    ] = 0.03,
    exponent: Annotated[float, Field(gt=0, le=1, description="b in the step. 0.5 halves its length.")] = 0.5,
    max_iterations: Annotated[int, Field(ge=1, le=10**9, description="Give up after this many.")] = 3000,
) -> Estimate:
    """Sparse Bayesian learning (M-SBL) by its fixed-point rule.

    From Bartlett's scan, a step is γ ← γ·(aᴴR⁻¹R̂R⁻¹a / aᴴR⁻¹a)^b. It maximises the same likelihood as `em`,
    in far fewer steps. The result is scaled to the signal power. On a panel or a hybrid array `em` takes
    this step too, and `sbl` is `em` with this `tolerance`.
    """
    if not observations.is_digital_line:
        return em(observations, tolerance=tolerance, max_iterations=max_iterations)
    steering = grid_steering_vectors(observations.grid, observations.antennas)
    power = np.zeros((len(observations), len(steering)))
    converged, signal = np.ones(len(observations), dtype=bool), observations.signal_power
    for trial, total in enumerate(observations.total_power):
        if total > 0:
            form, noise = unit_form(observations.covariance[trial], observations.noise_power[trial], total)
            power[trial] = bartlett_start(
                steering, observations.lags[trial] / total, noise, signal[trial] / total
            )
            converged[trial] = iterate_fixed_point(
                form, steering, power[trial], noise, exponent, tolerance, max_iterations
            )
    return Estimate(observations.with_signal_power(sum_cells(power, observations.grid)), converged)
