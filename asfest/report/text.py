"""Numbers and lists as a reader sees them, and plain text made safe for LaTeX."""

import unicodedata

SMOKE_NOTE = "Smoke run: too small to draw conclusions from."

# Symbols that neither pdflatex nor the figures' text font has, as both of them write mathematics.
MATH = {
    "ℓ₁": r"$\ell_1$",
    "ℓ₂": r"$\ell_2$",
    "p₀": "$p_0$",
    "T/M": "$T/M$",
    "G/M": "$G/M$",
    "M =": "$M$ =",
    "G =": "$G$ =",
}

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # a preceding \\ would take these as its own
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "-": "{-}",
    "–": "--",
    "−": "$-$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "↑": r"$\uparrow$",
    "“": "``",
    "”": "''",
    "·": r"$\cdot$",
    "×": r"$\times$",
    "ℓ": r"$\ell$",
    "µ": r"$\mu$",
    **dict(zip("ðþÐÞ", ("dh", "th", "DH", "TH"), strict=True)),
}


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def number(value: float, form: str = ".3g") -> str:
    """A number with a true minus sign, or a dash where there is none."""
    return "–" if value != value else format(value, form).replace("-", "−")


def significant(value: float) -> str:
    """Three significant figures, with no exponent."""
    exponent = int(f"{value:.2e}".partition("e")[2] or 0)
    return number(value, f"z.{min(max(2 - exponent, 0), 6)}f")


def percent(share: float, sign: str = "") -> str:
    """A share in percent, with a decimal below 10%. `sign` "+" marks a positive one."""
    return number(share, f"{sign}z,.{int(abs(share) < 0.0995)}%")


def gain_text(gain: float, unit: str) -> str:
    """ "+34%" for the unit "share", "+0.120 dB" for "dB", and "+0.120" for "difference"."""
    if unit == "share":
        return percent(gain, "+")
    sign = "+" if gain > 0 else ""
    return sign + significant(gain) + (" dB" if unit == "dB" and gain == gain else "")


def listing(words: list[str], last: str = "and") -> str:
    """ "a", "a and b", "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def latex(text: str) -> str:
    """LaTeX that prints `text` under pdflatex with no package loaded."""
    for symbol, math in MATH.items():
        if symbol in text:
            return math.join(latex(part) for part in text.split(symbol))
    return "".join(map(_latex_character, unicodedata.normalize("NFC", text)))


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character.isspace():
        return " "
    if " " < character <= "~" or ("À" <= character <= "ÿ" and character.isalpha()):
        return character
    if "α" <= character <= "ω" and character not in "ος":
        return "$\\" + unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda") + "$"
    return f"{{[}}U+{ord(character):04X}{{]}}"
