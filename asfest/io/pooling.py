"""Make one array of several files or variables."""

import math
import re
from collections.abc import Sequence

import numpy as np

from asfest.io.names import names_antennas
from asfest.io.variable import Index, Variable


def stacked(parts: Sequence[Variable], labels: Sequence[str]) -> Variable:
    """The arrays along a new last axis, shorter ones padded with zeros. `labels` name them to the user."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part, label in zip(parts, labels, strict=True):
        if len(part.shape) != len(first.shape) or part.is_complex != first.is_complex:
            kinds = ["complex" if each.is_complex else "real" for each in (first, part)]
            raise ValueError(
                f"{labels[0]} ({kinds[0]}, {first.shape}) and {label} ({kinds[1]}, {part.shape}) "
                "are too unlike to be pooled"
            )

    def read(index: Index) -> np.ndarray:
        *lengths, count = (cut.stop - cut.start for cut in index)
        block = np.zeros((count, *lengths), dtype=np.complex128 if first.is_complex else np.float64)
        for target, part in zip(block, parts[index[-1]], strict=True):
            inside = _inside(part, index)
            if all(cut.stop > cut.start for cut in inside):
                target[tuple(slice(0, cut.stop - cut.start) for cut in inside)] = part.read(inside)
        return np.moveaxis(block, 0, -1)

    shape = (*map(max, zip(*(part.shape for part in parts), strict=True)), len(parts))
    names = (*first.axis_names, *[""] * len(shape))[: len(shape) - 1]
    # Vectors, and arrays with names such as rx1, may each hold one antenna.
    stem = re.sub(r"[_ -]?\d+\D*$", "", re.split(r"[/\\]", labels[0])[-1])
    are_frames = max(first.shape) < first.size and not names_antennas(stem.rpartition(".")[2])
    listed = ", ".join(labels if len(labels) <= 8 else [*labels[:2], "…", labels[-1]])
    return Variable(
        first.name if first.name == parts[-1].name else f"{first.name} to {parts[-1].name}",
        shape,
        first.is_complex,
        read,
        axis_names=(*names, "frame" if are_frames else ""),
        column_major=first.column_major,
        parts=tuple(parts),
        notes=(*first.notes, f"axis {len(shape) - 1} runs over {listed}"),
    )


def uneven_axes(variable: Variable) -> list[int]:
    """The axes along which pooled arrays differ in length."""
    lengths = zip(*(part.shape for part in variable.parts), strict=True)
    return [axis for axis, each in enumerate(lengths) if len(set(each)) > 1]


def padding(variable: Variable, index: Index) -> int:
    """How many values of a block lie past the ends of pooled arrays."""
    if not variable.parts:
        return 0
    return _size(index) - sum(_size(_inside(part, index)) for part in variable.parts[index[-1]])


def _inside(part: Variable, index: Index) -> Index:
    return tuple(
        slice(min(cut.start, n), min(cut.stop, n)) for cut, n in zip(index, part.shape, strict=False)
    )


def _size(index: Index) -> int:
    return math.prod(cut.stop - cut.start for cut in index)
