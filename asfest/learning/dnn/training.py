"""How the paper's network is trained."""

from collections.abc import Mapping

import numpy as np
import torch
from scipy.special import softmax

from asfest.learning.dnn import dense, dense_symmetry
from asfest.learning.layers import Layers, LayerSizes
from asfest.learning.recipes import DnnRecipe
from asfest.learning.training.task import FamilyTable
from asfest.metrics import l1
from asfest.model.covariance import average_lags
from asfest.model.families import FAMILIES
from asfest.model.sampling import draw_covariances, noise_power_at
from asfest.seeds import generator

_SAMPLES_PER_SETTING = 16  # samples that share a family and a T
_VALIDATION_SAMPLES = 512


class DenseTask:
    """A fixed training set, each sample turned by a random number of cells and mirrored at random."""

    network = "dnn"
    max_gradient: float | None = None

    def __init__(self, recipe: DnnRecipe, families: FamilyTable = FAMILIES) -> None:
        for name in recipe.families:
            if name not in families:
                raise ValueError(f"there is no family {name!r} to train on, only {', '.join(families)}")
        self.recipe, self.families = recipe, [families[name] for name in recipe.families]
        self.sizes: LayerSizes = {
            name: (outputs // recipe.symmetry, inputs, gain)
            for name, (outputs, inputs, gain) in dense.layer_sizes(recipe.antennas, recipe.grid).items()
        }
        self.lags, labels = self._draw("training", recipe.samples)
        self.validation = self._draw("training curve", min(_VALIDATION_SAMPLES, recipe.samples))
        self.rotated_labels = np.lib.stride_tricks.sliding_window_view(
            np.tile(labels, 2), recipe.grid, axis=1
        )
        rotations = np.outer(np.arange(recipe.grid), np.arange(recipe.antennas))
        self.rotations = np.exp(-2j * np.pi * rotations / recipe.grid).astype(np.complex64)

    def optimizers(self, weights: Mapping[str, torch.Tensor]) -> list[torch.optim.Optimizer]:
        rate, decay = self.recipe.learning_rate, self.recipe.weight_decay
        if self.recipe.optimizer == "sgd":
            return [torch.optim.SGD(weights.values(), lr=rate or 0.2, weight_decay=decay or 0)]
        decay = 0.1 if decay is None else decay
        return [
            torch.optim.AdamW(weights.values(), rate or 6e-3, (0.9, 0.98), weight_decay=decay, fused=True)
        ]

    def batch(self, step: int) -> tuple[np.ndarray, ...]:
        rng = generator(self.recipe.seed, "dnn batch", self.recipe.antennas, step)
        rows, rotations = (
            rng.integers(high, size=self.recipe.batch) for high in (len(self.lags), len(self.rotations))
        )
        lags, labels = self.lags[rows] * self.rotations[rotations], self.rotated_labels[rows, rotations]
        if step % 2:
            lags, labels = lags.conj(), np.roll(labels[:, ::-1], 1, axis=1)
        return lags.view(np.float32), labels

    def loss(self, layers: Layers, batch: list[torch.Tensor], done: float) -> torch.Tensor:
        inputs, labels = batch
        if self.recipe.symmetry == 1:
            logits = dense.logits(layers, inputs).float()
        else:
            logits = dense_symmetry.logits(layers.weights, inputs, self.recipe.symmetry).float()
        if self.recipe.optimizer == "adam" and done < 0.35:  # ℓ1 from the first step learns more slowly
            return torch.nn.functional.cross_entropy(logits, labels)
        return (logits.softmax(dim=1) - labels).abs().sum(dim=1).mean()

    def untied(self, weights: Mapping[str, torch.Tensor]) -> Mapping[str, torch.Tensor]:
        return dense_symmetry.untied(weights, self.recipe.symmetry)

    def validation_l1(self, layers: Layers) -> float:
        lags, labels = self.validation
        return float(l1(softmax(dense.logits(layers, lags.view(np.float32)), axis=1), labels).mean())

    def _draw(self, purpose: str, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Unit lags and true cell powers, at SNRs uniform in dB and T/M uniform in its logarithm."""
        recipe, lags, labels = self.recipe, [], []
        rng = generator(recipe.seed, "dnn", purpose, recipe.antennas)
        for group in range(-(-count // _SAMPLES_PER_SETTING)):
            truth = self.families[group % len(self.families)](rng, _SAMPLES_PER_SETTING)
            noise = noise_power_at(rng.uniform(*recipe.snr_db, _SAMPLES_PER_SETTING))
            n_snapshots = max(1, round(recipe.antennas * np.exp(rng.uniform(*np.log(recipe.ratios)))))
            covariance = draw_covariances(rng, truth.lags(recipe.antennas), noise, n_snapshots)
            lags.append(dense.unit_lags(average_lags(covariance), noise))
            labels.append(truth.cell_powers(recipe.grid).astype(np.float32))
        return np.concatenate(lags), np.concatenate(labels)
