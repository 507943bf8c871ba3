"""Give each axis of the chosen arrays its role, by what the user says, the file states and the data show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from asfest.io.formats.raw_iq import SampleType, deinterleaved
from asfest.io.formats.wav import AUDIO_ADVICE
from asfest.io.layout.axes import covariance_axes, find_antenna_axis
from asfest.io.layout.complex_parts import RealImag, join_parts
from asfest.io.layout.selection import Source
from asfest.io.pooling import uneven_axes
from asfest.io.recording import Recording
from asfest.io.streams import side_by_side
from asfest.io.variable import Variable, join_parts_along
from asfest.model import checks


@dataclass(frozen=True)
class Layout:
    """What the user says about a file. Whatever is left open is worked out, or asked for.

    antennas: M. Where several files or variables are pooled, 1 means that each holds one antenna.
    """

    variable: str | None = None
    antenna_axis: int | None = None
    batch_axes: Sequence[int] = ()
    n_snapshots: int | None = None
    real_imag: RealImag | None = None
    conjugate: bool = False
    antennas: int | None = None
    sample_type: SampleType | None = None


def find_recording(sources: Sequence[Source], layout: Layout) -> Recording:
    """The recording that the arrays make, or a ValueError that names the flag which would settle it."""
    first, several = sources[0], len(sources) > 1
    if layout.antennas is not None:
        checks.scalar(layout.antennas, "--antennas", 1 if several else 2, checks.MAX_ANTENNAS, whole=True)
    parts = [_with_antennas(_all_rows(source.variable, layout), layout, len(sources)) for source in sources]
    count = len(parts[0].shape) + several
    batch_axes = tuple(sorted({_axis(parts[0], count, axis, "--batch-axis") for axis in layout.batch_axes}))
    given = (
        None if layout.antenna_axis is None else _axis(parts[0], count, layout.antenna_axis, "--antenna-axis")
    )
    if layout.antennas == 1:
        given, layout = count - 1, replace(layout, antennas=len(sources))
    if given in batch_axes:
        raise ValueError(f"axis {given} cannot be both --antenna-axis and --batch-axis")
    parts = [join_parts(part, layout.real_imag, taken=(given, *batch_axes)) for part in parts]
    variable = side_by_side(parts, [source.label for source in sources])
    free = [axis for axis, length in enumerate(variable.shape) if length > 1 and axis not in batch_axes]
    if not free:
        raise ValueError(f"{variable.name} {variable.shape} has no axis left with 2 antennas or more")
    if layout.antennas not in (None, *(variable.shape[axis] for axis in free)):
        raise ValueError(
            f"no axis of {variable.name} {variable.shape} has the {layout.antennas} antennas "
            "that --antennas, --ports or --combiners (T, chains, M) gives: they must all lie along one axis"
        )

    antenna_axes: tuple[int, ...] | None = covariance_axes(variable, free)
    snapshots_each = 1
    if antenna_axes and (given is None or given in antenna_axes):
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
        axis, reason = find_antenna_axis(variable, free, layout.antennas, first.antennas)
        antenna_axes = (axis,)
        if len(free) > 1:
            variable = variable.noting(f"antennas on axis {axis} ({reason}); --antenna-axis overrides it")

    if variable.stream and any(variable.stream.geometry):
        variable = variable.noting("angles grow from the first point of spatial:element_geometry to the last")
    spacings = {source.spacing for source in sources} - {None}
    if len(spacings) > 1:
        raise ValueError("the arrays state different values of spacing_wavelengths, and cannot be pooled")
    spacing, truth = next(iter(spacings), None), None if several else first.truth
    recording = Recording(
        variable, antenna_axes, batch_axes, snapshots_each, layout.conjugate, spacing, truth
    )
    _check(recording, layout.antennas)
    return recording


def _all_rows(table: Variable, layout: Layout) -> Variable:
    """A table whose first row may be a header or an antenna, as the user's number of antennas decides."""
    if table.with_first_row is None or layout.antenna_axis == 1:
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
        if antennas == files and layout.antenna_axis is None and not layout.batch_axes:
            raise ValueError(
                f"there are {files} files and {files} antennas: give --antennas 1 if each file holds one, "
                "or add --antenna-axis 1 if each interleaves them all"
            )
        return deinterleaved(variable, antennas if layout.antenna_axis not in (2, -1) or files == 1 else 1)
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


def _check(recording: Recording, expected: int | None) -> None:
    variable, axis = recording.variable, recording.antenna_axes[0]
    means = f"axis {axis} of {variable.name} {variable.shape} means M = {recording.antennas}"
    if not 2 <= recording.antennas <= checks.MAX_ANTENNAS:
        limits = f"the limits are 2 to {checks.MAX_ANTENNAS} antennas"
        raise ValueError(f"{means}, but {limits} (--antenna-axis counts from 0)")
    if expected not in (None, recording.antennas):
        raise ValueError(f"{means}, but --antennas, --ports or --combiners gives {expected}")
    one_each = axis == len(variable.shape) - 1
    for uneven in uneven_axes(variable):
        if one_each or uneven not in recording.pooled_axes:
            shapes = " and ".join(map(str, sorted({part.shape for part in variable.parts})[:4]))
            must = "each holds one antenna, so they must be equal" if one_each else "only T may differ"
            raise ValueError(f"the pooled arrays have the shapes {shapes}, but {must}")
