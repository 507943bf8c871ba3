"""Give each axis of the chosen arrays its role, by what the user says, the file states and the data show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asfest.io.formats.raw_iq import SampleType, deinterleaved
from asfest.io.formats.wav import AUDIO_ADVICE
from asfest.io.layout.axes import covariance_axes, find_antenna_axis
from asfest.io.layout.complex_parts import RealImag, join_parts
from asfest.io.layout.panels import merged, port_axes
from asfest.io.layout.selection import Source
from asfest.io.layout.subcarriers import find_subcarrier_axis, in_usual_order, stated_subcarrier_axis
from asfest.io.pooling import uneven_axes
from asfest.io.recording import Recording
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


def find_recording(sources: Sequence[Source], layout: Layout) -> Recording:
    """The recording that the arrays make, or a ValueError that names the flag which would settle it."""
    first, several = sources[0], len(sources) > 1
    variable, given, batch_axes = _one_array(sources, layout)
    if layout.antennas == 1 and not layout.is_one_chain:
        layout = replace(layout, antennas=len(sources))
    free = [axis for axis, length in enumerate(variable.shape) if length > 1 and axis not in batch_axes]
    if not free:
        raise ValueError(f"{variable.name} {variable.shape} has no axis left with 2 antennas or more")
    if layout.antennas not in (None, 1, *(variable.shape[axis] for axis in free)):
        paired = layout.counted_by == "--positions" and 2 * (layout.antennas or 0) in variable.shape
        raise ValueError(
            f"no axis of {variable.name} {variable.shape} has the {layout.antennas} antennas that "
            f"{layout.counted_by} gives" + "; for two ports at each, add --ports polarisations=2" * paired
        )

    subcarriers, not_antennas = None, [axis for axis in free if axis != given]
    if layout.subcarrier_axis is not None:
        subcarriers = _axis(variable, len(variable.shape), layout.subcarrier_axis, "--subcarrier-axis"), ""
        if subcarriers[0] not in not_antennas:
            raise ValueError(f"--subcarrier-axis {layout.subcarrier_axis} has another role, or the length 1")
    elif layout.pilots:
        not_antennas = [axis for axis in not_antennas if variable.shape[axis] != layout.antennas]
        subcarriers = stated_subcarrier_axis(variable, not_antennas, first.frequencies)

    antenna_axes: tuple[int, ...] | None = covariance_axes(variable, free)
    snapshots_each = 1
    if antenna_axes and (given is None or given in antenna_axes):
        if layout.pilots:
            raise ValueError(f"{variable.name} is a covariance, which has lost the phases of the pilots")
        snapshots_each = _snapshots_each(sources, layout.n_snapshots)
        if layout.n_snapshots is None:
            variable = variable.noting(f"the file gives T = {snapshots_each}; --n-snapshots overrides it")
    elif layout.n_snapshots is not None:
        raise ValueError(
            f"--n-snapshots is for a covariance, but {variable.name} {variable.shape} is not Hermitian"
        )
    elif given is not None:
        antenna_axes = (given,)
    elif first.truth is not None:
        antenna_axes = (0,)
    else:
        usual = free[0] if layout.pilots and in_usual_order(variable, free) else None
        left = [axis for axis in free if not subcarriers or axis != subcarriers[0]] or free
        axis, reason = find_antenna_axis(variable, left, layout.antennas, first.antennas, usual)
        antenna_axes = (axis,)
        if len(free) > 1:
            variable = variable.noting(f"antennas on axis {axis} ({reason}); --antenna-axis overrides it")

    left = [axis for axis in free if axis not in antenna_axes]
    if not (subcarriers and subcarriers[0] in left):
        find = find_subcarrier_axis if layout.pilots else stated_subcarrier_axis
        subcarriers = find(variable, left, first.frequencies)
    if layout.pilots and subcarriers and subcarriers[1]:
        variable = variable.noting(
            "subcarriers on axis {} ({}); --subcarrier-axis overrides it".format(*subcarriers)
        )
    spacings = {source.spacing for source in sources} - {None}
    if len(spacings) > 1:
        raise ValueError("the arrays state different values of spacing_wavelengths, and cannot be pooled")
    recording = Recording(
        variable,
        antenna_axes,
        batch_axes,
        snapshots_each,
        layout.conjugate,
        spacing=next(iter(spacings), None),
        truth=None if several else first.truth,
        subcarrier_axis=subcarriers[0] if subcarriers else None,
        frequencies=first.frequencies,
        times=first.times,
    )
    _check(recording, layout)
    return recording


def _one_array(sources: Sequence[Source], layout: Layout) -> tuple[Variable, int | None, tuple[int, ...]]:
    """The sources as one complex array with its ports on one axis, that axis if known, and the batch's."""
    several = len(sources) > 1
    if layout.antennas is not None:
        fewest = 1 if several or layout.is_one_chain else 2
        name = "--antennas" if layout.counted_by == "--antennas" else f"the M of {layout.counted_by}"
        checks.scalar(layout.antennas, name, fewest, checks.MAX_ANTENNAS, whole=True)
    parts = [_with_antennas(_all_rows(source.variable, layout), layout, len(sources)) for source in sources]
    count = len(parts[0].shape) + several
    batch_axes = tuple(sorted({_axis(parts[0], count, axis, "--batch-axis") for axis in layout.batch_axes}))
    given = [*dict.fromkeys(_axis(parts[0], count, axis, "--antenna-axis") for axis in layout.antenna_axes)]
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
        note = (
            f"the ports lie on axes {', '.join(map(str, given))}, slowest first; --antenna-axis overrides it"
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


def _axis(variable: Variable, count: int, axis: int, flag: str) -> int:
    if not -count <= axis < count:
        pooled = ", the last over the pooled arrays" if count > len(variable.shape) else ""
        raise ValueError(
            f"{flag} {axis}: {variable.name} {variable.shape} has the axes 0 to {count - 1}{pooled}"
        )
    return axis % count


def _snapshots_each(sources: Sequence[Source], given: int | None) -> int:
    counts = {source.n_snapshots if given is None else given for source in sources}
    if None in counts or len(counts) > 1:
        which = "is a covariance" if None in counts else "and the other covariances differ in T"
        raise ValueError(f"{sources[0].variable.name} {which}: give the T behind it with --n-snapshots T")
    return int(checks.scalar(counts.pop(), "T (--n-snapshots)", 1, 1e12, whole=True))


def _check(recording: Recording, layout: Layout) -> None:
    variable, axis = recording.variable, recording.antenna_axes[0]
    means = f"axis {axis} of {variable.name} {variable.shape} means M = {recording.antennas}"
    if not 2 - layout.is_one_chain <= recording.antennas <= checks.MAX_ANTENNAS:
        limits = f"the limits are 2 to {checks.MAX_ANTENNAS} antennas"
        raise ValueError(f"{means}, but {limits} (--antenna-axis counts from 0)")
    if layout.antennas not in (None, recording.antennas):
        raise ValueError(f"{means}, but {layout.counted_by} gives {layout.antennas}")
    one_each = axis == len(variable.shape) - 1
    for uneven in uneven_axes(variable):
        if one_each or uneven not in recording.pooled_axes:
            shapes = " and ".join(map(str, sorted({part.shape for part in variable.parts})[:4]))
            must = "each holds one antenna, so they must be equal" if one_each else "only T may differ"
            raise ValueError(f"the pooled arrays have the shapes {shapes}, but {must}")
