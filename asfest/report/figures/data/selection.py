"""Which settings of a sweep a figure has room for. No error has a say in the choice."""

import math
from collections.abc import Callable, Iterable

import pandas as pd

from asfest.report.results.reader import Results

Reduced = tuple[pd.DataFrame, str]  # a figure's table and its caption


def nearest_p0(results: Results, antennas: int, labels: Iterable[str], largest: bool = False) -> list[str]:
    """Of each sweep of p0, the one nearest the paper's G/M on that label's grid."""

    def size(label: str) -> tuple[float, float]:
        return results.p0.get(label, 1), math.ceil(results.cells(label, antennas) / antennas)

    return _thinned(results, list(labels), "p0", size, largest)


def nearest_grid(results: Results, antennas: int, labels: Iterable[str], largest: bool = False) -> list[str]:
    """Of each sweep of the grid, the one nearest the study's."""

    def size(label: str) -> tuple[float, float]:
        return results.cells(label, antennas), results.config["grid"]

    return _thinned(results, list(labels), "grid", size, largest)


def uncluttered(results: Results, antennas: int) -> list[str]:
    """Every label, but only two settings of a built-in estimator's p0 and of its grid."""
    built_in = [label for label in results.methods if not results.labels[label].own]
    kept = nearest_p0(results, antennas, nearest_grid(results, antennas, built_in, True), True)
    return [label for label in results.methods if label in kept or label not in built_in]


def about_thinning(results: Results) -> str:
    """What a caption says if `uncluttered` leaves something out."""
    if all(len(uncluttered(results, size)) == len(results.methods) for size in results.antennas):
        return ""
    swept = {option for label in results.labels.values() for option in label.swept}
    rules = {
        "p0": " A sweep of p₀ is shown at the value nearest the paper's G/M, and at the largest.",
        "grid": " A sweep of G is shown at the value nearest the study's, and at the largest.",
    }
    return "".join(rule for option, rule in rules.items() if option in swept)


def about_p0(results: Results, labels: Iterable[str]) -> str:
    """What a caption says if `nearest_p0` chose among these labels of several grids."""
    return " On each grid, p₀ is the value nearest G/M." if results.p0.keys() & labels else ""


def _thinned(
    results: Results,
    labels: list[str],
    option: str,
    size: Callable[[str], tuple[float, float]],
    largest: bool,
) -> list[str]:
    """`size` gives a label's value and the one to be near. With `largest`, the largest value stays too."""
    sweeps: dict[str, list[str]] = {}
    for label in labels:
        sweeps.setdefault(results.labels[label].apart_from(option), []).append(label)
    kept = set()
    for sweep in sweeps.values():
        kept.add(min(sweep, key=lambda label: abs(math.log(size(label)[0] / size(label)[1]))))
        if largest:
            kept.add(max(sweep, key=size))
    return [label for label in labels if label in kept]
