"""Find the arrays that go with a recording, such as its positions, gains or combiners."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asfest.io.formats.detection import open_variables
from asfest.io.layout.selection import listed, named_arrays
from asfest.io.names import leaf_of
from asfest.io.units import HERTZ, scale_of
from asfest.io.variable import Variable


@dataclass(frozen=True)
class Location:
    """A file, and the name of an array in it if the user gave one."""

    path: Path
    variable: str | None = None

    @property
    def short(self) -> str:
        """The same without the file's folder."""
        return str(Location(Path(self.path.name), self.variable))

    def __str__(self) -> str:
        return f"{self.path}:{self.variable}" if self.variable else str(self.path)


def locate(text: str, recordings: Sequence[Path]) -> Location:
    """What a user means by FILE, by FILE:VARIABLE, or by a VARIABLE of the first recording's file."""
    file, _, variable = text.rpartition(":")
    if Path(text).exists():
        return Location(Path(text))
    if file and Path(file).exists():
        return Location(Path(file), variable or None)
    is_file = file or re.search(r"\.(npy|npz|mat|csv|tsv|txt|dat|h5|hdf5|nc)$", text, re.IGNORECASE)
    return Location(Path(file or text)) if is_file else Location(recordings[0], text)


@contextmanager
def open_arrays(location: Location, plain_text: bool = False, least: int = 2) -> Iterator[list[Variable]]:
    """The arrays that a location may mean: all of the file's, or those of that name, struct or group.

    least: the fewest values that count as an array.
    """
    with open_variables(location.path, plain_text=plain_text) as variables:
        arrays = [variable for variable in variables if variable.size >= least]
        if name := location.variable:
            inside = [v for v in arrays if re.match(rf"{re.escape(name.strip('/'))}[./]", v.name)]
            if not (chosen := named_arrays(arrays, name) or inside):
                raise ValueError(
                    f"no such file, and no such array in {location.path}, which holds {listed(arrays)}"
                )
            arrays = chosen
        yield arrays


def only_array(arrays: Sequence[Variable], name: str, kind: str, most: float) -> Variable:
    """The array of this name, or else the only complex one, or the only one. It has at most `most` values."""
    arrays = [v for v in arrays if leaf_of(v.name) == name] or [v for v in arrays if v.is_complex] or arrays
    if len(arrays) > 1:
        raise ValueError(f"it must hold one {kind}: choose as FILE:VARIABLE among {listed(arrays)}")
    if not arrays or arrays[0].size > most:
        raise ValueError(f"it must hold one {kind}")
    return arrays[0]


def read_vector(location: Location, name: str) -> np.ndarray:
    """A list of real numbers. Where its name or its units say kHz, MHz or GHz, it is converted to Hz."""
    with open_arrays(location, plain_text=True) as arrays:
        vectors = [v for v in arrays if not v.is_complex and v.size in v.shape]
        vector = only_array(vectors, name, "vector of real numbers", 2**24)
        described = " ".join([vector.name, *vector.titles(1), vector.units])
        return vector.whole().ravel() * scale_of(described, HERTZ)
