"""Everything that decides the weights of `auto` on OFDM pilots. It loads no torch."""

from typing import ClassVar

from pydantic import PositiveInt

from asfest.learning.recipes import Device, Precision, Recipe


class OfdmRecipe(Recipe):
    """The defaults made the shipped weights. A step draws new `links`, and takes twice as many old ones."""

    task: ClassVar[str] = "asfest.learning.ofdm.training:OfdmTask"

    seed: int = 2031
    steps: PositiveInt = 13_500
    links: PositiveInt = 2
    device: Device = "cpu"
    precision: Precision = "float32"
