"""Everything that decides a network's weights. Importing this does not load torch."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from asfest.learning.dnn.dense import HIDDEN

Device = Literal["auto", "cpu", "cuda"]
Precision = Literal["auto", "float32", "bfloat16"]


class Recipe(BaseModel):
    """How one network is trained. It may add the fields `device` and `precision`, which default to auto."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    task: ClassVar[str]  # MODULE:CLASS of the `TrainingTask` that is made from this recipe

    seed: int
    steps: PositiveInt


class DnnSchedule(BaseModel):
    """How long, by which rule and on what the paper's network is trained."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    steps: PositiveInt = 12_000
    batch: PositiveInt = 512
    samples: PositiveInt = 80_000
    optimizer: Literal["adam", "sgd"] = "adam"
    learning_rate: PositiveFloat | None = None
    weight_decay: NonNegativeFloat | None = None
    symmetry: PositiveInt = 1  # the turns of the circle under which the weights are tied: see dense_symmetry
    device: Device = "auto"
    precision: Precision = "auto"


class DnnRecipe(DnnSchedule, Recipe):
    """The paper's network for one array size."""

    task = "asfest.learning.dnn.training:DenseTask"

    antennas: Annotated[int, Field(ge=2)]
    grid: Annotated[int, Field(ge=2)]
    snr_db: tuple[float, float]
    ratios: tuple[PositiveFloat, PositiveFloat]
    families: Annotated[tuple[str, ...], Field(min_length=1)] = ("rect",)

    @model_validator(mode="after")
    def _whole_sectors(self) -> Self:
        if HIDDEN[0] % self.symmetry or self.grid % self.symmetry:
            raise ValueError(
                f"symmetry must divide the grid's {self.grid} cells and the first layer's "
                f"{HIDDEN[0]} units, and {self.symmetry} does not"
            )
        return self


class CnnRecipe(Recipe):
    """The convolutional network. The defaults made the shipped weights."""

    task = "asfest.learning.cnn.training:ConvolutionalTask"

    seed: int = 2026
    steps: PositiveInt = 40_000
