"""Make one complex array of the chosen ones, as far as the user says how."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from asfest.io.formats.raw_iq import SampleType, deinterleaved
from asfest.io.formats.wav import AUDIO_ADVICE
from asfest.io.layout.complex_parts import RealImag, join_parts
from asfest.io.layout.panels import merged, port_axes
from asfest.io.layout.selection import Source
from asfest.io.streams import side_by_side
from asfest.io.variable import Variable, join_parts_along, with_last_axis
from asfest.model import checks


@dataclass(frozen=True)
class Layout:
    """What the user says about a file. Whatever is left open is worked out, or asked for.

    antenna_axis: several, slowest first, where a panel's ports lie on several axes.
    antennas: M. Where several files or variables are pooled, 1 means that each holds one antenna.
    counted_by: the flag that gives `antennas`. Only --combiners can mean a single channel by 1.
    ports: the lengths of a panel's axes, slowest first.
    others: the names of the file's arrays that are not the recording.
    pilots: one axis must run over subcarriers.
    """

    variable: str | None = None
    antenna_axis: int | Sequence[int] | None = None
    batch_axes: Sequence[int] = ()
    n_snapshots: int | None = None
    real_imag: RealImag | None = None
    conjugate: bool = False
    antennas: int | None = None
    sample_type: SampleType | None = None
    counted_by: str = "--antennas"
    ports: Mapping[str, int] | None = None
    others: Sequence[str] = ()
    pilots: bool = False
    subcarrier_axis: int | None = None

    @property
    def antenna_axes(self) -> list[int]:
        """Those that are given."""
        return [] if self.antenna_axis is None else np.ravel(self.antenna_axis).tolist()

    @property
    def is_one_chain(self) -> bool:
        """Whether the recording is the output of a single RF chain."""
        return self.antennas == 1 and self.counted_by.startswith("--combiners")


def one_array(sources: Sequence[Source], layout: Layout) -> tuple[Variable, int | None, tuple[int, ...]]:
    """The sources as one complex array with its ports on one axis, that axis if known, and the batch's."""
    several = len(sources) > 1
    if layout.antennas is not None:
        fewest = 1 if several or layout.is_one_chain else 2
        name = "--antennas" if layout.counted_by == "--antennas" else f"the M of {layout.counted_by}"
        checks.scalar(layout.antennas, name, fewest, checks.MAX_ANTENNAS, whole=True)
    parts = [_with_antennas(_all_rows(source.variable, layout), layout, len(sources)) for source in sources]
    count = len(parts[0].shape) + several
    batch_axes = tuple(
        sorted({checked_axis(parts[0], count, axis, "--batch-axis") for axis in layout.batch_axes})
    )
    given = [
        *dict.fromkeys(checked_axis(parts[0], count, axis, "--antenna-axis") for axis in layout.antenna_axes)
    ]
    if layout.antennas == 1:
        given = [] if layout.is_one_chain else [count - 1]
    if both := {*given} & {*batch_axes}:
        raise ValueError(f"axis {both.pop()} cannot be both --antenna-axis and --batch-axis")
    parts = [join_parts(part, layout.real_imag, taken=(*given, *batch_axes)) for part in parts]
    if layout.ports and not given and len(sources) != layout.antennas:
        free = [axis for axis in range(len(parts[0].shape)) if axis not in batch_axes]
        given = [*port_axes(parts[0], layout.ports, free)]
    if len(given) > 1:
        if any(max(given) >= len(part.shape) for part in parts):
            raise ValueError("the axes of a panel's ports must all lie inside each file or variable")
        lengths = " × ".join(str(parts[0].shape[axis]) for axis in given)
        note = (
            f"axes {', '.join(map(str, given))} ({lengths}) are joined as ports; --antenna-axis overrides it"
        )
        parts = [merged(part, given).noting(note) for part in parts]
    if layout.is_one_chain:
        parts = [part if 1 in part.shape else with_last_axis(part) for part in parts]
        given = [parts[0].shape.index(1)]
    return side_by_side(parts, [source.label for source in sources]), next(iter(given), None), batch_axes


def _all_rows(table: Variable, layout: Layout) -> Variable:
    """A table whose first row may be a header or an antenna, as the user's number of antennas decides."""
    if table.with_first_row is None or layout.antenna_axes == [1]:
        return table
    rows = table.shape[0]
    if layout.antennas is None:
        raise ValueError(
            f"the first row of {table.name} is real and the others are complex: give --antennas {rows + 1} "
            f"if it is an antenna, {rows} if it is a header, or --antenna-axis 1 if the columns are antennas"
        )
    return table.with_first_row() if layout.antennas == rows + 1 else table


def _with_antennas(variable: Variable, layout: Layout, files: int) -> Variable:
    """Samples by antennas, where a radio's file does not say how many antennas it holds."""
    name, antennas = variable.name, layout.antennas
    if variable.origin == "raw":
        if antennas is None:
            each = ", or --antennas 1 if each file holds one" if files > 1 else ""
            raise ValueError(
                f"{name} is raw I/Q: give the number of interleaved antennas, --antennas M{each}"
            )
        if antennas == files and not layout.antenna_axes and not layout.batch_axes:
            raise ValueError(
                f"there are {files} files and {files} antennas: give --antennas 1 if each file holds one, "
                "or add --antenna-axis 1 if each interleaves them all"
            )
        return deinterleaved(
            variable, antennas if layout.antenna_axes not in ([2], [-1]) or files == 1 else 1
        )
    if variable.origin != "audio" or layout.real_imag not in (None, "pairs"):
        return variable
    channels = variable.shape[1]
    if channels not in (2, 2 * (antennas or 0)):
        return variable
    joined = join_parts_along(variable, 1, interleaved=True).noting("the channels are I and Q, in turns")
    if channels > 2 or files > 1:
        return joined
    if antennas is None:
        raise ValueError(
            f"{name} has two channels. If they are I and Q, give one file for each antenna, or --antennas M "
            f"if M antennas take turns in this one. Otherwise, {AUDIO_ADVICE}"
        )
    return deinterleaved(joined, antennas)


def checked_axis(variable: Variable, count: int, axis: int, flag: str) -> int:
    """The axis that a flag gives, among `count`, as a number from 0."""
    if not -count <= axis < count:
        pooled = ", the last over the pooled arrays" if count > len(variable.shape) else ""
        raise ValueError(
            f"{flag} {axis}: {variable.name} {variable.shape} has the axes 0 to {count - 1}{pooled}"
        )
    return axis % count
