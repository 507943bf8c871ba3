"""Time asfest beside plain NumPy and SciPy on one core, and print Markdown tables.

The exit status is 1 if the two sides of a row disagree. A missed speed target is only marked.
"""

import argparse
import os
import sys
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[variable] = "1"  # read once, when NumPy is imported

from benchmarks import (  # noqa: E402
    arrays,
    auto,
    defaults,
    held_out,
    hybrid,
    intervals,
    panels,
    recordings,
    scaling,
    stages,
    study_loop,
)
from benchmarks.measure import Row, print_header, print_line  # noqa: E402

RATIOS = {
    "nnls": stages.least_squares,
    "spice": stages.spice,
    "l2": stages.l2,
    "scans": stages.scans,
    "sampling": stages.sampling,
    "study": study_loop.study_loop,
}
ON_PATH_FILES = {
    "auto": auto.accuracy,
    "arrays": arrays.accuracy,
    "panels": panels.accuracy,
    "hybrid": hybrid.accuracy,
}
OTHERS = {
    "limits": scaling.limits,
    "auto-time": auto.speed,
    "arrays-time": arrays.speed,
    "panels-time": panels.speed,
    "hybrid-time": hybrid.speed,
    "defaults": defaults.defaults,
    "held-out": held_out.rank_correlations,
    "intervals": intervals.intervals,
    "noise": recordings.unknown_noise,
    "warnings": recordings.false_warnings,
}
PARTS = (*RATIOS, *OTHERS, "scaling", *ON_PATH_FILES)
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"  # beside the repository, and no part of it


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(PARTS)} . Path files may follow {', '.join(ON_PATH_FILES)}. "
        "The default is all other parts.",
    )
    parser.add_argument(
        "--plot", type=Path, default=Path("results-bench/cost.png"), help="(default: %(default)s)"
    )
    arguments = parser.parse_args()
    parts = arguments.parts or [part for part in PARTS if part not in ON_PATH_FILES]
    path_files = [Path(part) for part in parts if part not in PARTS]
    for path in path_files:
        if not (ON_PATH_FILES.keys() & parts and path.is_file()):
            parser.error(
                f"{str(path)!r} is no part, nor a path file for one that takes it: {', '.join(PARTS)}"
            )

    accurate = True
    if RATIOS.keys() & parts:
        print_header(*Row.HEADER)
    for row in (row for part, rows in RATIOS.items() if part in parts for row in rows()):
        print_line(*row.cells())
        accurate &= row.accurate
    for part in (part for part in OTHERS if part in parts):
        OTHERS[part]()
    if "scaling" in parts:
        scaling.scaling(arguments.plot)
    for part in (part for part in ON_PATH_FILES if part in parts):
        ON_PATH_FILES[part](path_files or sorted(DATA.glob("*.npz" if part == "panels" else "*_paths.npz")))
    return 0 if accurate else 1


if __name__ == "__main__":
    sys.exit(main())
