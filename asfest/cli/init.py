"""`asfest init`."""

import json
import os
import re
import shlex
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from asfest.provenance import VERSION, commit
from asfest.workflow import BUNDLE


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Made if it is missing.")],
    ofdm: Annotated[bool, Option("--ofdm", help="Start a study of OFDM channel estimators.")] = False,
) -> None:
    """Write a folder for a study of your own, in which `snakemake --cores 2` runs."""
    files = {folder / name: content for name, content in _contents(ofdm).items()}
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


def _contents(ofdm: bool) -> dict[str, bytes]:
    """Presets and profiles get the paths that they have in a clone, so the same commands work in both."""
    starter = BUNDLE.with_name("starter")
    sources = {name: starter / name for name in ("Snakefile", "config.yaml", "README.md")}
    example = "delay_window.py" if ofdm else "tapered.py"
    sources |= {".gitignore": starter / "gitignore", example: BUNDLE / "examples" / example}
    sources |= {"config.yaml": BUNDLE / "examples/ofdm.yaml"} if ofdm else {}
    for pattern in ("profiles/*/*.yaml", "workflow/profiles/*/*.yaml", "workflow/presets/*.yaml"):
        sources |= {str(path.relative_to(BUNDLE)): path for path in sorted(BUNDLE.glob(pattern))}
    contents = {name: path.read_bytes() for name, path in sources.items()}
    contents["README.md"] = contents["README.md"].replace(b"tapered.py", example.encode())
    contents["config.yaml"] = re.sub(rb"(?m)^output: .*", b"output: results", contents["config.yaml"])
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
