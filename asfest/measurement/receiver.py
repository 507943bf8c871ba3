"""What a user says of the receiver, and the way from its ports to an `Array`'s and back."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from asfest.measurement.moments import Moments
from asfest.measurement.ports import Along, FirstRow, Ports, elements_of, layout_text, lines_of, port_sizes
from asfest.model import checks
from asfest.model.array import Array
from asfest.model.combiners import pooled
from asfest.model.geometry import AnyArray
from asfest.model.grid import Grid
from asfest.model.positions import geometry_of, geometry_of_table, within_limits

_MOST_PANEL_CELLS = 2**20


@dataclass(frozen=True)
class Receiver:
    """An array, and how its ports stand in the data.

    array: what an estimator sees, which is one line, the whole panel, or a geometry.
    lines: the data's number of each of its ports, (L, M). There are L > 1 where parallel lines are pooled.
    layout: the order of a panel's ports as text, if it was given.
    gains: each port's complex gain, in the data's order.
    combiners: (T, chains, ports) or (chains, ports), if the data are the outputs of RF chains. Where
        each recording has its own, the batch's axes come first.
    eta_centre: the middle of the cells in η.
    """

    array: AnyArray
    lines: np.ndarray
    layout: str | None = None
    gains: np.ndarray | None = None
    combiners: np.ndarray | None = None
    eta_centre: float = 0.0
    remove_dc: bool = False
    first_row: FirstRow = "bottom"

    @property
    def panel(self) -> AnyArray | None:
        """The array, unless it is a line."""
        return None if self.array.is_line else self.array

    @property
    def is_hybrid(self) -> bool:
        """Whether it has fewer chains than ports."""
        return self.combiners is not None and self.combiners.shape[-2] < self.lines.size

    def grids(self, cells: int | str) -> tuple[Grid, Grid]:
        """The cells in η and in ξ of the argument `grid`. A geometry has its own."""
        if not self.array.is_uniform:
            return self.array.grids()
        grid = checks.checked_grid(cells, self.array.spacing, self.array.ports)
        grids = self.array.grids(
            None if self.panel and isinstance(cells, str) else grid.cells, self.eta_centre
        )
        if grids[0].cells * grids[1].cells > _MOST_PANEL_CELLS:
            raise ValueError(
                f"a grid of {cells} gives this panel {grids[0].cells} × {grids[1].cells} cells, "
                f"but the limit is {_MOST_PANEL_CELLS:,} in all"
            )
        return grids

    def moments(self, samples: np.ndarray, keep: bool = False, used: np.ndarray | None = None) -> Moments:
        """Those of `samples` (B, ports or chains, T), or of the snapshots that are `used` (T,).

        keep: carry the snapshots along.
        """
        samples, combiners = samples if used is None else samples[..., used], self.combiners
        if combiners is None:
            return Moments.of_snapshots(samples, keep, self.remove_dc)
        if used is not None and combiners.shape[-3:-2] == used.shape:
            combiners = combiners[..., used, :, :]
        if self.remove_dc:  # an offset arises behind the combiner
            samples = samples - samples.mean(axis=-1, keepdims=True)
        if self.is_hybrid:  # the gains and the order of the ports become part of the combiners
            combiners = np.take(
                combiners if self.gains is None else combiners * self.gains, self.lines[0], -1
            )
        with np.errstate(all="ignore"):
            groups = pooled(samples, combiners)
        checks.check_powers(np.einsum("bkcc->bc", groups.covariance).real, "snapshots")
        if self.is_hybrid:
            return Moments.of_groups(groups)
        return Moments.of_snapshots((np.linalg.inv(combiners) @ samples.mT[..., None])[..., 0].mT, keep)

    def corrected(self, moments: Moments) -> Moments:
        """Those of the samples over their ports' gains. Unless lines are pooled, in the array's order."""
        order = self.lines[0] if len(self.lines) == 1 else np.arange(self.lines.size)
        if self.is_hybrid or (self.gains is None and (np.diff(order) > 0).all()):
            return moments
        gains = np.ones(len(order)) if self.gains is None else self.gains[order]
        return moments.over_gains(order, gains)

    def restored(self, covariance: np.ndarray, with_gains: bool) -> np.ndarray:
        """The array's covariances (..., M, M) in the data's port order, with or without the gains."""
        if (np.diff(place := np.argsort(self.lines[0])) < 0).any():
            covariance = covariance[..., place[:, None], place]
        if self.gains is None or not with_gains:
            return covariance
        return covariance * np.outer(self.gains, self.gains.conj())


def receiver_of(
    channels: int,
    *,
    spacing: float = 0.5,
    vertical_spacing: float | None = None,
    eta_centre: float = 0.0,
    ports: Ports | None = None,
    along: Along = "rows",
    first_row: FirstRow = "bottom",
    positions: ArrayLike | None = None,
    nearest: float | None = None,
    steering: ArrayLike | None = None,
    calibration: ArrayLike | None = None,
    combiners: ArrayLike | None = None,
    remove_dc: bool = False,
) -> Receiver:
    """Check the arguments that describe the receiver of data with so many `channels`: ports, or RF chains.

    This is where the kind of array is decided. `asfest.estimate` explains the arguments.
    """
    combiners = None if combiners is None else _checked_combiners(combiners, channels)
    count, source = (channels, "data") if combiners is None else (combiners.shape[-1], "combiners")
    spacing = checks.checked_spacing(spacing)
    if vertical_spacing is not None:
        vertical_spacing = checks.checked_spacing(vertical_spacing, "vertical_spacing")
    uniform = {
        "spacing": spacing != 0.5,
        "vertical_spacing": vertical_spacing,
        "first_row": first_row != "bottom",
    }
    array: AnyArray
    if steering is not None:
        others = {"positions": positions is not None, "nearest": nearest is not None, "ports": ports}
        _refuse_beside("steering", along, uniform | others)
        array, lines = geometry_of_table(steering, count, source), np.arange(count)[None]
    elif positions is not None:
        _refuse_beside("positions", along, uniform)
        places, numbers = elements_of(positions, ports, count, source)
        array, lines = geometry_of(places, nearest, numbers.shape[1]), numbers.reshape(1, -1)
    else:
        if nearest is not None:  # parallel lines see a near source from different angles
            _refuse_beside("nearest", along, {})
            along = "rows" if ports is None else "both"
        lines = lines_of(ports, along, count, source, first_row)
        array = _uniform_array(ports, along, lines.shape[1], spacing, vertical_spacing)
        if nearest is not None:
            array = within_limits(array.positions, nearest, array.polarisations)
    if channels < count and len(lines) > 1:
        raise ValueError(
            "combiners mix a panel's lines, which cannot be pooled: give --along both (along='both')"
        )
    reach = 1 - Grid(1, array.row_spacing).sector if array.is_uniform and array.rows > 1 else 0.0
    if not reach and np.any(eta_centre):
        raise ValueError(
            "eta_centre needs rows that are over 0.5 wavelengths apart, along='both', and the far field"
        )
    return Receiver(
        array,
        lines,
        None if ports is None else layout_text(port_sizes(ports)),
        None if calibration is None else checks.checked_gains(calibration, count),
        combiners,
        checks.scalar(eta_centre, "eta_centre", -reach, reach),
        remove_dc,
        first_row,
    )


RECEIVER_ARGUMENTS = tuple(inspect.signature(receiver_of).parameters)[1:]


def receiver_among(channels: int, arguments: Mapping[str, Any]) -> Receiver:
    """`receiver_of` with those of a function's `arguments` that describe the receiver."""
    return receiver_of(
        channels, **{name: arguments[name] for name in RECEIVER_ARGUMENTS if name in arguments}
    )


def _uniform_array(
    ports: Ports | None, along: Along, antennas: int, spacing: float, vertical_spacing: float | None
) -> Array:
    if along != "both" or ports is None:
        return Array(1, antennas, 1, vertical_spacing or spacing if along == "columns" else spacing)
    rows, columns, polarisations = (port_sizes(ports).get(n, 1) for n in ("rows", "columns", "polarisations"))
    return Array(rows, columns, polarisations, spacing, vertical_spacing)


def _refuse_beside(name: str, along: Along, others: Mapping[str, Any]) -> None:
    """An argument that would be ignored is an error."""
    if along not in ("rows", "both"):
        raise ValueError(f"with {name} the estimate is joint, so along must be left out, not be {along!r}")
    for other in (other for other, given in others.items() if given):
        raise ValueError(f"{name} already describes the array: leave out {other}")


def _checked_combiners(given: ArrayLike, chains: int) -> np.ndarray:
    if getattr(given, "dtype", None) == np.bool_:  # switches
        given = np.asarray(given, dtype=np.float64)
    combiners = checks.numbers(given, "combiners")
    if combiners.ndim < 2 or not chains == combiners.shape[-2] <= combiners.shape[-1]:
        raise ValueError(
            f"combiners of shape {combiners.shape} do not fit outputs of {chains} chains: they must "
            f"have shape (T, {chains}, M), or ({chains}, M) if they never change, with M ≥ {chains}"
        )
    checks.scalar(combiners.shape[-1], "the number of antennas in the combiners", 2, checks.MAX_ANTENNAS)
    return combiners
