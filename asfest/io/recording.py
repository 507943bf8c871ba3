"""An array whose axes have roles, read in blocks of snapshots."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from asfest.io.pooling import padding
from asfest.io.streams import NO_GRID, SPACINGS, grid_of
from asfest.io.variable import Index, Variable, blocks, corner

_BLOCK_VALUES = 2**20
_SIDE_BY_SIDE_SNAPSHOTS = 1024


@dataclass(frozen=True)
class Block:
    """The next t snapshots of B recordings.

    values: complex128 (B, M, t), or (B, M, M, t) where the file holds covariances. Zero where not valid.
    valid: (B, t), false for what is no sample.
    shape: the lengths that t spans along the pooled axes, slowest first.
    dropped: how many snapshots had NaN or infinity.
    empty: how many more were blank, and so never recorded.
    """

    values: np.ndarray
    valid: np.ndarray
    shape: tuple[int, ...]
    dropped: int
    empty: int


@dataclass(frozen=True)
class Scale:
    """The frequencies in Hz, or the times in seconds, that a file gives, and the axes that they fit."""

    name: str
    values: np.ndarray
    axes: tuple[int, ...]


@dataclass(frozen=True)
class Recording:
    """An array whose axes have roles. Axes that are neither antennas nor batch are pooled as snapshots.

    antenna_axes: one for snapshots; rows and columns for covariances.
    snapshots_each: the T of each stored covariance, or 1 for snapshots.
    spacing, truth: the spacing in wavelengths and the true cell powers, where the file has them.
    subcarrier_axis: where the file marks one, or where the recording was opened as pilots.
    """

    variable: Variable
    antenna_axes: tuple[int, ...]
    batch_axes: tuple[int, ...]
    snapshots_each: int
    conjugate: bool
    spacing: float | None = None
    truth: np.ndarray | None = None
    subcarrier_axis: int | None = None
    frequencies: Scale | None = None
    times: Scale | None = None

    @property
    def is_covariance(self) -> bool:
        """Whether the file holds covariances and not snapshots."""
        return len(self.antenna_axes) == 2

    @property
    def antennas(self) -> int:
        """M."""
        return self.variable.shape[self.antenna_axes[0]]

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of the batch: () for one recording."""
        return tuple(self.variable.shape[axis] for axis in self.batch_axes)

    @property
    def pooled_axes(self) -> list[int]:
        """The axes that run over snapshots, slowest in the file first."""
        return [axis for axis in self._stored_order if axis not in self.antenna_axes + self.batch_axes]

    @property
    def _stored_order(self) -> list[int]:
        axes = list(range(len(self.variable.shape)))
        if self.variable.column_major:
            return axes[::-1]
        return axes[-1:] + axes[:-1] if self.variable.parts else axes

    @property
    def pooled_shape(self) -> tuple[int, ...]:
        """Their lengths. The blocks of a run, end to end, go through this shape in row-major order."""
        return tuple(self.variable.shape[axis] for axis in self.pooled_axes)

    def spacings(self, sizes: Mapping[str, int]) -> dict[str, float]:
        """The spacings of the "columns" and "rows" in wavelengths, as far as the file states them.

        sizes: the lengths of the ports' axes. Positions that do not fit raise ValueError.
        """
        if not (stream := self.variable.stream):
            return {} if self.spacing is None else dict.fromkeys(SPACINGS, self.spacing)
        if (grid := grid_of(stream, sizes, None)) is None:
            raise ValueError(NO_GRID)
        return {axis: grid[name] for axis, name in SPACINGS.items() if name in grid}

    @property
    def looks_unsigned(self) -> bool:
        """Whether the first snapshots are whole numbers with no negative part, as offset binary gives."""
        sample = corner(self.variable, {}, others=16).view(np.float64)
        is_iq = self.variable.is_complex and len(self.antenna_axes) == 1 and sample.size >= 64
        return bool(is_iq and sample.mean() > 1 and np.all(sample == np.abs(np.round(sample))))

    def runs(self) -> Iterator[Iterator[Block]]:
        """The flattened batch in order, a run of recordings at a time, and each run in blocks.

        A run of several recordings is one block. But where they lie side by side in the file, and reading
        one alone would be slow, it is blocks of about a thousand snapshots.
        """
        return map(self._run, self._cut(self.variable.everything))

    def snapshots(self, start: int, stop: int, most: int | None = None) -> Iterator[np.ndarray]:
        """The first `most` valid snapshots, (M, T), of each of these recordings along the one batch axis."""
        within = list(self.variable.everything)
        for axis in self.batch_axes:
            within[axis] = slice(start, stop)
        for users in self._cut(tuple(within)):
            kept, count = [], 0
            for block in self._run(users):
                kept.append([y[:, valid] for y, valid in zip(block.values, block.valid, strict=True)])
                count += block.valid.sum(axis=1)
                if most is not None and np.min(count) >= most:
                    break
            yield from (np.hstack(pieces)[:, :most] for pieces in zip(*kept, strict=True))

    def _cut(self, within: Index) -> Iterator[Index]:
        length = math.prod(self.pooled_shape)
        if [axis for axis in self._stored_order if self.variable.shape[axis] > 1][-1] in self.batch_axes:
            length = min(length, _SIDE_BY_SIDE_SNAPSHOTS)
        each = max(self.antennas**2, self.antennas ** len(self.antenna_axes) * length)
        return blocks(within, self.batch_axes, _BLOCK_VALUES // each)

    def _run(self, users: Index) -> Iterator[Block]:
        faults, any_valid = None, np.zeros((), dtype=bool)
        for index, values in self._read(users):
            finite = np.isfinite(values)
            if faults is None:
                is_clean = finite.all() and not _blank(values).all(axis=1).any()
                faults = _no_faults(values) if is_clean else self._dead_and_silent(users)
            dead, silent = faults
            values[dead], finite[dead] = 0, True
            whole = np.asarray(finite.all(axis=1))
            blank = _blank(values) & whole & ~silent[:, None]
            valid = whole & ~blank
            values.mT[~valid] = 0
            any_valid = any_valid | valid.any(axis=1)
            empty = max(0, int(blank.sum()) - padding(self.variable, index) // values.shape[1])
            values = values.reshape(len(values), *[self.antennas] * len(self.antenna_axes), -1)
            yield Block(
                values.conj() if self.conjugate else values,
                valid,
                tuple(index[axis].stop - index[axis].start for axis in self.pooled_axes),
                int(np.sum(~whole)) * self.snapshots_each,
                empty * self.snapshots_each,
            )
        if not any_valid.all():
            raise ValueError(self._all_dropped_message())

    def _dead_and_silent(self, users: Index) -> tuple[np.ndarray, np.ndarray]:
        """The antennas (B, M) that gave nothing but NaN, and the recordings (B,) that are blank throughout.

        Both are passed on, the first as zeros, so that the diagnostics can name them.
        """
        alive = has_signal = np.zeros((), dtype=bool)
        for _, values in self._read(users):
            blank = _blank(values)
            alive = alive | (np.isfinite(values) & ~blank[:, None]).any(axis=2)
            has_signal = has_signal | ~blank.all(axis=1)
            if alive.all():
                break
        dead = ~alive & has_signal[:, None]
        if dead.mean(axis=1).max() >= 0.5 or (self.is_covariance and dead.any()):
            raise ValueError(self._all_dropped_message())
        return dead, ~has_signal

    def _read(self, users: Index) -> Iterator[tuple[Index, np.ndarray]]:
        """Blocks (B, entries, t), where the entries are antennas or those of a covariance."""
        count = math.prod(users[axis].stop - users[axis].start for axis in self.batch_axes)
        entries, pooled = self.antennas ** len(self.antenna_axes), self.pooled_axes
        for index in blocks(users, pooled, _BLOCK_VALUES // (count * entries)):
            block = self.variable.read(index).transpose(*self.batch_axes, *self.antenna_axes, *pooled)
            with np.errstate(invalid="ignore"):  # raw bytes may hold signalling NaNs
                values = block.astype(np.complex128, order="C")
            yield index, values.reshape(count, entries, -1)

    def _all_dropped_message(self) -> str:
        if len(self.antenna_axes) == 2:
            own = corner(self.variable, dict.fromkeys(self.antenna_axes, self.antennas), others=1)
            where = "on the diagonal of" if np.isnan(own.diagonal(0, *self.antenna_axes)).all() else "in"
            return f"there is NaN or infinity {where} the covariance {self.variable.name}"
        which = f"one recording in {self.variable.name}" if self.batch else self.variable.name
        return f"every snapshot of {which} has NaN or infinity"


def _no_faults(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros(values.shape[:2], dtype=bool), np.zeros(len(values), dtype=bool)


@np.errstate(invalid="ignore")  # raw bytes may hold signalling NaNs
def _blank(values: np.ndarray) -> np.ndarray:
    """The snapshots (B, t) whose parts all hold one number, as in an unfilled buffer or a null subcarrier."""
    level = values[:, :1].real
    if values.shape[1] == 1:  # one chain's two parts are equal by chance
        return np.asarray(values[:, 0] == 0)
    blank = (values[:, 0].imag == level[:, 0]) & (values[:, -1] == values[:, 0])
    if not blank.any():
        return blank
    different = np.sum(values.real != level, axis=1) + np.sum(values.imag != level, axis=1)
    # Samples so coarse that a snapshot misses being zero by one part are also zero by chance.
    nonzero = np.count_nonzero(values.real, axis=1) + np.count_nonzero(values.imag, axis=1)
    is_coarse = np.mean(nonzero == 1, axis=1, keepdims=True) > 0.01
    return (different == 0) & ~is_coarse
