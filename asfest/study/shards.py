"""Finished work on disk. Each file is named by all that it depends on, so it is never stale."""

import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asfest.files import written_whole
from asfest.provenance import FormatError, check_format, processor, stamp
from asfest.study.fingerprints import digest

_REASONS_KEPT = 5

log = logging.getLogger(__name__)


class Contents(NamedTuple):
    """A shard's values, the reasons why any of its trials failed, and the processors that computed it.

    arrays, notes: further arrays, and values that JSON can hold, by name.
    """

    values: np.ndarray
    reasons: list[str]
    processors: list[str]
    arrays: dict[str, np.ndarray]
    notes: dict[str, Any]

    def first(self, trials: int) -> "Contents":
        """Those of the first trials, which lie along the last axis of `values` and the first of `arrays`."""
        arrays = {name: array[:trials] for name, array in self.arrays.items()}
        return self._replace(values=self.values[:, :trials], arrays=arrays)


@dataclass(frozen=True)
class Shard:
    """The place of one piece of work. `about` holds all that it depends on."""

    path: Path
    about: dict[str, Any]

    def read(self) -> Contents:
        """Raises FormatError for a bad file."""
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header, values = dict(json.loads(archive["header"].tobytes())), archive["values"]
                arrays = {name: archive[f"arr_{n}"] for n, name in enumerate(header.get("arrays", ()))}
        except FileNotFoundError:
            raise FormatError(f"{self.path} is missing") from None
        except (PermissionError, MemoryError):
            raise
        except Exception:  # the zip, NumPy and JSON readers each fail in several ways on a damaged file
            raise FormatError(f"{self.path} is cut, or is not a shard") from None
        check_format(header, self.path)
        if header.get("key") != digest(self.about):
            raise FormatError(f"{self.path} belongs to other work")
        return Contents(values, header["reasons"], header["processors"], arrays, header["notes"])

    def read_if_sound(self) -> Contents | None:
        """The same, or None where the work has yet to be done."""
        try:
            return self.read() if self.path.exists() else None
        except FormatError as error:
            log.warning("%s; computing it again", error)
            return None

    def write(
        self,
        values: np.ndarray,
        reasons: Iterable[str] = (),
        processors: Iterable[str] = (),
        arrays: Mapping[str, np.ndarray] = {},
        notes: Mapping[str, Any] = {},
    ) -> None:
        """`processors` is this machine's, unless the work was done elsewhere."""
        header = stamp(self.about) | {
            "key": digest(self.about),
            "reasons": sorted(set(reasons))[:_REASONS_KEPT],
            "processors": sorted(set(processors)) or [processor()],
            "arrays": list(arrays),
            "notes": notes,
        }
        with written_whole(self.path) as partial:
            encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)
            np.savez(partial, *arrays.values(), values=values, header=encoded)
