"""The commands, with what they print and plot."""

from typing import NoReturn

from asfest.startup import spare_the_collector

__all__ = ["main"]


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run the command in `arguments`, or else that of this process."""
    if arguments is None:
        spare_the_collector()
    from asfest.cli import app

    app.main(arguments)
