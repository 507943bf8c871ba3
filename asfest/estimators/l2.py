"""The ℓ2 projection, relaxed for noisy lags."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from asfest.contract import Cost, Estimate, Observations, describe, tunable
from asfest.kernels.least_squares.design import gram_scale
from asfest.kernels.least_squares.pulses import fit_pulses
from asfest.kernels.spectra.defaults import PowerLaw, ladder

EPSILON = PowerLaw(  # over `gram_scale`
    1.3,
    dict(aperture=2, snapshots=-0.2, noise=-0.85, concentration=-0.7, coarseness=-0.4, detail=-1.75),
    limits=(1e-4, 10),
)


def _epsilons(antennas: int, n_snapshots: int, options: Mapping[str, Any]) -> list[float]:
    return ladder(1200 * (antennas / 64) ** 2.5 * (n_snapshots / 128) ** -0.7, 2.8, 10)


@describe(title="ℓ₂ projection", cost=Cost(0.1, 2.2, 5.0), needs="line")
@tunable(epsilon=_epsilons)
def l2(
    observations: Observations,
    *,
    epsilon: Annotated[
        Annotated[float, Field(gt=0)] | None,
        Field(description="ε, free of the data's scale. Default: chosen for each recording."),
    ] = None,
) -> Estimate:
    """ℓ2 projection: the non-negative ASF of least energy that nearly has the observed lags.

    min ‖μ‖² + ‖Aμ − b‖²/ε over cell powers μ ≥ 0, with A and b as in `nnls`. The paper's (7) demands
    Aμ = b, the limit ε → 0, but once N₀ is subtracted from noisy lags there is seldom such a μ.

    The relaxation also shrinks μ. A given `epsilon` returns this problem's solution as it is; without one,
    the solution is scaled back to the signal power.
    """
    if epsilon is not None:
        return fit_pulses(observations, ridge=epsilon)
    fit = fit_pulses(observations, ridge=default_epsilon(observations))
    return Estimate(observations.with_signal_power(np.asarray(fit.power)), fit.converged)


def default_epsilon(observations: Observations) -> np.ndarray:
    """ε for each trial, shape (B,)."""
    return gram_scale(observations) * EPSILON(observations)
