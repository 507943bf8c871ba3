"""Work out which axes of an array run over the antennas."""

import itertools
import math

import numpy as np

from asfest.io.names import names_antennas, names_snapshots
from asfest.io.variable import Variable, corner
from asfest.model.checks import HERMITIAN_TOLERANCE, MAX_ANTENNAS

_LAGS = 12
_LIKELY, _CLEAR = 2.5, 6.5  # standard deviations
# How far delays and timing offsets reach, as a share of the symbol. Large arrays have the short cyclic
# prefix of LTE and NR, and small ones may have WiFi's long one.
_CELLULAR_BAND, _WIFI_BAND, _WIFI_ANTENNAS = 0.1, 0.17, 8
_FEWEST_SUBCARRIERS = 16
_SMALL_ARRAY, _LARGE_ARRAY = 32, 1024  # a small one has too few lags to be sure of giving clear evidence


def covariance_axes(variable: Variable, free: list[int]) -> tuple[int, int] | None:
    """The two of the `free` axes over which the array is a Hermitian matrix, or one triangle of it."""
    for rows, columns in itertools.combinations(free, 2):
        if variable.shape[rows] == variable.shape[columns]:
            sample = corner(variable, {rows: 64, columns: 64}, others=4)
            tolerance = HERMITIAN_TOLERANCE * np.nanmax(np.abs(sample), initial=0)
            if tolerance and not np.any(np.abs(sample - sample.swapaxes(rows, columns).conj()) > tolerance):
                return rows, columns
            if tolerance and _is_triangle(np.moveaxis(sample, (rows, columns), (-2, -1)), tolerance):
                return rows, columns
    return None


def _is_triangle(matrices: np.ndarray, tolerance: float) -> bool:
    """Whether one triangle is empty and the other full, around a real diagonal."""
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    shares = sorted(np.mean(np.abs(m[..., rows, columns]) > 0) for m in (matrices, matrices.mT))
    is_real = not np.any(np.abs(np.diagonal(matrices, 0, -2, -1).imag) > tolerance)
    return len(rows) > 1 and is_real and shares[0] == 0 and shares[1] > 0.5


def find_antenna_axis(
    variable: Variable, free: list[int], given: int | None, stated: float | None, usual: int | None = None
) -> tuple[int, str]:
    """The antenna axis among the `free` ones, and the reason. Raises a ValueError that lists the choices.

    given, stated: M, where the user gives it and where the file states it.
    usual: the axis to take if nothing else decides.
    """
    shape, names = variable.shape, dict(enumerate(variable.axis_names))
    of_antennas = [axis for axis, name in names.items() if names_antennas(name)]
    of_snapshots = [axis for axis, name in names.items() if names_snapshots(name)]
    if of_antennas and set(free) <= set(of_snapshots) and all(shape[axis] == 1 for axis in of_antennas):
        raise ValueError(f"{variable.name} holds one antenna: give one file for each, in the array's order")
    left = free
    for fitting, reason in (
        (free, "the only axis"),
        ([axis for axis in free if shape[axis] == given], f"the only one of length {given}"),
        (of_antennas, "by its name"),
        ([axis for axis in free if shape[axis] == stated], "the file gives M"),
        ([axis for axis in free if axis not in of_snapshots], "the others run over snapshots"),
        (
            [axis for axis in free if shape[axis] <= MAX_ANTENNAS],
            f"the others exceed {MAX_ANTENNAS} antennas",
        ),
    ):
        left = [axis for axis in left if axis in fitting] or left
        if len(left) == 1:
            return left[0], reason
    if shape[left[0]] > MAX_ANTENNAS:
        raise ValueError(f"no axis of {variable.name} {shape} is within the limit of {MAX_ANTENNAS} antennas")

    if usual in left:
        return usual, "ports before subcarriers assumed"
    largest = variable
    if variable.parts and (last := len(shape) - 1) not in left:
        largest = max(variable.parts, key=lambda part: part.size)
        free = [axis for axis in free if axis != last]
    if choice := _by_the_data(largest, left, is_matrix=len(free) == 2):
        return choice
    choices = " or ".join(f"--antenna-axis {axis} (M = {shape[axis]})" for axis in left)
    raise ValueError(f"the antenna axis of {variable.name} {shape} is unclear: give {choices}")


def is_correlated(variable: Variable, axis: int) -> bool:
    """Whether the data clearly are so along an axis."""
    return _correlation(variable, axis) > _CLEAR


def is_more_correlated(variable: Variable, axis: int, other: int) -> bool:
    """Whether they likely are so along an axis, and more than along the other."""
    return _correlation(variable, axis) > max(_LIKELY, _correlation(variable, other))


def sameness(variable: Variable, axis: int) -> float:
    """How alike neighbours along an axis are, in phase too: 1 for equal ones, and 0 for unrelated ones."""
    slices = _slices(variable, axis)
    return float(
        np.vecdot(slices[:-1], slices[1:]).real.mean() / (np.vecdot(slices, slices).real.mean() or 1)
    )


def is_low_pass(variable: Variable, axis: int) -> bool:
    """Whether the data vary as slowly along an axis as a channel does over subcarriers."""
    return bool(_bands(variable, axis, _WIFI_ANTENNAS)[0])


def _by_the_data(variable: Variable, axes: list[int], is_matrix: bool) -> tuple[int, str] | None:
    """The antenna axis, if the data leave no doubt.

    They are correlated over antennas, but also over subcarriers and closely spaced samples. So the one
    correlated axis is not taken if it may be of that kind while another may be a small or uncalibrated array.
    """
    shape = variable.shape
    evidence = {axis: _correlation(variable, axis) for axis in axes}
    correlated = [axis for axis in axes if evidence[axis] > _CLEAR]
    quiet = [axis for axis in axes if axis not in correlated and not _power_drifts(variable, axis)]
    favoured = correlated[0] if correlated and len(quiet) == len(axes) - 1 else None
    first, last = axes[0], axes[-1]

    if is_matrix and shape[first] < shape[last]:
        rows, columns = _bands(variable, first, shape[last]), _bands(variable, last, shape[first])
        if shape[last] > _LARGE_ARRAY and columns.any():
            return first, "M × T assumed"
        # A few snapshots in rows look just like an uncalibrated array over many subcarriers.
        subcarriers_in_rows = last in correlated and rows[0] and not columns[0]
        return None if favoured == last or subcarriers_in_rows else (first, "M × T assumed")

    if favoured is not None:
        axis, reason = favoured, "the only axis along which the data are correlated"
    elif (
        is_matrix
        and last in quiet
        and evidence[last] < _LIKELY < evidence[first]
        and shape[first] <= _SMALL_ARRAY
    ):
        axis, reason = first, "M × T assumed"
    else:
        return None
    rival = min(shape[other] for other in axes if other != axis)
    bands = _bands(variable, axis, rival)
    if shape[axis] >= _FEWEST_SUBCARRIERS and rival <= max(4, shape[axis] / 10):  # too short to rule out
        in_doubt = bool(bands.any())
    else:
        in_doubt = bands[0] and (rival < shape[axis] or not is_matrix)
    return None if in_doubt else (axis, reason)


def _bands(variable: Variable, axis: int, antennas: int) -> np.ndarray:
    """For each frequency along an axis, from 0, whether nearly all power above the noise lies around it.

    Over subcarriers it lies around 0, and over the samples of a tone around any frequency.
    antennas: how many there are if this axis is of that kind.
    """
    lines = _slices(variable, axis).T
    length = lines.shape[1]
    spectrum = np.mean(np.abs(np.fft.fft(lines * np.hanning(length + 2)[1:-1])) ** 2, axis=0)
    signal = spectrum - np.median(spectrum)
    if length < _FEWEST_SUBCARRIERS or signal.sum() <= 0.2 * spectrum.sum():
        return np.zeros(length, dtype=bool)
    reach = math.ceil(length * (_WIFI_BAND if antennas <= _WIFI_ANTENNAS else _CELLULAR_BAND))
    return sum(np.roll(signal, shift) for shift in range(-reach, reach + 1)) > 0.85 * signal.sum()


def _correlation(variable: Variable, axis: int) -> float:
    """The evidence that the phase advances steadily along an axis, as it does over antennas.

    For each lag, Rayleigh's test asks if the inner products of slices that far apart point one way.
    Over independent snapshots the result has a mean of about 0 and a standard deviation of about 1.
    """
    slices = _slices(variable, axis)
    lags = range(1, min(_LAGS, len(slices) - 1) + 1)
    evidence = 0.0
    for lag in lags:
        products = np.vecdot(slices[:-lag], slices[lag:])
        count, resultant = np.count_nonzero(products), abs(np.sign(products).sum())
        evidence += 1 + 2 * count - np.sqrt(1 + 4 * count + 4 * (count**2 - resultant**2))  # −log p, by Zar
    # Real products have one degree of freedom, not two. Under independence each lag adds about 1.
    return float((evidence / (1 if variable.is_complex else 2) - len(lags)) / np.sqrt(len(lags)))


def _power_drifts(variable: Variable, axis: int) -> bool:
    """Whether neighbouring slices have similar power, by the serial correlation of its ranks."""
    powers = np.sum(np.abs(_slices(variable, axis)) ** 2, axis=1)
    powers = powers[powers > 0]
    if len(powers) < 2:
        return False
    ranks = np.argsort(np.argsort(powers)) - (len(powers) - 1) / 2
    varies = np.ptp(powers) > 1e-6 * powers.max()
    return bool(varies and ranks[1:] @ ranks[:-1] / (ranks @ ranks) > 4 / np.sqrt(len(powers)))


def _slices(variable: Variable, axis: int) -> np.ndarray:
    """A sample of the array with one row for each position along an axis, scaled to at most 1."""
    others = round(512 ** (1 / max(1, sum(length > 1 for length in variable.shape) - 1)))
    sample = np.moveaxis(np.nan_to_num(corner(variable, {axis: 256}, others)), axis, 0)
    return sample.reshape(len(sample), -1) / (np.abs(sample).max() or 1.0)
