"""SigMF recordings, archives and collections."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from asfest.io.formats.raw_iq import STREAM_AXES
from asfest.io.pooling import stacked
from asfest.io.variable import Index, Variable
from asfest.provenance import FormatError

_SIGMF = tuple(f".sigmf{end}" for end in ("", "-meta", "-data", "-collection", ".gz", ".xz", ".zip"))


def is_sigmf(path: Path) -> bool:
    """SigMF is told by its suffix, as its standard asks."""
    return path.name.endswith(_SIGMF)


def read_sigmf(path: Path) -> Iterator[Variable]:
    """The samples of a recording or an archive, or the streams of a collection along a last axis."""
    import sigmf

    if path.suffix == ".sigmf-data" and not path.with_suffix(".sigmf-meta").exists():
        raise FormatError(
            "its .sigmf-meta file is missing: put it back, or give --sample-type and --antennas"
        )
    try:
        found = sigmf.fromfile(path, skip_checksum=True)
        if isinstance(found, sigmf.SigMFCollection):
            names = found.get_stream_names()
            yield stacked([_sigmf_samples(name, found.get_SigMFFile(name)) for name in names], names)
        else:
            yield _sigmf_samples(path.name.rpartition(".sigmf")[0], found)
    except sigmf.error.SigMFError as error:
        raise FormatError(str(error)) from None


def _sigmf_samples(name: str, recording: Any) -> Variable:
    if recording.data_file is None and recording.data_buffer is None:
        raise FormatError(f"{name}.sigmf-data, which holds the samples, is missing")
    captures = recording.get_captures()
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise FormatError("it has headers between its captures: save it as a conforming SigMF dataset")
    channels = recording.get_global_field("core:num_channels", 1)

    def read(index: Index) -> np.ndarray:
        rows, columns = index
        return recording.read_samples(rows.start, rows.stop - rows.start).reshape(-1, channels)[:, columns]

    variable = Variable(
        name, (recording.sample_count, channels), recording.is_complex_data, read, STREAM_AXES
    )
    if len(carriers := {capture.get("core:frequency") for capture in captures} - {None}) > 1:
        variable = variable.noting(f"captures at {len(carriers)} frequencies are pooled, under one --spacing")
    return variable if variable.is_complex else replace(variable, origin="audio")
