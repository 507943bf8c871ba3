"""How the metrics share what they read: each array is worked out when first asked for, and is read-only.

A metric says what it needs by reading it: a missing part raises `Unavailable`, and its cell stays empty.
"""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

Owner = TypeVar("Owner")
Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


class Unavailable(ValueError):
    """The answer or the truth lacks what was asked of it. That is no failure."""


def given(value: Value | None, lack: str) -> Value:
    """The value, or `Unavailable` with that message if it is None."""
    if value is None:
        raise Unavailable(lack)
    return value


def shared(function: Callable[[Any], np.ndarray]) -> cached_property[np.ndarray]:
    """A cached property whose array is read-only."""

    @wraps(function)
    def read_only(owner: Any) -> np.ndarray:
        view = function(owner).view()
        view.flags.writeable = False
        return view

    return cached_property(read_only)


def kept(
    function: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Make a function of a `Truth` or an `Answer` run only once for each, and for each further argument."""

    @wraps(function)
    def recall(owner: Owner, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        results, key = vars(owner).setdefault("_kept", {}), (function, arguments, *sorted(options.items()))
        if key not in results:
            results[key] = function(owner, *arguments, **options)
        return results[key]

    return recall
