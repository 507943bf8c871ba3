"""The arguments and flags that say how to read a recording, for every command that reads one.

A command gathers the flags in a `Layout`, and hands it to `open_recording` with the files.
"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from asfest.io.formats.raw_iq import SampleType
from asfest.io.layout.complex_parts import RealImag
from asfest.io.layout.roles import Layout
from asfest.io.opening import open_recording
from asfest.io.recording import Block, Recording

__all__ = ["Block", "Layout", "Recording", "open_recording"]


def _flag(name: str, text: str, metavar: str | None = None) -> Any:
    return Option(name, help=text, metavar=metavar, rich_help_panel="File")


Files = Annotated[
    list[Path],
    Argument(
        help="Snapshots or covariances: MAT, NumPy, HDF5, NetCDF, SigMF, raw I/Q, WAV or text. "
        "Several files are pooled.",
        metavar="FILE...",
    ),
]
VariableFlag = Annotated[
    str | None, _flag("--variable", "The array to read, such as data.Y. 'frame_*' pools several.", "NAME")
]
AntennasFlag = Annotated[
    int | None, _flag("--antennas", "How many there are. It settles the axis, and raw I/Q needs it.", "M")
]
AntennaAxisFlag = Annotated[int | None, _flag("--antenna-axis", "Counted from 0: 0 is rows.", "N")]
BatchAxisFlag = Annotated[
    list[int] | None, _flag("--batch-axis", "An axis of users, each taken alone. Repeatable.", "N")
]
NSnapshotsFlag = Annotated[int | None, _flag("--n-snapshots", "The T behind a covariance.", "T")]
RealImagFlag = Annotated[
    RealImag | None,
    _flag("--real-imag", "Real columns are re,im,re,im (pairs), re,re,im,im (halves) or just real."),
]
SampleTypeFlag = Annotated[
    SampleType | None, _flag("--sample-type", "Read raw I/Q of this type, whatever the file's suffix.")
]
