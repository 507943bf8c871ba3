"""Pack a study into one archive for a paper's supplement. The workflow runs this as a module."""

import hashlib
import json
import os
import sys
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from asfest.files import written_whole
from asfest.report.results.reader import open_results
from asfest.report.text import SMOKE_NOTE
from asfest.report.typesetting.page import config_yaml

PACKAGE_FILES = ("**/*.py", "**/*.j2", "**/*.safetensors")
PROJECT_FILES = (
    *("envs/requirements.txt", "envs/environment.yaml", "pyproject.toml", "LICENSE", "CITATION.cff"),
    *("Snakefile", "workflow/rules/*.smk", "workflow/report/*.rst", "profiles/default/config.yaml"),
)
MOST_DATA_BYTES = 100 * 10**6  # of one of the user's files

_README = """\
# Supplement: a Monte Carlo study of ASF estimators
{smoke}
Made by asfest at commit {commit}. Start with report.html.

- config.yaml: the resolved config
- summary.csv, summary.nc: statistics over the trials
- references.nc: the same for the references and the limits
- gains.csv: the paired gains over the strongest rival
- claims.csv, claim_comparisons.csv: the verdicts on the paper's claims
- figures/, tables/: each figure with its data and caption, and the LaTeX tables
- weights/: the networks that the study trained, if any
- plugins/, data/: the study's own code and the files that it reads, if any
- asfest/, Snakefile, workflow/, envs/: the package, its workflow and its pinned environment
{left_out}
Check the files, run the whole study again into rerun/, or only redraw the figures from their CSV files:

    sha256sum --check SHA256SUMS
    pip install -r envs/requirements.txt
    snakemake --cores all
    python -m asfest.report figures
"""


def pack(
    folder: Path, project: Path, files: Iterable[Path], own: Mapping[str, str], config: Mapping[str, Any]
) -> None:
    """Write `folder`/supplement.zip from `files` in that folder, asfest, and the workflow in `project`.

    own: the place in the archive of each of the user's files, by its absolute path.
    config: the resolved one. That of the result files has lost those paths.
    """
    package = Path(__file__).resolve().parents[1]
    paths = {path.relative_to(folder).as_posix(): path for path in files}
    for top, patterns, prefix in ((project, PROJECT_FILES, ""), (package, PACKAGE_FILES, "asfest/")):
        paths |= {
            prefix + p.relative_to(top).as_posix(): p for pattern in patterns for p in top.glob(pattern)
        }
    large = sorted(place for path, place in own.items() if Path(path).stat().st_size > MOST_DATA_BYTES)
    paths |= {place: Path(path) for path, place in own.items() if place not in large}
    members = {name: path.read_bytes() for name, path in paths.items()}
    with open_results(folder) as results:
        config = _relocated(config, own) | {"output": "rerun", "dask_scheduler": None}
        members["config.yaml"] = config_yaml(config).encode()
        members["README.md"] = _README.format(
            smoke=f"\n**{SMOKE_NOTE}**\n" * results.smoke,
            commit=results.errors.attrs["commit"],
            left_out="".join(
                f"\nA rerun also needs {name}, which was too large to pack.\n" for name in large
            ),
        ).encode()
    sums = [f"{hashlib.sha256(members[name]).hexdigest()}  {name}\n" for name in sorted(members)]
    members["SHA256SUMS"] = "".join(sums).encode()
    with written_whole(folder / "supplement.zip") as partial, zipfile.ZipFile(partial, "w") as archive:
        for name in sorted(members):
            entry = zipfile.ZipInfo(f"supplement/{name}")  # undated, so the same files give the same archive
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, members[name], zipfile.ZIP_DEFLATED)


def _relocated(value: Any, own: Mapping[str, str]) -> Any:
    """A config in which each FILE or FILE:FUNCTION of `own` names its place in the archive."""
    if isinstance(value, Mapping):
        return {key: _relocated(item, own) for key, item in value.items()}
    if isinstance(value, list):
        return [_relocated(item, own) for item in value]
    for file in (value, value.rpartition(":")[0]) if isinstance(value, str) else ():
        if place := own.get(file) or own.get(os.path.realpath(Path(file).expanduser())):
            return place + value.removeprefix(file)
    return value


if __name__ == "__main__":
    output, checkout, places, record, *results = sys.argv[1:]
    resolved = json.loads(Path(record).read_bytes())
    pack(Path(output), Path(checkout), map(Path, results), json.loads(places), resolved)
