"""Choose the recording among a file's arrays, and find what the file states about it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from asfest.io.layout.subcarriers import frequencies_of, times_of
from asfest.io.names import by_number, leaf_of
from asfest.io.recording import Scale
from asfest.io.variable import Variable
from asfest.model.checks import MAX_CELLS

_SNAPSHOT_NAMES = ("T", "n_snapshots", "num_snapshots", "nsnapshots", "numsnapshots", "snapshots")
_LONGEST_NAME = 1000
_ANTENNA_NAMES = ("M", "antennas", "n_antennas", "num_antennas", "nantennas", "numantennas")


@dataclass(frozen=True)
class Source:
    """A chosen array with what its file states about it, and the truth of a simulation."""

    label: str
    variable: Variable
    antennas: float | None
    n_snapshots: float | None
    spacing: float | None
    truth: np.ndarray | None
    frequencies: Scale | None = None
    times: Scale | None = None


def find_sources(variables: Sequence[Variable], name: str | None, others: Sequence[str] = ()) -> list[Source]:
    """The array of this name, those that fit this pattern, or with no name the one that is clearly meant.

    others: the names of arrays that are known to be something else.
    """
    taken = {variable.name for other in others for variable in named_arrays(variables, other)}
    arrays = [variable for variable in variables if variable.size > 1 and variable.name not in taken]
    if not arrays:
        raise ValueError("the file holds no numeric array of two values or more")
    named = {variable.name: variable for variable in variables}
    truth = named["true_power"].whole().ravel() if is_simulated(variables) else None
    if name is not None:
        chosen = _named(arrays, name)
    elif {"power", "converged", "format_version"} <= named.keys():
        raise ValueError("the file is an estimate that asfest wrote, not a recording")
    else:
        chosen = [_only(_likely(arrays))]
    antennas, count, spacing = (
        _stated(variables, names) for names in (_ANTENNA_NAMES, _SNAPSHOT_NAMES, ["spacing_wavelengths"])
    )
    scales = frequencies_of(chosen[0], variables), times_of(chosen[0], variables)
    return [Source(v.name, v, antennas(v), count(v), spacing(v), truth, *scales) for v in chosen]


def is_simulated(variables: Sequence[Variable]) -> bool:
    """Whether `asfest simulate` wrote the file."""
    return {"snapshots", "true_power", "true_xi", "format_version"} <= {v.name for v in variables}


def named_arrays(arrays: Sequence[Variable], name: str) -> list[Variable]:
    """Those of this path, or else of this last name, or else the complex ones in this struct or group."""
    path = name.strip("/").replace("/", ".")
    return (
        [v for v in arrays if v.name.replace("/", ".") == path]
        or [v for v in arrays if leaf_of(v.name) == name]
        or [v for v in arrays if v.is_complex and _owner_and_leaf(v.name)[0] == name]
    )


def _named(arrays: Sequence[Variable], name: str) -> list[Variable]:
    if len(name) > _LONGEST_NAME:  # matching a pattern takes quadratic time
        raise ValueError(f"--variable takes at most {_LONGEST_NAME} characters")
    if matches := named_arrays(arrays, name):
        return [_only(matches)]
    path = name.strip("/").replace("/", ".")
    matches = [v for v in arrays if fnmatchcase(v.name.replace("/", "."), path)] or [
        v for v in arrays if fnmatchcase(leaf_of(v.name), name)
    ]
    if not matches:
        raise ValueError(f"the file has no numeric array {name!r}; --variable can be {listed(arrays)}")
    return sorted([v for v in matches if v.is_complex] or matches, key=lambda v: by_number(v.name))


def _likely(arrays: Sequence[Variable]) -> list[Variable]:
    """The complex arrays, or else the matrices, and any other beside which these may be a mere side table."""
    best = [v for v in arrays if v.is_complex] or [v for v in arrays if _is_matrix(v)] or arrays
    size, names = max(v.size for v in best), {v.name for v in best}

    def rivals(other: Variable) -> bool:
        may_be_a_spectrum = best[0].is_complex and not _is_matrix(other) and other.size <= MAX_CELLS
        may_be_iq = len(other.shape) > 2 and other.shape[-1] == 2
        return may_be_iq or (other.size > size and not may_be_a_spectrum)

    return [v for v in arrays if v.name in names or rivals(v)]


def _is_matrix(variable: Variable) -> bool:
    return max(variable.shape) < variable.size


def _only(matches: Sequence[Variable]) -> Variable:
    if len(matches) == 1:
        return matches[0]
    patterns = [re.sub(r"\d+", "*", variable.name) for variable in matches]
    pattern, count = Counter(patterns).most_common(1)[0]
    pool = f"; --variable '{pattern}' pools the numbered ones" if count > 1 else ""
    raise ValueError(f"the file has several arrays: choose with --variable among {listed(matches)}{pool}")


def listed(variables: Sequence[Variable]) -> str:
    """The largest twelve with their shapes, for an error."""
    largest = sorted(variables, key=lambda variable: -variable.size)[:12]
    more = f" and {len(variables) - 12} more" if len(variables) > 12 else ""
    return ", ".join(f"{variable.name} {variable.shape}" for variable in largest) + more


def _stated(variables: Sequence[Variable], names: Sequence[str]) -> Callable[[Variable], float | None]:
    """For an array, the number stored under one of these names, if it is the only such near that array."""
    values: dict[str, set[float]] = {}
    for variable in variables:
        owner, leaf = _owner_and_leaf(variable.name)
        name = leaf.lower() if len(leaf) > 1 else leaf  # t is a time, and m a loop's counter
        if variable.size == 1 and not variable.is_complex and name in names:
            values.setdefault(owner, set()).add(float(variable.whole().item()))
    anywhere = set().union(*values.values())

    def near(array: Variable) -> float | None:
        candidates = values.get(array.name) or values.get(_owner_and_leaf(array.name)[0]) or anywhere
        return min(candidates) if len(candidates) == 1 else None

    return near


def _owner_and_leaf(name: str) -> tuple[str, str]:
    leaf = leaf_of(name)
    return name.removesuffix(leaf)[:-1], leaf
