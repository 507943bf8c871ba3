"""From the pilots' frequencies to a grid of delays and back. Data have the shape (..., N, elements)."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage, special

_FINEST_LATTICE = 12  # parts of the least spacing: a resource block
_EMPTIEST_LATTICE = 32  # places for each pilot. Past that, a table is cheaper than an FFT
_EARLIEST_PEAK = -1 / 3  # of the period. A timing offset makes delays negative, but most are positive
_SURPRISE = 8.0  # an occupied delay is as unlikely under noise as exp(−this)
_USUAL_OFFSET = 0.15  # of the period, between the first path and the delay 0
_QUIET = 1.2  # over the least power, where the channel fills all delays
_MOST_BY_TABLE = 96  # delays, up to which a product with their table is faster than the FFT


def phasors(turns: np.ndarray) -> np.ndarray:
    """exp(j2π·turns) in single precision, which is ten times as fast. Whole turns cost no digits."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angle.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def energy(values: np.ndarray) -> float:
    """Σ|values|²."""
    return float(np.vdot(values, values).real)


def noise_limit(looks: float, surprise: float) -> float:
    """What the mean of so many unit noise powers exceeds with the probability exp(−surprise)."""
    return float(special.gammainccinv(looks, np.exp(-surprise)) / looks)


def mean_power(values: np.ndarray) -> np.ndarray:
    """The mean of |values|² over the first axis."""
    squares = np.abs(values)
    squares *= squares
    return squares[0] if len(values) == 1 else squares.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Comb:
    """The pilots' ascending `frequencies` (N,), in Hz."""

    frequencies: np.ndarray

    @staticmethod
    def of(frequencies: np.ndarray) -> "Comb":
        """The same object for the same frequencies, so that what it has computed serves again."""
        return _comb_of(frequencies.astype(np.float64).tobytes())

    def __len__(self) -> int:
        return len(self.frequencies)

    @cached_property
    def spacing(self) -> float:
        """The usual one. Delays that differ by its inverse, the period, look alike."""
        steps = np.diff(self.frequencies)
        return float(max(np.quantile(steps, 0.5, method="lower"), steps.mean() / _EMPTIEST_LATTICE))

    @property
    def bandwidth(self) -> float:
        """Delays that differ by its inverse, a cell, are just resolved."""
        return float(self.frequencies[-1] - self.frequencies[0] + self.spacing)

    @cached_property
    def lattice(self) -> tuple[float, np.ndarray] | None:
        """The widest even grid that holds all pilots, as its step and their places (N,), if there is one."""
        offsets = self.frequencies - self.frequencies[0]
        for parts in range(1, _FINEST_LATTICE + 1):
            places = np.r_[0, np.cumsum(np.rint(np.diff(offsets) * parts / np.diff(offsets).min()))]
            step = offsets[-1] / places[-1]
            if places[-1] < _EMPTIEST_LATTICE * len(self) and np.abs(offsets / step - places).max() < 1e-4:
                return float(step), places.astype(np.int64)
        return None

    @cached_property
    def taper(self) -> np.ndarray:
        """A Blackman window (N,) on each run of pilots, so that gaps leak nothing. Its mean square is 1."""
        ends = np.flatnonzero(np.diff(self.frequencies) > 1.01 * self.spacing) + 1
        runs = np.diff(np.r_[0, ends, len(self)])
        taper = np.concatenate([np.blackman(run + 2)[1:-1] * run for run in runs])
        return (taper / np.sqrt(np.mean(taper**2))).astype(np.float32)

    def responses(self, delays: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
        """exp(−j2π·(f − f₁)·τ)/√N at the pilots or `at` other frequencies: shape (len(f), len(delays))."""
        offsets = (self.frequencies if at is None else at) - self.frequencies[0]
        return phasors(np.outer(-offsets, delays)) * np.float32(len(self) ** -0.5)

    def grid(self, per_cell: int, start: float = 0.0) -> "Delays":
        """One period of delays from `start` on, with at least `per_cell` in a cell."""
        if self.lattice is None:
            size, step = 0, 1 / (per_cell * self.bandwidth)
        else:
            size = fft.next_fast_len(round(per_cell * self.bandwidth / self.lattice[0]))
            step = 1 / (size * self.lattice[0])
        return Delays(self, step, round(start / step) + np.arange(round(1 / (self.spacing * step))), size)


@lru_cache(maxsize=8)
def _comb_of(frequencies: bytes) -> Comb:
    return Comb(np.frombuffer(frequencies))


@dataclass(frozen=True, eq=False)
class Delays:
    """The delays `step`·`index` (D,), ascending. `size` is that of their FFT, or 0 without a lattice."""

    comb: Comb
    step: float
    index: np.ndarray
    size: int

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: np.ndarray) -> "Delays":
        return replace(self, index=self.index[rows])

    @cached_property
    def seconds(self) -> np.ndarray:
        return self.step * self.index

    @property
    def per_cell(self) -> float:
        return 1 / (self.step * self.comb.bandwidth)

    def nearest(self, seconds: np.ndarray) -> np.ndarray:
        """The row of each of these delays."""
        return np.minimum(np.searchsorted(self.seconds, seconds - self.step / 2), len(self) - 1)

    @cached_property
    def table(self) -> np.ndarray:
        """Their responses at the pilots, (N, D)."""
        return self.comb.responses(self.seconds)

    @cached_property
    def _adjoint(self) -> np.ndarray:
        return self.table.conj().T

    @cached_property
    def _places(self) -> np.ndarray | slice:
        _, places = self.comb.lattice or (0, np.arange(0))
        return slice(len(places)) if places[-1] == len(places) - 1 else places

    def scan(self, data: np.ndarray) -> np.ndarray:
        """The correlation of `data` (..., N, E) with each response: (..., D, E)."""
        if not self.size or len(self) <= _MOST_BY_TABLE:
            return self._adjoint @ data
        padded = np.zeros((*data.shape[:-2], self.size, data.shape[-1]), dtype=np.complex64)
        padded[..., self._places, :] = data * np.float32(len(self.comb) ** -0.5)
        return fft.ifft(padded, axis=-2, norm="forward", overwrite_x=True).take(self.index, -2, mode="wrap")

    def sum(self, gains: np.ndarray) -> np.ndarray:
        """The responses weighted by `gains` (..., D, E): the adjoint of `scan`."""
        if not self.size or len(self) <= _MOST_BY_TABLE:
            return self.table @ gains
        padded = np.zeros((*gains.shape[:-2], self.size, gains.shape[-1]), dtype=np.complex64)
        padded[..., self.index % self.size, :] = gains * np.float32(len(self.comb) ** -0.5)
        return fft.fft(padded, axis=-2, overwrite_x=True)[..., self._places, :]


@dataclass(frozen=True, eq=False)
class Profile:
    """The tapered power over delay, in units of the noise, on the period that holds the channel in one piece.

    occupied: the delays (D,) that stand out from the noise.
    """

    delays: Delays
    power: np.ndarray
    occupied: np.ndarray

    def near_channel(self, margin: float, others: np.ndarray | None = None, per_cell: int = 2) -> Delays:
        """The delays within `margin` cells of an occupied one, or of the `others` (in seconds)."""
        own = self.delays.seconds
        marks = (
            own[self.occupied] if others is None else np.sort(np.concatenate([own[self.occupied], others]))
        )
        grid = self.delays.comb.grid(per_cell, own[0])
        seconds, reach = grid.seconds, margin / grid.comb.bandwidth
        return grid[np.searchsorted(marks, seconds - reach) < np.searchsorted(marks, seconds + reach)]


def delay_profile(data: np.ndarray, comb: Comb) -> Profile:
    """That of `data` (S, N, E), whose noise has the power 1."""
    grid, looks = comb.grid(2, _EARLIEST_PEAK / comb.spacing), data.shape[0] * data.shape[2]
    taps = (grid.scan(layer * comb.taper[:, None]) for layer in data)
    power = sum(np.vecdot(layer, layer).real.astype(np.float64) for layer in taps) / looks
    count, peak = len(grid), grid.index[np.argmax(power)]
    wide = ndimage.uniform_filter1d(power, min(16, count // 3), mode="wrap")  # about 4 independent cells

    quiet = noise_limit(4 * looks, _SURPRISE)
    start = peak - (peak - _period_start(wide <= max(quiet, _QUIET * wide.min()), grid.index)) % count
    power, wide = (np.roll(values, grid.index[0] - start) for values in (power, wide))
    occupied = (power > noise_limit(looks, _SURPRISE)) | (wide > quiet) | (power == power.max())
    return Profile(replace(grid, index=start + np.arange(count)), power, occupied)


def _period_start(quiet: np.ndarray, index: np.ndarray) -> int:
    """The `index` of a delay shortly before the first path.

    A channel has gaps of its own, and a start in one would move the paths before it by a whole period. So it
    lies in the longest `quiet` stretch, and one that ends near the delay 0 counts for more.
    """
    count, busy = len(index), index[~quiet]
    if not len(busy):
        return -count // 8
    gaps = np.diff(busy, prepend=busy[-1] - count)
    best = np.argmax((gaps - 1) / (_USUAL_OFFSET + np.abs((busy / count + 0.5) % 1 - 0.5)))
    return int(busy[best] - min(gaps[best] // 2, count // 8))
