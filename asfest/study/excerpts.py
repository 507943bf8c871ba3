"""The part of a user's file that one of its functions can depend on.

One file may hold an estimator, a family and a metric, and an edit to one should not rerun the others.
"""

import ast
from pathlib import Path

from asfest.study.fingerprints import syntax_tree

_HARMLESS_DECORATORS = {"describe", "tunable"}  # any other may enter the function in some table
_LOOK_UPS = {"globals", "vars", "locals", "eval", "exec", "modules", "__import__", "import_module"}


def excerpt(file: Path, function: str) -> list[str]:
    """The file without those of its top-level functions that nothing on the way from `function` names."""
    body = syntax_tree(file).body
    spare = [node for node in body if _is_plain_function(node)]
    named = {function}.union(*(_names(node) for node in body if node not in spare))
    while reached := [node for node in spare if getattr(node, "name", "") in named or named & _LOOK_UPS]:
        spare = [node for node in spare if node not in reached]
        named = named.union(*map(_names, reached))
    return [ast.dump(node) for node in body if node not in spare]


def _is_plain_function(node: ast.stmt) -> bool:
    if not isinstance(node, ast.FunctionDef) or node.name.startswith("__"):
        return False
    return all(isinstance(d, ast.Call) and _names(d.func) & _HARMLESS_DECORATORS for d in node.decorator_list)


def _names(tree: ast.AST) -> set[str]:
    """Every variable, attribute and string in it, any of which may name a function."""
    values = (getattr(node, field, None) for node in ast.walk(tree) for field in ("id", "attr", "value"))
    return {name for name in values if isinstance(name, str)}
