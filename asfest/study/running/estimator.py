"""An estimator with all that a study's config says about it."""

import inspect
from dataclasses import dataclass, field
from typing import Any

from pydantic import create_model

from asfest.contract import Estimate, Observations
from asfest.estimators.registry import Method
from asfest.metrics import Truth, Unavailable
from asfest.model.checks import auto_cells
from asfest.model.geometry import AnyArray
from asfest.study.fingerprints import by_content, digest
from asfest.study.plugins import ORACLES, Options, Plugin
from asfest.study.running.family import Family
from asfest.study.running.outcomes import Solver
from asfest.study.running.trials import Point

DNN = "dnn"  # has a recipe, a curve and checkpoints of its own, in place of a training function
# These give their covariance as a matrix, so no cells limit it.
_OFF_THE_GRID = ("auto", *ORACLES, "ls_covariance", "sample", "shrinkage", "toeplitz")


@dataclass(frozen=True)
class Estimator(Plugin):
    """variants: the fixed options of each of its labels.

    tune: values to try for options, in place of the estimator's own candidates.
    networks: the weights that the study trains for each label, if any.
    """

    variants: dict[str, Options]
    tune: dict[str, list[object]]
    networks: dict[str, str] = field(default_factory=dict)

    @property
    def method(self) -> Method:
        assert isinstance(self.loaded, Method)
        return self.loaded

    @property
    def tunes(self) -> bool:
        """Whether any option is left to tune."""
        tunable = getattr(self.method.function, "candidates", {})
        return bool(self.tune) or any(tunable.keys() - fixed.keys() for fixed in self.variants.values())

    @property
    def needs_snapshots(self) -> bool:
        return "snapshots" in self.method.description.needs

    @property
    def answers_on_cells(self) -> bool:
        """Whether its covariance may be that of its cell powers. A user's is taken to be."""
        return not self.method.needs_pilots and (self.source.is_own or self.name not in _OFF_THE_GRID)

    @property
    def needs_training(self) -> bool:
        """Whether it learns, and the config gives it no weights."""
        learns = self.name == DNN or self.method.description.train is not None
        return learns and not any("weights" in given for given in (self.tune, *self.variants.values()))

    @property
    def training_version(self) -> str:
        """A name for its training function's code, which leaves out the estimator's own where it can."""
        train = self.method.description.train
        name = getattr(train, "__name__", "")
        beside = getattr(inspect.unwrap(self.method.function), "__globals__", {}).get(name) is train
        return digest(name, self.source.version(name)) if beside else self.version

    def training_options(self, label: str) -> Options:
        """Those of a label's options that its training function names too."""
        train = self.method.description.train
        named = list(inspect.signature(train).parameters)[1:] if train else []
        return {name: value for name, value in self.variants[label].items() if name in named}

    def typed(self, options: Options) -> Options:
        """Some of its options, which JSON has made plain, with the types that its function declares."""
        fields, config = self.method.options.model_fields, self.method.options.model_config
        some: dict[str, Any] = {name: (fields[name].annotation, ...) for name in options if name in fields}
        return options | dict(
            create_model(self.name, __config__=config, **some).model_validate({n: options[n] for n in some})
        )

    def options(self, label: str) -> Options:
        """The options of a label that are not tuned."""
        return self.variants[label] | ({"weights": self.networks[label]} if self.networks else {})

    def cells(self, options: Options, array: AnyArray) -> int | None:
        """G of a grid of its own. A function that has an option called `grid` keeps that name for itself."""
        grid = None if "grid" in self.method.options.model_fields else options.get("grid")
        if grid and not array.is_uniform:  # which has its own cells
            return array.grids()[1].cells
        if grid == "auto":
            return auto_cells(array.ports) if array.is_line else array.grids()[1].cells
        return grid

    def objection(self, family: Family, antennas: int) -> str:
        """Why it does not suit the family's array or data, if it does not."""
        try:
            if self.method.needs_pilots and not family.ofdm:
                return f"{self.name} estimates a channel from pilots: add the key `ofdm` to the config"
            self.method.check_array(family.layout.array(antennas), bool(family.layout.chains(antennas)))
        except ValueError as error:
            return str(error)
        return ""

    def candidates(self, label: str, point: Point) -> list[Options]:
        """Every setting of the tuned options to try at a point: ``[{}]`` if there is nothing to tune."""
        settings: list[Options] = [{}]
        for option, values in self.tune.items():
            settings = [setting | {option: value} for setting in settings for value in values]
        fixed = self.options(label)
        candidates = [
            setting | own
            for setting in settings
            for own in self.method.candidates(point.antennas, point.n_snapshots, fixed | setting)
        ]
        if fixed.get("grid") == "auto" and candidates and not (self.tune or self.source.is_own):
            # The built-in candidates were chosen for `l1` on the paper's cells, so the defaults compete too.
            defaults = {option: self.method.options.model_fields[option].default for option in candidates[0]}
            candidates += [defaults] * (defaults not in candidates)
        return candidates

    def solver(self, label: str, tuned: Options, family: Family, antennas: int) -> Solver:
        """What the trials call."""
        options, objection = self.options(label) | tuned, self.objection(family, antennas)
        if cells := self.cells(options, family.layout.array(antennas)):
            del options["grid"]
        method = self.method

        def call(observations: Observations, truth: Truth) -> Estimate:
            if objection:
                raise Unavailable(objection)
            if self.source.is_oracle:
                return method.function(observations, truth, **options)
            return method(observations, **options)

        return Solver(call, cells)

    def identity(self, label: str) -> str:
        """A name for everything about a label that can change its results."""
        return digest(self.name, self.version, by_content([self.options(label), self.tune]))
