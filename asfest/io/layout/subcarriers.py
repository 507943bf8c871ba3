"""Find the axis of an array that runs over subcarriers, and the frequencies and times that its file gives."""

from collections.abc import Callable, Sequence

import numpy as np

from asfest.io.layout.axes import is_correlated, is_low_pass, is_more_correlated, sameness
from asfest.io.names import leaf_of, names_frequencies, names_snapshots, names_subcarriers, names_times
from asfest.io.recording import Scale
from asfest.io.units import HERTZ, SECONDS, scale_of
from asfest.io.variable import Variable

_LONGEST = 2**16  # more than any OFDM symbol has subcarriers
_SLOT = 14  # symbols in LTE and NR


def frequencies_of(array: Variable, variables: Sequence[Variable]) -> Scale | None:
    """In Hz: a coordinate of the array, or else the file's only such vector that is as long as an axis."""
    return _scale(array, variables, names_frequencies, HERTZ)


def times_of(array: Variable, variables: Sequence[Variable]) -> Scale | None:
    """The same for times, in seconds."""
    return _scale(array, variables, names_times, SECONDS)


def _scale(
    array: Variable, variables: Sequence[Variable], fits: Callable[[str], bool], units: dict[str, float]
) -> Scale | None:
    axes = [axis for axis, length in enumerate(array.shape) if 1 < length <= _LONGEST]
    found = [
        Scale(each.name, each.values * scale_of(f"{each.name} {each.units}", units), (axis,))
        for axis in axes
        for each in array.coordinates(axis)
        if fits(each.name) and each.values.dtype.kind in "iuf"
    ] or [
        Scale(v.name, v.whole().ravel() * scale_of(f"{v.name} {v.units}", units), along)
        for v in variables
        if fits(leaf_of(v.name)) and not v.is_complex and v.size in v.shape
        if (along := tuple(axis for axis in axes if array.shape[axis] == v.size))
    ]
    return found[0] if len(found) == 1 and np.isfinite(found[0].values).all() else None


def stated_subcarrier_axis(
    variable: Variable, free: Sequence[int], frequencies: Scale | None
) -> tuple[int, str] | None:
    """The one among the `free` axes that the file marks as such, and the reason."""
    named = [
        axis for axis, name in enumerate(variable.axis_names) if axis in free and names_subcarriers(name)
    ]
    if len(named) == 1:
        return named[0], "by its name"
    if frequencies and len(along := [axis for axis in frequencies.axes if axis in free]) == 1:
        return along[0], f"as long as {frequencies.name}"
    return None


def find_subcarrier_axis(
    variable: Variable, free: Sequence[int], frequencies: Scale | None
) -> tuple[int, str]:
    """The axis of the subcarriers among the `free` ones, of which the others hold symbols, and the reason."""
    if not free:
        raise ValueError(f"{variable.name} {variable.shape} has no axis left for subcarriers")
    if stated := stated_subcarrier_axis(variable, free, frequencies):
        return stated
    left, names = list(free), dict(enumerate(variable.axis_names))
    for fits, reason in (
        (lambda axis: True, "the only axis left"),
        (lambda axis: not names_snapshots(names.get(axis, "")), "the others run over time"),
        (lambda axis: variable.shape[axis] > _SLOT, "the others are short"),
        (lambda axis: is_correlated(variable, axis), "the only one left along which the data are correlated"),
    ):
        left = list(filter(fits, left)) or left
        if len(left) == 1:
            return left[0], reason
    if min(left, key=lambda axis: sameness(variable, axis)) == left[0]:
        return left[0], "subcarriers before symbols assumed"
    choices = " or ".join(f"--subcarrier-axis {axis} (N = {variable.shape[axis]})" for axis in left)
    raise ValueError(f"the subcarrier axis of {variable.name} {variable.shape} is unclear: give {choices}")


def in_usual_order(variable: Variable, free: Sequence[int]) -> bool:
    """Whether the `free` axes may be ports, subcarriers and symbols, in this order: no clear sign says no.

    Over subcarriers the power lies near the delay 0. Over antennas it does so only for a user at broadside.
    Symbols are either more alike than subcarriers are, or unrelated.
    """
    if len(free) not in (2, 3):
        return False
    if len(free) == 3:
        first, middle, last = (sameness(variable, axis) for axis in free)
        last_is_array = last < middle and is_more_correlated(variable, free[2], free[0])
        is_outnumbered = variable.shape[free[0]] < variable.shape[free[2]]
        in_doubt = is_outnumbered and not is_more_correlated(variable, free[0], free[2])
        if last_is_array or in_doubt or first > max(middle, last):
            return False
    ports, subcarriers = (variable.shape[axis] for axis in free[:2])
    slow_ports, slow_subcarriers = (is_low_pass(variable, axis) for axis in free[:2])
    return slow_subcarriers > slow_ports or (slow_subcarriers == slow_ports and ports <= subcarriers)
