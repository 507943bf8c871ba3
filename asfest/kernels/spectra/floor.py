"""Turn a spectrum of signal and noise into an ASF."""

from typing import Annotated

import numpy as np
from pydantic import Field

from asfest.contract import Estimate, Observations
from asfest.kernels.least_squares.design import noise_share

Margin = Annotated[
    Annotated[float, Field(ge=0, le=1e6)] | None,
    Field(
        description="How much more than N₀ is taken for noise, in units of the total power over √T. "
        "0 removes N₀ alone. Default: chosen for each recording."
    ),
]


def floor_share(observations: Observations, margin: float | np.ndarray) -> np.ndarray:
    """The white floor to remove, over the total power: shape (B,).

    Clipping at N₀ itself would keep the upper half of every ripple in the empty angles.
    """
    return noise_share(observations) + margin / np.sqrt(observations.n_snapshots)


def above_floor(observations: Observations, spectrum: np.ndarray, floor: np.ndarray) -> Estimate:
    """What `spectrum` (B, G) has above `floor`, scaled to the signal power."""
    return Estimate(observations.with_signal_power(np.maximum(spectrum - floor, 0.0)))
