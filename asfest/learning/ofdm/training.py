"""Train the prior of `auto` on OFDM pilots, for the error of the channel that its Wiener filter gives.

With R = I + Σ power·vvᴴ the estimate is y − R⁻¹y. So the gradient of ‖error‖² by a power is
2·Re conj(vᴴR⁻¹·error)·(vᴴR⁻¹y), which takes one more solve, and torch differentiates only the network.
"""

from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np
import torch

from asfest.kernels.ofdm.band import Band
from asfest.kernels.ofdm.beams import beams_of
from asfest.kernels.ofdm.delays import delay_profile, energy
from asfest.kernels.ofdm.eigenbeams import Eigenbeams
from asfest.learning.cnn.mix import log_uniform
from asfest.learning.layers import Layers
from asfest.learning.ofdm.mix import Link, draw_link, training_arrays
from asfest.learning.ofdm.prior import SIZES, Evidence, evidence_of, learned_scatter, log_factors
from asfest.learning.ofdm.recipe import OfdmRecipe
from asfest.seeds import generator

_SYMBOLS = {1: 0.64, 2: 0.11, 4: 0.08, 8: 0.14, 16: 0.03}
_SAMPLED_CELLS = 1000  # of a link, by the size of their gradients
_TOLERANCE = 1.5e-3  # a gradient needs a closer solution than an estimate does
_LEAST_ERROR = 15.0  # noise powers, added to a link's error, so that the easiest links do not rule the loss
_VALIDATION_LINKS = 16
_RECENT = 300  # links that are used again, since finding the paths takes longer than a gradient


class OfdmTask:
    """The loss is the logarithm of a link's error."""

    network = "ofdm"
    max_gradient: float | None = 0.5
    sizes = SIZES

    def __init__(self, recipe: OfdmRecipe) -> None:
        self.recipe = recipe
        self.arrays = [
            (array, beams_of(array)) for array in training_arrays(generator(recipe.seed, "arrays"))
        ]
        self.validation = [self._example("validation", number) for number in range(_VALIDATION_LINKS)]
        self.example = lru_cache(maxsize=2 * _RECENT)(partial(self._example, "training"))

    def optimizers(self, weights: Mapping[str, torch.Tensor]) -> list[torch.optim.Optimizer]:
        hidden = {name: weights[name] for name in ("first.weight", "second.weight")}
        others = [weight for name, weight in weights.items() if name not in hidden]
        return [torch.optim.Muon(hidden.values(), 0.02, 0.01), torch.optim.Adam(others, 4e-3, (0.9, 0.98))]

    def batch(self, step: int) -> tuple[np.ndarray, ...]:
        """Only the step's number, since what torch gets of a link depends on the weights."""
        return (np.array([step]),)

    def loss(self, layers: Layers, batch: list[torch.Tensor], done: float) -> torch.Tensor:
        step, links = int(batch[0].item()), self.recipe.links
        rng, drawn = generator(self.recipe.seed, self.network, step), (step + 1) * links
        numbers = [
            *range(drawn - links, drawn),
            *rng.integers(max(drawn - _RECENT, 0), drawn, 2 * links).tolist(),
        ]
        weights = {name: weight.detach().numpy() for name, weight in layers.weights.items()}
        parts = [_linearised(rng, *self.example(number), weights) for number in numbers]
        losses, features, slopes = zip(*parts, strict=True)
        factors = log_factors(layers.weights, torch.from_numpy(np.hstack(features))).exp()
        linear = (factors * torch.from_numpy(np.hstack(slopes))).sum()
        return (linear - linear.detach() + sum(losses)) / len(parts)

    def validation_l1(self, layers: Layers) -> float:
        """This network has no `l1`: the mean loss stands in."""
        errors = [
            link.data - learned_scatter(evidence, layers.weights).solve(link.data).residual - link.channel
            for link, evidence in self.validation
        ]
        return float(np.mean([np.log(energy(error) / len(error) + _LEAST_ERROR) for error in errors]))

    def _example(self, purpose: str, number: int) -> tuple[Link, Evidence]:
        rng = generator(self.recipe.seed, self.network, purpose, number)
        array, beams = self.arrays[rng.integers(len(self.arrays))]
        symbols = rng.choice(list(_SYMBOLS), p=list(_SYMBOLS.values()))
        gain_error = float(log_uniform(rng, 0.02, 3)) * (rng.random() < 0.14)
        link = draw_link(
            rng, array, int(rng.integers(24, 140)), symbols, rng.triangular(14, 38, 72), gain_error
        )
        profile = delay_profile(link.data, link.comb)
        if gain_error > 0.15:
            beams = Eigenbeams(link.data, profile).beams
        return link, evidence_of(link.data, Band(link.comb, beams), profile)


def _linearised(
    rng: np.random.Generator, link: Link, evidence: Evidence, weights: Mapping[str, np.ndarray]
) -> tuple[float, np.ndarray, np.ndarray]:
    """The loss, the features of some cells and of the paths, and the loss's slopes by their factors."""
    scatter = learned_scatter(evidence, weights)
    solution = scatter.solve(link.data, _TOLERANCE)
    error = link.data - solution.residual - link.channel
    size = energy(error) + len(error) * _LEAST_ERROR
    back = scatter.solve(error, _TOLERANCE / 8)  # the error is smaller than the noise
    by_cell = 2 / size * np.sum(back.seen.conj() * solution.seen, axis=0).real.ravel()
    by_path = (
        2 / size * np.sum(back.path_gains.conj() * solution.path_gains, axis=0).real / scatter.paths.power**2
    )

    importance = np.abs(by_cell) * scatter.power.ravel()
    chance = np.minimum(_SAMPLED_CELLS * importance / (importance.sum() + 1e-30), 1)
    cells = np.flatnonzero(rng.random(len(chance)) < chance)
    slopes = np.zeros((len(evidence.candidates) + 1, len(cells) + len(by_path)), dtype=np.float32)
    slopes[:-1, : len(cells)] = evidence.candidates[:, cells] * (by_cell[cells] / chance[cells])
    slopes[-1, len(cells) :] = by_path * evidence.paths.power
    return float(np.log(size / len(error))), evidence.features[:, np.r_[cells, evidence.homes]], slopes
