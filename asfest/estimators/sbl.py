"""Sparse Bayesian learning with many snapshots: P. Gerstoft, C. Mecklenbräuker, A. Xenaki and S. Nannuru,
IEEE Signal Process. Lett. 23(10), 2016. docs/estimators.md says which details are theirs.
"""

from functools import partial
from typing import Annotated

from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.arrays.cells import fit_each
from asfest.kernels.arrays.likelihood_steps import settle
from asfest.kernels.likelihood.em_steps import fit_line, iterate_fixed_point

FEWEST_STEPS = 15  # as in its authors' code: from a smooth start, the first steps move little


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
    in far fewer steps, but at least 15. The result is scaled to the signal power. On any array but a digital
    line it takes the share b of `em`'s step there, from `em`'s start.
    """
    steps = FEWEST_STEPS, max_iterations
    if not observations.is_digital_line:
        return fit_each(observations, partial(settle, exponent=exponent, tolerance=tolerance, steps=steps))
    return fit_line(observations, iterate_fixed_point, exponent, tolerance, *steps)
