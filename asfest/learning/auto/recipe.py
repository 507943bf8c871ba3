"""Everything that decides the weights of `auto`'s blend. Importing this loads neither torch nor numba."""

from typing import ClassVar

from pydantic import PositiveInt

from asfest.learning.recipes import Precision, Recipe


class AutoRecipe(Recipe):
    """The defaults made the shipped weights. The pool takes about 0.2 MB of memory for each of `groups`."""

    task: ClassVar[str] = "asfest.learning.auto.training:BlendTask"

    seed: int = 2027
    steps: PositiveInt = 36_000
    groups: PositiveInt = 14_000
    precision: Precision = "float32"  # a blend's errors are too small for bfloat16
