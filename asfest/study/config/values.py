"""Read config values as people type them, and say plainly what is wrong with the rest."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationError


class ConfigError(ValueError):
    """A config that cannot be run."""


def merged(layers: Iterable[Mapping[Any, Any]], depth: int = 0) -> dict[str, Any]:
    """Lay mappings over one another. Keys are put in lower case, but for the names of options."""
    result: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            name = str(key).strip().lower() if depth < 2 else str(key)
            if isinstance(value, Mapping) and depth < 2:
                below = result.get(name)
                value = merged([below, value] if isinstance(below, Mapping) else [value], depth + 1)
            result[name] = value
    return result


def unknown(kind: str, name: str, allowed: Iterable[str]) -> ValueError:
    """The error for a name that is not among `allowed`."""
    allowed = list(allowed)
    guess = "".join(f" (did you mean {close}?)" for close in difflib.get_close_matches(name, allowed, 1))
    return ValueError(f"unknown {kind} {name!r}{guess}; allowed: {', '.join(allowed)}")


def as_number(value: Any) -> Any:
    """Read 1e4, which YAML leaves as text, 1/2, and the minus sign of a pasted paper."""
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    if not isinstance(value, str):
        return value
    text = value.strip().replace("−", "-").replace("–", "-")
    try:
        if "/" in text:
            above, below = text.split("/")
            return float(above) / float(below)
        return int(text) if text.isdigit() else float(text)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"must be a number such as 20, 0.5 or 1e4, not {value!r}") from None


def as_list(value: Any) -> list[Any]:
    """One value, or several with commas between them, stand for a list."""
    if isinstance(value, str):
        if re.fullmatch(r"[-+]?\d+,\d+", value.strip()):  # a decimal comma, a thousands mark or two values
            raise ValueError(f"{value!r} is ambiguous: write a list as [{value}], and a decimal with a point")
        return [part.strip() for part in value.split(",")]
    values = list(value) if isinstance(value, list | tuple) else [value]
    if value is None or not values:
        raise ValueError("needs at least one value")
    return values


def without_duplicates(values: list[Any]) -> list[Any]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise ValueError(f"{value!r} is listed twice")
    return values


Whole = Annotated[int, BeforeValidator(as_number)]
Real = Annotated[float, BeforeValidator(as_number)]


@contextmanager
def explained(*keys: str) -> Iterator[None]:
    """Turn what is wrong with the values under these keys into a ConfigError, with one line a fault."""
    try:
        yield
    except ValidationError as error:
        raise ConfigError("\n".join(_explain(problem, keys) for problem in error.errors())) from None
    except (ValueError, OSError, RuntimeError) as error:  # a path may be too long, or start with ~nobody
        raise ConfigError(str(error)) from None


def _explain(problem: Mapping[str, Any], keys: tuple[str, ...]) -> str:
    key = ".".join(part for part in (*keys, *problem["loc"]) if isinstance(part, str))
    if problem["type"] == "value_error":
        text = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        text = "is missing"
    else:
        text = f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r}"
    return f"{key}: {text}" if key else text
