"""The jobs that train: the paper's network, and any estimator that has a training function."""

import pkgutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from asfest.learning.recipes import Recipe
from asfest.learning.weights import save_weights
from asfest.seeds import generator
from asfest.study.fingerprints import portable
from asfest.study.plugins import Options, PluginError, blamed_on
from asfest.study.running.batch import Trials
from asfest.study.running.estimator import Estimator
from asfest.study.running.family import Family
from asfest.study.running.progress import progress_reporter
from asfest.study.running.trials import Design, Point


@dataclass(frozen=True)
class TrainingSet:
    """What an estimator is trained on: SNRs uniform in dB, and T/M uniform in its logarithm."""

    design: Design
    families: tuple[Family, ...]
    antennas: int
    snr_db: tuple[float, float]
    ratios: tuple[float, float]


class Draws:
    """What a training function is given: M, the grid, `ofdm`, a seed for its own generators, and trials."""

    def __init__(self, training_set: TrainingSet) -> None:
        self._training_set = training_set
        self._rng = generator(training_set.design.seed, "training function", training_set.antennas)
        self._batches = 0
        self.antennas = training_set.antennas
        family = training_set.families[0]
        self.grid = family.layout.array(self.antennas).grids(training_set.design.cells)[1]
        self.ofdm = family.ofdm
        self.seed = int(self._rng.integers(2**31))

    def trials(self, count: int) -> Iterator[Trials]:
        """`count` new training trials, in batches of at most 50 that share a family, an SNR and a T."""
        training_set = self._training_set
        size = min(family.block_trials(self.antennas) for family in training_set.families)
        for first in range(0, count, size):
            turn, index = divmod(self._batches, len(training_set.families))
            self._batches += 1
            snr_db, ratio = (
                self._rng.uniform(*training_set.snr_db),
                np.exp(self._rng.uniform(*np.log(training_set.ratios))),
            )
            family = training_set.families[index]
            point = Point(self.antennas, float(snr_db), max(1, family.n_snapshots(self.antennas, ratio)))
            yield Trials(training_set.design, family, point, "training", min(size, count - first), turn)


@dataclass(frozen=True)
class OwnTraining:
    """A run of an estimator's training function, with those of the estimator's options that it names."""

    estimator: Estimator
    options: Options
    training_set: TrainingSet

    def run(self, weights: Path, curve: Path, _checkpoint_seconds: float) -> None:
        """It has no checkpoints, and its validation curve stays empty."""
        method, training_set = self.estimator.method, self.training_set
        culprit = f"the training function of {method.name}"
        assert method.description.train is not None
        with blamed_on(culprit):
            result = method.description.train(Draws(training_set), **self.estimator.typed(self.options))
            arrays = (
                {str(name): _array(value) for name, value in result.items()}
                if isinstance(result, Mapping)
                else {}
            )
        if not arrays:
            raise PluginError(f"{culprit} must return a dict of arrays, such as a network's state_dict()")
        for name, array in arrays.items():
            if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                raise PluginError(
                    f"{culprit} returned {name!r} with values that are not finite, real numbers"
                )
        recipe = {
            "seed": training_set.design.seed,
            "antennas": training_set.antennas,
            "grid": training_set.design.cells,
        }
        ranges = {
            "snr_db": training_set.snr_db,
            "ratios": training_set.ratios,
            "families": [f.label for f in training_set.families],
        }
        save_weights(weights, method.name, arrays, recipe | ranges | {"options": portable(self.options)})
        curve.touch()


@dataclass(frozen=True)
class NetworkTraining:
    """A run of one of asfest's own recipes. `families` are those that the recipe names."""

    kind: str  # MODULE:CLASS of the recipe
    recipe: dict[str, Any]
    families: dict[str, Family]

    @classmethod
    def of(cls, recipe: Recipe, families: dict[str, Family]) -> Self:
        return cls(
            f"{type(recipe).__module__}:{type(recipe).__name__}", recipe.model_dump(mode="json"), families
        )

    def run(self, weights: Path, curve: Path, checkpoint_seconds: float) -> None:
        from asfest.learning.training.loop import train

        recipe = pkgutil.resolve_name(self.kind).model_validate(self.recipe)
        families = {
            name: partial(family.training_sample, recipe.seed) for name, family in self.families.items()
        }
        train(
            recipe,
            weights,
            curve,
            checkpoint=weights.with_suffix(".checkpoint"),
            families=families or None,
            checkpoint_seconds=checkpoint_seconds,
            progress=progress_reporter(f"training {weights.stem}"),
        )


def _array(value: Any) -> np.ndarray:
    """A NumPy array in C order from an array, a number or a torch tensor on any device."""
    return np.array(value.detach().cpu().numpy() if hasattr(value, "detach") else value, order="C")
