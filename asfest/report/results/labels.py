"""An estimator, a family or a metric at one setting of its options, and the words for it."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from asfest.axes import GENIE

_UNITS = {"deg": ("degrees", "°")} | {
    unit.lower().replace("/", ""): (unit, f" {unit}") for unit in ("dB", "kHz", "MHz", "GHz", "km/h")
}
# Each option's title for an axis, and its phrase for a caption or a legend. [s] marks a plural.
_OPTION_WORDS = {
    "p0": ("p₀", "p₀ = {}"),
    "grid": ("G", "G = {}"),
    "dead_antennas": ("number of dead antennas", "{} dead antenna[s]"),
    "coupling": ("coupling of neighbours", "coupling {}"),
    "snapshot_correlation": ("correlation of snapshots", "snapshot correlation {}"),
    "carrier_ghz": ("carrier frequency (GHz)", "carrier {} GHz"),
    "rows": ("number of rows", "{} row[s]"),
    "polarisations": ("number of polarisations", "{} polarisation[s]"),
    "spacing": ("antenna spacing (wavelengths)", "spacing {}λ"),
    "vertical_spacing": ("vertical spacing (wavelengths)", "vertical spacing {}λ"),
    "rf_chains": ("number of RF chains", "{} RF chain[s]"),
    "beams": ("number of beams", "{} beam[s]"),
    "users": ("number of users", "{} user[s]"),
    "layers": ("number of layers", "{} layer[s]"),
    "beamwidths": ("tolerance (beamwidths)", "a tolerance of {} beamwidth[s]"),
    "pilot_reuse": ("users on a pilot", "{} user[s] on each pilot"),
    "comb": ("pilot spacing (subcarriers)", "comb {}"),
    "subcarriers": ("number of subcarriers", "{} subcarrier[s]"),
    "subcarrier_khz": ("subcarrier spacing (kHz)", "subcarrier spacing {} kHz"),
    "symbols": ("number of symbols", "{} symbol[s]"),
    "pilot_symbols": ("pilot symbols", "pilots in the symbols {}"),
    "distance": ("distance (wavelengths)", "distance {}λ"),
    "nearest": ("least distance (wavelengths)", "least distance {}λ"),
    "positions": ("array", "the positions of {}"),
}
_SETTINGS = {
    ("noise_known", "true"): "known noise power",
    ("noise_known", "false"): "unknown noise power",
    ("combiner", "phases"): "phase shifters",
    ("combiner", "switches"): "switches",
    ("link", "uplink"): "the uplink's covariance",
    ("link", "downlink"): "the downlink's covariance",
    ("grid", "auto"): "automatic grid",
}


@dataclass(frozen=True)
class Label:
    """What the result files say of a label.

    own: it is a user's.
    limit: an estimator that only marks what can be reached. It is drawn as a line, and never ranked.
    recorded: a family of recordings, which has no truth and no SNR.
    alias: the name that the config gives this one setting.
    cells: G of an estimator's own grid, by M.
    limited: the M at which those cells are too coarse for a covariance.
    """

    text: str
    name: str
    title: str
    own: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    swept: Sequence[str] = ()
    limit: bool = False
    recorded: bool = False
    higher_is_better: bool = False
    alias: str = ""
    cells: Mapping[str, int] = field(default_factory=dict)
    limited: Sequence[int] = ()

    @classmethod
    def described(cls, text: str, entry: Mapping[str, Any]) -> Self:
        """From its entry in the attribute `labels`."""
        known = {part.name: entry[part.name] for part in fields(cls) if part.name in entry}
        return cls(**{"limit": text == GENIE, **known, "text": text})

    @classmethod
    def parsed(cls, text: str) -> Self:
        """What the text of a label alone says, as in "name[a=1,b=2]"."""
        name, _, marks = text.removesuffix("]").partition("[")
        options = dict(re.findall(r"(\w+)=(.*?)(?=,\w+=|$)", marks))
        return cls.described(text, {"name": name, "title": name, "options": options, "swept": [*options]})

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
        return ", ".join(option_phrase(option, self.options[option]) for option in kept)

    def in_a_sentence(self) -> str:
        """ "UMa with phase error 5°", since a caption's conditions stand in brackets already."""
        return self.alias or " with ".join(filter(None, [self.title, self.setting()]))

    def shown(self, *without: str) -> str:
        """The title with the swept options."""
        if self.alias and not without:
            return self.alias
        return f"{self.title} ({setting})" if (setting := self.setting(*without)) else self.title


def option_text(value: Any) -> str:
    """An option's value as a config file has it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False).removesuffix(".0")


def option_title(option: str) -> str:
    """An option in words, for an axis: "phase error (degrees)". The end of its name gives the unit."""
    if option in _OPTION_WORDS:
        return _OPTION_WORDS[option][0]
    *words, last = option.split("_")
    return " ".join([*words, f"({_UNITS[last][0]})" if words and last in _UNITS else last])


def option_phrase(option: str, value: Any) -> str:
    """An option and its value in words: "phase error 5°" or "8 RF chains"."""
    text, (*words, last) = option_text(value), option.split("_")
    if (option, text) in _SETTINGS:
        return _SETTINGS[option, text]
    if value is None:
        return f"no {' '.join(words) if words and last in _UNITS else option_title(option)}"
    if option in _OPTION_WORDS:
        return _OPTION_WORDS[option][1].replace("[s]", "s" * (value != 1)).format(text)
    if words and last in _UNITS:
        return f"{' '.join(words)} {text}{_UNITS[last][1]}"
    return f"{option_title(option)} = {text}"
