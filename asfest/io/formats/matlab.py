"""MAT files up to version 7. Version 7.3 is HDF5."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from asfest.io.variable import Variable


def is_version_4(start: bytes) -> bool:
    """Version 4 has no signature, so test whether the first five integers make a matrix header."""
    headers = (struct.unpack(f"{order}5I", start[:20].ljust(20, b"\0")) for order in "<>")
    return any(kind < 1053 and imaginary <= 1 and 0 < name <= 64 for kind, _, _, imaginary, name in headers)


def read_mat(path: Path) -> Iterator[Variable]:
    """Every numeric array, named as in MATLAB: `Y`, `data.Y`, `runs(2).Y`, `users{3}`."""
    from scipy.io import loadmat

    def arrays(**options: Any) -> dict[str, np.ndarray]:
        with path.open("rb") as file:
            contents = loadmat(file, **options)
        return dict(
            pair for name in contents if name[:2] != "__" for pair in _arrays_in(name, contents[name])
        )

    numeric = arrays()
    # SciPy gives logicals as bytes, unless asked for MATLAB's own types, and then it drops imaginary parts.
    suspects = {
        name
        for name, values in numeric.items()
        if values.dtype == np.uint8 and values.size > 1 and values.max() <= 1
    }
    if suspects:
        roots = list({re.split(r"[.({]", name)[0] for name in suspects})
        suspects -= arrays(variable_names=roots, mat_dtype=True).keys()
    yield from (Variable.of(name, values) for name, values in numeric.items() if name not in suspects)


def _arrays_in(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    # These two classes hold MATLAB's objects: strings, dates, tables and function handles.
    if not isinstance(value, np.ndarray) or type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        return
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.names:
        for number, element in enumerate(np.asarray(value).ravel(order="F"), 1):
            owner = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _arrays_in(f"{owner}.{field}", element[field])
    elif value.dtype.hasobject:
        for number, element in enumerate(value.ravel(order="F"), 1):
            yield from _arrays_in(f"{name}{{{number}}}", element)
