"""Units of length, frequency and time, as files spell them in names and attributes."""

import re
from collections.abc import Mapping

from asfest.io.names import words_of
from asfest.model import checks

WAVELENGTHS = "wavelengths"
WAVELENGTH_LIMITS = (1e-9, 1e9)  # metres
METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_PREFIXES = {"": "", "kilo": "k", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_BASES = {"metre": "m", "meter": "m", "second": "s", "sec": "s", "hertz": "hz"}
_SPELLINGS = {
    **{
        prefix + base + s: p + b
        for prefix, p in _PREFIXES.items()
        for base, b in _BASES.items()
        for s in ("", "s")
    },
    **dict.fromkeys(("wavelength", "wavelengths", "lambda", "lambdas", "wl"), WAVELENGTHS),
    **{"inch": "in", "inches": "in", "foot": "ft", "feet": "ft"},
}
_DECLARED = re.compile(r"(?:\bin |\bunits?\b\W{1,9}|[(\[])(\w{1,20})\b", re.IGNORECASE)


def _symbols(text: str) -> list[str]:
    """The words of a text, with each unit as its symbol."""
    text = re.sub(
        "[µμ]", "u", re.sub("λ", " lambda ", re.sub("(?i)[kmg]?hz", lambda m: f" {m[0].lower()} ", text))
    )
    return [_SPELLINGS.get(word, word) for word in words_of(text)]


def length_unit(text: str) -> str | None:
    """A key of METRES, or WAVELENGTHS, if it ends a text such as "x (mm)", "pos_m" or "x in metres"."""
    return next((word for word in _symbols(text)[-1:] if word in METRES or word == WAVELENGTHS), None)


def declared_length_unit(remarks: str) -> str | None:
    """The one unit that remarks give as in "in mm", "units: mm" or "[mm]". A mere "70 mm" gives none."""
    units = {length_unit(word) for word in _DECLARED.findall(remarks)} - {None}
    return units.pop() if len(units) == 1 else None


def length_of(text: str, name: str) -> tuple[float, str]:
    """A length such as 0.086 or 86mm in metres, and its unit. `name` is what errors call it."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? ?([^\W\d]*)", text.strip()[:99])
    if not match or (unit := length_unit(match[3] or "m")) not in METRES:
        raise ValueError(f"{name} must be a positive length, such as 0.086 (in metres) or 86mm, not {text!r}")
    metres = float(match[1] + (match[2] or "")) * METRES[unit]
    return checks.scalar(metres, f"{name} (in metres)", *WAVELENGTH_LIMITS), unit


def scale_of(text: str, scales: Mapping[str, float]) -> float:
    """The size of the last unit among `scales` that a text names, or 1 if it names none."""
    return next((scales[word] for word in reversed(_symbols(text)) if word in scales), 1.0)
