"""MAT files up to version 7. Version 7.3 is HDF5."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asfest.io.variable import Variable


def is_version_4(start: bytes) -> bool:
    """Version 4 has no signature, so test whether the first five integers make a matrix header."""
    headers = (struct.unpack(f"{order}5I", start[:20].ljust(20, b"\0")) for order in "<>")
    return any(kind < 1053 and imaginary <= 1 and 0 < name <= 64 for kind, _, _, imaginary, name in headers)


def read_mat(path: Path) -> Iterator[Variable]:
    """Every numeric array, named as in MATLAB: `Y`, `data.Y`, `runs(2).Y`, `users{3}`."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        contents = loadmat(file)
    for name, value in contents.items():
        if not name.startswith("__"):
            yield from _arrays_in(name, value)


def _arrays_in(name: str, value: object) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield Variable.of(name, value)
    elif value.dtype.names:
        for number, element in enumerate(np.asarray(value).ravel(order="F"), 1):
            owner = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _arrays_in(f"{owner}.{field}", element[field])
    elif value.dtype.hasobject:
        for number, element in enumerate(value.ravel(order="F"), 1):
            yield from _arrays_in(f"{name}{{{number}}}", element)
