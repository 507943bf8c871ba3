"""Read a calibration as testbeds keep it: gains or phases, for the array or for each subcarrier."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asfest.io.names import names_angles, polar_pairs, unit_in
from asfest.io.recording import Recording
from asfest.io.side_arrays import Location, only_array, open_arrays
from asfest.io.variable import Index, Variable, from_polar

_MOST_VALUES = 2**24
_KIND = "array of complex gains or real phases"


def read_gains(location: Location, ports: int) -> tuple[np.ndarray, list[str]]:
    """Complex gains (N, ports), where N is 1 or counts subcarriers, and notes on how they were read.

    A file with one value too few for each N holds them against antenna 0.
    """
    with open_arrays(location, least=1 if ports == 2 else 2) as arrays:
        array = only_array(_polar_joined(arrays), "gains", _KIND, _MOST_VALUES)
        values = np.atleast_2d(array.whole().squeeze())
        words = " ".join([array.name, *array.titles(1), array.units])
    places = [(count, axis) for count in (ports, ports - 1) for axis in (1, 0) if values.shape[axis] == count]
    if values.ndim > 2 or not places:
        raise ValueError(
            f"it must hold a gain or a phase for each of {ports} antennas, or for all but the first, "
            f"in a vector or for each subcarrier, not the shape {array.shape}"
        )
    count, axis = places[0]
    values, notes = np.moveaxis(values, axis, 1), []
    if len(values) == count > 1:
        notes.append("the calibration's rows are taken for subcarriers, and its columns for antennas")
    against_first = count < ports or (
        not values[:, 0].any() and (len(values) > 1 or bool(values.real.min() < 0))
    )
    if not array.is_complex and (names_angles(words) or against_first):
        unit = unit_in(words)
        if unit == "db":
            raise ValueError(f"{array.name} is in dB and has no phases beside it: save complex gains")
        in_degrees = unit == "deg" or (unit is None and np.nanmax(np.abs(values)) > 2 * np.pi)
        notes.append(
            f"the calibration holds phases φ in {'degrees' if in_degrees else 'radians'}"
            f"{' against antenna 0' * against_first}, so the gains are exp(+jφ)"
        )
        values = np.exp(1j * (np.radians(values) if in_degrees else values))
    elif not array.is_complex:
        notes.append(
            "the gains are real: no phase changed. If they are phases, name them phase_deg or phase_rad"
        )
    elif count < ports:
        notes.append("the gains are those against antenna 0")
    return np.pad(values.astype(np.complex128), ((0, 0), (ports - count, 0)), constant_values=1), notes


def _polar_joined(arrays: Sequence[Variable]) -> Sequence[Variable]:
    """One complex array in place of two such as amplitude and phase_deg."""
    real = [array for array in arrays if not array.is_complex]
    for _, *places in polar_pairs([array.name for array in real]):
        magnitude, angle = (real[at] for at in places)
        if magnitude.shape == angle.shape and len(real) == len(arrays):
            first, second = (f"{array.name} {array.units}".strip() for array in (magnitude, angle))
            return [Variable.of("gains", from_polar(first, second, magnitude.whole(), angle.whole()))]
    return arrays


def subcarrier_axis_of(recording: Recording, count: int) -> int:
    """The recording's axis that has so many subcarriers."""
    variable = recording.variable
    axes = [
        axis for axis, n in enumerate(variable.shape) if n == count and axis not in recording.antenna_axes
    ]
    axes = [axis for axis in axes if axis == recording.subcarrier_axis] or axes
    if len(axes) != 1:
        which = "several axes" if axes else "no other axis"
        raise ValueError(f"its {count} subcarriers fit {which} of {variable.name} {variable.shape}")
    return axes[0]


def flattened(recording: Recording, gains: np.ndarray, axis: int) -> tuple[Recording, np.ndarray]:
    """The recording without the part of `gains` (N, M) that varies along `axis`, and the rest, (M,).

    That rest holds each antenna's level, so that dividing here leaves the noise about as white as it was.
    """
    usable = np.isfinite(gains) & (gains != 0)
    gains = np.where(usable, gains, 0)
    level = np.sqrt(np.sum(np.abs(gains) ** 2, axis=0) / np.maximum(usable.sum(axis=0), 1))
    common = level * np.exp(1j * np.angle(gains.sum(axis=0)))
    factors = np.divide(common, gains, out=np.ones_like(gains), where=usable)
    factors[~usable[:, level > 0].all(axis=1)] = 0  # a subcarrier without gains is left out as a null one is

    @np.errstate(invalid="ignore")
    def read(index: Index) -> np.ndarray:
        block = recording.variable.read(index)
        for ports, own in zip(recording.antenna_axes, (factors, factors.conj()), strict=False):
            own = np.expand_dims(own[index[axis], index[ports]], tuple(range(2, block.ndim)))
            block = block * np.moveaxis(own, (0, 1), (axis, ports))
        return block

    return replace(recording, variable=replace(recording.variable, read=read, is_complex=True)), common
