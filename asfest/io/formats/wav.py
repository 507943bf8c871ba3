"""WAV files, whose channels may be I and Q.

SciPy's reader is not used: it holds 24-bit and streamed files whole, and hides how many bits a sample has.
"""

import struct
from collections.abc import Iterator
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
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# What programs write for the size of the data when they cannot go back to fill it in.
_STREAMED = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)


def read_wav(path: Path) -> Iterator[Variable]:
    """The file's real samples, with a column for each channel. Integers keep the values of their own bits."""
    order, form, offset, size = _chunks(path)
    tag, channels, _, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", form)
    if tag == _EXTENSIBLE and len(form) >= 28:
        valid_bits, _, tag = struct.unpack_from(f"{order}HII", form, 18)
        bits = valid_bits or bits
    if tag not in (_PCM, _FLOAT):
        raise FormatError("its samples are compressed: save it as PCM or floating point")
    width, rest = divmod(frame_bytes, channels or 1)
    if (
        rest
        or not channels
        or width not in ((4, 8) if tag == _FLOAT else range(1, 9))
        or not 0 < bits <= 8 * width
    ):
        raise FormatError(f"its header is damaged: {channels} channels of {bits} bits in {frame_bytes} bytes")
    shape = (size // frame_bytes, channels)

    def read(index: Index) -> np.ndarray:
        rows, columns = index
        frames = read_block(
            path, offset, (shape[0], frame_bytes), np.dtype("u1"), (rows, slice(0, frame_bytes))
        )
        if tag == _FLOAT:
            return frames.view(f"{order}f{width}")[:, columns]
        return _integers(frames, order, width, bits)[:, columns]

    yield Variable(path.stem, shape, False, read, STREAM_AXES, origin="audio")


def _integers(frames: np.ndarray, order: str, width: int, bits: int) -> np.ndarray:
    """Samples of `width` bytes, whose highest `bits` bits hold the value. Those of one byte are unsigned."""
    whole = 1 << (width - 1).bit_length()
    if width == 1:
        frames = frames ^ 128
    if width == whole:
        values = frames.view(f"{order}i{whole}")
    else:  # overlapping integers, whose lowest bytes belong to a neighbour and are shifted out
        padded = np.pad(frames.ravel(), (whole - width, 0) if order == "<" else (0, whole - width))
        shape = (len(frames), frames.shape[1] // width)
        values = np.ndarray(shape, f"{order}i{whole}", padded, strides=(frames.shape[1], width))
    return values >> (8 * whole - bits) if bits < 8 * whole else values


def _chunks(path: Path) -> tuple[str, bytes, int, int]:
    """The byte order, the chunk that describes the samples, and their offset and size."""
    headers = {}
    with path.open("rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        while len(head := file.read(8)) == 8:
            name, size = struct.unpack(f"{order}4sI", head)
            offset = file.tell()
            if name == b"data":
                break
            if name in (b"fmt ", b"ds64"):
                headers[name] = file.read(min(size, 40))
            file.seek(offset + size + size % 2)
        else:
            raise FormatError("it has no data chunk: it is cut short")
    if len(headers.get(b"fmt ", b"")) < 16:
        raise FormatError("its header is damaged: it does not describe the samples")
    if b"ds64" in headers:  # RF64 keeps sizes over 4 GB there
        size = int.from_bytes(headers[b"ds64"][8:16], "little")
    available = path.stat().st_size - offset
    if size in _STREAMED:
        size = available
    if size > available:
        raise FormatError(f"it is cut short: {available} of {size} bytes of samples")
    if available > 2 * size + 2**16:
        raise FormatError("most of it lies outside its data chunk: save it again as a plain WAV file")
    return order, headers[b"fmt "], offset, size
