"""The user's files that a study needs, and their places in its supplement."""

import os
from collections.abc import Iterable
from pathlib import Path

from asfest.study.config.plugin_set import PluginSet
from asfest.study.fingerprints import PACKAGE


def own_files(plugins: PluginSet) -> dict[str, str]:
    """The place of each file, by its path. Relative positions are kept, so that imports still work."""
    families = [*plugins.families, *plugins.training_families]
    scripts: set[Path] = set()
    data: set[Path] = set()
    places: dict[str, str] = {}
    for source in {plugin.source for plugin in (*plugins.estimators, *families, *plugins.metrics)}:
        files = (
            {file for file in source.files() if not file.is_relative_to(PACKAGE)} if source.file else set()
        )
        if source.module and source.root:  # a module is looked for in the working directory
            places |= {str(file): Path(os.path.relpath(file, source.root)).as_posix() for file in files}
        else:
            (scripts if source.root else data).update(files)
    for kind in plugins.labels.values():
        values = [value for label in kind.values() for value in label.get("options", {}).values()]
        data |= {Path(value) for value in values if isinstance(value, str) and Path(value).is_absolute()}
    inside = {path: place for path, place in places.items() if not place.startswith("../")}
    return _under("data", filter(Path.is_file, data)) | _under("plugins", scripts) | inside


def _under(folder: str, files: Iterable[Path]) -> dict[str, str]:
    files = list(files)
    top = os.path.commonpath([file.parent for file in files] or [Path("/")])
    return {str(file): Path(folder, file.relative_to(top)).as_posix() for file in files}
