"""Give each axis of the chosen arrays its role, by what the user says, the file states and the data show."""

from collections.abc import Sequence
from dataclasses import replace

from asfest.io.layout.assembly import Layout, checked_axis, one_array
from asfest.io.layout.axes import covariance_axes, find_antenna_axis
from asfest.io.layout.selection import Source
from asfest.io.layout.subcarriers import find_subcarrier_axis, in_usual_order, stated_subcarrier_axis
from asfest.io.pooling import uneven_axes
from asfest.io.recording import Recording
from asfest.io.variable import Variable
from asfest.model import checks

__all__ = ["Layout", "find_recording"]


def find_recording(sources: Sequence[Source], layout: Layout) -> Recording:
    """The recording that the arrays make, or a ValueError that names the flag which would settle it."""
    first = sources[0]
    variable, given, batch_axes = one_array(sources, layout)
    if layout.antennas == 1 and not layout.is_one_chain:
        layout = replace(layout, antennas=len(sources))
    free = [axis for axis, length in enumerate(variable.shape) if length > 1 and axis not in batch_axes]
    _check_count(variable, free, layout)
    subcarriers = layout.subcarrier_axis
    if subcarriers is not None:
        subcarriers = checked_axis(variable, len(variable.shape), subcarriers, "--subcarrier-axis")
        if subcarriers not in free or subcarriers == given:
            raise ValueError(f"--subcarrier-axis {layout.subcarrier_axis} has another role, or the length 1")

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
    elif given is not None or first.truth is not None:
        antenna_axes = (given or 0,)
    else:
        axis, reason = _antenna_axis(variable, free, subcarriers, layout, first)
        antenna_axes = (axis,)
        if len(free) > 1:
            variable = variable.noting(f"antennas on axis {axis} ({reason}); --antenna-axis overrides it")

    left = [axis for axis in free if axis not in antenna_axes]
    if subcarriers not in left and layout.pilots:
        subcarriers, reason = find_subcarrier_axis(variable, left, first.frequencies)
        variable = variable.noting(
            f"subcarriers on axis {subcarriers} ({reason}); --subcarrier-axis overrides it"
        )
    elif subcarriers is None and (stated := stated_subcarrier_axis(variable, left, first.frequencies)):
        subcarriers = stated[0]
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
        truth=first.truth if len(sources) == 1 else None,
        subcarrier_axis=subcarriers,
        frequencies=first.frequencies,
        times=first.times,
    )
    _check(recording, layout)
    return recording


def _check_count(variable: Variable, free: list[int], layout: Layout) -> None:
    if not free:
        raise ValueError(f"{variable.name} {variable.shape} has no axis left with 2 antennas or more")
    if layout.antennas and layout.antennas not in (1, *(variable.shape[axis] for axis in free)):
        paired = layout.counted_by == "--positions" and 2 * layout.antennas in variable.shape
        raise ValueError(
            f"no axis of {variable.name} {variable.shape} has the {layout.antennas} antennas that "
            f"{layout.counted_by} gives" + "; for two ports at each, add --ports polarisations=2" * paired
        )


def _antenna_axis(
    variable: Variable, free: list[int], subcarriers: int | None, layout: Layout, source: Source
) -> tuple[int, str]:
    """`find_antenna_axis`. Among pilots, it spares the subcarriers' axis and prefers the usual order."""
    usual = None
    if layout.pilots:
        usual = free[0] if in_usual_order(variable, free) else None
        others = [axis for axis in free if variable.shape[axis] != layout.antennas]
        if subcarriers is None and (stated := stated_subcarrier_axis(variable, others, source.frequencies)):
            subcarriers = stated[0]
    left = [axis for axis in free if axis != subcarriers] or free
    return find_antenna_axis(variable, left, layout.antennas, source.antennas, usual)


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
