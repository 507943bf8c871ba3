"""Open a user's files as one recording."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from asfest.io.formats.detection import open_variables
from asfest.io.formats.raw_iq import SampleType
from asfest.io.layout.roles import Layout, find_recording
from asfest.io.layout.selection import Source, find_sources, is_simulated
from asfest.io.names import by_number
from asfest.io.recording import Recording
from asfest.io.variable import Index, Variable
from asfest.provenance import check_format


@contextmanager
def open_recording(paths: Sequence[Path], layout: Layout) -> Iterator[Recording]:
    """The recording in the files, readable inside the block. An open question raises ValueError."""
    paths = _in_order(paths)
    with _OpenFile(layout.sample_type) as open_file:
        sources = [source for path in paths for source in _sources(open_file, path, layout, len(paths) > 1)]
        yield find_recording(sources, layout)


class _OpenFile(ExitStack):
    """Keeps one file open at a time, so that neither memory nor handles grow with the number of files."""

    def __init__(self, sample_type: SampleType | None) -> None:
        super().__init__()
        self._sample_type = sample_type
        self._open: dict[Path, dict[str, Variable]] = {}

    def variables(self, path: Path) -> dict[str, Variable]:
        if path not in self._open:
            self._open.clear()
            self.close()
            variables = self.enter_context(open_variables(path, self._sample_type))
            self._open[path] = {variable.name: variable for variable in variables}
        return self._open[path]

    def read(self, path: Path, name: str, index: Index) -> np.ndarray:
        return self.variables(path)[name].read(index)


def _sources(open_file: _OpenFile, path: Path, layout: Layout, among_others: bool) -> Iterator[Source]:
    named = open_file.variables(path)
    variables = list(named.values())
    if is_simulated(variables):
        check_format({"format_version": named["format_version"].whole().item()}, path)
    try:
        sources = find_sources(variables, layout.variable, layout.others)
    except ValueError as error:
        raise ValueError(f"{path}: {error}" if among_others else str(error)) from error
    for source in sources:
        variable = replace(source.variable, read=partial(open_file.read, path, source.variable.name))
        label = path.name + f":{variable.name}" * (len(sources) > 1) if among_others else variable.name
        yield replace(source, label=label, variable=variable)


def _in_order(paths: Sequence[Path]) -> list[Path]:
    """Each recording once. Names that a shell's * sorted as text go by number; any other order is kept."""
    unique: dict[Path, Path] = {}
    for path in paths:
        same = path.with_suffix(".sigmf-meta") if path.suffix == ".sigmf-data" else path
        unique.setdefault(same.resolve(), path)
    names = [str(path) for path in unique.values()]
    letters = ["".join(filter(str.isalnum, name)).lower() for name in names]  # as most locales compare
    if names == sorted(names) or letters == sorted(letters):
        names.sort(key=by_number)
    return [Path(name) for name in names]
