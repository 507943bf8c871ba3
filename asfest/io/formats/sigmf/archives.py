"""Find the bytes of the files in a SigMF archive."""

import io
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO


@dataclass(frozen=True)
class Span:
    """`size` bytes of a file on disk, from `offset` on."""

    path: Path
    offset: int
    size: int

    def read(self) -> bytes:
        """All of them."""
        with self.path.open("rb") as file:
            file.seek(self.offset)
            return file.read(self.size)


def archived_files(path: Path, open_files: ExitStack) -> dict[PurePath, Span]:
    """Each file by its name. A compressed archive is unpacked into a temporary file, to be read in blocks."""
    if path.suffix == ".sigmf":
        with tarfile.open(path) as archive:
            if isinstance(archive.fileobj, io.BufferedReader):  # not compressed, as the suffix says
                return {PurePath(m.name): Span(path, m.offset_data, m.size) for m in archive if m.isfile()}
    unpacked = Path(open_files.enter_context(tempfile.TemporaryDirectory())) / "unpacked"
    spans = {}
    with unpacked.open("wb") as target:
        for name, source in _members(path):
            offset = target.tell()
            shutil.copyfileobj(source, target)
            spans[PurePath(name)] = Span(unpacked, offset, target.tell() - offset)
    return spans


def _members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as zipped:
            yield from ((name, zipped.open(name)) for name in zipped.namelist())
    else:
        with tarfile.open(path) as archive:
            yield from ((m.name, file) for m in archive if m.isfile() and (file := archive.extractfile(m)))
