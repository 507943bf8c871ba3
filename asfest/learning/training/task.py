"""What the training loop needs to know of a network."""

from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable

import numpy as np
import torch

from asfest.learning.layers import Layers, LayerSizes
from asfest.model.asf import Ensemble

FamilyTable = Mapping[str, Callable[[np.random.Generator, int], Ensemble]]


class TrainingTask(Protocol):
    """One network's data, loss and optimisers. A step's batch depends only on the recipe and the step."""

    network: str
    max_gradient: float | None
    sizes: LayerSizes

    def optimizers(self, weights: Mapping[str, torch.Tensor]) -> list[torch.optim.Optimizer]: ...

    def batch(self, step: int) -> tuple[np.ndarray, ...]: ...

    def loss(self, layers: Layers, batch: list[torch.Tensor], done: float) -> torch.Tensor:
        """The loss when a share `done` of the steps is over."""

    def validation_l1(self, layers: Layers) -> float:
        """Mean `l1` on draws that are neither trained nor tested on. `layers` is the NumPy set."""


@runtime_checkable
class TiedWeights(Protocol):
    """A task that trains fewer weights than its network has."""

    def untied(self, weights: Mapping[str, torch.Tensor]) -> Mapping[str, torch.Tensor]:
        """The network's weights, which are validated and stored."""
