"""What the commands' plots share."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

_RANGE_DB = 50
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
LINES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dash, "linewidth": 1.2}
    for colour, dash in zip(_COLOURS, cycle(("-", "--", "-.", ":")))
]


@dataclass(frozen=True)
class Levels:
    """Turns powers up to `peak` into what is plotted."""

    peak: float
    in_db: bool

    @classmethod
    def of(cls, powers: Iterable[np.ndarray], in_db: bool) -> "Levels":
        """One scale for all of these."""
        return cls(max(np.nanmax(power, initial=0.0) for power in powers) or 1.0, in_db)

    def __call__(self, power: np.ndarray) -> np.ndarray:
        """In dB, or as it is."""
        return 10 * np.log10(np.maximum(power, self.peak * 10 ** (-_RANGE_DB / 10))) if self.in_db else power

    @property
    def limits(self) -> tuple[float, float]:
        """The ends of the scale."""
        floor, top = self(np.array([0.0, self.peak]))
        return floor, top

    def label(self, quantity: str) -> str:
        """That of the scale."""
        return quantity + " (dB)" * self.in_db


def title_of(estimate: xr.Dataset) -> str:
    """That of a plot which sums over any batch."""
    count = estimate.converged.size
    return estimate.attrs["method"] + f", {count} recordings together" * (count > 1)
