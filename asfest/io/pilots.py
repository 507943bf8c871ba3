"""Read a recording whole, as OFDM pilots."""

import math
from dataclasses import dataclass

import numpy as np

from asfest.io.recording import Recording

MOST_VALUES = 2**27  # 2 GB of complex numbers


@dataclass(frozen=True)
class Pilots:
    """values: (..., M, N, S), without the subcarriers and symbols that hold no samples.

    shape: the file's numbers of subcarriers and symbols.
    subcarriers, symbols: the places in the file of those that are kept.
    frequencies, times: theirs in Hz and seconds, where the file gives them.
    """

    values: np.ndarray
    shape: tuple[int, int]
    subcarriers: np.ndarray
    symbols: np.ndarray
    frequencies: np.ndarray | None
    times: np.ndarray | None
    notes: list[str]
    warnings: list[str]


def read_pilots(recording: Recording) -> Pilots:
    """From a recording with a `subcarrier_axis`. Its other pooled axes hold the symbols."""
    variable, axis = recording.variable, recording.subcarrier_axis
    if axis is None or recording.is_covariance or not variable.is_complex:
        raise ValueError(f"{variable.name} must hold complex pilots, ports by subcarriers by symbols")
    if variable.size > MOST_VALUES:
        raise ValueError(
            f"{variable.name} {variable.shape} has more than the limit of {MOST_VALUES:,} pilots"
        )
    users, pooled, length = math.prod(recording.batch), recording.pooled_axes, variable.shape[axis]
    values = np.empty((users, recording.antennas, math.prod(recording.pooled_shape)), np.complex128)
    valid, first, dropped = np.empty(values.shape[::2], bool), 0, 0
    for run in recording.runs():
        start = 0
        for block in run:
            rows, columns = slice(first, first + len(block.valid)), slice(start, start + block.valid.shape[1])
            values[rows, :, columns], valid[rows, columns] = block.values, block.valid
            start, dropped = columns.stop, dropped + block.dropped
        first = rows.stop

    def gridded(flat: np.ndarray) -> np.ndarray:
        lead = flat.shape[:-1]
        grid = np.moveaxis(
            flat.reshape(*lead, *recording.pooled_shape), len(lead) + pooled.index(axis), len(lead)
        )
        return grid.reshape(*lead, length, -1)

    values, valid = gridded(values), np.asarray(gridded(valid).all(axis=0))
    subcarriers, symbols, wasted = _complete(valid)
    if len(subcarriers) < 2:
        raise ValueError(f"fewer than two subcarriers of {variable.name} hold samples for every recording")
    if not valid.all():
        values = values[:, :, subcarriers[:, None], symbols]

    others = [other for other in pooled if other != axis and variable.shape[other] > 1]
    notes = [f"symbols on {'axis' if len(others) == 1 else 'axes'} {', '.join(map(str, others))}"] * bool(
        others
    )
    if len(others) > 1:
        notes[0] += "; --batch-axis keeps one apart"
    for kept, count, name in zip(
        (subcarriers, symbols), valid.shape, ("subcarriers", "symbols"), strict=True
    ):
        notes += [f"left out {count - len(kept)} of {count} {name}, for lack of samples"] * (
            len(kept) < count
        )
    warnings = [f"dropped {dropped} pilots with NaN, infinity or a fill value"] * bool(dropped)
    warnings += [f"{wasted} pilots are unused, since all symbols must share their subcarriers"] * bool(wasted)
    frequencies, times = recording.frequencies, recording.times
    return Pilots(
        values.reshape(*recording.batch, *values.shape[1:]),
        valid.shape,
        subcarriers,
        symbols,
        frequencies.values[subcarriers] if frequencies and axis in frequencies.axes else None,
        times.values[symbols] if times and len(others) == 1 and others[0] in times.axes else None,
        notes,
        warnings,
    )


def _complete(valid: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Subcarriers and symbols whose crossings are all `valid` (N, S), and the valid pilots left out.

    Holes are removed with their symbols or with their subcarriers, whichever keeps more.
    """
    rows, columns = valid.any(axis=1), valid.any(axis=0)
    choices = (rows, valid[rows].all(axis=0) & columns), (valid[:, columns].all(axis=1) & rows, columns)
    rows, columns = max(choices, key=lambda choice: choice[0].sum() * choice[1].sum())
    rows = rows & columns.any()
    return np.flatnonzero(rows), np.flatnonzero(columns), int(valid.sum() - rows.sum() * columns.sum())
