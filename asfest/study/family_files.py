"""A family that is a file: of paths, or of recordings, which are split into seen and held out."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from asfest.estimators.registry import Configurable
from asfest.io.paths import read_paths
from asfest.io.users import holds_recordings, open_users, pilots_of, read_coordinates
from asfest.measurement.dependence import independent_snapshots
from asfest.model.geometry import AnyArray
from asfest.model.ofdm import Links, Ofdm

FEWEST_HELD_OUT = 8
_SPANS_READ = 8  # of a long recording, so that a user who comes again gives other snapshots
_FEWEST_INDEPENDENT = 2.5  # snapshots. With two, the gap and the held-out block would take all
_GAP = 4  # correlation lengths between the two blocks, where the recording is long enough


@dataclass(frozen=True)
class Recordings:
    """A file of `users` recordings on `ports` antennas, of at most `length` snapshots each."""

    path: Path
    users: int
    ports: int
    length: int

    def __len__(self) -> int:
        return self.users

    def check(self, array: AnyArray, n_snapshots: int) -> None:
        """Raise ValueError if trials of this size cannot be cut from it."""
        self._check_array(array)
        _require(self.length, n_snapshots)

    def check_pilots(self, ofdm: Ofdm, array: AnyArray) -> None:
        """Raise ValueError if it does not hold such a grid, or if no subcarrier is left to score."""
        self._check_array(array)
        if ofdm.comb < 2:
            raise ValueError(
                "measured pilots are scored between those of the comb, so `comb` must be 2 or more"
            )
        self.links(ofdm, np.zeros(1, dtype=int))

    def links(self, ofdm: Ofdm, users: np.ndarray) -> Links:
        """These users' measurements at unit power. Subcarriers that the first user lacks are gaps for all."""
        with open_users(self.path, self.ports) as file:
            first = pilots_of(file, 0)
            at, at_times = self._grid(ofdm, *first.shape[1:])
            measured = np.isfinite(first).any(axis=(0, 2)) & np.nan_to_num(first).any(axis=(0, 2))
            channel = np.array([pilots_of(file, user)[:, measured] for user in users.tolist()])
        for user, values in zip(users, channel, strict=True):
            if not (np.isfinite(values).all() and values.any()):
                raise ValueError(f"user {user} (counted from 0) has NaN, infinity or no signal")
            values /= np.abs(values).max()
            values /= np.sqrt(np.mean(np.abs(values) ** 2))
        if measured.sum() <= ofdm.comb:
            raise ValueError(f"a comb of {ofdm.comb} leaves one pilot on its {measured.sum()} subcarriers")
        return Links(ofdm, at[measured], at_times, ofdm.pilots_of(channel), channel, np.ones(len(users)))

    def _grid(self, ofdm: Ofdm, subcarriers: int, symbols: int) -> tuple[np.ndarray, np.ndarray]:
        """The file's own frequencies and times, or else those of `ofdm`."""
        if (subcarriers, symbols) != (ofdm.subcarriers, ofdm.symbols):
            raise ValueError(
                f"it has {subcarriers} subcarriers and {symbols} symbol(s), but `ofdm` has "
                f"{ofdm.subcarriers} and {ofdm.symbols}. Its axes are (users, ports, subcarriers, symbols)"
            )
        grid = {"frequencies": ofdm.at, "times": ofdm.at_times}
        for name, values in read_coordinates(self.path).items():
            rising = np.isrealobj(values) and np.isfinite(values).all() and np.all(values[1:] > values[:-1])
            if len(values) != len(grid[name]) or not rising:
                raise ValueError(f"its `{name}` must be {len(grid[name])} real numbers that rise")
            grid[name] = values.astype(float)
        if (largest := np.abs(grid["frequencies"]).max()) > 0.5e9 * ofdm.carrier_ghz:
            raise ValueError(f"its `frequencies` reach {largest:g} Hz, but must count from the carrier")
        return grid["frequencies"], grid["times"]

    def _check_array(self, array: AnyArray) -> None:
        if array.ports != self.ports:
            raise ValueError(f"its recordings have {self.ports} ports, but `antennas` has {array.ports}")
        if not array.is_uniform:
            return
        sizes = {"rows": array.rows, "columns": array.columns, "polarisations": array.polarisations}
        with open_users(self.path, self.ports) as file:
            declared = file.spacings(sizes)
        for axis, spacing in {"columns": array.spacing, "rows": array.row_spacing}.items():
            if sizes[axis] > 1 and not math.isclose(declared.get(axis, spacing), spacing, rel_tol=0.01):
                raise ValueError(
                    f"its {axis} are {declared[axis]:g} wavelengths apart, but `array` has {spacing:g}"
                )

    def blocks(
        self, rng: np.random.Generator, users: np.ndarray, n_snapshots: int, most_held_out: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each of N `users`, a run of T snapshots (N, M, T), and a held-out run (N, M, T′) before it.

        Neighbours may be correlated, so a gap lies between the runs. It takes at most half of what T leaves.
        """
        with open_users(self.path, self.ports) as file:
            most = _SPANS_READ * (n_snapshots + most_held_out)
            read = {
                user: next(file.snapshots(user, user + 1, most)).copy() for user in np.unique(users).tolist()
            }
        for user in (user for user, y in read.items() if not y.any()):
            raise ValueError(f"user {user} (counted from 0) has no signal, so nothing can be scored on it")
        lengths = np.array([read[user].shape[1] for user in users])
        reach = _correlation_lengths(read, users)
        _require(lengths.min(), n_snapshots, math.ceil(np.median(reach)))
        spare = lengths - n_snapshots
        gaps = np.minimum(np.ceil(_GAP * reach).astype(int), np.minimum(spare // 2, spare - FEWEST_HELD_OUT))
        count = min(most_held_out, (spare - gaps).min())
        starts = (rng.random(len(users)) * (spare - gaps - count + 1)).astype(int)
        runs = [read[user][:, start:] for user, start in zip(users, starts, strict=True)]
        seen = [run[:, count + gap :][:, :n_snapshots] for run, gap in zip(runs, gaps, strict=True)]
        return np.array(seen, complex), np.array([run[:, :count] for run in runs], complex)


def open_family(name: str, path: Path, may_hold_paths: bool) -> Configurable:
    """A function of the family's options that gives the file's ASFs or its `Recordings`."""
    if may_hold_paths and not holds_recordings(path):
        users = read_paths(path)
        return Configurable(name, lambda: users)

    @cache
    def recordings(*, ports: int | None = None) -> Recordings:
        with open_users(path, ports) as file:
            sizes = math.prod(file.batch), file.antennas, math.prod(file.pooled_shape)
            return Recordings(path, *sizes)

    return Configurable(name, recordings, inputs=0)


def _correlation_lengths(read: dict[int, np.ndarray], users: np.ndarray) -> np.ndarray:
    """For how many snapshots each of the `users` stays correlated.

    No gap undoes a steady line of sight, so where that rules, only what fades round it counts.
    """
    lengths = np.array([read[user].shape[1] for user in users])
    for steady in (0, 1):
        fading = {user: y - steady * y.mean(axis=1, keepdims=True) for user, y in read.items()}
        counts = {user: independent_snapshots(y[None])[0] for user, y in fading.items()}
        independent = np.array([counts[user] for user in users])
        if np.median(independent) >= _FEWEST_INDEPENDENT:
            return lengths / independent - 1
    raise ValueError(
        f"its channels hardly fade over {lengths.min()} snapshots, so no held-out block is independent of "
        "the seen one. If the snapshots are subcarriers, score them under `ofdm`"
    )


def _require(length: int, n_snapshots: int, gap: int = 0) -> None:
    held_out = max(FEWEST_HELD_OUT, gap)
    if length < (needed := n_snapshots + gap + held_out):
        between = f", a gap of {gap} because neighbours are correlated," if gap else ""
        raise ValueError(
            f"a user has {length} snapshots, but {needed} are needed: T = {n_snapshots} to estimate from"
            f"{between} and {held_out} to score on. Lower `ratios`, or record more"
        )
