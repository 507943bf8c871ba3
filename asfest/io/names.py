"""What the names of arrays, axes and columns say about them."""

import itertools
import re
from collections.abc import Sequence

_ANTENNA_NAME = re.compile(r"(.*[_ ])?(ant|antenna|element|sensor|rx)s?([_ ]?(index|idx|id))?|m", re.I)
_SNAPSHOT_NAME = re.compile(
    r"(.*[_ ])?(time(stamp)?|snapshot|sample|packet|frame|symbol|sub_?carrier|tone|freq(uency|uencie)?)s?"
    r"([_ ]?(index|idx|id))?",
    re.I,
)
_FREQUENCY_NAME = re.compile(r"(.*[_ ])?(freq(uenc(y|ies))?s?)\w*( ?[(\[].*)?|f(s?_?[kmg]?hz)?", re.I)
_SUBCARRIER_NAME = re.compile(r"(.*[_ ])?(sub_?carrier|sc|tone|bin)s?([_ ]?(index|idx|id))?|fft_size", re.I)
_TIME_NAME = re.compile(r"(symbol_)?time(stamp)?s?([_ ][(\[]?[mµμun]?s[)\]]?)?|t", re.I)
_PART_NAMES = (
    *(("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q")),
    *((f"in{joint}phase", "quadrature") for joint in ("", "-", "_", " ")),
)
UNITS = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), "rad"),
    **dict.fromkeys(("db", "dbm", "dbw", "dbv", "dbfs"), "db"),
}
_MAGNITUDES = {"mag", "magn", "magnitude", "abs", "amp", "ampl", "amplitude", "modulus", "lin", "linear"}
_ANGLES = {"ph", "pha", "phs", "phase", "ang", "angle", "arg"}


def names_antennas(name: str) -> bool:
    """Whether a name is such as antenna, rx or element_index."""
    return bool(_ANTENNA_NAME.fullmatch(name))


def names_snapshots(name: str) -> bool:
    """Whether a name is such as time, packet or subcarrier_index."""
    return bool(_SNAPSHOT_NAME.fullmatch(name))


def names_frequencies(name: str) -> bool:
    """Whether a name is such as frequency, freq_MHz or f."""
    return bool(_FREQUENCY_NAME.fullmatch(name))


def names_subcarriers(name: str) -> bool:
    """Whether a name is such as subcarrier, tone or frequency."""
    return bool(_SUBCARRIER_NAME.fullmatch(name)) or names_frequencies(name)


def names_times(name: str) -> bool:
    """Whether a name is such as time, times_ms or t."""
    return bool(_TIME_NAME.fullmatch(name))


def names_angles(name: str) -> bool:
    """Whether a name is such as phase, phase_offsets or ang3_deg."""
    return unit_in(name) in ("deg", "rad") or any(
        {word, word.removesuffix("s")} & _ANGLES for word in words_of(name)
    )


def leaf_of(name: str) -> str:
    """A variable's name without its structs and groups."""
    return re.split(r"[./]", name)[-1]


def by_number(name: str) -> list[str | int]:
    """A key that sorts frame_10 after frame_9."""
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split(r"(\d{1,99})", name))]


def complex_pairs(names: Sequence[str]) -> list[tuple[str, str, str]]:
    """(stem, real name, imaginary name) of names that differ only as H_re and H_im, or I3 and Q3, do."""
    by_lower_case = {name.lower(): name for name in names}
    pairs = []
    used: set[str] = set()
    for name, (real, imaginary) in itertools.product(names, _PART_NAMES):
        for match in re.finditer(real, name.lower()):
            before, after = name[: match.start()], name[match.end() :]
            partner = by_lower_case.get((before + imaginary + after).lower())
            inside_a_word = before[-1:].isalpha() and after[:1].isalpha()
            if partner is not None and not inside_a_word and not {name, partner} & used:
                used |= {name, partner}
                pairs.append(((before + after).strip("_./ "), name, partner))
    return pairs


def words_of(name: str) -> list[str]:
    """The words and numbers of a name such as S11_Mag (dB) or phaseDeg3, in lower case."""
    return re.findall(r"[a-z]+|\d+|°", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("dB", " db")).lower())


def unit_in(name: str) -> str | None:
    """The unit that a name gives: "deg", "rad" or "db"."""
    return next((UNITS[word] for word in words_of(name) if word in UNITS), None)


def polar_pairs(names: Sequence[str]) -> list[tuple[str, int, int]]:
    """(stem, place of the magnitude, place of the angle) of names such as mag0_dB and phase0_deg."""
    places: dict[str, tuple[list[int], list[int]]] = {}
    for at, name in enumerate(names):
        words, unit = words_of(name), unit_in(name)
        is_angle = unit in ("deg", "rad") or not _ANGLES.isdisjoint(words)
        if is_angle or unit == "db" or not _MAGNITUDES.isdisjoint(words):
            stem = "".join(word for word in words if word not in {*UNITS, *_MAGNITUDES, *_ANGLES})
            places.setdefault(stem, ([], []))[is_angle].append(at)
    return [(stem, *pair) for stem, both in places.items() for pair in zip(*both, strict=False)]
