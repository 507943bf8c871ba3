"""Everything that decides the weights of `auto` on panels and hybrid arrays. It loads no torch."""

from typing import ClassVar

from pydantic import PositiveInt

from asfest.learning.recipes import Precision, Recipe


class ArraysRecipe(Recipe):
    """The defaults made the shipped weights. The pool takes about 0.7 MB of memory for each of `groups`."""

    task: ClassVar[str] = "asfest.learning.arrays.training:ArraysTask"

    seed: int = 2028
    steps: PositiveInt = 4_500
    groups: PositiveInt = 1_600
    precision: Precision = "float32"
