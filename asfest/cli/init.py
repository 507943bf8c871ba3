"""`asfest init`."""

import json
import os
import shlex
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument

from asfest.provenance import VERSION, commit
from asfest.workflow import BUNDLE


def init(folder: Annotated[Path, Argument(metavar="DIR", help="Made if it is missing.")]) -> None:
    """Write a folder for a study of your own, in which `snakemake --cores 2` runs."""
    files = {folder / name: content for name, content in _contents().items()}
    folders = {parent for path in files for parent in path.parents if not parent.is_dir()}
    if taken := [str(path) for path in (*files, *sorted(folders)) if os.path.lexists(path)]:
        raise ValueError(f"nothing was written, because it would overwrite {', '.join(taken)}")
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    install = "" if find_spec("snakemake") else "pip install -r requirements.txt && "
    print(
        f"Wrote {folder}. To run its study:\n  cd {shlex.quote(str(folder))} && {install}snakemake --cores 2"
    )


def _contents() -> dict[str, bytes]:
    """Presets and profiles get the paths that they have in a clone, so the same commands work in both."""
    starter = BUNDLE.with_name("starter")
    sources = {name: starter / name for name in ("Snakefile", "config.yaml", "README.md")}
    sources |= {".gitignore": starter / "gitignore", "tapered.py": BUNDLE / "examples/tapered.py"}
    for pattern in ("profiles/*/*.yaml", "workflow/profiles/*/*.yaml", "workflow/presets/*.yaml"):
        sources |= {str(path.relative_to(BUNDLE)): path for path in sorted(BUNDLE.glob(pattern))}
    contents = {name: path.read_bytes() for name, path in sources.items()}
    return contents | {"requirements.txt": f"asfest[workflow]{_pin()}\n".encode()}


def _pin() -> str:
    """The source from which pip installs this same asfest again (PEP 610), or else its version."""
    try:
        origin = json.loads(metadata.distribution("asfest").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    if not origin:
        return f"=={VERSION}"
    if commit() == "unknown":
        return f" @ {origin['url']}"
    url = origin["url"].replace("file:///", "file://localhost/")  # pip 23 wants a host
    return f" @ git+{url}@{commit().removesuffix('-dirty')}"
