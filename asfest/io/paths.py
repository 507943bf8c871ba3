"""Path files: the users of a ray tracer or a channel generator, as .npz, .mat or .nc."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from asfest.io.formats.detection import open_variables
from asfest.io.names import unit_in
from asfest.io.variable import Index, Variable
from asfest.model.asf import Ensemble
from asfest.model.paths import ARRAYS, SHARED_NAMES, ensemble_from
from asfest.provenance import FormatError

MAX_PATHS = 5_000_000  # users × paths, padding included

# MATLAB holds one user's paths as power{3}, users(3).power or users{3}.power.
_OF_ONE_USER = re.compile(r"(.*)[({](\d{1,9})[)}](\.\w+)?")
_WRONG_UNIT = re.compile(r"[mµμunp]s|(milli|micro|nano|pico)seconds?|[mck]?m|met(re|er)s?|[kM]Hz")


def read_paths(path: str | PathLike[str]) -> Ensemble:
    """Every user of the file, at unit power. A file that is not fit raises ValueError.

    The arrays are those of `ensemble_from`. They may be the fields of one struct, or lie in one group.
    In a MAT file, each user may have a cell or a struct with its own number of paths.
    """
    with open_variables(Path(path)) as variables:
        try:
            arrays = _arrays(variables)
        except FormatError as error:
            raise ValueError(f"{path}: {error}") from None
    return ensemble_from(arrays, str(path))


def _arrays(variables: Sequence[Variable]) -> dict[str, np.ndarray | str | None]:
    """The values of each array of paths. Any other is None, or its name if it may be meant as one of them."""
    if not any(variable.name == "power" for variable in variables):
        variables = list(_with_users_joined(variables))
    owners = [v.name.removesuffix("power") for v in variables if re.search(r"(^|[./])power$", v.name)]
    if len(owners) > 1 and "" not in owners:
        raise FormatError(f"keep one set of paths, not `{owners[0]}power` and `{owners[1]}power`")
    owner = min(owners, default="")
    own = {v.name.removeprefix(owner): v for v in variables if v.name.startswith(owner)}
    if "width" in own and "shape" not in own:  # it may be there as text, which is not read
        raise FormatError("`width` needs the array `shape`: 0 (flat), 1 (Gaussian) or 2 (Laplacian)")
    size = own["power"].shape if "power" in own else None
    wanted = {
        name: variable
        for name, variable in own.items()
        if name in ARRAYS and (name not in SHARED_NAMES or (size and variable.size == math.prod(size)))
    }
    for name, variable in wanted.items():
        _check_size_and_unit(name, variable)
        if variable.parts and "power" in own:
            _check_counts(name, variable, own["power"])
    others = {name: name if v.shape[:2] == size or name in ARRAYS else None for name, v in own.items()}
    return others | {name: _users_first(variable) for name, variable in wanted.items()}


def _with_users_joined(variables: Sequence[Variable]) -> Iterator[Variable]:
    """The variables, with one padded array in place of each set of MATLAB's cells or structs."""
    sets: dict[str, dict[int, Variable]] = {}
    for variable in variables:
        if (match := _OF_ONE_USER.fullmatch(variable.name)) and int(match[2]):
            sets.setdefault(match[1] + (match[3] or ""), {})[int(match[2]) - 1] = variable
        else:
            yield variable
    for name, users in sets.items():
        is_polarisation = name.endswith("polarisation")
        if all(_is_one_user(user, is_polarisation) for user in users.values()):
            yield _padded(name, users, (2,) * is_polarisation)
        else:
            yield from users.values()


def _is_one_user(variable: Variable, is_polarisation: bool) -> bool:
    fits = variable.shape[1:] == (2,) if is_polarisation else variable.size in variable.shape
    return fits or not variable.size


def _padded(name: str, users: dict[int, Variable], each: tuple[int, ...]) -> Variable:
    """The array (users, paths, *each). Its `parts` are the users' own arrays, as (paths, *each)."""
    empty = Variable.of(name, np.zeros(0))
    parts = [users.get(user, empty) for user in range(min(max(users), MAX_PATHS) + 1)]
    counts = [part.size // math.prod(each) for part in parts]
    shape, is_complex = (len(parts), max(counts), *each), any(part.is_complex for part in parts)

    def read(index: Index) -> np.ndarray:
        array = np.zeros(shape, dtype=complex if is_complex else float)
        for row, part, count in zip(array, parts, counts, strict=True):
            row[:count] = part.whole().reshape(count, *each)
        return array[index]

    sized = tuple(replace(part, shape=(count, *each)) for part, count in zip(parts, counts, strict=True))
    return Variable(name, shape, is_complex, read, parts=sized)


def _check_counts(name: str, variable: Variable, power: Variable) -> None:
    """Padding would hide that one user's arrays differ in length."""
    for user, (part, powers) in enumerate(zip(variable.parts, power.parts, strict=False), 1):
        if part.shape[0] != powers.shape[0]:
            raise FormatError(
                f"user {user} (counted from 1) has {powers.shape[0]} paths in `power`, "
                f"but {part.shape[0]} in `{name}`"
            )


def _check_size_and_unit(name: str, variable: Variable) -> None:
    if variable.size > MAX_PATHS * (2 if name == "polarisation" else 1):
        raise FormatError(
            f"`{name}` has shape {variable.shape}, but a file may hold {MAX_PATHS:,} paths, padding "
            "included: keep fewer users, or the strongest paths of each"
        )
    is_angle = name.startswith(("azimuth", "zenith"))
    needed = unit_in(name) or ("rad" if is_angle else None)
    if unit_in(variable.units) not in (None, needed) or _WRONG_UNIT.fullmatch(variable.units):
        raise FormatError(
            f"`{name}` declares the unit {variable.units!r}: give linear powers, delays in seconds, "
            "distances in wavelengths, Doppler shifts in Hz, "
            "and angles in radians or under a name that ends in _deg"
        )


def _users_first(variable: Variable) -> np.ndarray:
    """The values as (users, paths, …), where the file's own names for the axes give another order."""
    names = [name.lower() for name in variable.axis_names]
    ranks = [2 if "pol" in name or "port" in name else int("path" in name) for name in names]
    is_named = len(set(ranks)) == len(variable.shape)
    return variable.whole().transpose(np.argsort(ranks)) if is_named else variable.whole()
