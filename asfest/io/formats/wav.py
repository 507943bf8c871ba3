"""WAV files, whose channels may be I and Q."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from asfest.io.formats.numpy_files import read_block
from asfest.io.formats.raw_iq import STREAM_AXES
from asfest.io.variable import Index, Variable
from asfest.provenance import FormatError

AUDIO_ADVICE = (
    "real-valued wideband signals such as audio need converting: take each channel's short-time Fourier "
    "transform (scipy.signal.ShortTimeFFT), save one frequency f as a complex M × T array, and give "
    "--spacing d·f/c, with d in metres and c the speed of the wave"
)


def read_wav(path: Path) -> Iterator[Variable]:
    """The file's real samples, with a column for each channel."""
    from scipy.io import wavfile

    try:
        values = wavfile.read(path, mmap=True)[1]
    except ValueError as error:
        if "Unknown wave file format" in str(error):
            raise FormatError("its samples are compressed: save it as PCM or floating point") from None
        if "container size" not in str(error):
            raise
        values = wavfile.read(path)[1]  # 24 bits, which SciPy only reads whole
    if path.stat().st_size > 2 * values.nbytes + 2**16:
        raise FormatError("most of it lies outside its data chunk: save it again as a plain WAV file")
    shape = (len(values), values.shape[1] if values.ndim > 1 else 1)
    read: Callable[[Index], np.ndarray] = values.reshape(shape).__getitem__
    if isinstance(values, np.memmap):
        read = partial(read_block, path, values.offset, shape, values.dtype)
    middle = 128.0 if values.dtype.kind == "u" else 0
    yield Variable(path.stem, shape, False, lambda index: read(index) - middle, STREAM_AXES, origin="audio")
