"""Join the axes of an array that keeps a panel's rows, columns and polarisations apart."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from asfest.io.layout.axes import is_correlated
from asfest.io.names import names_antennas, names_snapshots, words_of
from asfest.io.variable import Index, Variable

_PREFIXES = {"rows": ("row", "vert"), "columns": ("col", "horiz"), "polarisations": ("pol",)}


def port_axes(variable: Variable, sizes: Mapping[str, int], free: Sequence[int]) -> tuple[int, ...]:
    """Those of the `free` axes that the ports span, slowest first. Empty unless there are several.

    sizes: the layout of the ports, slowest first. Of axes of equal length, the first is taken for the slower.
    """
    sizes = {name: size for name, size in sizes.items() if size > 1}
    names = dict(enumerate(variable.axis_names))
    free = [axis for axis in free if not names_snapshots(names.get(axis, ""))]
    choices = [
        axes
        for groups in _groupings(list(sizes))
        for axes in itertools.permutations(free, len(groups))
        if all(
            variable.shape[axis] == math.prod(sizes[name] for name in group)
            and _role(names.get(axis, "")) in (None, *group)
            for axis, group in zip(axes, groups, strict=True)
        )
    ]
    for merit in (
        lambda axes: sum(
            bool(_role(name) or names_antennas(name)) for name in (names.get(a, "") for a in axes)
        ),
        lambda axes: sum(is_correlated(variable, axis) for axis in axes) / len(axes) >= 0.5,
        lambda axes: len(axes) == 1,
        lambda axes: list(axes) == sorted(axes),
    ):
        if len(choices) > 1:
            merits = list(map(merit, choices))
            choices = [axes for axes, own in zip(choices, merits, strict=True) if own == max(merits)]
    if len(choices) > 1 and len(choices[0]) > 1:
        flags = " or ".join(" ".join(f"--antenna-axis {axis}" for axis in axes) for axes in choices[:4])
        raise ValueError(
            f"which axes of {variable.name} {variable.shape} hold the ports is unclear: give {flags}"
        )
    return choices[0] if choices and len(choices[0]) > 1 else ()


def _groupings(names: list[str]) -> Iterator[list[list[str]]]:
    """Each way to cut a list into runs."""
    if not names:
        yield []
    for cut in range(1, len(names) + 1):
        yield from ([names[:cut], *rest] for rest in _groupings(names[cut:]))


def _role(name: str) -> str | None:
    words = words_of(name)
    return next(
        (role for role, starts in _PREFIXES.items() if any(w.startswith(starts) for w in words)), None
    )


def merged(variable: Variable, axes: Sequence[int]) -> Variable:
    """The array with these axes, slowest first, joined in the first. The others stay, at length 1."""
    shape = [1 if axis in axes else length for axis, length in enumerate(variable.shape)]
    shape[axes[0]] = math.prod(variable.shape[axis] for axis in axes)
    front = range(len(axes))

    def read(index: Index) -> np.ndarray:
        whole = tuple(
            slice(0, variable.shape[axis]) if axis in axes else cut for axis, cut in enumerate(index)
        )
        block = np.moveaxis(variable.read(whole), axes, front)
        block = block.reshape(shape[axes[0]], *[1] * (len(axes) - 1), *block.shape[len(axes) :])
        return np.moveaxis(block[index[axes[0]]], front, axes)

    return replace(variable, shape=tuple(shape), read=read)
