"""SPICE as published: P. Stoica, P. Babu and J. Li, IEEE Trans. Signal Process. 59(2), 2011."""

from typing import Annotated

from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.likelihood.covariance_fit import fit_covariance


@describe(title="SPICE, published", cost=Cost(20.0, 1.5, 20.0), needs="line")
def spice_published(
    observations: Observations,
    *,
    equal_noise: Annotated[
        bool, Field(description="One noise power for all antennas. Otherwise one for each, which is slow.")
    ] = True,
    momentum: Annotated[
        bool, Field(description="Speed up the published iteration. The criterion stays the same.")
    ] = True,
    tolerance: Annotated[
        float, Field(gt=0, description="The relative distance from the optimal objective, by duality.")
    ] = 1e-6,
    max_iterations: Annotated[int, Field(ge=1, le=10**9, description="Give up after this many.")] = 100_000,
) -> Estimate:
    """SPICE as published: run to its optimum, with nothing tuned and no noise floor removed.

    The criteria are those of `spice`, but it inverts R̂ from T = M on. N₀ is not used: SPICE fits the noise
    itself. The optimal R is unique, but its split into signal and noise need not be. The answer is the split
    that SPICE's own iteration reaches from Bartlett's scan.
    """
    return fit_covariance(observations, tolerance, max_iterations, momentum, equal_noise)
