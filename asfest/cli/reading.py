"""Read a recording into moments, and say how it was read."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asfest.cli.opening import Input
from asfest.io.recording import Block
from asfest.io.variable import corner
from asfest.measurement.moments import Moments, of_covariance_blocks, of_snapshot_blocks
from asfest.measurement.ofdm.signs import looks_like_ofdm
from asfest.measurement.receiver import Receiver

_OFDM_PORTS, _OFDM_SUBCARRIERS = 64, 4096  # the corner of a recording that is tested for delays
_MOST_SQUINT_BEAMS = 1.0  # across the band, for a user at 30°


@dataclass
class Reading:
    """An open recording and its receiver, with a tally of what `moments` has read."""

    given: Input
    receiver: Receiver
    counts: list[np.ndarray] = field(default_factory=list)
    dropped: int = 0
    empty: int = 0

    def __post_init__(self) -> None:
        self.recording = self.given.recording
        self._unsigned = not self.receiver.remove_dc and self.recording.looks_unsigned
        self._subcarriers = self._find_subcarriers()

    def _find_subcarriers(self) -> tuple[int, str] | None:
        """A pooled axis that runs over subcarriers, with a verb for how sure that is."""
        recording = self.recording
        if (axis := recording.subcarrier_axis) is not None:
            return (axis, "runs") if axis in recording.pooled_axes else None
        for axis in (
            () if recording.is_covariance or self.receiver.combiners is not None else recording.pooled_axes
        ):
            ports = recording.antenna_axes[0]
            lines = corner(recording.variable, {ports: _OFDM_PORTS, axis: _OFDM_SUBCARRIERS}, others=1)
            lines = np.nan_to_num(np.moveaxis(lines, ports, 0)).reshape(lines.shape[ports], -1)
            if looks_like_ofdm(lines / (np.abs(lines).max() or 1.0)):
                return axis, "seems to run"
        return None

    def moments(self, keep: bool = False) -> Iterator[Moments]:
        """The flattened batch in order, a part at a time, with the snapshots if `keep`."""
        for run in self.recording.runs():
            for part in self._moments_of(self._tallied(run), keep):
                self.counts.append(part.count.astype(np.int64))
                yield part

    def _moments_of(self, blocks: Iterator[tuple[np.ndarray, np.ndarray]], keep: bool) -> Iterator[Moments]:
        """Memory grows with a recording's length only where combiners or an estimator need its snapshots."""
        if self.recording.is_covariance:
            yield of_covariance_blocks(blocks, self.recording.snapshots_each)
        elif not keep and self.receiver.combiners is None:
            yield of_snapshot_blocks(blocks, self.receiver.remove_dc, "recording")
        else:
            values, valid = (np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True))
            if valid.all():
                yield self._next_receiver(len(values)).moments(values, keep)
            else:
                for y, used in zip(values, valid, strict=True):
                    yield self._next_receiver(1).moments(y[None], keep, used)

    def _next_receiver(self, count: int) -> Receiver:
        """That of the next recordings, which may have combiners of their own."""
        combiners, done = self.receiver.combiners, sum(map(len, self.counts))
        if combiners is None or combiners.ndim <= 3:
            return self.receiver
        return replace(self.receiver, combiners=combiners.reshape(-1, *combiners.shape[-3:])[done:][:count])

    def facts(self) -> dict[str, Any]:
        """What was read, as JSON can hold it."""
        recording, array = self.recording, self.receiver.array
        return {
            "file": str(self.given.paths[0]),
            "files": [str(path) for path in self.given.paths],
            "variable": recording.variable.name,
            "shape": recording.variable.shape,
            "kind": "covariance" if recording.is_covariance else "snapshots",
            "antenna_axis": recording.antenna_axes[0],
            "batch_shape": recording.batch,
            "antennas": array.ports,
            "n_snapshots": int(max(count.max() for count in self.counts)),
            "dropped_snapshots": self.dropped,
            "spacing": array.spacing if array.is_uniform else None,
        }

    def notes(self) -> Iterator[str]:
        """The choices that were made in reading."""
        recording = self.recording
        yield from self.given.notes
        pooled = [str(axis) for axis in sorted(recording.pooled_axes) if recording.variable.shape[axis] > 1]
        if len(pooled) > (not recording.is_covariance):
            axes = f"axes {', '.join(pooled)} are" if len(pooled) > 1 else f"axis {pooled[0]} is"
            wideband = ", and asfest channel takes frequencies" * (not self._subcarriers)
            yield f"{axes} pooled as snapshots; --batch-axis keeps one apart{wideband}"
        if self._subcarriers and not self._is_wideband():
            yield "axis {} {} over subcarriers; asfest channel also uses their delays".format(
                *self._subcarriers
            )
        if self.empty:
            yield f"left out {_snapshots(self.empty)} that held only zeros or had never been written"
        if recording.batch:
            yield f"a batch of {' × '.join(map(str, recording.batch))} recordings"
        yield from self._array_notes()
        if self.receiver.combiners is not None:
            yield f"seen through {recording.antennas} RF chain{'s' * (recording.antennas > 1)}"
        if self.receiver.remove_dc:
            yield "each antenna's mean was taken off"

    def _array_notes(self) -> Iterator[str]:
        array, (lines, antennas) = self.receiver.array, self.receiver.lines.shape
        along, order = self.given.settings.get("along", "rows"), ""
        if along == "columns" or (array.is_uniform and array.rows > 1):
            order = f", the {self.receiver.first_row} row first (--first-row)"
        if lines > 1:
            yield f"{lines * antennas} ports, read as {lines} {along} of {antennas} and pooled{order}"
        elif array.is_uniform and not array.is_line:
            yield f"a panel of {array.rows} × {array.columns} × {array.polarisations} ports{order}"
        elif not array.is_uniform and array.positions is not None:
            aperture = array.aperture
            shape = ("a line", "a flat array", "an array")[aperture.dimensions - 1]
            yield f"{shape} {2 * aperture.radius:.3g} wavelengths across, with {array.summary}"
            front = "(x, y, z) = ({:z.2g}, {:z.2g}, {:z.2g})".format(*aperture.axes[2].round(2))
            if aperture.dimensions == 1:
                yield f"it sees only the angle to its axis, and answers in the half-plane towards {front}"
            elif aperture.dimensions == 2:
                yield f"it cannot tell its sides apart, and answers for that towards {front}"

    def warnings(self) -> Iterator[str]:
        """What was wrong with the samples."""
        yield from self.given.warnings
        if self.dropped:
            yield f"dropped {_snapshots(self.dropped)} with NaN, infinity or a fill value"
        if self._unsigned:
            yield "the I/Q samples look unsigned, and their offset shows as a cluster at 0°: give --remove-dc"
        if (scale := self.recording.frequencies) and self._is_wideband():
            yield (
                f"the file's {scale.name} runs from {scale.values.min():.4g} to {scale.values.max():.4g}, "
                "and over so wide a band no one spacing fits, so the angles are wrong: use asfest channel, "
                "which takes each subcarrier at its own frequency"
            )

    def _is_wideband(self) -> bool:
        """Whether the file's frequencies are absolute, and so far apart that a beam squints."""
        recording, positions = self.recording, self.receiver.array.positions
        scale = recording.frequencies
        if not scale or {*scale.axes}.isdisjoint(recording.pooled_axes) or scale.values.min() <= 0:
            return False
        width = self.receiver.array.ports / 2 if positions is None else math.hypot(*np.ptp(positions, axis=0))
        return bool(np.ptp(scale.values) / scale.values.mean() * width / 2 > _MOST_SQUINT_BEAMS)

    def _tallied(self, blocks: Iterable[Block]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in blocks:
            self.dropped += block.dropped
            self.empty += block.empty
            yield block.values, block.valid


def opening_lines(summary: dict[str, Any], more: str = "") -> Iterator[str]:
    """How the file was read, from a summary that has a reading's facts and `notes`."""
    others = f" and {len(summary['files']) - 1} more" * (len(summary["files"]) > 1)
    array = f"{summary['variable']} {summary['shape']}"
    yield f"{summary['file']}{others}: variable {array}, read as {summary['kind']}"
    spacing = "" if summary["spacing"] is None else f", spacing {summary['spacing']:g} wavelengths"
    yield f"  M = {summary['antennas']} antennas, T = {summary['n_snapshots']} snapshots{spacing}{more}"
    yield from (f"  {note}" for note in summary["notes"])


def _snapshots(count: int) -> str:
    return f"{count} snapshot{'s' * (count > 1)}"
