"""A study's three kinds of plug-in: estimators, families and metrics.

Each is one function, built in or a user's own. This file finds it, imports it, and names its version.
"""

import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any, Literal

from asfest.axes import GENIE
from asfest.estimators.registry import Configurable, Method, find_method, method_names
from asfest.study.excerpts import excerpt
from asfest.study.fingerprints import PACKAGE, digest, file_digest, fingerprint, source_files

Kind = Literal["estimator", "family", "metric"]
Options = dict[str, Any]

PATH_FILES = (".npz", ".mat", ".nc")  # they may hold recordings too, and any other file does
REFERENCE = "reference"
ORACLES = (GENIE, REFERENCE)  # functions ``(observations, truth)``, each in study/running/NAME.py

# Built-in plug-ins are imported by name, so that no piece of work depends on one that it does not use.
_TABLES = {
    "family": {
        "asfest.model.families": "FAMILIES",
        "asfest.model.tr38901": "SIONNA_FAMILIES",
        "asfest.model.near_field": "NEAR_FAMILIES",
    },
    "metric": {"asfest.metrics": "RELEASED", "asfest.metrics.optional": "OPTIONAL"},
}
_CALLERS = {"estimator": "scoring.py", "family": "family.py", "metric": "metric.py"}

_importing = Lock()  # a dask worker may have several threads
_imported_versions: dict[Path, str] = {}


class PluginError(ValueError):
    """A family, a metric or a training function that failed, or whose result cannot be used."""


@dataclass(frozen=True)
class Source:
    """Where a plug-in is.

    file: the absolute path of a user's module or of a family's file, or None for what is built in.
    module: that module's dotted name, or None for a file that is in no package.
    function: the function itself, where Python code hands it over and no file is watched.
    """

    kind: Kind
    name: str
    file: str | None = None
    module: str | None = None
    function: Any = None

    @property
    def is_own(self) -> bool:
        """Whether it is a user's."""
        return self.file is not None or self.function is not None

    @property
    def is_data_file(self) -> bool:
        return self.file is not None and self.module is None and not self.file.endswith(".py")

    @property
    def is_oracle(self) -> bool:
        return self.name in ORACLES and not self.is_own

    @property
    def root(self) -> Path | None:
        """The folder from which a user's module is imported."""
        if self.file is None or self.is_data_file:
            return None
        path = Path(self.file)
        return path.parents[self.module.count(".") + (path.stem == "__init__") if self.module else 0]

    def code(self) -> set[Path]:
        """Its own file, the one that calls it, and all that they import."""
        caller = PACKAGE / "study/running" / _CALLERS[self.kind]
        if self.function is not None:
            return set()
        if self.file is None:
            return source_files(caller, Path(inspect.getfile(inspect.unwrap(_built_in(self)))).resolve())
        if self.root is None:
            file = Path(self.file)
            beside = file.parent.glob("*.sigmf-*") if file.suffix.startswith(".sigmf-") else ()
            return source_files(caller, PACKAGE / "study/family_files.py", file, *beside)
        return self._with_imports(caller, Path(self.file))

    def files(self) -> set[Path]:
        """Every file that its results depend on: the code, and the data files that the code declares."""
        code = self.code()
        homes = {file.with_suffix("") for file in code} | {file.parent for file in code}
        called = [find_method(name) for name in method_names() if PACKAGE / "estimators" / name in homes]
        functions = [_imported(self, frozenset(code), fingerprint(code)), *called]
        return code | {file.resolve() for function in functions for file in function.description.files}

    def version(self, function: str | None = None) -> str:
        """A name for the present contents of what it uses of those files, or of what `function` does."""
        files = self.files()
        if self.root is None or self.file is None:
            return fingerprint(files)
        others = files - {Path(self.file)}
        if Path(self.file) in self._with_imports(
            *(file for file in others if not file.is_relative_to(PACKAGE))
        ):
            return fingerprint(files)  # another module may call any of its functions
        return digest(fingerprint(others), excerpt(Path(self.file), function or self.name))

    def _with_imports(self, *files: Path) -> set[Path]:
        installed = self.module and str(self.root).endswith("-packages")  # beside NumPy and the rest
        prefix = f"{str(self.module).partition('.')[0]}." if installed else ""
        return source_files(*files, root=self.root, prefix=prefix)


@dataclass(frozen=True)
class Plugin:
    """A plug-in as it was when the study was planned. `swept` names the options in its labels."""

    source: Source
    version: str
    swept: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def loaded(self) -> Configurable:
        """The function, with its options and its description."""
        return load(self.source, self.version)

    def about(self, options: Options, **flags: bool) -> dict[str, Any]:
        """What the result files say of the label that has these options, with the flags that are set."""
        own, title = self.source.is_own, self.loaded.description.title
        about = {"name": self.name, "title": title, "own": own, "options": options, "swept": list(self.swept)}
        return about | {name: True for name, value in flags.items() if value}


def built_in_names(kind: Kind) -> list[str]:
    if kind == "estimator":
        return [*method_names(), GENIE]
    return [name for table in _tables(kind) for name in table]


@cache
def load(source: Source, version: str) -> Configurable:
    """Import a plug-in, making sure that it is the version that the study was planned with."""
    if source.version() != version:
        raise ImportError(
            f"the source of {source.name} is not what the study was planned with: it was edited during "
            "the run, or a dask worker has another copy of asfest (restart the workers)"
        )
    files = source.files()
    return _imported(source, frozenset(files), fingerprint(files))


@contextmanager
def blamed_on(culprit: str, but: type[Exception] = PluginError) -> Iterator[None]:
    """Turn whatever a user's code raises into a PluginError that names it, and the line at fault."""
    try:
        yield
    except (MemoryError, PluginError, but):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        outside = [frame for frame in frames if not Path(frame.filename).is_relative_to(PACKAGE)]
        place = f" ({outside[0].filename}, line {outside[0].lineno})" if outside else ""
        raise PluginError(f"{culprit} failed{place}: {type(error).__name__}: {error}") from error


def _tables(kind: Kind) -> Iterator[dict[str, Callable[..., Any]]]:
    return (getattr(importlib.import_module(module), name) for module, name in _TABLES[kind].items())


def _built_in(source: Source) -> Callable[..., Any]:
    if ":" in source.name:  # METRIC:LABEL of a limit
        metric, label = source.name.split(":")
        return importlib.import_module("asfest.metrics.optional").LIMITS[metric][label]
    if source.kind != "estimator":
        return next(table[source.name] for table in _tables(source.kind) if source.name in table)
    if source.name in ORACLES:
        return getattr(importlib.import_module(f"asfest.study.running.{source.name}"), source.name)
    return find_method(source.name).function


@cache
def _imported(source: Source, files: frozenset[Path], _version: str) -> Configurable:
    if source.function is not None or source.file is None:
        function = source.function or _built_in(source)
    elif source.is_data_file:
        path, module = Path(source.file), importlib.import_module("asfest.study.family_files")
        return module.open_family(source.name, path, path.suffix.lower() in PATH_FILES)
    else:
        with _importing:
            function = getattr(_import_own(source, Path(source.file), files), source.name, None)
        if not callable(function):
            raise ImportError(f"{source.file} has no function {source.name!r}")
    if source.kind == "estimator":
        return Method(source.name, function, inputs=1 + source.is_oracle)
    return Configurable(source.name, function, inputs=2)


def _import_own(source: Source, file: Path, files: frozenset[Path]) -> Any:
    # A dask worker outlives a run, and may still hold the user's code from before an edit.
    versions = {path: file_digest(path) for path in files if not path.is_relative_to(PACKAGE)}
    if any(_imported_versions.get(path, now) != now for path, now in versions.items()):
        names = {str(path) for path in versions}
        for name, module in list(sys.modules.items()):
            if getattr(module, "__dict__", {}).get("__file__") in names:
                del sys.modules[name]
    _imported_versions.update(versions)
    if str(source.root) not in sys.path:
        sys.path.append(str(source.root))
    importlib.invalidate_caches()
    if source.module:
        return importlib.import_module(source.module)
    # A name of its own keeps a file called test.py or signal.py apart from Python's modules.
    spec = importlib.util.spec_from_file_location(f"asfest_own_{digest(str(file))}", file)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(compile(file.read_bytes(), file, "exec"), module.__dict__)  # cached bytecode can miss a quick edit
    return module
