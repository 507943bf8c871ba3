"""Measure asfest's speed and accuracy on one core, and print Markdown tables.

The exit status is 1 if the two sides of a row disagree. A missed speed target is only marked.
"""

import argparse
import ast
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[variable] = "1"  # read once, when NumPy is imported

from benchmarks.measure import Row, print_header, print_line  # noqa: E402

HERE = Path(__file__).resolve().parent
DATA = HERE.parents[1] / "shared" / "data"  # beside the repository, and no part of it
ON_DATA = {"path_files", "folder"}
ONLY_BY_NAME = {"mixture", "ofdm-doppler", "sionna-bench"}  # long tables of accuracy


def find_parts() -> dict[str, tuple[str, str]]:
    """The module and the function of each part, which a module declares as `BENCHMARKS = {"part": function}`.

    The files are only parsed, so that no part needs the packages of another.
    """
    parts = {}
    for path in HERE.glob("*.py"):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "BENCHMARKS":
                for part, function in zip(node.value.keys, node.value.values, strict=True):
                    parts[part.value] = (path.stem, function.id)
    return dict(sorted(parts.items()))


def load(module: str, function: str) -> Callable[..., Any]:
    return getattr(importlib.import_module(f"benchmarks.{module}"), function)


def takes(function: Callable[..., Any]) -> set[str]:
    return set(inspect.signature(function).parameters)


def main() -> int:
    parts = find_parts()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "words",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(parts)} . Path files or a folder of recordings may follow a part that reads "
        f"them. The default is all parts that read neither, but {', '.join(sorted(ONLY_BY_NAME))}.",
    )
    parser.add_argument(
        "--plot", type=Path, default=Path("results-bench/cost.png"), help="(default: %(default)s)"
    )
    arguments = parser.parse_args()
    words = arguments.words or [part for part in parts if part not in ONLY_BY_NAME]
    chosen = {part: load(*parts[part]) for part in words if part in parts}
    if not arguments.words:
        simulated = [(part, function) for part, function in chosen.items() if not takes(function) & ON_DATA]
        simulated.sort(key=lambda item: not inspect.isgeneratorfunction(item[1]))  # the rows come first
        chosen = dict(simulated)
    paths = [Path(word) for word in arguments.words if word not in parts]
    taken = set().union(*map(takes, chosen.values()))
    for path in paths:
        if not (("path_files" in taken and path.is_file()) or ("folder" in taken and path.is_dir())):
            parser.error(f"{str(path)!r} is no part, nor a file or folder that one reads: {', '.join(parts)}")
    folders = [path for path in paths if path.is_dir()] or [DATA]
    if len(folders) > 1:
        parser.error("give only one folder")

    accurate, in_table = True, False
    for part, function in chosen.items():
        given = {
            "path_files": [path for path in paths if path.is_file()]
            or sorted(DATA.glob("*.npz" if part == "panels" else "*_paths.npz")),
            "folder": folders[0],
            "plot": arguments.plot,
        }
        # A part either prints its own tables or gives rows, and rows that follow each other share a table.
        rows = function(**{name: given[name] for name in takes(function) & given.keys()})
        if rows is not None and not in_table:
            print_header(*Row.HEADER)
        in_table = rows is not None
        for row in rows or ():
            print_line(*row.cells())
            accurate &= row.accurate
    return 0 if accurate else 1


if __name__ == "__main__":
    sys.exit(main())
