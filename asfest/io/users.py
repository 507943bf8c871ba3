"""Files of recordings, (users, ports, T), for a study of measured data."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from asfest.io.formats.detection import open_variables
from asfest.io.layout.complex_parts import join_parts
from asfest.io.layout.roles import Layout, find_recording
from asfest.io.layout.selection import find_sources
from asfest.io.names import names_antennas, names_snapshots
from asfest.io.recording import Recording
from asfest.io.variable import Variable
from asfest.model.paths import ARRAYS


def holds_recordings(path: Path) -> bool:
    """Whether a family's file holds recordings: `snapshots`, or samples and no array of paths."""
    with open_variables(path) as variables:
        arrays = [variable for variable in variables if variable.size > 1]
    if any(array.name == "snapshots" for array in arrays):
        return True
    words = {word for variable in variables for word in re.split(r"\W", variable.name)}
    return words.isdisjoint(ARRAYS) and (len(arrays) == 1 or any(array.is_complex for array in arrays))


@contextmanager
def open_users(path: Path, ports: int | None = None) -> Iterator[Recording]:
    """The file's users, readable inside the block with `Recording.snapshots`.

    An array of three axes or more is (users, ports, T), unless its axes have names that say otherwise.
    One of two axes is a single user, and is read as the command reads it with `--antennas ports`.
    """
    with open_variables(path) as variables:
        try:
            recording = _users(variables, ports)
        except ValueError as error:
            raise ValueError(f"{path} must hold `snapshots`, complex, (users, ports, T): {error}") from None
        yield recording


def _users(variables: Sequence[Variable], ports: int | None) -> Recording:
    is_named = any(variable.name == "snapshots" and variable.size > 1 for variable in variables)
    (source,) = find_sources(variables, "snapshots" if is_named else None)
    layout = Layout(antennas=ports)
    if len(source.variable.shape) > 2 and not source.variable.parts:
        array = join_parts(source.variable, None, taken=())
        source = replace(source, variable=array)
        axes = [axis for axis in range(len(array.shape)) if axis != array.parts_axis]
        if len(axes) > 2:
            names = array.axis_names or [""] * len(array.shape)
            axes.sort(key=lambda axis: names_snapshots(names[axis]))
            port_axis = next((axis for axis in axes if names_antennas(names[axis])), axes[1])
            user_axis = next(axis for axis in axes if axis != port_axis)
            users = [] if names_snapshots(names[user_axis]) else [user_axis]
            layout = Layout(antennas=ports, antenna_axis=port_axis, batch_axes=users)
    recording = find_recording([source], layout)
    if recording.is_covariance or not recording.variable.is_complex:
        raise ValueError(f"{source.label} is {'a covariance' if recording.is_covariance else 'real'}")
    return recording
