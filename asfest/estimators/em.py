"""Non-parametric maximum likelihood by expectation-maximisation, after arXiv:2110.03324."""

from functools import partial
from typing import Annotated

from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.arrays.cells import fit_each
from asfest.kernels.arrays.likelihood_steps import maximise
from asfest.kernels.likelihood.em_steps import fit_line, iterate


@describe(title="EM", cost=Cost(0.5, 2.2, 1.0))
@tunable(tolerance=[1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4])
def em(
    observations: Observations,
    *,
    tolerance: Annotated[
        float, Field(gt=0, description="stop when a step gains less than this share of the gain so far")
    ] = 0.05,
    max_iterations: Annotated[int, Field(ge=1, description="give up after this many")] = 2000,
) -> Estimate:
    """Maximum likelihood of the power on each cell's steering vector, by expectation-maximisation.

    The paths' amplitudes are the hidden data, and a step sets each power to its amplitude's posterior
    mean square: γ ← γ + γ²·aᴴ(R⁻¹R̂R⁻¹ − R⁻¹)a. It starts from Bartlett's scan. The exact maximum
    is spiky, so stopping early, by `tolerance`, is what smooths the estimate. The result is
    scaled to the signal power, which the early steps do not keep.

    A panel has so many cells to a beam that this step hardly moves. There, and on any array but a digital
    line, it is lengthened to γ ← γ·aᴴR⁻¹R̂R⁻¹a / aᴴR⁻¹a, and the gain so far counts from the third step.
    """
    if not observations.is_digital_line:
        return fit_each(observations, partial(maximise, tolerance=tolerance, limit=max_iterations))
    return fit_line(observations, iterate, tolerance, 1e-12, max_iterations)
