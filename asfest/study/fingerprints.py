"""Find the source files that a piece of work depends on, and name the work by their contents."""

import ast
import hashlib
import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from asfest.files import written_whole

PACKAGE = Path(__file__).resolve().parent.parent
_CONTRACT = {"Array", "AsfestWarning", "Estimate", "Observations", "describe", "tunable"}
_OWN_VERSION = sys.version.encode() + Path(__file__).read_bytes()


def digest(*parts: Any) -> str:
    """A short name for values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    """A name for the file's present contents. Of Python source only the code counts: see `syntax_tree`."""
    return _file_digest(path, *_version_of(path))


def syntax_tree(file: Path) -> ast.Module:
    """The file's code without comments, docstrings and layout, since an edit to those changes no result."""
    tree = ast.parse(file.read_bytes(), file)
    waiting: list[ast.AST] = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [statement for statement in body if not _is_docstring(statement)]
        waiting += [child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.expr)]
    return tree


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def is_file(value: Any) -> bool:
    """Whether an option's value is the absolute path of a file."""
    return isinstance(value, str) and value.startswith("/") and Path(value).is_file()


def by_content(value: Any) -> Any:
    """Options, with each absolute path of a file replaced by a name for its contents."""
    return _each_value(value, lambda item: file_digest(Path(item)) if is_file(item) else item)


def portable(value: Any) -> Any:
    """A config or options for a file that may be published, so without the user's folders.

    A path starts from the working directory, or is a bare name if it lies outside. It may end in :FUNCTION.
    """

    def relative(item: Any) -> Any:
        if not (isinstance(item, str) and item.startswith("/") and (name := Path(item).name)):
            return item
        if not (Path(item).exists() or is_file(item.rpartition(":")[0])):
            return item
        folder, here = Path(item).parent.resolve(), Path.cwd()
        return str(folder.relative_to(here) / name) if folder.is_relative_to(here) else name

    return _each_value(value, relative)


def _each_value(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {name: _each_value(item, change) for name, item in value.items()}
    return [_each_value(item, change) for item in value] if isinstance(value, list) else change(value)


def slug(text: str, longest: int | None = 60) -> str:
    """A user's text as a part of a file's name. A digest beside it keeps different texts apart."""
    return re.sub(r"[^\w.]+", "_", text).replace(".", "p").strip("_")[:longest]


def fingerprint(files: set[Path]) -> str:
    """A name for the contents of these files, wherever they lie.

    asfest's own files count as this process first saw them, for that is the code that it runs.
    """
    return digest(sorted(_file_digest(f) if _is_asfest(f) else file_digest(f) for f in files))


def source_files(*files: Path, root: Path | None = None, prefix: str = "") -> set[Path]:
    """These files and all that they import, directly or not, from asfest or from a user's code.

    The user's code is the modules under the folder `root` whose names start with `prefix`.
    """
    reached: set[Path] = set()
    waiting = list(files)
    while waiting:
        file = waiting.pop()
        if file in reached:
            continue
        reached.add(file)
        waiting += _imported_by_asfest(file) if _is_asfest(file) else _imported_by(file, root, prefix)
    return reached


def _imported_by(file: Path, root: Path | None = None, prefix: str = "") -> set[Path]:
    files: set[Path] = set()
    for level, name in _outline(file, *_version_of(file))[1] if file.suffix == ".py" else ():
        top, _, rest = name.partition(".")
        if level:
            files.update(_module_files(file.parents[level - 1], name))
        elif top == "asfest":
            files.update(_asfest_files(rest))
        elif root and f"{name}.".startswith(prefix):
            files.update(_module_files(root, name))
    return files


_imported_by_asfest = cache(_imported_by)  # planning asks about each of asfest's files some 80 times


@cache
def _is_asfest(file: Path) -> bool:
    return file.is_relative_to(PACKAGE)


@cache
def _asfest_files(name: str) -> list[Path]:
    if name in _CONTRACT:
        return [PACKAGE / "contract.py"]
    files = _module_files(PACKAGE, name)
    if files and PACKAGE / "api.py" not in files:
        return files
    return [PACKAGE / "api.py", *PACKAGE.glob("estimators/**/*.py")]  # the API can call any estimator


def _module_files(folder: Path, name: str) -> list[Path]:
    """The files that importing a dotted name runs. Its last part may be a function in place of a module."""
    files = []
    for part in name.split("."):
        files += [folder / f"{part}.py", folder / part / "__init__.py"]
        folder /= part
    return [file for file in files if file.is_file()]


def _imports(node: ast.AST) -> Iterator[tuple[int, str]]:
    """Each name that is imported, after its number of leading dots."""
    if isinstance(node, ast.Import):
        yield from ((0, alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from ((node.level, f"{node.module or ''}.{a.name}".lstrip(".")) for a in node.names)
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):  # no import stands in an expression
            yield from _imports(child)


@cache
def _outline(file: Path, *_version: int) -> tuple[str, list[tuple[int, str]]]:
    """The digest of a Python file's syntax tree, and its imports.

    Every job needs those of some 70 of asfest's files, so they are kept beside the bytecode where that works.
    """
    key = hashlib.sha256(file.read_bytes() + _OWN_VERSION).hexdigest()
    stored = file.parent / "__pycache__" / f"{file.stem}.outline.json"
    with suppress(OSError, ValueError, KeyError):
        return tuple(json.loads(stored.read_bytes())[key])
    tree = syntax_tree(file)
    outline = hashlib.sha256(ast.dump(tree).encode()).hexdigest(), list(_imports(tree))
    if file.is_relative_to(PACKAGE):
        with suppress(OSError), written_whole(stored) as partial:
            partial.write_text(json.dumps({key: outline}))
    return outline


@cache
def _file_digest(path: Path, *_version: int) -> str:
    if path.suffix == ".py":
        with suppress(SyntaxError, ValueError):  # importing the file will report it
            return _outline(path, *_version_of(path))[0]
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _version_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size
