"""Find an estimator by name, check its options, and call it.

The file `estimators/NAME.py` with a function `NAME` is all that registers a built-in estimator.
"""

import inspect
import itertools
import pkgutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pydantic

from asfest.answers import checked_estimate
from asfest.contract import Description, Estimate, Observations
from asfest.model.geometry import AnyArray
from asfest.pilots import PilotObservations, checked_channel


@dataclass(frozen=True)
class Configurable:
    """A function ``(*inputs, option=default, ...)`` under its name: an estimator, a family or a metric."""

    name: str
    function: Callable[..., Any]
    inputs: int = 1

    @property
    def description(self) -> Description:
        """What the function declares with `describe`, or else the defaults."""
        declared = getattr(self.function, "description", Description())
        return replace(declared, title=declared.title or self.name)

    @property
    def summary(self) -> str:
        """The first line of the function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @cached_property
    def options(self) -> type[pydantic.BaseModel]:
        """The model of the function's options, read from its signature."""
        parameters = list(inspect.signature(self.function, eval_str=True).parameters.values())[self.inputs :]
        fields: dict[str, Any] = {
            p.name: (
                Any if p.annotation is p.empty else p.annotation,
                ... if p.default is p.empty else p.default,
            )
            for p in parameters
            if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        }
        if self.description.train:  # the option names the file, and the function gets its arrays
            fields["weights"] = (
                Path | None,
                pydantic.Field(None, description="a file that a study has trained"),
            )
        config = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
        return pydantic.create_model(self.name, __config__=config, **fields)

    def check_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the given options converted to their types, or raise a ValueError that names the bad one."""
        return checked_options(self.options, options)


def checked_options(model: type[pydantic.BaseModel], options: Mapping[str, Any]) -> dict[str, Any]:
    """`Configurable.check_options` for any model of options."""
    for name in options.keys() - model.model_fields.keys():
        allowed = ", ".join(model.model_fields) or "none"
        raise ValueError(f"{model.__name__} has no option {name!r}; its options are: {allowed}")
    try:
        checked = model(**options)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:  # of several options together
            raise ValueError(first["msg"].removeprefix("Value error, ")) from None
        name = str(first["loc"][0])
        given = f", not {options[name]!r}" if name in options else ""
        raise ValueError(f"{model.__name__} option {name!r}: {first['msg'].lower()}{given}") from None
    return {name: getattr(checked, name) for name in options}


class Method(Configurable):
    """An estimator: a function ``(observations, *, option=default, ...) -> Estimate``.

    The function may also return the cell powers alone, or the pair (powers, converged).
    """

    def candidates(self, antennas: int, n_snapshots: int, fixed: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Every setting to try of the tunable options that `fixed` leaves open: ``[{}]`` if none."""
        values = {
            name: choices(antennas, n_snapshots, fixed) if callable(choices) else choices
            for name, choices in getattr(self.function, "candidates", {}).items()
            if name not in fixed
        }
        return [dict(zip(values, setting, strict=True)) for setting in itertools.product(*values.values())]

    @property
    def needs_pilots(self) -> bool:
        """Whether it works on OFDM pilots alone."""
        return "pilots" in self.description.needs

    @property
    def estimates_channel(self) -> bool:
        """Whether it answers pilots with the channel. Any other estimator sees them pooled as snapshots."""
        return self.needs_pilots or getattr(self.function, "__module__", "") == "asfest.estimators.auto"

    def check_data(self, pilots: bool) -> None:
        """Raise a ValueError if the estimator needs OFDM pilots, and the data are none."""
        if self.needs_pilots and not pilots:
            raise ValueError(
                f"{self.name} estimates a channel from OFDM pilots: use asfest.estimate_channel, "
                "`asfest channel`, or a study with the key ofdm"
            )

    def check_array(self, array: AnyArray, hybrid: bool) -> None:
        """Raise a ValueError if the estimator does not suit this array."""
        needs = set(self.description.needs)
        if hybrid and needs - {"uniform"}:  # whole snapshots and a line's lags both need every antenna
            raise ValueError(
                f"{self.name} needs every antenna, and a hybrid array shows only its RF chains: use auto"
            )
        if "line" in needs and not array.is_line:
            raise ValueError(
                f"{self.name} suits only a line of antennas, evenly spaced and with one polarisation, "
                f"not {array.summary}: use auto"
            )
        if "uniform" in needs and not array.is_uniform:
            raise ValueError(f"{self.name} suits only a uniform line or panel, not {array.summary}: use auto")

    def __call__(self, observations: Observations, /, **options: Any) -> Estimate:
        """Run the estimator, and check its answer."""
        self.check_data(isinstance(observations, PilotObservations))
        self.check_array(observations.array, observations.hybrid is not None)
        options = self.check_options(options)
        if self.description.train:
            options["weights"] = self._trained_arrays(options.get("weights"))
        result = self.function(observations, **options)
        if isinstance(observations, PilotObservations) and self.estimates_channel:
            return checked_channel(result, observations, self.name)
        return checked_estimate(result, observations, self.name)

    def _trained_arrays(self, path: Path | None) -> dict[str, np.ndarray]:
        from asfest.learning.weights import load_weights

        if path is None:
            raise ValueError(f"{self.name} needs the option weights=PATH, a file that a study has trained")
        return load_weights(path, self.name)[0]


@cache
def method_names() -> tuple[str, ...]:
    """The built-in estimators, without importing any."""
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return tuple(sorted(module.name for module in modules if module.name != Path(__file__).stem))


def snapshot_methods() -> tuple[str, ...]:
    """The built-in estimators that take snapshots or a covariance. This imports all of them."""
    return tuple(name for name in method_names() if not find_method(name).needs_pilots)


def channel_methods() -> tuple[str, ...]:
    """The built-in estimators that give the channel from pilots. This imports all of them."""
    return tuple(name for name in method_names() if find_method(name).estimates_channel)


def method_of(method: str | Callable[..., Any]) -> Method:
    """An estimator from its function, a built-in one's name, or `FILE.py:FUNCTION`."""
    if callable(method):
        return Method(getattr(method, "__name__", type(method).__name__), method)
    if not isinstance(method, str):
        raise ValueError(f"method must be a name such as 'gnnls', or an estimator's function, not {method!r}")
    source, colon, name = method.strip().rpartition(":")
    if not colon:
        return find_method(method)
    try:
        function = getattr(
            _import_file(Path(source)) if source.endswith(".py") else import_module(source), name
        )
    except Exception as error:
        raise ValueError(f"cannot load the method {method}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise ValueError(f"cannot load the method {method}: {name} is no function")
    return Method(name, function)


@cache
def find_method(name: str) -> Method:
    """The built-in estimator of that name, in any letter case."""
    key = name.strip().lower()
    if key not in method_names():
        raise ValueError(
            f"unknown method {name!r}; the methods are: {', '.join(method_names())}, or FILE.py:FUNCTION"
        )
    return Method(key, getattr(import_module(f"asfest.estimators.{key}"), key))


def _import_file(file: Path) -> ModuleType:
    """Run a user's file, which may import those beside it, under a name that no other module has."""
    file = file.resolve()
    module = sys.modules[f"asfest_method_{file.stem}"] = ModuleType(f"asfest_method_{file.stem}")
    module.__file__ = str(file)
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))
    exec(compile(file.read_bytes(), file, "exec"), module.__dict__)
    return module
