"""`asfest calibrate`."""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from asfest.cli.flags import ArrayFlags, FileFlags, Files, JsonFlag, flag, with_flags
from asfest.io.writers import check_target, writing


@with_flags(
    without=("eta_centre", "positions", "wavelength", "nearest", "steering", "calibration", "combiners")
)
def calibrate(
    files: Files,
    file: FileFlags,
    array: ArrayFlags,
    output: Annotated[
        Path, flag("Output", "The .npy file for the gains.", "--output", "-o", metavar="GAINS")
    ],
    reference_angle: Annotated[
        float | None, flag("Array", "The known direction of the first recording.", metavar="DEG")
    ] = None,
    reference_elevation: Annotated[
        float | None, flag("Array", "Its known elevation, with --along both.", metavar="DEG")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit each antenna's gain and phase from recordings of unknown users."""
    from asfest.cli.opening import open_input
    from asfest.cli.reading import Reading, opening_lines
    from asfest.measurement.calibration import calibrate_chunks

    check_target(output, (".npy",), *files)
    with open_input(files, file, array) as given:
        reading, recording = Reading(given, given.receiver()), given.recording
        if not reading.receiver.array.is_uniform:
            raise ValueError(
                "only an even line or panel can be calibrated, and the file's geometry is neither"
            )
        pooled = sorted(axis for axis in recording.pooled_axes if recording.variable.shape[axis] > 1)
        # Users that were pooled would put the reference angle on whichever of them is strongest.
        if (
            (reference_angle, reference_elevation) != (None, None)
            and not recording.batch
            and len(pooled) > (not recording.is_covariance)
        ):
            choices = " or ".join(f"{axis} (length {recording.variable.shape[axis]})" for axis in pooled)
            raise ValueError(
                f"--reference-angle is that of the first recording: say with --batch-axis which axis of "
                f"{recording.variable.name} counts the recordings, {choices}"
            )
        fit = calibrate_chunks(reading.moments(), reading.receiver, reference_angle, reference_elevation)
    with writing(output) as partial, partial.open("wb") as target:
        np.save(target, fit.gains.conj() if array.conjugate else fit.gains)

    working = fit.gains[fit.gains != 0]
    summary: dict[str, Any] = reading.facts() | {
        "recordings": fit.recordings,
        "misfit_before": fit.misfit_before,
        "misfit_after": fit.misfit_after,
        "phase_se_deg": None if math.isnan(fit.phase_se_deg) else fit.phase_se_deg,
        "gain_spread_db": float(np.std(20 * np.log10(np.abs(working)))),
        "phase_spread_deg": float(np.std(np.angle(working / working.mean(), deg=True))),
        "reference_angle_deg": reference_angle,
        "reference_elevation_deg": reference_elevation,
        "notes": [*reading.notes()],
        "warnings": [*reading.warnings(), *fit.warnings],
        "written": [str(output)],
    }
    lines = [*opening_lines(summary), "", *_lines(summary)]
    print(json.dumps(summary, indent=2) if as_json else "\n".join(lines), flush=True)
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    count, angle = summary["recordings"], summary["reference_angle_deg"]
    yield (
        f"Fitted to {count} recording{'s' * (count > 1)}: gains vary by {summary['gain_spread_db']:.2f} dB "
        f"and phases by {summary['phase_spread_deg']:.1f}° (rms)"
    )
    before, after = summary["misfit_before"], summary["misfit_after"]
    yield f"  misfit to a calibrated array: {before:.1%} before, {after:.1%} after"
    if summary["phase_se_deg"] is None:
        yield "  with under three different places, coherent paths can pass for errors of the array"
    else:
        yield f"  standard error of the phases: {summary['phase_se_deg']:.2f}°"
    if angle is None:
        yield "  all angles are turned so that the phases are most alike; --reference-angle overrides it"
    else:
        yield f"  all angles are turned so that the first recording's strongest cluster lies at {angle:g}°"
    yield f"\nWrote {summary['written'][0]}: give it to asfest estimate as --calibration"
