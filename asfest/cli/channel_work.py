"""From a file of pilots to the estimate of its channel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from asfest.cli.flags import ArrayFlags, FileFlags
from asfest.cli.opening import open_input
from asfest.io.pilots import Pilots, read_pilots
from asfest.io.side_arrays import Location, read_vector
from asfest.measurement.ofdm.dataset import Request, channel_dataset
from asfest.measurement.ofdm.pattern import checked_pattern, checked_pilots
from asfest.measurement.pipeline import Choice
from asfest.provenance import stamp

_MOST_MATRIX_ENTRIES = 2**25  # of all users' covariances over frequency in a file: 512 MB


@dataclass(frozen=True)
class Grid:
    """The flags that say where a file's pilots lie, and how many subcarriers each stands for."""

    subcarrier_spacing: float | None
    frequencies: Location | None
    carrier: float | None
    symbol_spacing: float | None
    comb: int

    def in_frequency(self, pilots: Pilots) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The pilots' frequencies, the answer's, which include the file's empty subcarriers, and notes."""
        count, notes = pilots.shape[0], []
        if self.subcarrier_spacing is not None:
            at = self.subcarrier_spacing * (np.arange(count) - count // 2)
        elif self.frequencies is not None:
            if len(at := read_vector(self.frequencies, "frequencies")) != count:
                raise ValueError(
                    f"--frequencies {self.frequencies} holds {len(at)} values, but there are {count} "
                    "subcarriers: check --subcarrier-axis"
                )
        elif pilots.frequencies is not None:
            at, notes = pilots.frequencies, ["the frequencies are the file's own"]
        else:
            raise ValueError(
                "the file does not give its frequencies: add --subcarrier-spacing or --frequencies"
            )
        if self.carrier is not None and at.min() >= 0 and at.max() > self.carrier / 2:
            at, notes = (
                at - self.carrier,
                [*notes, "the frequencies are absolute, so the carrier was taken off"],
            )
        frequencies = at[pilots.subcarriers] if len(at) == count else at
        if self.comb > 1:
            steps = np.diff(at, append=2 * at[-1] - at[-2])
            at = (at[:, None] + steps[:, None] * np.arange(self.comb) / self.comb).ravel()
        return frequencies, at, notes

    def in_time(self, pilots: Pilots) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The pilots' times, and those of the answer."""
        if self.symbol_spacing is None:
            return pilots.times, None
        return self.symbol_spacing * pilots.symbols, self.symbol_spacing * np.arange(pilots.shape[1])


@dataclass(frozen=True)
class FileChannel:
    """A file's estimate, with what was decided and doubted on the way."""

    title: str
    variable: str
    shape: tuple[int, ...]
    request: Request
    dataset: xr.Dataset
    conjugated: bool
    noise_known: bool
    notes: list[str]
    warnings: list[str]

    @cached_property
    def power(self) -> xr.DataArray:
        """The map, summed over any batch. One user's is made at a time."""
        power = self.dataset.power
        users = np.ndindex(self.dataset.noise_power.shape)
        return sum(
            (power[user] for user in users), xr.zeros_like(power[(0,) * self.dataset.noise_power.ndim])
        )

    def for_file(self) -> xr.Dataset:
        """The Dataset in the file's own phase convention."""
        dataset = self.dataset
        if dataset.frequency_covariance.size > _MOST_MATRIX_ENTRIES:
            dataset = dataset.drop_vars("frequency_covariance")
            self.notes.append("frequency_covariance is too large for a file: it follows from power")
        if self.conjugated:
            dataset = dataset.assign({name: x.conj() for name, x in dataset.items() if x.dtype.kind == "c"})
        return dataset.assign_attrs(stamp({"file": self.title, "variable": self.variable}))


def estimate_file(
    files: Sequence[Path],
    file: FileFlags,
    array: ArrayFlags,
    subcarrier_axis: int | None,
    grid: Grid,
    choice: Choice,
    noise_power: float | None,
) -> FileChannel:
    """Read the pilots, and send them down the API's road."""
    with open_input(files, file, array, pilots=True, subcarrier_axis=subcarrier_axis) as given:
        pilots = read_pilots(given.recording)
        receiver = given.receiver(along="both" if "ports" in given.settings else "rows")
        variable = given.recording.variable
    data, (frequencies, at, notes) = checked_pilots(pilots.values), grid.in_frequency(pilots)
    times, at_times = grid.in_time(pilots)
    request = Request(
        receiver, *checked_pattern(data.shape, frequencies, times, at, at_times, grid.carrier), *choice
    )
    dataset, doubts = channel_dataset(data, request, noise_power)
    if grid.carrier is None and frequencies.min() > 0 and np.ptp(frequencies) > 0.05 * frequencies.mean():
        doubts.append("if these frequencies are absolute, the band is so wide that the angles need --carrier")
    return FileChannel(
        given.title,
        variable.name,
        variable.shape,
        request,
        dataset,
        array.conjugate,
        noise_power is not None,
        [*given.notes, *pilots.notes, *notes],
        [*given.warnings, *pilots.warnings, *doubts],
    )
