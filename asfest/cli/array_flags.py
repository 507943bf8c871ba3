"""The flags that describe the receiver, for every command that reads a recording."""

from typing import Annotated, Any

from typer import Option

from asfest.measurement.ports import Along


def flag(panel: str, text: str, *names: str, **settings: Any) -> Any:
    """An option that the help lists in that panel."""
    return Option(*names, help=text, rich_help_panel=panel, **settings)


SpacingFlag = Annotated[
    float | None, flag("Array", "Between antennas, in wavelengths.", metavar="D", show_default="0.5")
]
ConjugateFlag = Annotated[bool, flag("Array", "Take the opposite phase convention.", "--conjugate")]
PortsFlag = Annotated[
    str | None,
    flag("Array", "Their order, slowest first: rows=4,columns=8,polarisations=2.", metavar="LAYOUT"),
]
AlongFlag = Annotated[
    Along, flag("Array", "The lines of --ports to read and pool, or both for the joint spectrum.")
]
VerticalSpacingFlag = Annotated[
    float | None, flag("Array", "Between a panel's rows.", metavar="D", show_default="--spacing")
]
RemoveDcFlag = Annotated[bool, flag("Array", "Take each antenna's mean off its samples.", "--remove-dc")]
