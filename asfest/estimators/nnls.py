"""Non-negative least squares."""

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.kernels.arrays.cells import fit_each
from asfest.kernels.arrays.matching import non_negative_fit
from asfest.kernels.arrays.table_matching import non_negative_table_fit
from asfest.kernels.least_squares.pulses import SolverName, fit_pulses


@describe(title="NNLS", cost=Cost(0.15, 1.7, 2.0))
def nnls(observations: Observations, *, solver: SolverName = "structured") -> Estimate:
    """Non-negative least squares: sparse, and spiky on cells finer than the array resolves.

    The paper's (13): min ‖Aγ − b‖² over γ ≥ 0, which is the Frobenius distance (10) from R̂ − N₀I.
    Column g of A holds the lags of a unit of power in cell g, and b the observed lags less the noise,
    each lag weighted by the root of how often it stands in the matrix.

    On a panel each cell holds a positive semidefinite matrix, and on a hybrid array the distance is summed
    over the groups. Both are solved by projected gradients, and an array of any shape by an active set,
    whatever the `solver`.
    """
    if not observations.is_digital_line:
        return fit_each(
            observations, non_negative_fit if observations.array.is_uniform else non_negative_table_fit
        )
    return fit_pulses(observations, solver=solver)
