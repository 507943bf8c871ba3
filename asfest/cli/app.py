"""The command line. Heavy libraries load inside the commands, so that help and refusals come at once."""

import io
import os
import sys
from typing import Annotated, NoReturn

import typer
from typer import Option

from asfest.cli.calibrate import calibrate
from asfest.cli.channel import channel
from asfest.cli.estimate import estimate
from asfest.cli.init import init
from asfest.cli.methods import methods
from asfest.cli.simulate import simulate
from asfest.provenance import VERSION

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (estimate, channel, calibrate, simulate, methods, init):
    app.command()(command)


@app.callback(invoke_without_command=True)
def asfest(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> None:
    """Estimate the angular spread function (ASF), the covariance and the OFDM channel at an array."""
    if version or context.invoked_subcommand is None:
        print(f"asfest {VERSION}" if version else context.get_help())
        raise typer.Exit()


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command. A mistake in the flags exits with 2 and any other with 1, each after one line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every terminal has θ and ±
    try:
        sys.exit(app(arguments, prog_name="asfest", standalone_mode=False) or 0)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (ValueError, OSError) as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("out of memory: try fewer cells, a smaller batch or another method", 1)
    except Exception as error:
        # The class of Typer's usage errors lies in another package from one release to the next.
        if not hasattr(error, "format_message"):
            raise
        _fail(f"{error.format_message()} (see --help)", 2)


def _fail(message: str, code: int) -> NoReturn:
    print("error:", " ".join(message.split()), file=sys.stderr)
    sys.exit(code)
