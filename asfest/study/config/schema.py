"""The study's config, checked before anything runs. The defaults are in config.yaml."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from asfest.learning.recipes import DnnRecipe, DnnSchedule
from asfest.model.checks import MAX_CELLS
from asfest.model.ofdm import Ofdm
from asfest.study.config.entries import find_file, locate, name_of
from asfest.study.config.sweeps import as_settings
from asfest.study.config.values import Real, Whole, as_list, as_number, unknown, without_duplicates
from asfest.study.plugins import Kind
from asfest.study.running.family import DEFAULT_SPLIT, Split
from asfest.study.running.store import SHARD_TRIALS

MAX_STUDY_ANTENNAS = 1024  # a block of covariances then takes 0.8 GB
MAX_TRIALS = 10**7
MAX_SHARDS = 10**6


def _entries(kind: Kind) -> AfterValidator:
    def located(entries: list[str], info: ValidationInfo) -> list[str]:
        standard = [locate(kind, entry, (info.context or {}).get("folders", ())) for entry in entries]
        without_duplicates([name_of(kind, entry).lower() for entry in standard])
        return standard

    return AfterValidator(located)


Item = TypeVar("Item")
Several = Annotated[list[Item], BeforeValidator(as_list), AfterValidator(without_duplicates)]
Families = Annotated[Several[str], _entries("family")]
Share = Annotated[Real, Field(ge=0, le=1)]
Snr = Annotated[Real, Field(ge=-100, le=100), AfterValidator(lambda value: value + 0.0)]  # -0.0 is 0.0
Ratio = Annotated[Real, Field(gt=0, le=1e6)]
TrialCount = Annotated[Whole, Field(ge=1, le=MAX_TRIALS)]
Seconds = Annotated[Real, Field(gt=0)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise unknown("key", str(key), cls.model_fields)
        return given


class Training(_Section, DnnSchedule):
    """What networks are trained on, and how `dnn` is. A range or list that is not given is the study's."""

    snr_db: Several[Snr] | None = None
    ratios: Several[Ratio] | None = None
    families: Families | None = None
    seconds: Seconds = 600.0  # that a user's training function takes

    @field_validator("steps", "batch", "samples", "symmetry", mode="before")
    @classmethod
    def _count(cls, value: Any) -> Any:
        return as_number(value)

    @field_validator("optimizer", "device", "precision", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> str:
        return str(value).strip().lower()


class Shares(_Section):
    """How the users of a family's file are divided."""

    training: Share = DEFAULT_SPLIT[0]
    validation: Share = DEFAULT_SPLIT[1]
    test: Share = DEFAULT_SPLIT[2]

    @property
    def shares(self) -> Split:
        return self.training, self.validation, self.test

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if abs(sum(self.shares) - 1) > 0.011:  # lets three times 0.33 through
            raise ValueError(
                "training, validation and test must add up to 1, not {:g} + {:g} + {:g}".format(*self.shares)
            )
        return self


class FigurePoint(_Section):
    """Where figures and tables hold what they do not vary. The report chooses what is left out."""

    antennas: Whole | None = None
    family: str | None = None
    snr_db: Snr | None = None
    ratio: Ratio | None = None


class Figures(_Section):
    """How figures and tables look. The report checks the names, and no estimate depends on any of it."""

    order: Annotated[list[str], BeforeValidator(lambda value: value and as_list(value))] = []
    names: dict[str, Annotated[str, Field(min_length=1)]] = {}
    colours: dict[str, str | None] = {}  # YAML reads a bare #0072B2 as a comment
    widths: dict[str, str | float] = {}
    point: Annotated[FigurePoint, BeforeValidator(lambda value: value or {})] = FigurePoint()


class Study(_Section):
    """A whole study. docs/config.md explains each key."""

    output: str
    seed: Annotated[Whole, Field(ge=0)]
    antennas: Several[Annotated[Whole, Field(ge=2, le=MAX_STUDY_ANTENNAS)]]
    families: Families
    snr_db: Several[Snr]
    ratios: Several[Ratio]
    p0: Several[Annotated[Whole, Field(ge=1)]]
    estimators: Annotated[Several[str], _entries("estimator")]
    grid: Annotated[Whole, Field(ge=2, le=MAX_CELLS)] = 128
    trials: TrialCount
    validation_trials: TrialCount = 100
    carrier_ratio: Annotated[Real, Field(gt=0, le=10)] = 1.1
    options: dict[str, dict[str, Any]] = {}
    tune: dict[str, dict[str, Several[Any]]] = {}
    channel: dict[str, Any] = {}
    array: dict[str, Any] = {}
    ofdm: dict[str, Any] | None = None
    split: Shares = Shares()
    metrics: Annotated[list[str], _entries("metric")] = []
    tune_for: Annotated[str, AfterValidator(str.strip)] = "l1"
    training: Training = Training()
    figures: Figures = Figures()
    smoke: bool = False
    job_seconds: Seconds = 30.0
    job_threads: Annotated[Whole, Field(ge=1)] = 1
    seconds_per_trial: dict[str, Seconds] = {}
    keep_mb: Annotated[Real, Field(ge=0)] = 10.0
    checkpoint_seconds: Seconds = 20.0
    dask_scheduler: str | None = None

    @field_validator(
        "options",
        "tune",
        "channel",
        "array",
        "split",
        "training",
        "figures",
        "seconds_per_trial",
        mode="before",
    )
    @classmethod
    def _empty_section(cls, value: Any) -> Any:
        return {} if value is None else value

    @field_validator("array")
    @classmethod
    def _found_positions(cls, array: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        def found(value: Any) -> Any:
            if isinstance(value, str):
                return find_file(value.strip(), (info.context or {}).get("folders", ()))
            return [found(item) for item in value] if isinstance(value, list) else value

        return {key: found(value) if key == "positions" else value for key, value in array.items()}

    @field_validator("ofdm")
    @classmethod
    def _with_carrier(cls, ofdm: dict[str, Any] | None) -> dict[str, Any] | None:
        """The families follow the carrier, so the record states it."""
        return None if ofdm is None else ofdm | {"carrier_ghz": ofdm.get("carrier_ghz", Ofdm().carrier_ghz)}

    @field_validator("output", mode="before")
    @classmethod
    def _folder(cls, value: Any) -> str:
        if (
            isinstance(value, bool)
            or not isinstance(value, str | int | float | Path)
            or not str(value).strip()
        ):
            raise ValueError(f"must be the path of a folder, not {value!r}")
        if isinstance(value, float):  # 1.10 and 1.1 would share a folder
            raise ValueError(f"reads as the number {value}: put the name in quotes")
        if set("{}\n") & set(str(value)):
            raise ValueError("must not hold braces or line breaks, which Snakemake cannot take in a path")
        folder = Path(os.path.normpath(Path(str(value).strip()).expanduser()))
        for path in (folder, *folder.parents):
            if path.is_file():
                raise ValueError(f"must be a folder, but {path} is a file")
        plain = str(folder) != "." and not str(folder).startswith("-")  # else it would read as a flag
        return str(folder if plain else folder.absolute())

    @field_validator("metrics", mode="before")
    @classmethod
    def _maybe_none(cls, value: Any) -> list[Any]:
        return [] if value is None or value == [] else as_list(value)

    @model_validator(mode="after")
    def _possible_grid(self) -> Self:
        ratio, antennas = min(self.ratios), min(self.antennas)
        if round(antennas * ratio) < 1:
            raise ValueError(
                f"ratios: T/M = {ratio:g} gives no snapshot with {antennas} antennas; "
                f"the least allowed is 1/{antennas}"
            )
        points = len(self.antennas) * len(self.families) * len(self.snr_db) * len(self.ratios)
        settings = as_settings(self.channel | self.array | (self.ofdm or {})).values()
        points *= math.prod(len(value) for value in settings if isinstance(value, list))
        if points * -(-self.trials // SHARD_TRIALS) > MAX_SHARDS:
            raise ValueError(
                f"trials: {self.trials:,} at each of {points:,} points is past the limit of "
                f"{MAX_SHARDS * SHARD_TRIALS:,} in all"
            )
        return self

    @property
    def training_ranges(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The least and greatest SNR, and T/M, that networks are trained on."""
        snr_db, ratios = self.training.snr_db or self.snr_db, self.training.ratios or self.ratios
        return (min(snr_db), max(snr_db)), (min(ratios), max(ratios))

    def dnn_recipe(self, antennas: int, families: Sequence[str]) -> DnnRecipe:
        snr_db, ratios = self.training_ranges
        schedule = self.training.model_dump(include=set(DnnSchedule.model_fields))
        design = {"seed": self.seed, "antennas": antennas, "grid": self.grid, "families": tuple(families)}
        return DnnRecipe.model_validate(schedule | design | {"snr_db": snr_db, "ratios": ratios})
