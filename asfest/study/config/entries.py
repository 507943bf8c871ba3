"""Find what an entry of `estimators`, `families` or `metrics` names."""

import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

from asfest.axes import GENIE, PAPER_METHODS
from asfest.metrics import RELEASED
from asfest.study.config.values import unknown
from asfest.study.plugins import PATH_FILES, Kind, Source, built_in_names, load

KEYS: dict[Kind, str] = {"estimator": "estimators", "family": "families", "metric": "metrics"}
_RESERVED = {
    "estimator": (*PAPER_METHODS, GENIE),
    "metric": (*RELEASED, "smoothed_l1", "own_grid_l1", "lmmse_loss_db", "beamforming_loss_db"),
}


def locate(kind: Kind, entry: str, folders: Sequence[Path]) -> str:
    """An entry in its standard form: a name, /path/file.py:function, module:function or /path/paths.npz."""
    if _is_data_file(kind, entry):
        return find_file(entry.strip(), folders)
    place, colon, name = (part.strip() for part in entry.rpartition(":"))
    if not colon:
        if name.lower() not in built_in_names(kind):
            forms = [
                "FILE.py:FUNCTION",
                "MODULE:FUNCTION",
                *(f"FILE{s}" for s in PATH_FILES if kind == "family"),
            ]
            raise unknown(kind, name, [*built_in_names(kind), *forms])
        return name.lower()
    if not name.isidentifier() or not place:
        raise ValueError(f"{entry!r} must be FILE.py:FUNCTION or MODULE:FUNCTION")
    # The report knows what these names mean. The others stay free, so a new built-in breaks no config.
    if name.lower() in (built_in_names(kind) if kind == "family" else _RESERVED[kind]):
        raise ValueError(f"{entry!r} has the name of a built-in {kind}: rename the function")
    return f"{find_file(place, folders) if place.endswith('.py') else place}:{name}"


def name_of(kind: Kind, entry: str) -> str:
    """The name under which a located entry stands in labels and in `options`."""
    if not _is_data_file(kind, entry):
        return entry.rpartition(":")[2]
    path = Path(entry)
    return path.name if path.stem.lower() in built_in_names(kind) else path.stem


def open_entry(kind: Kind, entry: str) -> tuple[Source, str]:
    """A located entry's source and its version, once it has been loaded."""
    try:
        source = _source(kind, entry)
        version = source.version()
        load(source, version).options  # noqa: B018 (reading the signature can fail too)
    except Exception as error:  # importing a user's file can raise anything
        if _is_data_file(kind, entry) and isinstance(error, ValueError):
            raise ValueError(f"{KEYS[kind]}: {error}") from None
        raise ValueError(f"{KEYS[kind]}: cannot load {entry}: {type(error).__name__}: {error}") from None
    return source, version


def check_module_names(sources: Sequence[Source]) -> None:
    """One process holds one module of a name, so the second plug-in would run the first one's helper."""
    seen: dict[Path, Path] = {}
    for source in sources:
        for file in source.code() if source.root else ():
            imported = source.module or str(file) != source.file
            if imported and source.root and file.is_relative_to(source.root):
                first = seen.setdefault(file.relative_to(source.root), file)
                if first != file:
                    raise ValueError(
                        f"{KEYS[source.kind]}: {first} and {file} are imported by one name: rename one"
                    )


def _is_data_file(kind: Kind, entry: str) -> bool:
    path = Path(entry.strip())
    is_function = path.suffix in ("", ".py") or ":" in path.name
    return kind == "family" and (path.suffix.lower() in PATH_FILES or not is_function)


def find_file(place: str, folders: Sequence[Path]) -> str:
    """The absolute path of a file in the working directory, or else in one of `folders`."""
    for folder in (Path.cwd(), *folders):
        if (file := folder / Path(place).expanduser()).is_file():
            # A link to a family's file keeps its own name, which is the family's label.
            return str(file.resolve() if file.suffix == ".py" else file.parent.resolve() / file.name)
    raise ValueError(f"there is no file {place}, neither in {Path.cwd()} nor beside the config")


def _source(kind: Kind, entry: str) -> Source:
    place, name = entry if _is_data_file(kind, entry) else entry.rpartition(":")[0], name_of(kind, entry)
    if not place or place == entry or place.endswith(".py"):
        return Source(kind, name, place or None)
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    spec = importlib.util.find_spec(place)
    if spec is None or not spec.has_location:
        raise ImportError(f"there is no module {place}")
    return Source(kind, name, str(Path(str(spec.origin)).absolute()), place)
