"""Open a recording with the arrays that the flags name, and turn the flags into the API's arguments."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from asfest.cli.flags import ArrayFlags, FileFlags
from asfest.io.combiners import for_each_snapshot, read_combiners
from asfest.io.gains import flattened, read_gains, subcarrier_axis_of
from asfest.io.layout.roles import Layout
from asfest.io.opening import open_recording
from asfest.io.positions import Positions, read_positions, stated_positions
from asfest.io.recording import Recording
from asfest.io.side_arrays import Location, only_array, open_arrays
from asfest.io.streams import NO_GRID, grid_of
from asfest.io.units import length_of
from asfest.measurement.ports import port_sizes

if TYPE_CHECKING:
    from asfest.measurement.receiver import Receiver

_UNITS = "With --wavelength 0.086 the positions are read as metres, and with --wavelength 86mm as millimetres"
_DENSE = 0.25  # wavelengths between neighbours. Arrays are seldom built denser, but metres would look so


@dataclass
class Input:
    """A recording, and what is known of its array.

    settings: the API's arguments for the array, as far as the flags or the file give them.
    sources: where those that are arrays came from.
    wavelength: in metres, where the positions were given in a unit of length.
    notes: the choices that were made in reading.
    """

    paths: Sequence[Path]
    recording: Recording
    settings: dict[str, Any]
    sources: dict[str, Location]
    wavelength: float | None
    notes: list[str]
    warnings: list[str] = field(default_factory=list)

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
    flags = asdict(array) | {"wavelength": None, "conjugate": None}
    settings = {name: value for name, value in flags.items() if value is not None and value is not False}
    sources, positions = array.locations(paths), None
    wavelength, unit = length_of(array.wavelength, "--wavelength") if array.wavelength else (None, "m")
    for name, source in sources.items():
        with _blaming(name, source):
            if name == "positions":
                positions = read_positions(source.path, wavelength, source.variable, unit)
                settings[name], wavelength = positions.points, positions.wavelength
            elif source.path in paths and not (source.variable or file.variable):
                raise ValueError("it is the recording itself: name another file, or a VARIABLE in it")
            elif name != "calibration":  # which waits for the number of ports
                settings[name] = {"steering": _read_steering, "combiners": read_combiners}[name](source)

    others = [source.variable for source in sources.values() if source.variable and source.path in paths]
    layout = replace(_layout(file, settings), others=others, conjugate=array.conjugate)
    with open_recording(paths, replace(layout, pilots=pilots, subcarrier_axis=subcarrier_axis)) as recording:
        for flag, is_given in (("--remove-dc", array.remove_dc), ("--combiners", array.combiners)):
            if is_given and recording.is_covariance:
                raise ValueError(f"{flag} needs snapshots, but {recording.variable.name} is a covariance")
        given = Input(paths, recording, settings, sources, wavelength, [*recording.variable.notes])
        if positions:
            given.notes += positions.notes
            given.warnings += _doubts(positions)
        else:
            _take_stated_geometry(given)
        for name, fit in (("combiners", _fit_combiners), ("calibration", _fit_calibration)):
            if name in sources:
                with _blaming(name, sources[name]):
                    fit(given)
        if array.conjugate:
            given.notes.append("conjugated, for the opposite phase convention")
            settings |= {name: settings[name].conj() for name in sources.keys() - {"positions"}}
        yield given


@contextmanager
def _blaming(flag: str, location: Location) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"--{flag} {location}: {error}") from None


def _doubts(positions: Positions) -> list[str]:
    """Positions with no unit are taken to be in wavelengths, which nothing but their density can belie."""
    points = np.unique(positions.points, axis=0)
    if positions.unit or positions.wavelength or len(points) < 2:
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


def _layout(file: FileFlags, settings: dict[str, Any]) -> Layout:
    """What the flags say about the recording's axes. Several give its number of antennas, or of RF chains."""
    sizes, positions = port_sizes(settings["ports"]) if "ports" in settings else {}, settings.get("positions")
    counts = {"--antennas": file.antennas}
    if "combiners" in settings:
        counts, sizes = {"--combiners (T, chains, M)": settings["combiners"].shape[-2]}, {}
    elif "steering" in settings:
        counts["--steering (M, G)"] = len(settings["steering"])
    elif positions is not None and sizes.keys() == {"polarisations"}:
        sizes = {"columns": len(np.unique(positions, axis=0))} | sizes
        counts["--positions with --ports"] = math.prod(sizes.values())
    elif sizes:
        counts["--ports"] = math.prod(sizes.values())
    elif positions is not None:
        counts["--positions"] = len(positions)
    counted_by = next((flag for flag, count in counts.items() if count is not None), "--antennas")
    return Layout(
        file.variable,
        file.antenna_axis,
        file.batch_axis or (),
        file.n_snapshots,
        file.real_imag,
        antennas=counts[counted_by],
        sample_type=file.sample_type,
        counted_by=counted_by,
        ports=sizes,
    )


def _take_stated_geometry(given: Input) -> None:
    """Add the arguments that the recording's own file gives, unless the flags describe the array."""
    recording, settings, stream = given.recording, given.settings, given.recording.variable.stream
    is_described = "spacing" in settings or "steering" in settings
    if is_described or not (stream and stream.geometry and None not in stream.geometry):
        if given.wavelength is not None:
            raise ValueError("--wavelength is for --positions, which are missing")
        if recording.spacing is not None and not is_described:
            settings["spacing"] = recording.spacing
        return
    sizes = port_sizes(settings["ports"]) if "ports" in settings else {}
    if (grid := grid_of(stream, sizes or {"columns": recording.antennas}, given.wavelength)) is not None:
        settings |= grid | settings
        upwards = ", and upwards" * ("first_row" in grid)
        given.notes.append(
            f"angles grow from the first column of spatial:element_geometry to the last{upwards}"
        )
    elif sizes.keys() <= {"polarisations"}:
        positions = stated_positions(stream, given.wavelength)
        settings["positions"], given.wavelength = positions.points, positions.wavelength
        given.notes += positions.notes
    else:
        raise ValueError(f"{NO_GRID}: leave out --ports to use it, or give --spacing to ignore it")


def _fit_combiners(given: Input) -> None:
    given.settings["combiners"], notes = for_each_snapshot(given.settings["combiners"], given.recording)
    given.notes += notes


def _fit_calibration(given: Input) -> None:
    """Leave one gain for each port in the settings. What varies over subcarriers is taken off in reading."""
    source, combiners = given.sources["calibration"], given.settings.get("combiners")
    gains, notes = read_gains(source, given.recording.antennas if combiners is None else combiners.shape[-1])
    given.settings["calibration"] = gains[0]
    if len(gains) > 1:
        if combiners is not None:
            raise ValueError("gains for each subcarrier cannot be taken off behind --combiners")
        axis = subcarrier_axis_of(given.recording, len(gains))
        given.recording, given.settings["calibration"] = flattened(given.recording, gains, axis)
        notes.append(f"each subcarrier on axis {axis} has its own gains")
    given.notes += [f"divided by the gains in {source}", *notes]
