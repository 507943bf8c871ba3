"""`asfest channel`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from asfest.cli.flags import ArrayFlags, FileFlags, Files, JsonFlag, flag, with_flags
from asfest.io.side_arrays import locate
from asfest.io.writers import check_target, write_dataset
from asfest.model import checks


@with_flags(without=("along", "remove_dc", "n_snapshots"))
def channel(
    files: Files,
    file: FileFlags,
    array: ArrayFlags,
    subcarrier_axis: Annotated[int | None, flag("File", "Counted from 0.", metavar="N")] = None,
    subcarrier_spacing: Annotated[
        float | None, flag("Pilots", "Between the file's subcarriers, in Hz.", metavar="HZ")
    ] = None,
    frequencies: Annotated[
        str | None,
        flag(
            "Pilots", "Of each: FILE, FILE:VARIABLE or VARIABLE.", metavar="SOURCE", show_default="the file's"
        ),
    ] = None,
    carrier: Annotated[
        float | None,
        flag("Pilots", "Where the array has its stated size. It models beam squint.", metavar="HZ"),
    ] = None,
    symbol_spacing: Annotated[
        float | None,
        flag(
            "Pilots", "Between the file's symbols, in seconds.", metavar="S", show_default="unrelated symbols"
        ),
    ] = None,
    noise_power: Annotated[
        float | None,
        flag("Pilots", "Of one pilot at one port, linear.", metavar="X", show_default="estimated"),
    ] = None,
    method: Annotated[
        str, flag("Estimator", "auto, ls, dft, kronecker, or your own (FILE.py:FUNCTION).", metavar="NAME")
    ] = "auto",
    option: Annotated[
        list[str] | None, flag("Estimator", "Such as threshold=4. Repeatable.", metavar="NAME=VALUE")
    ] = None,
    comb: Annotated[
        int, flag("Output", "Give the channel at N subcarriers for each of the file's.", metavar="N", min=1)
    ] = 1,
    output: Annotated[
        Path | None,
        flag(
            "Output", "Write .nc, .mat, .npz, or the channel alone as .csv.", "--output", "-o", metavar="FILE"
        ),
    ] = None,
    plot: Annotated[
        Path | None, flag("Output", "Plot the angle-delay map to .png, .pdf or .svg.", metavar="FILE")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate an OFDM channel from pilots, and its power over delay and angle."""
    from asfest.cli.channel_summary import summarise, summary_lines
    from asfest.cli.channel_work import Grid, estimate_file
    from asfest.cli.estimate import name_and_value
    from asfest.estimators.registry import method_of

    if array.combiners:
        raise ValueError("--combiners are not supported with pilots: the channel needs a pilot at every port")
    if frequencies and subcarrier_spacing is not None:
        raise ValueError("give --frequencies or --subcarrier-spacing, not both")
    for name, value in {
        "--subcarrier-spacing": subcarrier_spacing,
        "--symbol-spacing": symbol_spacing,
    }.items():
        if value is not None:
            checks.scalar(value, name, 1e-15, 1e15)
    if noise_power is not None:
        checks.scalar(noise_power, "--noise-power (linear, not dB)", 0, checks.POWERS[1])
    grid = Grid(
        subcarrier_spacing, locate(frequencies, files) if frequencies else None, carrier, symbol_spacing, comb
    )
    inputs = [*files, *array.paths(files), *([grid.frequencies.path] if grid.frequencies else [])]
    if output:
        check_target(output, (".nc", ".csv", ".mat", ".npz"), *inputs)
    if plot:
        check_target(plot, (".png", ".pdf", ".svg"), *inputs)
    choice = method_of(method), dict(map(name_and_value, option or []))
    found = estimate_file(files, file, array, subcarrier_axis, grid, choice, noise_power)
    if output:
        write_dataset(found.for_file(), output, "channel")
    if plot:
        from asfest.cli.channel_plot import draw_angle_delay
        from asfest.cli.plot import save_figure

        save_figure(lambda: draw_angle_delay(found), found.title, plot)
    summary = summarise(found, [path for path in (output, plot) if path])
    print(json.dumps(summary, indent=2) if as_json else "\n".join(summary_lines(summary)), flush=True)
    for warning in found.warnings:
        print(f"warning: {warning}", file=sys.stderr)
