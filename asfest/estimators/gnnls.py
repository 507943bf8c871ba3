"""The paper's generalized NNLS."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.least_squares.design import gram_scale
from asfest.kernels.least_squares.pulses import SolverName, fit_pulses
from asfest.kernels.spectra.defaults import PowerLaw, ladder

# ς′ over `gram_scale` at p0 = G/8, and the exponent with which it follows p0.
PENALTY = PowerLaw(0.04, dict(aperture=0.5, snapshots=-0.3, noise=2, coarseness=-1.45, detail=-0.9))
WIDTH_EXPONENT = 0.83


def _penalties(antennas: int, n_snapshots: int, options: Mapping[str, Any]) -> list[float]:
    p0 = options.get("p0") or 16
    return ladder(120 * (antennas / 64) ** 1.3 * (n_snapshots / 128) ** -0.6 * (p0 / 16) ** 0.6, 2.3, 10)


@describe(title="GNNLS", cost=Cost(0.1, 1.7, 0.2), needs="line")
@tunable(penalty=_penalties)
def gnnls(
    observations: Observations,
    *,
    p0: Annotated[
        Annotated[int, Field(ge=1)] | None, Field(description="The widest pulse, in cells. Default: G/8.")
    ] = None,
    penalty: Annotated[
        Annotated[float, Field(ge=0, le=1e15)] | None,
        Field(description="ς′, free of the data's scale. Default: chosen for each recording."),
    ] = None,
    solver: SolverName = "structured",
) -> Estimate:
    """Generalized NNLS: a sum of few rectangular pulses, which keeps clusters in one piece.

    The paper's (23): min ‖ADα − b‖² + ς′‖α‖₁² over α ≥ 0, and γ = Dα. A and b are those of `nnls`. D holds
    the G − p + 1 pulses (18) of each width p = 1…p0. Each has unit norm, so one wide pulse costs less than
    several narrow ones.

    The penalty also shrinks γ. A given `penalty` returns this problem's solution as it is; without one, the
    solution is scaled back to the signal power.
    """
    if p0 is None:
        p0 = max(2, observations.grid.cells // 8)
    if penalty is not None:
        return fit_pulses(observations, p0, penalty=penalty, solver=solver)
    fit = fit_pulses(observations, p0, penalty=default_penalty(observations, p0), solver=solver)
    return Estimate(observations.with_signal_power(np.asarray(fit.power)), fit.converged)


def default_penalty(observations: Observations, p0: int) -> np.ndarray:
    """ς′ for each trial, shape (B,)."""
    widest = min(p0 / observations.grid.cells, 1.0)
    # Past the sizes that the law was fitted on, it would shrink weak clusters away.
    beyond = min(1.0, 256 / (observations.antennas * observations.grid.span))
    factor = PENALTY.factor * gram_scale(observations) * (8 * widest) ** WIDTH_EXPONENT
    return replace(PENALTY, factor=factor)(observations) * beyond
