"""The flags that say how to read a recording and what array made it, for every command that reads one."""

import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from asfest.io.formats.raw_iq import SampleType
from asfest.io.layout.complex_parts import RealImag
from asfest.io.side_arrays import Location, locate
from asfest.measurement.ports import Along, FirstRow


def flag(panel: str, text: str, *names: str, **settings: Any) -> Any:
    """An option that the help lists in that panel."""
    return Option(*names, help=text, rich_help_panel=panel, **settings)


Files = Annotated[
    list[Path],
    Argument(
        help="MAT, NumPy, HDF5, NetCDF, SigMF, raw I/Q, WAV or text. Several are pooled.", metavar="FILE..."
    ),
]
JsonFlag = Annotated[bool, flag("Output", "Print JSON, for scripts.", "--json")]


@dataclass(frozen=True)
class FileFlags:
    """Where in its files the recording lies."""

    variable: Annotated[
        str | None,
        flag("File", "The array to read, such as data.Y. 'frame_*' pools several.", metavar="NAME"),
    ] = None
    antennas: Annotated[
        int | None,
        flag("File", "How many there are. It settles the axis, and raw I/Q needs it.", metavar="M"),
    ] = None
    antenna_axis: Annotated[
        list[int] | None,
        flag("File", "Counted from 0. Repeat it for a panel's axes, slowest first.", metavar="N"),
    ] = None
    batch_axis: Annotated[
        list[int] | None, flag("File", "An axis of users, each taken alone. Repeatable.", metavar="N")
    ] = None
    n_snapshots: Annotated[int | None, flag("File", "The T behind a covariance.", metavar="T")] = None
    real_imag: Annotated[
        RealImag | None,
        flag("File", "Real columns are re,im,re,im (pairs), re,re,im,im (halves) or just real."),
    ] = None
    sample_type: Annotated[
        SampleType | None, flag("File", "Read raw I/Q of this type, whatever the file's suffix.")
    ] = None


@dataclass(frozen=True)
class ArrayFlags:
    """The API's arguments for the array, under their own names, and `wavelength` and `conjugate`."""

    spacing: Annotated[
        float | None, flag("Array", "Between antennas, in wavelengths.", metavar="D", show_default="0.5")
    ] = None
    vertical_spacing: Annotated[
        float | None, flag("Array", "Between a panel's rows.", metavar="D", show_default="--spacing")
    ] = None
    ports: Annotated[
        str | None,
        flag("Array", "Their order, slowest first: rows=4,columns=8,polarisations=2.", metavar="LAYOUT"),
    ] = None
    first_row: Annotated[
        FirstRow | None,
        flag("Array", "Sionna puts a panel's top row first.", show_default="bottom"),
    ] = None
    along: Annotated[
        Along | None,
        flag(
            "Array",
            "The lines of --ports to read and pool, or both for the joint spectrum.",
            show_default="rows",
        ),
    ] = None
    eta_centre: Annotated[
        float | None,
        flag("Array", "The middle of the window in sin(elevation), for rows far apart.", metavar="ETA"),
    ] = None
    positions: Annotated[
        str | None,
        flag(
            "Array",
            "Of any array, (M, 3): FILE, FILE:VARIABLE or the recording's VARIABLE.",
            metavar="SOURCE",
        ),
    ] = None
    wavelength: Annotated[
        str | None,
        flag("Array", "For --positions in metres, or in its unit, as in 86mm.", metavar="LENGTH"),
    ] = None
    nearest: Annotated[
        float | None,
        flag("Array", "Sources may be this near to the array's centre, in wavelengths.", metavar="R"),
    ] = None
    steering: Annotated[
        str | None, flag("Array", "A table of responses, (M, G), in place of a geometry.", metavar="SOURCE")
    ] = None
    calibration: Annotated[
        str | None, flag("Array", "Gains or phases, measured or from asfest calibrate.", metavar="SOURCE")
    ] = None
    combiners: Annotated[
        str | None, flag("Array", "A hybrid array's, (T, chains, M) or (chains, M).", metavar="SOURCE")
    ] = None
    conjugate: Annotated[bool, flag("Array", "Take the opposite phase convention.", "--conjugate")] = False
    remove_dc: Annotated[bool, flag("Array", "Take each antenna's mean off its samples.", "--remove-dc")] = (
        False
    )

    def locations(self, files: Sequence[Path]) -> dict[str, Location]:
        """Where the arrays lie that are given beside the recording in `files`."""
        texts = {name: getattr(self, name) for name in ("positions", "steering", "calibration", "combiners")}
        return {name: locate(text, files) for name, text in texts.items() if text is not None}

    def paths(self, files: Sequence[Path]) -> Iterator[Path]:
        """Their files, which no output may replace."""
        return (location.path for location in self.locations(files).values())


def with_flags(without: Collection[str] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Lets a command take a dataclass of flags as one parameter. Typer sees its fields, `without` these."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = inspect.signature(command).parameters
        groups = {
            name: [field for field in fields(parameter.annotation) if field.name not in without]
            for name, parameter in own.items()
            if is_dataclass(parameter.annotation)
        }

        @wraps(command)
        def expanded(**given: Any) -> None:
            for name, group in groups.items():
                given[name] = own[name].annotation(**{field.name: given.pop(field.name) for field in group})
            command(**given)

        parameters, keyword = [], inspect.Parameter.KEYWORD_ONLY
        for name, parameter in own.items():
            parameters += [
                inspect.Parameter(field.name, keyword, default=field.default, annotation=field.type)
                for field in groups.get(name, ())
            ] or [parameter.replace(kind=keyword)]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return decorate
