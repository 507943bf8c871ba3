"""Files of recordings, (users, ports, T), for a study of measured data."""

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


def holds_recordings(path: Path) -> bool:
    """Whether a family's file holds recordings and not paths: it has `snapshots`, or just one array."""
    with open_variables(path) as variables:
        names = [variable.name for variable in variables if variable.size > 1]
    return "snapshots" in names or (len(names) == 1 and len(variables) == 1 and names != ["power"])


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
        array = join_parts(source.variable, None, taken=(0, 1, 2))
        names = dict(enumerate(array.axis_names or [""] * len(array.shape)))
        others = [axis for axis, name in names.items() if not names_snapshots(name)]
        port_axis = next((axis for axis in others if names_antennas(names[axis])), None)
        if port_axis is None:
            port_axis = others[:2][-1] if others else 1
        user_axes = [axis for axis in others if axis != port_axis][:1]
        source = replace(source, variable=array)
        layout = Layout(antennas=ports, antenna_axis=port_axis, batch_axes=user_axes, real_imag="none")
    recording = find_recording([source], layout)
    if recording.is_covariance:
        raise ValueError(f"{source.label} is a covariance")
    return recording
