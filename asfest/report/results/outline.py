"""What a study consists of, and where the report looks. It needs no result, and loads nothing heavy."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from asfest.axes import PAPER_FAMILY, PAPER_SNR_DB
from asfest.report.results.labels import Label, option_phrase, option_text
from asfest.report.text import number

HEADLINE_ANTENNAS = 64
HEADLINE_RATIO = 4.0
POINT_AXES = ("antennas", "family", "snr_db", "ratio")

_METRIC_TITLES = {
    "l1": "ℓ₁ error",
    "wasserstein": "Wasserstein distance",
    "cluster_error": "error in the number of clusters",
    "covariance_nmse": "rescaled NMSE of the uplink covariance",
    "downlink_nmse": "rescaled NMSE of the downlink covariance",
    "absolute_nmse": "NMSE of the uplink covariance",
    "absolute_downlink_nmse": "NMSE of the downlink covariance",
    "channel_nmse": "channel NMSE (dB)",
}
_FAMILY_TITLES = {
    "rect": "flat clusters",
    "near_field": "near field",
    **{shape.lower(): f"{shape} clusters" for shape in ("Gaussian", "Laplacian", "mixed")},
    **{model.lower(): model for model in ("CDL", "UMa", "UMi")},
}


@dataclass
class Outline:
    """A study's resolved config, and its labels in the order of every legend and table: the user's first.

    metrics: those that were asked for.
    references: the rows of references.nc, if the study describes them.
    point: the family, SNR and T/M that the config chooses, or else those nearest to the paper's.
    headline_antennas: the same for the array size of the tables that have room for only one.
    """

    config: Mapping[str, Any]
    estimators: dict[str, Label]
    families: dict[str, Label]
    metrics: dict[str, Label]
    references: dict[str, Label] = field(default_factory=dict)
    point: dict[str, Any] = field(init=False)
    headline_antennas: int = field(init=False)

    def __post_init__(self) -> None:
        places = {name: place for place, name in enumerate(self.appearance("order"))}
        ordered = sorted(
            self.estimators.values(), key=lambda e: (e.limit, chosen_for(e, places, len(places)), not e.own)
        )
        self.estimators = {label.text: label for label in ordered}
        family = min(self.families.values(), key=lambda label: (label.recorded, label.name != PAPER_FAMILY))
        self.point = {
            "antennas": nearest_by_factor(self.antennas, HEADLINE_ANTENNAS),
            "family": family.text,
            "snr_db": min(self.config["snr_db"], key=lambda snr_db: abs(snr_db - PAPER_SNR_DB)),
            "ratio": nearest_by_factor(self.config["ratios"], HEADLINE_RATIO),
        }
        for axis, value in self.appearance("point").items():
            if value is not None:
                self.point[axis] = self._in_the_study(axis, value)
        self.headline_antennas = self.point.pop("antennas")

    def _in_the_study(self, axis: str, wanted: Any) -> Any:
        """The value that `figures.point` means. A family's name stands for its first setting."""
        for value in self.values(axis):
            if wanted == value or (axis == "family" and wanted == self.families[value].name):
                return value
        allowed = ", ".join(map(option_text, self.values(axis)))
        raise ValueError(f"figures.point.{axis}: the study has no {wanted!r}; allowed: {allowed}")

    @classmethod
    def of(cls, config: Mapping[str, Any], labels: Mapping[str, Mapping[str, Any]]) -> Self:
        """From the `config` and `labels` that the plan gives and the result files keep."""
        names = config.get("figures", {}).get("names", {})

        def titled(kind: str) -> dict[str, Label]:
            described = [Label.described(*item) for item in labels.get(kind, {}).items()]
            defaults = _FAMILY_TITLES if kind == "family" else {}
            return {label.text: _renamed(label, defaults, names) for label in described}

        return cls(config, *map(titled, ("estimator", "family", "metric", "reference")))

    @classmethod
    def stored(cls, attributes: Mapping[str, Any], values: Callable[[str], list[Any]]) -> Self:
        """From a result file's attributes and coordinates. Without `labels`, names stand in for titles."""
        config = json.loads(attributes["config"])
        if "labels" in attributes:
            return cls.of(config, json.loads(attributes["labels"]))
        own = {entry.rpartition(":")[2] for entry in config["estimators"] if ":" in entry}
        estimators = {}
        for label, p0 in zip(map(Label.parsed, values("estimator")), values("p0"), strict=True):
            options = {**label.options, **({} if math.isnan(p0) else {"p0": p0})}
            estimators[label.text] = replace(label, own=label.name in own, options=options)
        return cls(config, estimators, {text: Label.parsed(text) for text in values("family")}, {})

    def appearance(self, key: str) -> Any:
        """One of the config's `figures`: `order`, `names`, `colours`, `widths` or `point`."""
        return self.config.get("figures", {}).get(key, {})

    @property
    def antennas(self) -> list[int]:
        return sorted(self.config["antennas"])

    def values(self, axis: str) -> list[Any]:
        """The values of one of `POINT_AXES`, as figures and tables order them."""
        return [*self.families] if axis == "family" else sorted(self.config[axis.replace("ratio", "ratios")])

    @property
    def varied(self) -> list[str]:
        """The axes that have several values."""
        return [axis for axis in POINT_AXES if len(self.values(axis)) > 1]

    @property
    def has_truth(self) -> bool:
        """Whether some family is simulated."""
        return not all(label.recorded for label in self.families.values())

    @property
    def is_ofdm(self) -> bool:
        return bool(self.config.get("ofdm"))

    @property
    def is_uniform(self) -> bool:
        """Whether the array is a line or a panel, and its users are in the far field."""
        return not any(self.config.get("array", {}).get(key) for key in ("positions", "nearest", "steering"))

    @property
    def tuned_metric(self) -> str:
        """The label of the metric that the study tuned for."""
        entry = self.config.get("tune_for", "l1")
        wanted = (entry if "[" in entry else entry.rpartition(":")[2]).lower()
        return next((text for text in self.metrics if text.lower() == wanted), wanted)

    @property
    def headline_candidates(self) -> list[str]:
        """The metrics that can lead a report. An answer that lacks one is judged by the next."""
        return [self.tuned_metric, *self.metrics, "covariance_nmse", "downlink_nmse"]

    @property
    def ranked(self) -> list[str]:
        """The estimators that compete: all but the limits."""
        return [text for text, label in self.estimators.items() if not label.limit]

    @property
    def first_settings(self) -> list[str]:
        """One label of each family: that of `point`, or else its first."""
        first: dict[str, str] = {}
        for text, label in self.families.items():
            if label.name not in first or text == self.point["family"]:
                first[label.name] = text
        return list(first.values())

    def sweep(self, option: str) -> dict[str, Label]:
        """The families along one swept option, with the others as in `first_settings`."""
        held = {self.families[text].apart_from(option) for text in self.first_settings}
        return {
            text: label
            for text, label in self.families.items()
            if option in label.swept and label.apart_from(option) in held
        }

    def sign(self, metric: str) -> int:
        """1 for an error, and −1 for a metric of which more is better."""
        higher = self.metrics[metric].higher_is_better if metric in self.metrics else metric == "support_iou"
        return -1 if higher else 1

    def metric_title(self, metric: str) -> str:
        """A metric's title, as it reads after "the mean"."""
        names, label = self.appearance("names"), self.metrics.get(metric)
        if label is None or metric in _METRIC_TITLES:
            return names.get(metric, _METRIC_TITLES.get(metric, metric))
        title, as_given = label.shown(), label.own or chosen_for(label, names)
        return title[0].lower() + title[1:] if title[1:2].islower() and not as_given else title

    def place(self, **where: Any) -> list[str]:
        """Words for those of `antennas`, `family`, `snr_db` and `ratio` that are given."""
        words: dict[str, Callable[[Any], str]] = {
            "antennas": "M = {}".format,
            "family": lambda family: self.families[family].in_a_sentence(),
            "snr_db": lambda snr_db: f"SNR {number(snr_db, 'g')} dB",
            "ratio": "T/M = {:g}".format,
        }
        recorded = self.families[where.get("family", self.point["family"])].recorded
        meaningless = {"snr_db": recorded, "ratio": self.is_ofdm}  # there the pilots set T
        return [words[axis](where[axis]) for axis in words if axis in where and not meaningless.get(axis)]

    @property
    def shown_families(self) -> list[str]:
        """The report's own family, and then the recorded ones."""
        recorded = [text for text, label in self.families.items() if label.recorded]
        return list(dict.fromkeys([self.point["family"], *recorded]))

    def fixed_settings(self) -> list[str]:
        """Words for the keys of `array`, `channel` and `ofdm` that the config sets and does not sweep."""
        label = self.families[self.point["family"]]
        keys = [key for section in ("array", "channel", "ofdm") for key in self.config.get(section) or ()]
        fixed = [key for key in label.options if key in keys and key not in label.swept]
        return [option_phrase(key, label.options[key]) for key in fixed]


def chosen_for(label: Label, choices: Mapping[str, Any], default: Any = None) -> Any:
    """What the config chooses for this one label, or else for all settings of its name."""
    return choices.get(label.text, choices.get(label.name, default))


def nearest_by_factor(values: Iterable[Any], target: float) -> Any:
    return min(sorted(values), key=lambda value: abs(math.log(value / target)))


def _renamed(label: Label, defaults: Mapping[str, str], names: Mapping[str, str]) -> Label:
    title = label.title if label.own else defaults.get(label.name, label.title)
    return replace(label, title=names.get(label.name, title), alias=names.get(label.text, ""))
