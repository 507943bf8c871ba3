"""The training loop, with checkpoints. On one CPU and thread count it repeats exactly, resumed or not."""

import json
import logging
import pkgutil
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from asfest.csv_files import write_csv
from asfest.learning.layers import Layers
from asfest.learning.recipes import Recipe
from asfest.learning.training.hardware import chosen_device, uses_bfloat16
from asfest.learning.training.task import FamilyTable, TiedWeights, TrainingTask
from asfest.learning.training.torch_layers import TorchLayers
from asfest.learning.weights import load_weights, save_weights
from asfest.provenance import FormatError
from asfest.seeds import generator

_LOG = logging.getLogger(__name__)
_CURVE_POINTS = 40


def train(
    recipe: Recipe,
    weights: Path,
    curve: Path,
    *,
    checkpoint: Path,
    families: FamilyTable | None = None,
    threads: int = 1,
    checkpoint_seconds: float = 20,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Train a network, and write its weights and its curve (CSV: step, train_loss, validation_l1).

    It resumes from `checkpoint` if that belongs to this recipe, and removes it at the end.
    `families` gives the function for each name in the recipe's families, if they are not all built in.
    """
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # the tails of a softmax would slow every step severalfold
    try:
        with threadpool_limits(threads):
            trainer = _Trainer(recipe, families)
            trainer.resume(checkpoint)
            saved = time.monotonic()
            while trainer.step < recipe.steps:
                trainer.advance()
                if time.monotonic() - saved >= checkpoint_seconds:
                    trainer.save(checkpoint)
                    saved = time.monotonic()
                if progress:
                    progress(trainer.step, recipe.steps)
    finally:
        torch.set_flush_denormal(False)
    step, loss, error = trainer.curve.T
    write_csv({"step": step.astype(int), "train_loss": loss, "validation_l1": error}, curve, digits=6)
    save_weights(weights, trainer.task.network, trainer.network_weights(), trainer.description)
    checkpoint.unlink(missing_ok=True)


class _Trainer:
    """Everything that a step changes: the weights, the optimisers' state and the curve."""

    def __init__(self, recipe: Recipe, families: FamilyTable | None) -> None:
        self.steps, self.step = recipe.steps, 0
        self.description = json.loads(recipe.model_dump_json())
        self.device = chosen_device(getattr(recipe, "device", "auto"))
        self.bfloat16 = uses_bfloat16(getattr(recipe, "precision", "auto"), self.device)
        _LOG.info("training on %s in %s", self.device, "bfloat16" if self.bfloat16 else "float32")
        self.task = _task(recipe, families)
        rng = generator(recipe.seed, self.task.network, "initial weights")
        self.weights = {}
        for name, (outputs, inputs, gain) in self.task.sizes.items():
            self.weights[f"{name}.weight"] = self._tensor(
                rng.normal(0, gain / inputs**0.5, (outputs, inputs))
            )
            self.weights[f"{name}.bias"] = self._tensor(np.zeros(outputs))
        self.optimizers = self.task.optimizers({k: w.requires_grad_() for k, w in self.weights.items()})
        self.curve = np.empty((0, 3))
        self.losses: list[float] = []  # since the curve's last point

    def advance(self) -> None:
        done = self.step / self.steps
        batch = [self._tensor(array) for array in self.task.batch(self.step)]
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self.bfloat16):
            loss = self.task.loss(TorchLayers(self.weights), batch, done)
        self.losses.append(loss.item())
        if not np.isfinite(self.losses[-1]):
            raise FloatingPointError(f"training diverged at step {self.step}: lower the learning rate")
        loss.backward()
        if self.task.max_gradient:
            torch.nn.utils.clip_grad_norm_(self.weights.values(), self.task.max_gradient, foreach=True)
        warm_up = (self.step + 1) / min(200, 1 + self.steps // 20)
        for optimizer in self.optimizers:
            optimizer.param_groups[0]["lr"] = optimizer.defaults["lr"] * min(warm_up, 1 - done)
            optimizer.step()
            optimizer.zero_grad()
        self.step += 1
        if self.step % max(1, self.steps // _CURVE_POINTS) == 0 or self.step == self.steps:
            point = (
                self.step,
                float(np.mean(self.losses)),
                self.task.validation_l1(Layers(self.network_weights())),
            )
            _LOG.info("step %d: loss %.4f, validation l1 %.4f", *point)
            self.curve, self.losses = np.vstack([self.curve, point]), []

    def network_weights(self) -> dict[str, np.ndarray]:
        return _arrays(self.task.untied(self.weights) if isinstance(self.task, TiedWeights) else self.weights)

    def save(self, checkpoint: Path) -> None:
        tensors = _arrays(self.weights) | {"step": np.array([self.step]), "curve": self.curve}
        tensors["losses"] = np.array(self.losses)
        for number, optimizer in enumerate(self.optimizers):
            for index, state in optimizer.state_dict()["state"].items():
                tensors |= _arrays(
                    {f"optimizer{number}/{index}/{key}": value for key, value in state.items()}
                )
        save_weights(checkpoint, "checkpoint", tensors, self.description)

    def resume(self, checkpoint: Path) -> None:
        if not checkpoint.exists():
            return
        try:
            tensors, description = load_weights(checkpoint, "checkpoint")
        except FormatError as error:
            _LOG.warning("starting from step 0: %s", error)
            return
        if description != self.description:
            _LOG.warning("starting from step 0: %s belongs to another recipe", checkpoint)
            return
        for name, weight in self.weights.items():
            weight.data.copy_(torch.tensor(tensors[name]))
        for number, optimizer in enumerate(self.optimizers):
            state = optimizer.state_dict()
            for name in tensors:
                if name.startswith(f"optimizer{number}/"):
                    _, index, key = name.split("/")
                    state["state"].setdefault(int(index), {})[key] = torch.tensor(tensors[name])
            optimizer.load_state_dict(state)
        self.step, self.curve, self.losses = (
            int(tensors["step"][0]),
            tensors["curve"],
            list(tensors["losses"]),
        )
        _LOG.info("resuming at step %d", self.step)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32)).to(self.device)


def _task(recipe: Recipe, families: FamilyTable | None) -> TrainingTask:
    make: Callable[..., TrainingTask] = pkgutil.resolve_name(recipe.task)
    return make(recipe) if families is None else make(recipe, families)


def _arrays(tensors: Mapping[str, torch.Tensor]) -> dict[str, np.ndarray]:
    return {name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}
