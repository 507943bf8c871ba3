"""A study's files of measured data: (users, ports, T), or (users, ports, subcarriers, symbols)."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from asfest.io.formats.detection import open_variables
from asfest.io.layout.complex_parts import join_parts
from asfest.io.layout.roles import Layout, find_recording
from asfest.io.layout.selection import find_sources
from asfest.io.names import names_antennas, names_snapshots
from asfest.io.recording import Recording
from asfest.io.variable import Variable
from asfest.model.paths import ARRAYS, SHARED_NAMES

_NAMES = ("snapshots", "pilots")
_OVER_FREQUENCY = re.compile(r"sub_?carrier|tone|freq", re.IGNORECASE)


def holds_recordings(path: Path) -> bool:
    """Whether a family's file holds recordings: `snapshots`, `pilots`, or samples and no array of paths."""
    with open_variables(path) as variables:
        arrays = [variable for variable in variables if variable.size > 1]
    if any(array.name in _NAMES for array in arrays):
        return True
    words = {word for variable in variables for word in re.split(r"\W", variable.name)}
    return words.isdisjoint({*ARRAYS} - {*SHARED_NAMES}) and (
        len(arrays) == 1 or any(array.is_complex for array in arrays)
    )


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


def pilots_of(recording: Recording, user: int) -> np.ndarray:
    """One user's values as (ports, subcarriers, symbols). Without names, the subcarriers come first."""
    variable, index = recording.variable, list(recording.variable.everything)
    for axis in recording.batch_axes:
        index[axis] = slice(user, user + 1)
    names = variable.axis_names or [""] * len(index)
    pooled = [axis for axis in sorted(recording.pooled_axes) if variable.shape[axis] > 1]
    pooled.sort(key=lambda axis: not _OVER_FREQUENCY.search(names[axis]))
    values = np.moveaxis(variable.read(tuple(index)), [*recording.antenna_axes, pooled[0]], [0, 1])
    values = values.reshape(*values.shape[:2], -1).astype(np.complex128)
    return values.conj() if recording.conjugate else values


def read_coordinates(path: Path) -> dict[str, np.ndarray]:
    """The file's `frequencies` and `times`, as far as it has them."""
    with open_variables(path) as variables:
        return {v.name: v.whole().ravel() for v in variables if v.name in ("frequencies", "times")}


def _users(variables: Sequence[Variable], ports: int | None) -> Recording:
    named = {variable.name for variable in variables if variable.size > 1}
    (source,) = find_sources(variables, next((name for name in _NAMES if name in named), None))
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
