"""Orthogonal matching pursuit on covariances, after Park and Heath, arXiv:1711.04207."""

from typing import Annotated

from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.arrays.cells import fit_each
from asfest.kernels.arrays.matching import greedy_fit


@describe(title="Covariance OMP", cost=Cost(25.0, 1.5, 0.5))
@tunable(paths=[2, 4, 8, 16, 32, 64])
def covariance_omp(
    observations: Observations,
    *,
    paths: Annotated[int, Field(ge=1, le=1024, description="the most paths to pick")] = 32,
) -> Estimate:
    """A greedy sparse fit of the outputs' covariances, for hybrid arrays.

    It picks the cell whose steering vector matches the residual covariances best, fits all its cells again,
    and repeats. The paths are uncorrelated and their powers are fitted to all groups at once, by non-negative
    least squares, so there may be more paths than chains.
    """
    return fit_each(observations, lambda outputs, operators: (greedy_fit(outputs, operators, paths), True))
