"""`asfest estimate`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter

from asfest.cli.flags import ArrayFlags, FileFlags, Files, JsonFlag, flag, with_flags
from asfest.io.writers import check_target, write_dataset
from asfest.measurement.downlink import checked_carrier_ratio
from asfest.model import checks


@with_flags()
def estimate(
    files: Files,
    file: FileFlags,
    array: ArrayFlags,
    noise_power: Annotated[
        float | None, flag("Array", "Per antenna, linear.", metavar="X", show_default="estimated")
    ] = None,
    effective_snapshots: Annotated[
        float | None,
        flag("Array", "How many of the T are independent.", metavar="N", show_default="estimated"),
    ] = None,
    method: Annotated[
        list[str] | None,
        flag(
            "Estimator",
            "auto, several to compare (auto,gnnls,ml), or your own (FILE.py:FUNCTION).",
            metavar="NAME",
            show_default="gnnls on a digital line, unless with --covariance; else auto",
        ),
    ] = None,
    option: Annotated[
        list[str] | None, flag("Estimator", "Such as p0=8 or gnnls.p0=8. Repeatable.", metavar="NAME=VALUE")
    ] = None,
    weights: Annotated[
        Path | None, flag("Estimator", "The weights of a trained method.", metavar="FILE")
    ] = None,
    grid: Annotated[str, flag("Estimator", "The number of cells in sin θ, or auto.", metavar="G")] = "128",
    output: Annotated[
        Path | None, flag("Output", "Write .nc, .csv, .mat or .npz.", "--output", "-o", metavar="FILE")
    ] = None,
    downlink: Annotated[
        float | None,
        flag("Output", "Add to -o the covariance at RATIO times the carrier frequency.", metavar="RATIO"),
    ] = None,
    covariance: Annotated[
        bool, flag("Output", "Add to -o the covariance that this array receives.", "--covariance")
    ] = False,
    plot: Annotated[Path | None, flag("Output", "Plot to .png, .pdf or .svg.", metavar="FILE")] = None,
    db: Annotated[bool, flag("Output", "Plot in dB.", "--db")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Estimate the ASF of a recording, and list its clusters."""
    from asfest.cli.from_file import Wishes, estimate_file, share_options
    from asfest.cli.opening import open_input
    from asfest.cli.summary import summarise, summary_lines

    cells, inputs = _cells(grid), [*files, *array.paths(files)]
    checks.checked_grid(cells, 0.5, antennas=2)
    if noise_power is not None:
        checks.scalar(noise_power, "--noise-power (linear, not dB)", 0, checks.POWERS[1])
    if output:
        check_target(output, (".nc", ".csv", ".mat", ".npz"), *inputs)
    if plot:
        check_target(plot, (".png", ".pdf", ".svg"), *inputs)
    if downlink is not None:
        checked_carrier_ratio(downlink)
        if not output or output.suffix.lower() == ".csv":
            raise ValueError("--downlink needs a file to hold the matrix: add -o with .mat, .nc or .npz")
    if covariance and not output:
        raise ValueError("--covariance needs a file to hold the matrix: add -o with .mat, .nc, .npz or .csv")
    options = dict(map(name_and_value, option or [])) | ({"weights": str(weights)} if weights else {})
    ratios = {"channel_covariance": 1.0} if covariance else {}
    if covariance and downlink:
        ratios["downlink_covariance"] = downlink
    with open_input(files, file, array) as given:
        receiver = given.receiver()
        is_plain = receiver.array.is_line and array.along != "both" and not (array.combiners or covariance)
        names = ",".join(method or ["gnnls" if is_plain else "auto"]).split(",")
        wishes = Wishes(share_options(names, options), cells, noise_power, effective_snapshots, ratios)
        result = estimate_file(given, receiver, wishes)
    if output:
        write_dataset(result.dataset(downlink), output, "channel_covariance" if covariance else "power")
    if plot:
        from asfest.cli.plot import plot_estimates

        plot_estimates(result, db, plot)
    summary = summarise(result, [path for path in (output, plot) if path], complete=as_json)
    print(json.dumps(summary, indent=2) if as_json else "\n".join(summary_lines(summary)), flush=True)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _cells(grid: str) -> int | str:
    if grid.strip().lower() == "auto":
        return "auto"
    try:
        return int(grid)
    except ValueError:
        raise BadParameter(f"{grid!r} is neither a whole number nor auto.", param_hint="'--grid'") from None


def name_and_value(option: str) -> tuple[str, Any]:
    """Those of an `--option`. A value that is no JSON stays text."""
    name, equals, text = option.partition("=")
    if not equals:
        raise ValueError(f"--option takes NAME=VALUE, not {option!r}")
    try:
        return name.strip(), json.loads(text)
    except ValueError:
        return name.strip(), text
