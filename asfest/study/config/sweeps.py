"""Options that are set (one value) or swept (a list), checked in the same way for every plug-in."""

import itertools
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, PydanticSchemaGenerationError, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from asfest.estimators.registry import checked_options
from asfest.study.config.values import as_number, unknown, without_duplicates
from asfest.study.fingerprints import is_file
from asfest.study.plugins import Options


@dataclass(frozen=True)
class Sweep:
    """Every combination of some options' values, and the names of the options that were given as lists."""

    settings: list[Options]
    swept: tuple[str, ...]


def read_options(key: str, model: type[BaseModel], given: Mapping[str, Any]) -> Options:
    """The options under a config key, with their names in any letter case and numbers as people type them."""
    fields = model.model_fields
    names = {name.lower(): name for name in fields} | {name: name for name in fields}
    options = {}
    for typed, value in given.items():
        if (name := names.get(typed, names.get(typed.lower()))) is None:
            raise ValueError(f"{key}: {unknown('option', typed, fields or ['none'])}")
        options[name] = _as_typed(fields[name], value)
    return options


def as_settings(section: Mapping[str, Any]) -> Options:
    """The keys of `array` or `ofdm`, with a tuple for each list that is one value and no sweep."""
    settings, positions = dict(section), section.get("positions")
    if (symbols := section.get("pilot_symbols")) is not None:
        several = isinstance(symbols, list | tuple | range | np.ndarray)
        settings["pilot_symbols"] = tuple(symbols if several else str(symbols).split(","))
    if (
        isinstance(positions, np.ndarray | list)
        and all(np.ndim(row) == 1 for row in positions)
        and len(positions)
    ):
        settings["positions"] = tuple(map(tuple, positions))
    return settings


def checked_values(key: str, model: type[BaseModel], given: Options, others: Options) -> dict[str, list[Any]]:
    """The values of each option, as JSON holds them. `others` stand in for the options that are not given."""
    values = {name: value if isinstance(value, list) else [value] for name, value in given.items()}
    base = others | first_values(given)
    try:
        if not all(values.values()):
            raise ValueError("needs at least one value")
        return {
            name: without_duplicates([_plain(checked_options(model, base | {name: v})[name]) for v in own])
            for name, own in values.items()
        }
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def first_values(given: Options) -> Options:
    """One setting among those of some set or swept options."""
    return {name: v[0] if isinstance(v, list) else v for name, v in given.items() if v != []}


def sweep(key: str, model: type[BaseModel], given: Options, others: Options | None = None) -> Sweep:
    """All the settings that options from `read_options` stand for."""
    for name, field in model.model_fields.items():
        if field.is_required() and name not in given | (others or {}):
            raise ValueError(f"{key}.{name}: has no default, so it must be given")
    values = checked_values(key, model, given, others or {})
    settings = [dict(zip(values, setting, strict=True)) for setting in itertools.product(*values.values())]
    return Sweep(settings, tuple(name for name, value in given.items() if isinstance(value, list)))


def labelled(name: str, options: Options, swept: tuple[str, ...], among: Collection[Options] = ()) -> str:
    """A name with the values of its swept options: gnnls[p0=4].

    A file is named from the folder that it shares with that option's files in the settings `among`.
    """
    texts = {o: _text(options[o], [other.get(o) for other in among]) for o in swept if o in options}
    return f"{name}[{','.join(map('='.join, texts.items()))}]" if texts else name


def _as_typed(field: FieldInfo, value: Any) -> Any:
    """Read 1e4 and 1/2 as numbers, and a choice in any letter case, unless the option wants the text."""
    if isinstance(value, list):
        return [_as_typed(field, item) for item in value]
    if not isinstance(value, str):
        return value
    readings: list[Any] = [value, value.lower()]
    with suppress(ValueError):
        readings.insert(isinstance(field.default, str), as_number(value))
    for reading in readings:
        with suppress(ValidationError, PydanticSchemaGenerationError):
            TypeAdapter(field.annotation or Any).validate_python(reading)
            return reading
    return value


def _plain(value: Any) -> Any:
    """A checked option as JSON holds it. A file's path is made absolute, so that its contents count."""
    if isinstance(value, Path) and not value.expanduser().exists():
        raise ValueError(f"there is no file {value}")
    if isinstance(value, Path) or (isinstance(value, str) and "." in value and Path(value).is_file()):
        return str(Path(value).expanduser().resolve())
    return to_jsonable_python(value)


def _text(value: Any, others: list[Any]) -> str:
    if is_file(value):
        top = os.path.commonpath([Path(file).parent for file in filter(is_file, [value, *others])])
        return os.path.relpath(value, top)
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
