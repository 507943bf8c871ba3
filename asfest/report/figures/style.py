"""One colour, marker and line for each estimator, and the look of an IEEE figure."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.colors import to_hex, to_rgb

from asfest.report.results.labels import Label
from asfest.report.results.outline import chosen_for

RC: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both ship with matplotlib; the first matches Times
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 3,
    "axes.linewidth": 0.5,
    "axes.axisbelow": True,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    **{f"{axis}tick.{kind}.width": 0.5 for axis in "xy" for kind in ("major", "minor")},
    **{f"{axis}tick.major.{length}": 2.5 for axis in "xy" for length in ("size", "pad")},
    "grid.color": "0.9",
    "grid.linewidth": 0.4,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "figure.labelsize": 8,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "pdf.fonttype": 42,  # IEEE refuses Type 3
    "savefig.dpi": 300,
}


@dataclass(frozen=True)
class Style:
    """How one estimator is named and drawn, in matplotlib's terms. A reference has no marker."""

    name: str
    colour: str
    marker: str
    line: str
    hollow: bool = False
    weight: float = 1.0

    def keywords(self, **changes: Any) -> dict[str, Any]:
        """The arguments of `Axes.plot`."""
        face = "white" if self.hollow else self.colour
        size = 5.5 if self.marker in tuple("*1234+") else 4  # these look smaller than the others
        weight = dict(ms=size * self.weight**0.5, lw=0.9 * self.weight, zorder=1 + self.weight)
        if not self.marker:  # or a good estimator's thick line would hide its limit
            weight["zorder"] = 3
        return dict(color=self.colour, marker=self.marker, ls=self.line, mfc=face, **weight) | changes


BOLD = 1.8  # the weight of the user's estimators, or else of auto

# The palette, by label or by name. An estimator that it lacks gets a spare style.
# Colours from Okabe and Ito's and from Tol's palettes. Markers and lines tell the curves apart in grey.
_PALETTE: dict[str, tuple[Any, ...]] = {
    "auto": ("#C8102E", "8", "-", False, BOLD),
    "nnls": ("#E69F00", "o", "-"),
    "gnnls": ("#0072B2", ">", "-"),
    "gnnls[p0=1]": ("#8FC1E3", "v", "-"),
    "gnnls[p0=2]": ("#56B4E9", "^", "-"),
    "gnnls[p0=4]": ("#3690C0", "<", "-"),
    "gnnls[p0=8]": ("#0072B2", ">", "-"),
    "gnnls[p0=16]": ("#08519C", "d", "-"),
    "gnnls[p0=32]": ("#08306B", "D", "-"),
    "dnn": ("#D55E00", "s", "-"),
    "spice": ("#009E73", "P", "--"),
    "burg": ("#CC79A7", "X", "-"),
    "l2": ("#999933", "p", ":"),
    "spice_published": ("#00664A", "P", "-", True),
    "burg_published": ("#A8477D", "X", "--", True),
    "l2_published": ("#6B6B1F", "p", "-.", True),
    "bartlett": ("#888888", "x", ":"),
    "capon": ("#8C510A", "+", "-."),
    "em": ("#44AA99", "1", "-"),
    "music_em": ("#6A3D9A", "2", "--"),
    "ml": ("#882255", "h", "-."),
    "cnn": ("#000000", "*", "-"),
    "sbl": ("#332288", "v", "--"),
    "gmm": ("#B8860B", "^", "-."),
    "covariance_omp": ("#661100", "3", ":"),
    # Those that give only a covariance
    "sample": ("#000000", "d", ":", True),
    "shrinkage": ("#0077BB", ">", "-", True),
    "toeplitz": ("#EE7733", "*", "-.", True),
    "ls_covariance": ("#5D6D7E", "4", "--"),
    # Those that estimate an OFDM channel
    "ls": ("#888888", "x", ":"),
    "dft": ("#E69F00", "^", "--"),
    "kronecker": ("#0072B2", "s", "-."),
    "lmmse": ("#882255", "D", "--"),
    "genie": ("#555555", "", "--"),
}
# The colour and line of each reference and limit, which have no marker.
_LINES = {
    "sample_covariance": ("#000000", ":"),
    "toeplitz_average": ("#000000", "-."),
    "uplink_reused": ("#AAAAAA", "-"),
    "cramer_rao": ("#000000", "-"),
    "perfect_covariance": ("#000000", "-"),
    "least_squares": ("#888888", "-"),
    "digital_array": ("#000000", "--"),
}
# Spare markers are hollow. The lengths are coprime, so 56 labels pass before a pair recurs.
_SPARE_COLOURS = ("#117733", "#EE3377", "#332288", "#AA4499", "#0099BB", "#664400", "#EE7733")
_SPARE_MARKERS = "os^Dv<>h"
_SPARE_LINES = ("--", "-.", ":")


def assign_styles(
    labels: Iterable[Label | str], colours: Mapping[str, str] | None = None
) -> dict[str, Style]:
    """A built-in estimator looks the same in every study, and a sweep takes shades of its colour.

    The user's own are the only bold ones. `colours` are the user's, by label or by name.
    """
    given = [label if isinstance(label, Label) else Label.parsed(label) for label in labels]
    spares = zip(*map(itertools.cycle, (_SPARE_COLOURS, _SPARE_MARKERS, _SPARE_LINES)), strict=False)
    styles = {}
    for label in sorted(given, key=lambda label: not label.own):
        if not label.own and label.name in _LINES:
            colour, line = _LINES[label.name]
            styles[label.text] = Style(label.shown(), colour, "", line)
        elif label.own or label.name not in _PALETTE:
            colour, marker, line = next(spares)
            style = Style(label.shown(), colour, marker * (not label.limit), line, hollow=True)
            styles[label.text] = replace(style, line="-", weight=BOLD) if label.own else style
        elif label.text in _PALETTE:
            styles[label.text] = Style(label.shown(), *_PALETTE[label.text])
        else:
            sweep = [other for other in given if other.name == label.name and not other.own]
            styles[label.text] = _in_a_sweep(label, sweep.index(label), len(sweep))
    for label in given:
        if not label.own and any(other.own for other in given):
            styles[label.text] = replace(styles[label.text], weight=1.0)
        if colour := chosen_for(label, colours or {}):
            styles[label.text] = replace(styles[label.text], colour=colour)
    return {label.text: styles[label.text] for label in given}


def _in_a_sweep(label: Label, place: int, count: int) -> Style:
    """From light to dark. The marker changes with each setting, and the line with each round of markers."""
    base = Style(label.shown(), *_PALETTE[label.name])
    if count == 1:
        return base
    shift = 0.3 - 0.75 * place / (count - 1)
    red, green, blue = ((1 - abs(shift)) * part + max(shift, 0) for part in to_rgb(base.colour))
    colour = to_hex((red, green, blue))
    turn, marker = divmod(place, len(_SPARE_MARKERS))
    line = (base.line, *_SPARE_LINES)[turn % 4]
    return replace(base, colour=colour, marker=_SPARE_MARKERS[marker], line=line, hollow=turn % 2 == 1)
