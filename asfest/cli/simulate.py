"""`asfest simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from asfest.io.writers import check_target, write_dataset
from asfest.provenance import stamp


def simulate(
    file: Annotated[
        Path | None, Argument(help="A .mat, .npz or .nc file.", show_default="recording.mat")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="Another way to name the file.")] = None,
    family: Annotated[str, Option(help="rect, gaussian, laplacian, mixed or cdl.")] = "rect",
    antennas: Annotated[int, Option(metavar="M")] = 64,
    n_snapshots: Annotated[int, Option(metavar="T")] = 256,
    snr_db: Annotated[float, Option(help="Per antenna.")] = 20.0,
    spacing: Annotated[float, Option(help="Between antennas, in wavelengths.", metavar="D")] = 0.5,
    grid: Annotated[int, Option(help="The number of cells of the truth.", metavar="G")] = 128,
    seed: Annotated[int, Option(help="Chooses the ASF and the snapshots.")] = 0,
) -> None:
    """Write a simulated recording together with its true ASF."""
    if file and output:
        raise ValueError("name the file once: as an argument or with -o")
    target = file or output or Path("recording.mat")
    check_target(target, (".mat", ".npz", ".nc"))
    if target.exists() and not _is_simulation(target):
        raise ValueError(f"{target} exists and is not a simulation: remove it, or choose another name")
    from asfest.measurement.simulation import simulate_recording

    recording = simulate_recording(family, antennas, n_snapshots, snr_db, grid, spacing, seed)
    write_dataset(recording.assign_attrs(stamp({"family": family, "snr_db": snr_db, "seed": seed})), target)
    print(
        f"Wrote {target}: M = {antennas}, T = {n_snapshots}, SNR {snr_db:g} dB, family {family}, seed {seed}"
    )


def _is_simulation(path: Path) -> bool:
    from asfest.io.formats.detection import open_variables
    from asfest.io.layout.selection import is_simulated

    try:
        with open_variables(path) as variables:
            return is_simulated(variables)
    except ValueError:
        return path.stat().st_size == 0
