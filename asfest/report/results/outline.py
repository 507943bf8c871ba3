"""What a study consists of, and where the report looks. It needs no result, and loads nothing heavy."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from asfest.axes import GENIE, PAPER_FAMILY, PAPER_SNR_DB
from asfest.report.text import number

HEADLINE_ANTENNAS = 64
HEADLINE_RATIO = 4.0

_SYMBOLS = {"p0": "p₀", "grid": "G"}
_METRIC_TITLES = {
    "l1": "ℓ₁ error",
    "wasserstein": "Wasserstein distance",
    "cluster_error": "error in the number of clusters",
    "covariance_nmse": "NMSE of the uplink covariance",
    "downlink_nmse": "NMSE of the downlink covariance",
}


@dataclass(frozen=True)
class Label:
    """An estimator, a family or a metric at one setting of its options. `own` marks a user's."""

    text: str
    name: str
    title: str
    own: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    swept: Sequence[str] = ()

    @classmethod
    def parsed(cls, text: str) -> Self:
        """What the text of a label alone says, as in "name[a=1,b=2]"."""
        name, _, marks = text.removesuffix("]").partition("[")
        options = dict(re.findall(r"(\w+)=(.*?)(?=,\w+=|$)", marks))
        return cls(text, name, name, options=options, swept=list(options))

    @property
    def p0(self) -> float | None:
        """The widest pulse, if it has one."""
        width = self.options.get("p0")
        return width if isinstance(width, int | float) and width > 0 else None

    def apart_from(self, *options: str) -> str:
        """Equal for the labels that differ in these options alone."""
        return f"{self.name}: {self.setting(*options)}"

    def setting(self, *without: str) -> str:
        """The swept options for a reader: "p₀ = 4, G = 256"."""
        kept = [option for option in self.swept if option in self.options and option not in without]
        return ", ".join(f"{_SYMBOLS.get(name, name)} = {option_text(self.options[name])}" for name in kept)

    def shown(self, *without: str) -> str:
        """The title with the swept options. A user's function that has no title keeps its label."""
        if self.own and self.title == self.name and not without:
            return self.text
        return f"{self.title} ({setting})" if (setting := self.setting(*without)) else self.title


def option_text(value: Any) -> str:
    """An option's value as a config file has it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).removesuffix(".0")


@dataclass
class Outline:
    """A study's resolved config, and its labels in the order of every legend and table."""

    config: Mapping[str, Any]
    estimators: dict[str, Label]
    families: dict[str, Label]
    metrics: dict[str, Label]  # those that were asked for
    point: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        """Find the family, SNR and T/M nearest to the paper's. No result has a say in the choice."""
        self.point = {
            "family": min(self.families, key=lambda text: self.families[text].name != PAPER_FAMILY),
            "snr_db": min(self.config["snr_db"], key=lambda snr_db: abs(snr_db - PAPER_SNR_DB)),
            "ratio": nearest_by_factor(self.config["ratios"], HEADLINE_RATIO),
        }

    @classmethod
    def of(cls, config: Mapping[str, Any], labels: Mapping[str, Mapping[str, Any]]) -> Self:
        """From the `config` and `labels` that the plan gives and the result files keep."""
        keys = ("name", "title", "own", "options", "swept")
        estimators, families, metrics = (
            [Label(text, *(entry[key] for key in keys)) for text, entry in labels[kind].items()]
            for kind in ("estimator", "family", "metric")
        )
        families = [replace(label, own=False) for label in families]  # so that all read alike
        return cls(config, _genie_last(estimators), _by_text(families), _by_text(metrics))

    @classmethod
    def stored(cls, attributes: Mapping[str, Any], values: Callable[[str], list[Any]]) -> Self:
        """From a result file's attributes and coordinates. Without `labels`, names stand in for titles."""
        config = json.loads(attributes["config"])
        if "labels" in attributes:
            return cls.of(config, json.loads(attributes["labels"]))
        own = {entry.rpartition(":")[2] for entry in config["estimators"] if ":" in entry}
        estimators = []
        for label, p0 in zip(map(Label.parsed, values("estimator")), values("p0"), strict=True):
            options = {**label.options, **({} if math.isnan(p0) else {"p0": p0})}
            estimators.append(replace(label, own=label.name in own, options=options))
        return cls(config, _genie_last(estimators), _by_text(map(Label.parsed, values("family"))), {})

    @property
    def antennas(self) -> list[int]:
        return sorted(self.config["antennas"])

    @property
    def headline_antennas(self) -> int:
        """The array size of the tables that have room for only one."""
        return nearest_by_factor(self.antennas, HEADLINE_ANTENNAS)

    @property
    def headline_metric(self) -> str:
        """The metric that the study tuned for."""
        entry = self.config.get("tune_for", "l1")
        wanted = (entry if "[" in entry else entry.rpartition(":")[2]).lower()
        return next((text for text in self.metrics if text.lower() == wanted), wanted)

    @property
    def first_settings(self) -> list[str]:
        """One label of each family: its first."""
        first: dict[str, str] = {}
        for text, label in self.families.items():
            first.setdefault(label.name, text)
        return list(first.values())

    def metric_title(self, metric: str) -> str:
        """A metric's title, as it reads after "the mean"."""
        if (label := self.metrics.get(metric)) is None or metric in _METRIC_TITLES:
            return _METRIC_TITLES.get(metric, metric)
        title = label.shown()
        return title[0].lower() + title[1:] if title[1:2].islower() and not label.own else title

    def place(self, **where: Any) -> list[str]:
        """Words for those of `antennas`, `family`, `snr_db` and `ratio` that are given."""
        words: dict[str, Callable[[Any], str]] = {
            "antennas": "M = {}".format,
            "family": lambda family: f"family {self.families[family].shown()}",
            "snr_db": lambda snr_db: f"SNR {number(snr_db, 'g')} dB",
            "ratio": "T/M = {:g}".format,
        }
        return [say(where[axis]) for axis, say in words.items() if axis in where]


def nearest_by_factor(values: Iterable[Any], target: float) -> Any:
    return min(sorted(values), key=lambda value: abs(math.log(value / target)))


def _by_text(labels: Iterable[Label]) -> dict[str, Label]:
    return {label.text: label for label in labels}


def _genie_last(labels: Iterable[Label]) -> dict[str, Label]:
    return _by_text(sorted(labels, key=lambda label: label.text == GENIE))
