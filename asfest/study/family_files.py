"""A family that is a file: of paths, or of recordings, whose snapshots are split into seen and held out."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from asfest.estimators.registry import Configurable
from asfest.io.paths import read_paths
from asfest.io.users import holds_recordings, open_users
from asfest.measurement.dependence import independent_snapshots
from asfest.model.array import Array

FEWEST_HELD_OUT = 8
_SPANS_READ = 8  # of a long recording, so that a user who comes again gives other snapshots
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

    def check(self, array: Array, n_snapshots: int) -> None:
        """Raise ValueError if trials of this size cannot be cut from it."""
        if array.ports != self.ports:
            raise ValueError(f"its recordings have {self.ports} ports, but `antennas` has {array.ports}")
        sizes = {"rows": array.rows, "columns": array.columns, "polarisations": array.polarisations}
        with open_users(self.path, self.ports) as file:
            declared = file.spacings(sizes)
        for axis, spacing in {"columns": array.spacing, "rows": array.row_spacing}.items():
            if sizes[axis] > 1 and not math.isclose(declared.get(axis, spacing), spacing, rel_tol=0.01):
                raise ValueError(
                    f"its {axis} are {declared[axis]:g} wavelengths apart, but `array` has {spacing:g}"
                )
        _require(self.length, n_snapshots)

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
        reaches = {user: y.shape[1] / independent_snapshots(y[None])[0] - 1 for user, y in read.items()}
        reach = np.array([reaches[user] for user in users])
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


def _require(length: int, n_snapshots: int, gap: int = 0) -> None:
    held_out = max(FEWEST_HELD_OUT, gap)
    if length < (needed := n_snapshots + gap + held_out):
        between = f", a gap of {gap} because neighbours are correlated," if gap else ""
        raise ValueError(
            f"a user has {length} snapshots, but {needed} are needed: T = {n_snapshots} to estimate from"
            f"{between} and {held_out} to score on. Lower `ratios`, or record more"
        )
