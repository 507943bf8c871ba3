"""`asfest estimate`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter

from asfest.cli import array_flags, file_flags
from asfest.cli.array_flags import flag
from asfest.io.writers import check_target, write_dataset
from asfest.measurement.downlink import checked_carrier_ratio
from asfest.model import checks


def estimate(
    files: file_flags.Files,
    variable: file_flags.VariableFlag = None,
    antennas: file_flags.AntennasFlag = None,
    antenna_axis: file_flags.AntennaAxisFlag = None,
    batch_axis: file_flags.BatchAxisFlag = None,
    n_snapshots: file_flags.NSnapshotsFlag = None,
    real_imag: file_flags.RealImagFlag = None,
    sample_type: file_flags.SampleTypeFlag = None,
    spacing: array_flags.SpacingFlag = None,
    vertical_spacing: array_flags.VerticalSpacingFlag = None,
    eta_centre: Annotated[
        float, flag("Array", "The middle of the window in sin(elevation), for rows far apart.", metavar="ETA")
    ] = 0.0,
    conjugate: array_flags.ConjugateFlag = False,
    ports: array_flags.PortsFlag = None,
    along: array_flags.AlongFlag = "rows",
    remove_dc: array_flags.RemoveDcFlag = False,
    calibration: Annotated[
        Path | None, flag("Array", "Complex gains, measured or from asfest calibrate.", metavar="GAINS")
    ] = None,
    combiners: Annotated[
        Path | None, flag("Array", "A hybrid array's, (T, chains, M) or (chains, M).", metavar="FILE")
    ] = None,
    noise_power: Annotated[
        float | None, flag("Array", "Per antenna, linear.", metavar="X", show_default="estimated")
    ] = None,
    method: Annotated[
        list[str] | None,
        flag(
            "Estimator",
            "auto, several to compare (auto,gnnls,ml), or your own (FILE.py:FUNCTION).",
            metavar="NAME",
            show_default="gnnls; auto with --along both, --combiners or --covariance",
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
    as_json: Annotated[bool, flag("Output", "Print JSON, for scripts.", "--json")] = False,
) -> None:
    """Estimate the ASF of a recording, and list its clusters."""
    from asfest.cli.from_file import estimate_file, share_options
    from asfest.cli.reading import read_combiners, read_gains
    from asfest.cli.summary import summarise, summary_lines

    cells, inputs = _cells(grid), [path for path in (*files, calibration, combiners) if path]
    checks.checked_grid(cells, 0.5 if spacing is None else spacing, antennas=2)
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
    default = "auto" if along == "both" or combiners or covariance else "gnnls"
    names = [name for given in method or [default] for name in given.split(",")]
    options = dict(map(_name_and_value, option or [])) | ({"weights": str(weights)} if weights else {})
    layout = file_flags.Layout(
        variable, antenna_axis, batch_axis or (), n_snapshots, real_imag, conjugate, antennas, sample_type
    )
    choices = share_options(names, options)
    settings = {
        "spacing": spacing,
        "vertical_spacing": vertical_spacing,
        "eta_centre": eta_centre,
        "ports": ports,
        "along": along,
        "remove_dc": remove_dc,
        "calibration": read_gains(calibration) if calibration else None,
        "combiners": read_combiners(combiners) if combiners else None,
    }
    sources = {"calibration": calibration, "combiners": combiners}
    ratios = {"channel_covariance": 1.0} if covariance else {}
    if covariance and downlink:
        ratios["downlink_covariance"] = downlink
    result = estimate_file(files, layout, settings, sources, choices, noise_power, cells, ratios)
    if output:
        write_dataset(result.dataset(downlink), output)
    if plot:
        from asfest.cli.plot import plot_estimates

        plot_estimates(result.estimates, result.reading.recording.truth, result.reading.title, db, plot)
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


def _name_and_value(option: str) -> tuple[str, Any]:
    name, equals, text = option.partition("=")
    if not equals:
        raise ValueError(f"--option takes NAME=VALUE, not {option!r}")
    try:
        return name.strip(), json.loads(text)
    except ValueError:
        return name.strip(), text
