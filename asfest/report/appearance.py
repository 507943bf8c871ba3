"""The config's key `figures`: the order, names, colours and widths that a user chooses."""

from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

from asfest.report.results.outline import Outline
from asfest.report.results.references import DIGITAL

COLUMN_INCHES = 3.5
PAGE_INCHES = 7.16
LEAST_INCHES, MOST_INCHES = 2.5, 14.0


def in_inches(width: str | float) -> float:
    """A width given as "column", "page" or a number of inches."""
    named = {"column": COLUMN_INCHES, "page": PAGE_INCHES}.get(str(width).lower())
    inches = named or (float(width) if str(width).replace(".", "", 1).isdecimal() else 0.0)
    if not LEAST_INCHES <= inches <= MOST_INCHES:
        raise ValueError(
            f"a width is column, page, or {LEAST_INCHES:g} to {MOST_INCHES:g} inches, not {width!r}"
        )
    return inches


def chosen_width(outline: Outline, figure: str) -> float | None:
    """In inches, from the last entry of `widths` that matches this name. A * matches any text."""
    widths = [
        width for pattern, width in outline.appearance("widths").items() if fnmatchcase(figure, pattern)
    ]
    return in_inches(widths[-1]) if widths else None


def check_appearance(outline: Outline, figures: Collection[str]) -> None:
    """Refuse a choice that would have no effect, before the study runs."""
    drawn = [*outline.estimators.values(), *outline.references.values(), DIGITAL]
    named = [*drawn, *outline.families.values(), *outline.metrics.values()]
    for key, labels in {"order": outline.estimators.values(), "colours": drawn, "names": named}.items():
        known = dict.fromkeys(text for label in labels for text in (label.name, label.text))
        known |= dict.fromkeys(outline.headline_candidates if key == "names" else ())
        for name in outline.appearance(key):
            if name not in known:
                raise _not_in_the_study(key, name, known)
    for name, colour in outline.appearance("colours").items():
        from matplotlib.colors import is_color_like  # slow to load, and few configs choose a colour

        if not is_color_like(colour):
            raise ValueError(f'figures.colours.{name}: give a name such as teal, or "#0072B2" in quotes')
    for pattern, width in outline.appearance("widths").items():
        if not any(fnmatchcase(figure, pattern) for figure in figures):
            raise _not_in_the_study("widths", pattern, figures)
        try:
            in_inches(width)
        except ValueError as error:
            raise ValueError(f"figures.widths.{pattern}: {error}") from None


def _not_in_the_study(key: str, name: str, known: Iterable[str]) -> ValueError:
    return ValueError(f"figures.{key}: the study has no {name!r}; allowed: {', '.join(known)}")
