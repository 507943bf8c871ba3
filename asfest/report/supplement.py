"""Pack a study into one archive for a paper's supplement. The workflow runs this as a module."""

import hashlib
import sys
import zipfile
from collections.abc import Iterable
from pathlib import Path

from asfest.files import written_whole
from asfest.report.results.reader import open_results
from asfest.report.text import SMOKE_NOTE
from asfest.report.typesetting.page import config_yaml

PROJECT_FILES = ("envs/requirements.txt", "pyproject.toml", "LICENSE", "CITATION.cff")
PACKAGE_FILES = ("*.py", "*.j2", "*.safetensors")

_README = """\
# Supplement: a Monte Carlo study of ASF estimators
{smoke}
Made by asfest at commit {commit}. Start with report.html.

- config.yaml: the resolved config
- summary.csv, summary.nc: statistics over the trials
- references.nc: the same for the references that need no ASF
- gains.csv: the paired gains over the strongest rival
- claims.csv, claim_comparisons.csv: the verdicts on the paper's claims
- figures/, tables/: each figure with its data and caption, and the LaTeX tables
- weights/: the networks that the study trained, if any
- asfest/, envs/requirements.txt: the package and its pinned environment

Check the files, then redraw the figures from their CSV files:

    sha256sum --check SHA256SUMS
    pip install -r envs/requirements.txt
    python -m asfest.report figures
"""


def pack(folder: Path, project: Path, files: Iterable[Path]) -> None:
    """Write `folder`/supplement.zip from `files` in that folder, this package, and the pins in `project`."""
    with open_results(folder) as results:
        members = {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
        members |= {name: path.read_bytes() for name, path in _project_files(project).items()}
        members["config.yaml"] = config_yaml(results).encode()
        smoke = f"\n**{SMOKE_NOTE}**\n" * results.smoke
        members["README.md"] = _README.format(smoke=smoke, commit=results.errors.attrs["commit"]).encode()
    sums = [f"{hashlib.sha256(members[name]).hexdigest()}  {name}\n" for name in sorted(members)]
    members["SHA256SUMS"] = "".join(sums).encode()
    with written_whole(folder / "supplement.zip") as partial, zipfile.ZipFile(partial, "w") as archive:
        for name in sorted(members):
            entry = zipfile.ZipInfo(f"supplement/{name}")  # undated, so the same files give the same archive
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, members[name], zipfile.ZIP_DEFLATED)


def _project_files(project: Path) -> dict[str, Path]:
    package = Path(__file__).parents[1]
    files = {name: project / name for name in PROJECT_FILES}
    for pattern in PACKAGE_FILES:
        files |= {path.relative_to(package.parent).as_posix(): path for path in package.rglob(pattern)}
    return files


if __name__ == "__main__":
    output, checkout, *paths = map(Path, sys.argv[1:])
    pack(output, checkout, paths)
