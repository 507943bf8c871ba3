"""Read a config file."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import Any

import yaml

from asfest.study.config.values import ConfigError

# Text pasted from a page or a PDF has such spaces. YAML takes them for letters, which matters in the indent,
# and after a key's colon or a list's dash.
_ODD_SPACE = re.compile(r"(?: *-?|[^#'\"]*:)([\u00a0\u2000-\u200b\u202f\u3000])")
_MOST_YAML_VALUES = 1_000_000


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and leaves as text what YAML would take for octal, base 60 or a date."""

    def construct_document(self, node: yaml.Node) -> Any:
        if _size(node, {}) > _MOST_YAML_VALUES:
            raise ConfigError(f"there are over {_MOST_YAML_VALUES:,} values, with aliases written out,")
        return super().construct_document(node)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except ConfigError:
            raise
        except (LookupError, TypeError, ValueError):  # as from `!!bool maybe`
            kind = node.tag.rpartition(":")[2]
            raise ConfigError(f"the value on line {node.start_mark.line + 1} is no valid {kind}") from None

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if (name := str(key.value).lower()) in seen:
                raise ConfigError(f"{key.value}: is given twice (line {key.start_mark.line + 1})")
            seen.add(name)
        return super().construct_mapping(node, deep)

    def construct_whole(self, node: yaml.ScalarNode) -> int | str:
        return (
            self.construct_yaml_int(node) if re.fullmatch(r"[-+]?(0|[1-9][\d_]*)", node.value) else node.value
        )


def _size(node: yaml.Node, known: dict[yaml.Node, int]) -> int:
    """The number of values under a node. A few aliases of aliases can make billions."""
    if node not in known:
        inside = node.value if isinstance(node, yaml.CollectionNode) else []
        children = (
            [child for pair in inside for child in pair] if isinstance(node, yaml.MappingNode) else inside
        )
        known[node] = 1 + sum(_size(child, known) for child in children)
    return known[node]


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_whole)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_yaml(path: Path) -> dict[Any, Any]:
    """The mapping in a YAML or JSON file, in UTF-8 or, with a byte-order mark, UTF-16."""
    text = _decoded(path)
    for number, line in enumerate(text.splitlines(), 1):
        if space := _ODD_SPACE.match(line):
            name = unicodedata.name(space[1]).lower().replace("no-break", "non-breaking")
            raise ConfigError(f"{path}, line {number}: replace the {name} in {line!r} with a plain space")
    try:
        content = yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid YAML: {error}") from None
    except ConfigError as error:
        raise ConfigError(f"{error} in {path}") from None
    if content is None:
        raise ConfigError(
            f"{path} is empty. Give it a key such as `trials: 100`, or {{}} for the default study"
        )
    if not isinstance(content, dict):
        raise ConfigError(f"{path} must hold lines of the form `key: value`")
    return content


def why_unreadable(name: str, failure: Exception) -> str:
    """The cause for which Snakemake cannot read a --configfile. profiles/default/config.yaml calls this."""
    try:
        read_yaml(Path(name))
    except (ConfigError, OSError) as error:
        return f"Bad config. {error}"
    if isinstance(failure, UnicodeDecodeError):
        return f"Bad config. {name} is saved as UTF-16, which Snakemake cannot read: save it as UTF-8"
    return f"Bad config. Snakemake cannot read {name}: {failure}"


def _decoded(path: Path) -> str:
    content = path.read_bytes()
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"\0" in content and not marked:
        raise ConfigError(f"{path} has zero bytes, as text in UTF-16 has: save it as UTF-8")
    try:
        return content.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise ConfigError(f"{path} is not UTF-8 text (byte {error.start}): save it as UTF-8") from None
