"""Check the pilots, and where a user says that they lie."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from asfest.kernels.ofdm.delays import Comb
from asfest.model import checks
from asfest.pilots import PilotPattern

FEWEST_PILOTS, MOST_PILOTS = 4, 16384
MOST_UNEVEN_PILOTS = 2048  # without a common grid, the transform over them is a table
MOST_SYMBOLS, MOST_TIMED_SYMBOLS = 2048, 256
MOST_VALUES = 2**24  # of one user's pilots or channel: 268 MB
MOST_CELLS = 2**15  # the band over the pilots' usual spacing
_LEAST_RADIO_SPACING = 1e3  # Hz
_WIDEST_SQUINT = 400.0  # radians across the band at the array's edge, which takes some 300 terms


def checked_pilots(pilots: ArrayLike) -> np.ndarray:
    """`pilots` as an array (..., M, N, S) within the limits. Their values are checked a part at a time."""
    data = checks.numbers(pilots, "pilots")
    if data.ndim < 3:
        hint = "; one symbol is pilots[..., None]" * (data.ndim == 2)
        raise ValueError(f"pilots must have shape (..., ports, subcarriers, symbols), not {data.shape}{hint}")
    if data.size == 0:
        raise ValueError(f"pilots must not be empty, but the shape is {data.shape}")
    ports, count, symbols = data.shape[-3:]
    if not (2 <= ports <= checks.MAX_ANTENNAS and FEWEST_PILOTS <= count <= MOST_PILOTS):
        raise ValueError(
            f"pilots of shape {data.shape} would mean {ports} ports and {count} subcarriers, but the limits "
            f"are 2 to {checks.MAX_ANTENNAS} ports and {FEWEST_PILOTS} to {MOST_PILOTS:,} subcarriers. The "
            "last three axes are always ports, subcarriers and symbols"
        )
    _check_size("pilots", ports, count, symbols)
    return data


def checked_pattern(
    shape: tuple[int, ...],
    frequencies: ArrayLike,
    times: ArrayLike | None,
    at: ArrayLike | None,
    at_times: ArrayLike | None,
    carrier: float | None,
) -> tuple[PilotPattern, np.ndarray, np.ndarray]:
    """The pattern of pilots of this `shape`, and the orders that sort their subcarriers and their symbols."""
    ports, count, symbols = shape[-3:]
    frequencies = _places(frequencies, "frequencies", count, "subcarriers", shape)
    wanted = frequencies if at is None else _vector(at, "at")
    if times is None:
        if at_times is not None:
            raise ValueError("at_times needs times: without them, the symbols are unrelated")
        by_time = wanted_times = np.arange(symbols)
    else:
        times = _places(times, "times", symbols, "symbols", shape)
        by_time, wanted_times = (
            np.argsort(times),
            times if at_times is None else _vector(at_times, "at_times"),
        )
        if symbols > MOST_TIMED_SYMBOLS:
            raise ValueError(
                f"with times the limit is {MOST_TIMED_SYMBOLS} symbols, not {symbols}: split them up"
            )
        times = times[by_time]
    _check_size("channel", ports, len(wanted), len(wanted_times))
    by_frequency = np.argsort(frequencies)
    comb = Comb.of(frequencies[by_frequency])
    carrier = None if carrier is None else checks.scalar(carrier, "carrier (in Hz)", 1e-30, 1e30)
    _check_units(comb, wanted, carrier)
    if comb.lattice is None and count > MOST_UNEVEN_PILOTS:
        raise ValueError(
            f"frequencies that lie on no even grid are limited to {MOST_UNEVEN_PILOTS:,}, not {count:,}. "
            "If they were rounded, give them in double precision"
        )
    if comb.bandwidth > (MOST_CELLS if comb.lattice else 2 * MOST_UNEVEN_PILOTS) * comb.spacing:
        raise ValueError("the frequencies' gaps are too wide for their spacing: estimate each band alone")
    return PilotPattern(comb.frequencies, times, wanted, wanted_times, carrier), by_frequency, by_time


def check_squint(pattern: PilotPattern, positions: np.ndarray | None) -> None:
    """Refuse a carrier that the array cannot follow."""
    if pattern.carrier is None:
        return
    if positions is None:
        raise ValueError(
            "a table of steering vectors holds for one frequency: leave out carrier, or give positions"
        )
    radius = np.linalg.norm(positions - positions.mean(axis=0), axis=1).max()
    band = np.ptp(np.r_[pattern.frequencies, pattern.at]) / pattern.carrier
    if 2 * np.pi * radius * band > _WIDEST_SQUINT:
        raise ValueError(
            f"a band of {band:.3g} times the carrier on an array {2 * radius:.4g} wavelengths across is past "
            f"the limit of {_WIDEST_SQUINT / np.pi:.0f} for their product: check the units, or split the band"
        )


def _vector(values: Any, name: str) -> np.ndarray:
    vector = checks.in_range(values, name, -1e30, 1e30)
    if vector.size == 0 or vector.size != max(vector.shape, default=1):
        raise ValueError(f"{name} must be a list of numbers, not an array of shape {vector.shape}")
    return vector.ravel()


def _places(values: Any, name: str, count: int, axis: str, shape: tuple[int, ...]) -> np.ndarray:
    vector = _vector(values, name)
    if len(vector) != count:
        raise ValueError(
            f"there are {len(vector)} {name}, but pilots of shape {shape} have {count} {axis}: "
            "their last three axes are ports, subcarriers and symbols"
        )
    distinct, counts = np.unique(vector, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"{name} must not repeat, but {distinct[counts.argmax()]:g} does")
    return vector


def _check_size(name: str, *shape: int) -> None:
    if shape[-1] > MOST_SYMBOLS:
        raise ValueError(f"the {name} would have {shape[-1]:,} symbols, but the limit is {MOST_SYMBOLS:,}")
    if np.prod(shape, dtype=np.float64) > MOST_VALUES:
        raise ValueError(
            f"one user's {name} would have {' × '.join(map(str, shape))} entries, but the limit is "
            f"{MOST_VALUES:,}: take fewer symbols at a time"
        )


def _check_units(comb: Comb, at: np.ndarray, carrier: float | None) -> None:
    """Sound has narrow bins too. But its band is wide beside its carrier, and its bins are seldom round."""
    spacing, (lowest, highest) = comb.spacing, comb.frequencies[[0, -1]]
    if carrier is not None and carrier + min(lowest, at.min()) <= 0:
        raise ValueError(
            f"the frequency {min(lowest, at.min()):g} would lie at or below 0 Hz with the carrier "
            f"{carrier:g}: the unit of both is Hz, and frequencies count from the carrier"
        )
    if carrier is not None and (lowest > carrier / 2 or highest > 100 * carrier):
        raise ValueError(
            f"frequencies from {lowest:g} to {highest:g} look absolute, or the carrier {carrier:g} has "
            "another unit: the unit of both is Hz, and frequencies count from the carrier, so subtract it"
        )
    is_round = spacing < 1 or abs(8 * spacing - round(8 * spacing)) < 1e-4
    if spacing < _LEAST_RADIO_SPACING and (is_round if carrier is None else comb.bandwidth < 1e-3 * carrier):
        raise ValueError(
            f"frequencies {spacing:g} apart look like kHz, MHz or subcarrier numbers, but their unit is Hz"
            + ". For sound, give the carrier too" * (carrier is None)
        )
    if np.ptp(at) > 0 and np.ptp(at) < spacing / 100 and len(at) > FEWEST_PILOTS:
        raise ValueError(f"at spans only {np.ptp(at):g}, with pilots {spacing:g} apart: its unit is Hz too")
    if max(lowest - at.min(), at.max() - highest) > 100 * comb.bandwidth:
        raise ValueError("at lies over 100 bandwidths from the pilots: its unit is Hz from the carrier too")
