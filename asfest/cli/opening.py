"""Open a recording with the arrays that the flags name, and turn the flags into the API's arguments."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from asfest.cli.flags import ArrayFlags, FileFlags
from asfest.io.combiners import for_each_snapshot, read_combiners
from asfest.io.gains import flattened, read_gains
from asfest.io.layout.roles import Layout
from asfest.io.opening import open_recording
from asfest.io.positions import Positions, read_positions, stated_positions
from asfest.io.recording import Recording
from asfest.io.side_arrays import Location, only_array, open_arrays
from asfest.io.streams import NO_GRID, grid_of
from asfest.io.units import length_of
from asfest.measurement.ports import port_sizes
from asfest.model.checks import MAX_ANTENNAS

if TYPE_CHECKING:
    from asfest.measurement.receiver import Receiver

_UNITS = "With --wavelength 0.086 the positions are read as metres, and with --wavelength 86mm as millimetres"
_DENSE = 0.25  # wavelengths between neighbours. Arrays are seldom built denser, but metres would look so


@dataclass(frozen=True)
class Input:
    """A recording, and what is known of its array.

    settings: the API's arguments for the array, as far as the flags or the file give them.
    sources: where those that are arrays came from.
    notes: the choices that were made in reading.
    wavelength: in metres, where the positions were given in a unit of length.
    """

    paths: Sequence[Path]
    recording: Recording
    settings: dict[str, Any]
    sources: dict[str, Location]
    notes: list[str]
    warnings: list[str]
    wavelength: float | None

    def receiver(self, **changes: Any) -> "Receiver":
        """The receiver that the `settings` describe, with these changes."""
        from asfest.measurement.receiver import receiver_of

        try:
            return receiver_of(self.recording.antennas, **self.settings | changes)
        except ValueError as error:
            if "positions" in self.settings and "unit" in str(error):
                raise ValueError(f"{error}. {_UNITS}") from None
            raise

    @property
    def title(self) -> str:
        """The files' names, in short."""
        return self.paths[0].name + f" and {len(self.paths) - 1} more" * (len(self.paths) > 1)


@contextmanager
def open_input(
    paths: Sequence[Path],
    file: FileFlags,
    array: ArrayFlags,
    pilots: bool = False,
    subcarrier_axis: int | None = None,
) -> Iterator[Input]:
    """The recording in the files, readable inside the block. `pilots` must have an axis of subcarriers."""
    settings = {
        name: value for name, value in asdict(array).items() if value is not None and value is not False
    }
    for own in ("wavelength", "conjugate"):
        settings.pop(own, None)
    sources, notes, warnings = array.locations(paths), [], []
    wavelength, unit = (
        (None, "m") if array.wavelength is None else length_of(array.wavelength, "--wavelength")
    )
    for name, source in sources.items():
        if source.path in paths and not (source.variable or file.variable or name == "positions"):
            raise ValueError(
                f"--{name} {source} is the recording itself: name another file, or a VARIABLE in it"
            )
    if where := sources.get("positions"):
        with _blaming("positions", where):
            positions = read_positions(where.path, wavelength, where.variable, unit)
        settings["positions"], notes, wavelength = positions.points, [*positions.notes], positions.wavelength
        warnings += _doubts(positions)
    if where := sources.get("steering"):
        with _blaming("steering", where):
            settings["steering"] = _read_steering(where)
    if where := sources.get("combiners"):
        with _blaming("combiners", where):
            settings["combiners"] = read_combiners(where)

    sizes = None if array.ports is None else port_sizes(array.ports)
    if "positions" in settings and sizes and sizes.keys() == {"polarisations"}:
        sizes = {"columns": len(np.unique(settings["positions"], axis=0))} | sizes
    antennas, counted_by = _channels(file, settings, sizes)
    layout = Layout(
        file.variable,
        file.antenna_axis,
        file.batch_axis or (),
        file.n_snapshots,
        file.real_imag,
        array.conjugate,
        antennas,
        file.sample_type,
        counted_by=counted_by,
        ports=None if "combiners" in settings else sizes,
        others=[where.variable for where in sources.values() if where.variable and where.path in paths],
        pilots=pilots,
        subcarrier_axis=subcarrier_axis,
    )
    with open_recording(paths, layout) as recording:
        for name in ("remove_dc", "combiners"):
            if name in settings and recording.is_covariance:
                flag = name.replace("_", "-")
                raise ValueError(f"--{flag} needs snapshots, but {recording.variable.name} is a covariance")
        if settings.keys().isdisjoint(("spacing", "positions", "steering")):
            stated, more = _stated_geometry(recording, sizes, wavelength)
            settings, notes = stated | settings, notes + more
        elif array.wavelength is not None and "positions" not in settings:
            raise ValueError("--wavelength is for --positions; --spacing is in wavelengths")
        if "combiners" in settings:
            with _blaming("combiners", sources["combiners"]):
                settings["combiners"], more = for_each_snapshot(settings["combiners"], recording)
            notes += more
        if where := sources.get("calibration"):
            with _blaming("calibration", where):
                recording, settings["calibration"], more = _calibrated(
                    recording, where, settings.get("combiners")
                )
            notes += [f"divided by the gains in {where}", *more]
        if array.conjugate:
            notes.append("conjugated, for the opposite phase convention")
            for name in settings.keys() & {"steering", "calibration", "combiners"}:
                settings[name] = settings[name].conj()
        if "positions" in settings and (stream := recording.variable.stream) and "positions" not in sources:
            wavelength = wavelength or stream.wavelength
        notes = [*recording.variable.notes, *notes]
        yield Input(paths, recording, settings, sources, notes, warnings, wavelength)


@contextmanager
def _blaming(flag: str, location: Location) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"--{flag} {location}: {error}") from None


def _doubts(positions: Positions) -> list[str]:
    """Positions with no unit are taken to be in wavelengths, which nothing but their density can belie."""
    points = np.unique(positions.points, axis=0)
    if positions.unit or positions.wavelength or not 1 < len(points) <= MAX_ANTENNAS:
        return []
    gap = np.median(np.sort(np.linalg.norm(points[:, None] - points, axis=-1))[:, 1])
    doubt = f"neighbouring positions lie only {gap:.2g} wavelengths apart: for metres, give --wavelength"
    return [doubt] * bool(gap < _DENSE)


def _read_steering(location: Location) -> np.ndarray:
    with open_arrays(location) as arrays:
        table = only_array(arrays, "steering", "complex table (M, G)", math.inf).whole()
    if table.ndim != 2:
        raise ValueError(f"it must have the shape (M, G), with a response in each column, not {table.shape}")
    return table


def _channels(
    file: FileFlags, settings: dict[str, Any], sizes: dict[str, int] | None
) -> tuple[int | None, str]:
    """How many antennas, or RF chains, the recording must have, and the flag that says so."""
    if "combiners" in settings:
        return settings["combiners"].shape[-2], "--combiners (T, chains, M)"
    if file.antennas is not None:
        return file.antennas, "--antennas"
    if "positions" in settings and not sizes:
        return len(settings["positions"]), "--positions"
    if "steering" in settings:
        return len(settings["steering"]), "--steering (M, G)"
    return math.prod(sizes.values()) if sizes else None, "--positions with " * (
        "positions" in settings
    ) + "--ports"


def _stated_geometry(
    recording: Recording, sizes: dict[str, int] | None, wavelength: float | None
) -> tuple[dict[str, Any], list[str]]:
    """The arguments that the recording's own file gives, and notes on them."""
    stream = recording.variable.stream
    if not (stream and stream.geometry and None not in stream.geometry):
        if wavelength is not None:
            raise ValueError("--wavelength is for --positions, which are missing")
        return {} if recording.spacing is None else {"spacing": recording.spacing}, []
    if (grid := grid_of(stream, sizes or {"columns": recording.antennas}, wavelength)) is not None:
        rows = ", and upwards" * ("first_row" in grid)
        return grid, [f"angles grow from the first column of spatial:element_geometry to the last{rows}"]
    if sizes and sizes.keys() != {"polarisations"}:
        raise ValueError(f"{NO_GRID}: leave out --ports to use it, or give --spacing to ignore it")
    positions = stated_positions(stream, wavelength)
    return {"positions": positions.points}, [*positions.notes]


def _calibrated(
    recording: Recording, location: Location, combiners: np.ndarray | None
) -> tuple[Recording, np.ndarray, list[str]]:
    """The recording with one gain for each port left to take off, those gains, and notes."""
    gains, notes = read_gains(location, recording.antennas if combiners is None else combiners.shape[-1])
    if len(gains) == 1:
        return recording, gains[0], notes
    if combiners is not None:
        raise ValueError("gains for each subcarrier cannot be taken off behind --combiners")
    return *flattened(recording, gains), notes
