"""Read a recording into moments, and say how it was read."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from asfest.cli.file_flags import Block, Layout, Recording, open_recording
from asfest.io.formats.detection import open_variables
from asfest.measurement.moments import Moments, of_covariance_blocks, of_snapshot_blocks
from asfest.measurement.ports import port_sizes
from asfest.measurement.receiver import Receiver, receiver_of
from asfest.model import checks


@dataclass
class Reading:
    """A recording, with a tally of what `moments` has read of it. `settings` made its `receiver`."""

    paths: Sequence[Path]
    recording: Recording
    receiver: Receiver
    settings: dict[str, Any]
    unsigned: bool
    counts: list[np.ndarray] = field(default_factory=list)
    dropped: int = 0
    empty: int = 0

    @property
    def title(self) -> str:
        """The files' names, in short."""
        return self.paths[0].name + f" and {len(self.paths) - 1} more" * (len(self.paths) > 1)

    @property
    def whole_receiver(self) -> Receiver:
        """The receiver with all its ports in one array, whatever `--along` says."""
        settings: dict[str, Any] = self.settings | {"along": "both" if self.receiver.layout else "rows"}
        return receiver_of(self.recording.antennas, **settings)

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
                yield self.receiver.moments(values, keep)
            else:
                yield from (
                    self.receiver.moments(y[None], keep, used) for y, used in zip(values, valid, strict=True)
                )

    def facts(self) -> dict[str, Any]:
        """What was read, as JSON can hold it."""
        recording = self.recording
        return {
            "file": str(self.paths[0]),
            "files": [str(path) for path in self.paths],
            "variable": recording.variable.name,
            "shape": recording.variable.shape,
            "kind": "covariance" if recording.is_covariance else "snapshots",
            "antenna_axis": recording.antenna_axes[0],
            "batch_shape": recording.batch,
            "antennas": self.receiver.array.ports,
            "n_snapshots": int(max(count.max() for count in self.counts)),
            "dropped_snapshots": self.dropped,
            "spacing": self.receiver.array.spacing,
        }

    def notes(self) -> Iterator[str]:
        """The choices that were made in reading."""
        recording = self.recording
        yield from recording.variable.notes
        pooled = [str(axis) for axis in sorted(recording.pooled_axes) if recording.variable.shape[axis] > 1]
        if len(pooled) > (not recording.is_covariance):
            axes = f"axes {', '.join(pooled)} are" if len(pooled) > 1 else f"axis {pooled[0]} is"
            yield f"{axes} pooled as snapshots; --batch-axis keeps one apart"
        if self.empty:
            yield f"left out {_snapshots(self.empty)} that held only zeros or had never been written"
        if recording.batch:
            yield f"a batch of {' × '.join(map(str, recording.batch))} recordings"
        array, (lines, antennas) = self.receiver.array, self.receiver.lines.shape
        if lines > 1:
            along = self.settings["along"]
            yield f"{lines * antennas} ports, read as {lines} {along} of {antennas} and pooled"
        elif not array.is_line:
            yield f"a panel of {array.rows} × {array.columns} × {array.polarisations} ports"
        if self.receiver.combiners is not None:
            yield f"seen through {recording.antennas} RF chains"
        if recording.conjugate:
            yield "conjugated, for the opposite phase convention"
        if self.receiver.remove_dc:
            yield "each antenna's mean was taken off"

    def warnings(self) -> Iterator[str]:
        """What was wrong with the samples."""
        if self.dropped:
            yield f"dropped {_snapshots(self.dropped)} with NaN, infinity or a fill value"
        if self.unsigned:
            yield "the I/Q samples look unsigned, and their offset shows as a cluster at 0°: give --remove-dc"

    def _tallied(self, blocks: Iterable[Block]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for block in blocks:
            self.dropped += block.dropped
            self.empty += block.empty
            yield block.values, block.valid


@contextmanager
def read(paths: Sequence[Path], layout: Layout, **settings: Any) -> Iterator[Reading]:
    """The recording in the files, readable inside the block.

    settings: the arguments of `receiver_of`. A `spacing` of None is the file's, or 0.5.
    """
    combiners = settings.get("combiners")
    if combiners is not None and combiners.ndim in (2, 3):  # the file's antennas are then RF chains
        if combiners.shape[-2] == 1:
            raise ValueError(
                f"--combiners of shape {combiners.shape} mean one RF chain, but the command reads 2 or more: "
                "use asfest.estimate in Python"
            )
        layout = replace(layout, antennas=combiners.shape[-2])
    elif settings["ports"] is not None and layout.antennas is None:
        layout = replace(layout, antennas=math.prod(port_sizes(settings["ports"]).values()))
    if layout.conjugate:
        settings |= {
            key: settings[key].conj() for key in ("calibration", "combiners") if settings.get(key) is not None
        }
    with open_recording(paths, layout) as recording:
        for flag, given in (("--remove-dc", settings["remove_dc"]), ("--combiners", combiners is not None)):
            if given and recording.is_covariance:
                raise ValueError(f"{flag} needs snapshots, but {recording.variable.name} is a covariance")
        if settings["spacing"] is None:
            stated = recording.spacings(None if settings["ports"] is None else port_sizes(settings["ports"]))
            settings["spacing"] = stated.get("columns", 0.5)
            if settings["vertical_spacing"] is None:
                settings["vertical_spacing"] = stated.get("rows")
        receiver = receiver_of(recording.antennas, **settings)
        unsigned = not receiver.remove_dc and recording.looks_unsigned
        yield Reading(paths, recording, receiver, settings, unsigned)


def read_gains(path: Path) -> np.ndarray:
    """The vector of `--calibration`."""
    return _read_array(path, "--calibration", "gains", "vector of complex gains", 2 * checks.MAX_ANTENNAS)


def read_combiners(path: Path) -> np.ndarray:
    """The array of `--combiners`, real or complex. Its shape is for the caller to check."""
    kind = "array (T, chains, M) or (chains, M) of numbers, not booleans"
    return _read_array(path, "--combiners", "combiners", kind, math.inf)


def _read_array(path: Path, flag: str, name: str, kind: str, most: float) -> np.ndarray:
    """The array of this name in a file of any format, or else its only complex array, or its only array."""
    try:
        with open_variables(path) as variables:
            arrays = [variable for variable in variables if variable.size > 1]
            arrays = [v for v in arrays if v.name == name] or [v for v in arrays if v.is_complex] or arrays
            if len(arrays) != 1 or arrays[0].size > most:
                raise ValueError(f"it must hold one {kind}, or one that is named {name}")
            values = arrays[0].whole()
            return values if arrays[0].is_complex else values.real
    except ValueError as error:
        raise ValueError(f"{flag} {path}: {error}") from None


def opening_lines(summary: dict[str, Any], more: str = "") -> Iterator[str]:
    """How the file was read, from a summary that has a reading's facts and `notes`."""
    others = f" and {len(summary['files']) - 1} more" * (len(summary["files"]) > 1)
    array = f"{summary['variable']} {summary['shape']}"
    yield f"{summary['file']}{others}: variable {array}, read as {summary['kind']}"
    yield (
        f"  M = {summary['antennas']} antennas, T = {summary['n_snapshots']} snapshots, "
        f"spacing {summary['spacing']:g} wavelengths{more}"
    )
    yield from (f"  {note}" for note in summary["notes"])


def _snapshots(count: int) -> str:
    return f"{count} snapshot{'s' * (count > 1)}"
