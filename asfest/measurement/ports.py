"""Planar and dual-polarised arrays: which ports make up each line of antennas, and how lines are pooled."""

import math
from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np

from asfest.model import checks
from asfest.model.array import Array
from asfest.model.covariance import energy_of
from asfest.model.positions import checked_positions, first_at_place

Along = Literal["rows", "columns", "both"]
FirstRow = Literal["bottom", "top"]
Ports = str | Mapping[str, int]

_AXES = ("rows", "columns", "polarisations")
_EXAMPLE = "rows=4,columns=8,polarisations=2"


def port_sizes(ports: Ports) -> dict[str, int]:
    """The length of each axis, slowest first, from text such as `rows=4,columns=8` or from a mapping."""
    if not isinstance(ports, str | Mapping):
        raise ValueError(f"ports must be a dict, or text such as '{_EXAMPLE}', not {ports!r}")
    pairs = (
        [part.partition("=")[::2] for part in ports.split(",")] if isinstance(ports, str) else ports.items()
    )
    sizes: dict[str, int] = {}
    for key, value in pairs:
        name = str(key).strip().lower().replace("polariz", "polaris")
        if name not in _AXES or name in sizes or (isinstance(value, str) and not value.strip().isdecimal()):
            raise ValueError(
                f"ports takes each of rows, columns and polarisations at most once, slowest first, "
                f"as in {_EXAMPLE}, not {ports!r}"
            )
        number = float(value) if isinstance(value, str) else value
        sizes[name] = int(checks.scalar(number, f"{name} in ports", 1, checks.MAX_ANTENNAS, whole=True))
    if (count := math.prod(sizes.values())) > checks.MAX_ANTENNAS:
        raise ValueError(f"the layout makes {count} ports, but the limit is {checks.MAX_ANTENNAS}")
    return sizes


def layout_text(sizes: Mapping[str, int]) -> str:
    """The inverse of `port_sizes`."""
    return ",".join(f"{name}={size}" for name, size in sizes.items())


def lines_of(
    ports: Ports | None, along: Along, count: int, source: str = "data", first_row: FirstRow = "bottom"
) -> np.ndarray:
    """The numbers of the ports in each of L parallel lines of M antennas: (L, M), with L·M = `count`.

    Along both angles L is 1, and the ports are in an `Array`'s order. Errors say that `source` has `count`.
    """
    if along not in get_args(Along):
        raise ValueError(f"along must be 'rows', 'columns' or 'both', not {along!r}")
    if first_row not in get_args(FirstRow):
        raise ValueError(f"first_row must be 'bottom' or 'top', not {first_row!r}")
    if ports is None and along != "rows":
        which = "the columns" if along == "columns" else "both angles"
        raise ValueError(f"estimating along {which} needs the layout of the ports, such as {_EXAMPLE}")
    sizes = {"columns": count} if ports is None else port_sizes(ports)
    if (stated := math.prod(sizes.values())) != count:
        raise ValueError(f"the layout of the ports makes {stated} of them, but the {source} have {count}")
    numbers = np.arange(count).reshape(tuple(sizes.values()))
    if first_row == "top" and "rows" in sizes:
        numbers = np.flip(numbers, list(sizes).index("rows"))
    if along == "both":
        if sizes.get("polarisations", 1) > 2 or sizes.get("rows", 1) * sizes.get("columns", 1) < 2:
            raise ValueError(
                f"a panel needs two or more elements with 1 or 2 polarisations, not ports {ports!r}"
            )
        return numbers.transpose([list(sizes).index(name) for name in _AXES if name in sizes]).reshape(1, -1)
    varying = "columns" if along == "rows" else "rows"  # a row runs across the columns
    if sizes.get(varying, 1) < 2:
        raise ValueError(
            f"estimating along the {along} needs at least 2 {varying} in the layout of the ports; "
            f"--along {varying} takes the other direction"
        )
    return np.moveaxis(numbers, list(sizes).index(varying), -1).reshape(-1, sizes[varying])


def elements_of(
    positions: Any, ports: Ports | None, count: int, source: str
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the elements, and the numbers of each one's ports: (elements, 1 or 2).

    There is a position for each port, and two polarisations share theirs. Or there is one for each element,
    and `ports` says where the polarisations stand: last, if it names nothing else.
    """
    positions, sizes = checked_positions(positions), {} if ports is None else port_sizes(ports)
    polarisations = sizes.get("polarisations", 1)
    if set(sizes) <= {"polarisations"}:
        sizes = {"columns": max(count // polarisations, 1), "polarisations": polarisations}
    lines_of(sizes, "both", count, source)  # checks the layout
    numbers = np.arange(count).reshape(tuple(sizes.values()))
    if polarisations == 2:
        numbers = np.moveaxis(numbers, list(sizes).index("polarisations"), -1)
    numbers = numbers.reshape(-1, polarisations)
    if len(positions) == count:
        place = first_at_place(positions)
        if count > 2 and (np.bincount(place)[place] == 2).all():
            numbers = np.argsort(place, kind="stable").reshape(-1, 2)
        elif polarisations == 2:
            raise ValueError("with two polarisations, each position must stand twice, or once for both ports")
        return positions[numbers[:, 0]], numbers
    if len(positions) != len(numbers):
        hint = "; for two ports at each, give --ports polarisations=2" * (2 * len(positions) == count)
        raise ValueError(f"there are {len(positions)} positions, but the {source} have {count} ports{hint}")
    return positions, numbers


def line_covariances(covariance: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The covariance of each line, (B, L, M, M), from that of all ports."""
    return covariance[:, lines[:, :, None], lines[:, None, :]]


def longest_lines(panel: Array) -> np.ndarray:
    """The ports (L, M) of its rows or of its columns, whichever are longer."""
    sizes = dict(zip(_AXES, (panel.rows, panel.columns, panel.polarisations), strict=True))
    return lines_of(sizes, "rows" if panel.columns >= panel.rows else "columns", panel.ports)


def pooled_lines(covariance: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The mean of the lines' covariances, (B, M, M)."""
    return line_covariances(covariance, lines).mean(axis=1)


def independent_lines(covariance: np.ndarray, lines: np.ndarray, n_snapshots: np.ndarray) -> np.ndarray:
    """How many independent lines the L amount to, (B,): L for uncorrelated ones, and 1 for equal ones.

    It is (Σ_i tr R_ii)²/Σ_ij |tr R_ij|², less the share of each |tr R_ij|² that sampling explains.
    """
    traces = covariance[:, lines[:, None, :], lines[None, :, :]].sum(axis=-1)
    powers = np.einsum("bii->bi", traces).real
    own, total = np.sum(powers**2, axis=1), powers.sum(axis=1) ** 2
    pooled = line_covariances(covariance, lines).sum(axis=1)
    sampling = energy_of(pooled) * (1 - 1 / len(lines)) / (n_snapshots + 1)
    shared = np.maximum(energy_of(traces) - own - sampling, 0)
    return np.divide(total, own + shared, out=np.ones(len(total)), where=total > 0)
