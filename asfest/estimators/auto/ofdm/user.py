"""One user's model: fit it on the array's beams and, where those fail, on the pilots' own eigenvectors."""

from dataclasses import dataclass, replace

import numpy as np

from asfest.kernels.ofdm.band import Band
from asfest.kernels.ofdm.delays import Profile, delay_profile, energy
from asfest.kernels.ofdm.eigenbeams import Eigenbeams
from asfest.kernels.ofdm.scatter import Scatter, Solution
from asfest.learning.layers import Weights
from asfest.learning.ofdm.prior import evidence_of, learned_scatter

# A filter's error is the numbers that it fits, times this, since the same data have also shaped it.
# It is a regression on the training mix.
ADAPTATION = 1.3
_PROMISING = 1.3  # the eigenvectors' foreseen error over the beams', up to which they are tried


@dataclass(frozen=True)
class Fit:
    """A model, and what it makes of the layers on which it was fitted.

    shaping: how many complex numbers its paths' places and its beams have cost, for each layer.
    weight: its share of the answer.
    """

    scatter: Scatter
    solution: Solution
    shaping: float
    weight: float = 1.0

    @property
    def error(self) -> float:
        """The squared error that it expects over one layer's pilots, in noise powers."""
        return ADAPTATION * float(self.scatter.freedom(self.solution).mean()) + self.shaping

    @property
    def risk(self) -> float:
        """Stein's estimate of that error, but for a constant. It also counts what the model has missed."""
        return energy(self.solution.residual) / len(self.solution.residual) + 2 * self.error


def fitted(data: np.ndarray, band: Band, weights: Weights) -> list[Fit]:
    """The fit to `data` (S, N, E) on the beams of the `band`, and then any on the eigenvectors."""
    profile = delay_profile(data, band.comb)
    first, own = _fit(data, band, profile, weights), Eigenbeams(data, profile)
    if own.foreseen_error() > _PROMISING * max(first.error, first.risk - first.error - 1.05 * data[0].size):
        return [first]
    second = _fit(data, Band(band.comb, own.beams), profile, weights, own.cost)
    # The risk of a blend is a parabola in its weight, which the two ends and their distance fix.
    distance = energy(first.solution.residual - second.solution.residual) / len(data)
    weight = float(np.clip(0.5 + (second.risk - first.risk) / (2 * distance + 1e-9), 0, 1))
    return [replace(first, weight=weight), replace(second, weight=1 - weight)]


def _fit(data: np.ndarray, band: Band, profile: Profile, weights: Weights, cost: float = 0.0) -> Fit:
    scatter = learned_scatter(evidence_of(data, band, profile), weights)
    places = len(scatter.paths) * (1 + band.beams.tangents.shape[1]) / 2
    return Fit(scatter, scatter.solve(data), cost + _PLACES * places / len(data))


_PLACES = 0.7
