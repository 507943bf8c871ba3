"""Turn an entry and its options into a plug-in, with one label for each swept setting."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import pydantic

from asfest.axes import AXES
from asfest.estimators.registry import Configurable, Method, checked_options
from asfest.metrics.optional import COMPANIONS, HIGHER_IS_BETTER, LIMITS
from asfest.model.checks import MAX_CELLS
from asfest.model.impairments import Channel
from asfest.model.ofdm import Ofdm
from asfest.study.config.entries import open_entry
from asfest.study.config.sweeps import (
    Sweep,
    as_settings,
    checked_values,
    first_values,
    labelled,
    read_options,
    sweep,
)
from asfest.study.config.values import unknown
from asfest.study.plugins import Source, load
from asfest.study.running.estimator import Estimator
from asfest.study.running.family import Family, Split
from asfest.study.running.layout import ArrayLayout
from asfest.study.running.metric import Metric
from asfest.study.running.scoring import VARIABLES

_OwnGrid = Annotated[int, pydantic.Field(ge=2, le=MAX_CELLS)] | Literal["auto"]
_TAKEN = (*AXES, "trial", "method", "p0", "user", *VARIABLES)  # by errors.nc


def estimator_options(method: Configurable) -> type[pydantic.BaseModel]:
    """The options that a config may give an estimator: its own, and a grid."""
    if "grid" in method.options.model_fields:
        return method.options
    return pydantic.create_model(method.name, __base__=method.options, grid=(_OwnGrid, None))


def estimator(source: Source, version: str, options: Mapping[str, Any], tune: Mapping[str, Any]) -> Estimator:
    """An estimator with its sections of `options` and `tune`."""
    method, name = load(source, version), source.name
    assert isinstance(method, Method)
    model = method.options
    for option in getattr(method.function, "candidates", {}).keys() - model.model_fields.keys():
        raise ValueError(f"estimators: @tunable of {name}: {unknown('option', option, model.model_fields)}")
    model = estimator_options(method)
    given, tuned = read_options(f"options.{name}", model, options), read_options(f"tune.{name}", model, tune)
    for option in given.keys() & tuned.keys():
        raise ValueError(f"tune.{name}.{option}: is also in `options`; it is either set or tuned")
    # Options with no default need some value before the others can be checked.
    first = first_values(given | tuned)
    if any(field.is_required() and option not in first for option, field in model.model_fields.items()):
        first = method.candidates(64, 128, first)[0] | first
    fixed = sweep(f"options.{name}", model, given, first)
    variants = {labelled(name, setting, fixed.swept, fixed.settings): setting for setting in fixed.settings}
    return Estimator(
        source, version, fixed.swept, variants, checked_values(f"tune.{name}", model, tuned, first)
    )


def families(
    source: Source,
    version: str,
    options: Mapping[str, Any],
    channel: Mapping[str, Any],
    split: Split,
    array: Mapping[str, Any] = {},
    ofdm: Mapping[str, Any] | None = None,
) -> list[Family]:
    """A family's labels: one for each setting of its options, of the channel, the array and the pilots."""
    key, model = f"options.{source.name}", load(source, version).options
    own = sweep(key, model, read_options(key, model, options))
    sections = {
        "channel": section("channel", Channel, channel),
        "array": section("array", ArrayLayout, array),
    }
    sections["ofdm"] = Sweep([{}], ()) if ofdm is None else section("ofdm", Ofdm, ofdm)
    for name, other in sections.items():
        for option in set(own.settings[0]) & set(other.settings[0]):
            remedy = "rename the option" if source.is_own else "set it only there"
            raise ValueError(f"{key}.{option}: is also a key of `{name}`: {remedy}")
    if Family(source, version, (), source.name, own.settings[0], {}, {}, split).is_recorded:
        sections["channel"] = Sweep([{}], ())  # recordings have been through a channel of their own
    sweeps = own, *sections.values()
    swept, among = sum((each.swept for each in sweeps), ()), own.settings + sections["array"].settings
    labelled_families = []
    for mine, seen, laid_out, pilots in itertools.product(*(each.settings for each in sweeps)):
        label = labelled(source.name, mine | seen | laid_out | pilots, swept, among)
        if ofdm is not None and not source.is_own:
            mine = Ofdm(**pilots).family_options(source.name) | mine
        settings = mine, seen, laid_out, split, None if ofdm is None else pilots
        labelled_families.append(Family(source, version, swept, label, *settings))
    return labelled_families


def metrics(source: Source, version: str, options: Mapping[str, Any]) -> list[Metric]:
    """The labels of a metric and of its companions, each of which becomes a variable of errors.nc."""
    if source.is_own and source.name in _TAKEN:
        raise ValueError(
            f"metrics: the result files already use the name {source.name!r}: rename the function"
        )
    key, model = f"options.{source.name}", load(source, version).options
    given = read_options(key, model, options)
    own, name = sweep(key, model, given), None if source.is_own else source.name
    texts = [
        labelled(source.name, setting, own.swept, own.settings).replace("/", "_") for setting in own.settings
    ]
    every = [
        Metric(source, version, own.swept, text, setting, name in HIGHER_IS_BETTER)
        for text, setting in zip(texts, own.settings, strict=True)
    ]
    for companion in COMPANIONS.get(name or "", ()):
        other = open_entry("metric", companion)
        taken = load(*other).options.model_fields
        every += metrics(*other, {option: value for option, value in given.items() if option in taken})
    return every


def limits(metric: Metric) -> list[Metric]:
    """The limits in a metric's figure. Each has the metric's own label and its options."""
    sources = {name: Source("metric", f"{metric.name}:{name}") for name in LIMITS.get(metric.name, ())}
    return [replace(metric, source=own, version=own.version(), limit=name) for name, own in sources.items()]


def section(key: str, model: type[pydantic.BaseModel], given: Mapping[str, Any]) -> Sweep:
    """The settings of `channel`, `array` or `ofdm`, each of which is checked as a whole."""
    settings = sweep(key, model, read_options(key, model, as_settings(given)))
    for setting in settings.settings:
        try:
            checked_options(model, setting)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return settings
