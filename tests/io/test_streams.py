import gzip
import json
import struct
import wave

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from asfest.io import recording

TYPES = {"cf32": "<f4", "cf64": "<f8", "ci32": "<i4", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}


@pytest.fixture
def y(draw, monkeypatch):
    """Whole numbers that every type holds, read in several blocks."""
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 4 * 16)
    return np.round(30 * draw(4, 50))


def interleaved(y, dtype):
    return np.ascontiguousarray(y.T).view(float).astype(dtype)


def write_sigmf(stem, y, datatype="cf32_le", dtype="<f4", captures=None):
    interleaved(y, dtype).tofile(f"{stem}.sigmf-data")
    meta = {
        "global": {"core:datatype": datatype, "core:num_channels": len(y), "core:version": "1.2.0"},
        "captures": [
            {"core:sample_start": 10 * at, **capture} for at, capture in enumerate(captures or [{}])
        ],
        "annotations": [],
    }
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return stem.with_suffix(".sigmf-meta")


@pytest.mark.parametrize("kind", TYPES)
def test_raw_samples_have_the_type_of_their_suffix_or_flag(tmp_path, y, read, assert_reads_as, kind):
    middle = 127.5 if kind == "cu8" else 0
    y += (middle % 1) * (1 + 1j)
    for name in (f"y.{kind}", "y.bin"):
        interleaved(y + middle * (1 + 1j), TYPES[kind]).tofile(tmp_path / name)
    assert_reads_as(tmp_path / f"y.{kind}", y, antennas=4)
    assert_reads_as(tmp_path / "y.bin", y, antennas=4, sample_type=kind)
    with pytest.raises(ValueError, match="--antennas M"):
        read(tmp_path / f"y.{kind}")
    if kind == "cf32":
        assert_reads_as(tmp_path / "y.bin", y, antennas=4)
    else:
        with pytest.raises(ValueError, match="--sample-type"):
            read(tmp_path / "y.bin", antennas=4)


def test_raw_samples_that_do_not_divide_are_refused(tmp_path, y, read, saved):
    path = tmp_path / "y.cf32"
    interleaved(y, "<f4").tofile(path)
    with pytest.raises(ValueError, match="200 samples of y do not divide among 3 antennas"):
        read(path, antennas=3)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match="ends inside a sample"):
        read(path, antennas=4)
    with pytest.raises(ValueError, match="--sample-type is for raw I/Q"):
        read(saved(y), antennas=4, sample_type="cf32")
    (tmp_path / "y.gz").write_bytes(gzip.compress(saved(y).read_bytes()))
    with pytest.raises(ValueError, match="unpack it"):
        read(tmp_path / "y.gz")


def test_as_many_raw_files_as_antennas_raise_a_question(tmp_path, y, read, assert_reads_as):
    y = y[:, :48]
    paths = [tmp_path / f"ch{m}.cf32" for m in range(4)]
    for path, row in zip(paths, y, strict=True):
        interleaved(row, "<f4").tofile(path)
    with pytest.raises(ValueError, match=r"--antennas 1 .* --antenna-axis 1"):
        read(paths, antennas=4)
    assert_reads_as(paths, y, antennas=1)
    assert_reads_as(paths, y.reshape(-1, 4).T, antennas=4, antenna_axis=1)
    assert_reads_as(paths[:3], y[:3].reshape(-1, 4).T, antennas=4)


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale"),
    [("cf32_le", "<f4", 1), ("cf64_be", ">f8", 1), ("ci16_le", "<i2", 2**15), ("ci8", "i1", 2**7)],
)
def test_sigmf_needs_no_flag(tmp_path, y, assert_reads_as, datatype, dtype, scale):
    meta = write_sigmf(tmp_path / "y", y, datatype, dtype)
    data, archives = meta.with_suffix(".sigmf-data"), [tmp_path / "a.sigmf", tmp_path / "b.sigmf.gz"]
    for archive in archives:
        sigmf.fromfile(meta).tofile(archive)
    for paths in (meta, data, [data, meta], *archives):
        assert_reads_as(paths, y / scale)


def test_sigmf_with_one_antenna_a_recording(tmp_path, y, read, assert_reads_as):
    paths = [write_sigmf(tmp_path / f"rx{m}", y[m : m + 1]) for m in range(4)]
    sigmf.SigMFCollection([path.name for path in paths], base_path=tmp_path).tofile(tmp_path / "all")
    assert_reads_as(paths, y)
    assert_reads_as(tmp_path / "all.sigmf-collection", y)
    with pytest.raises(ValueError, match="holds one antenna: give one file for each"):
        read(paths[0])


def test_sigmf_says_what_is_amiss(tmp_path, y, read, assert_reads_as):
    meta = write_sigmf(tmp_path / "y", y, captures=[{"core:frequency": f} for f in (1e9, 2e9)])
    assert "2 frequencies" in assert_reads_as(meta, y).notes
    with pytest.raises(ValueError, match="short-time Fourier"):
        read(write_sigmf(tmp_path / "r", y, "rf32_le"))
    data = meta.with_suffix(".sigmf-data").rename(tmp_path / "lone.sigmf-data")
    for path, missing in ((meta, "sigmf-data"), (data, "sigmf-meta")):
        with pytest.raises(ValueError, match=f"{missing}.* is missing"):
            read(path)
    assert_reads_as(data, y, sample_type="cf32", antennas=4)


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4"])
def test_wav_files_of_i_and_q(tmp_path, y, assert_reads_as, dtype):
    def written(name, values, channels):
        middle = 128 + 128j if dtype == "u1" else 0
        wavfile.write(tmp_path / name, 48000, interleaved(values + middle, dtype).reshape(-1, channels))
        return tmp_path / name

    each = [written(f"{m}.wav", row, 2) for m, row in enumerate(y)]
    assert_reads_as(each, y)
    assert_reads_as(each, y, antennas=4)
    assert_reads_as(written("turns.wav", y, 2), y, antennas=4)
    assert_reads_as(written("all.wav", y, 8), y, antennas=4)
    assert_reads_as(tmp_path / "all.wav", y, real_imag="pairs")


def test_a_wav_file_of_24_bits(tmp_path, y, assert_reads_as):
    with wave.open(str(tmp_path / "y.wav"), "wb") as file:
        file.setparams((8, 3, 48000, 0, "NONE", ""))
        file.writeframes(interleaved(y, "<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())
    assert_reads_as(tmp_path / "y.wav", y, antennas=4)


@pytest.mark.parametrize("channels", [1, 2, 4, 7])
def test_audio_is_told_what_to_do(tmp_path, rng, read, channels):
    wavfile.write(tmp_path / "talk.wav", 16000, rng.integers(-999, 999, (500, channels), dtype=np.int16))
    with pytest.raises(ValueError, match=r"short-time Fourier transform.*--spacing"):
        read(tmp_path / "talk.wav")


def test_a_cut_wav_file_is_refused(tmp_path, y, read):
    path = tmp_path / "y.wav"
    wavfile.write(path, 48000, interleaved(y, "<i2"))
    path.write_bytes(path.read_bytes()[:-160])
    with pytest.raises(ValueError, match="cut short"):
        read(path, antennas=4)


@pytest.mark.parametrize("size", [0, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_streamed_wav_file_runs_to_its_end(tmp_path, y, assert_reads_as, size):
    path = tmp_path / "y.wav"
    wavfile.write(path, 48000, interleaved(y, "<i2"))
    whole, unknown = path.read_bytes(), size.to_bytes(4, "little")
    path.write_bytes(b"RIFF" + unknown + whole[8:40] + unknown + whole[44:] + b"\1\2\3")
    assert_reads_as(path, y, antennas=4)


@pytest.mark.parametrize(("order", "magic"), [("<", b"RIFF"), (">", b"RIFX"), ("<", b"RF64")])
def test_24_bits_in_four_bytes_keep_their_values(tmp_path, y, assert_reads_as, order, magic):
    def chunk(name, body, size=None):
        return name + struct.pack(f"{order}I", size or len(body)) + body + bytes(len(body) % 2)

    samples = interleaved(256 * y, f"{order}i4").tobytes()
    form = struct.pack(f"{order}HHIIHHHHII", 0xFFFE, 8, 48000, 48000 * 32, 32, 32, 22, 24, 0, 1) + bytes(12)
    large = chunk(b"ds64", struct.pack("<QQQI", 0, len(samples), 0, 0)) if magic == b"RF64" else b""
    data = chunk(b"data", samples, 0xFFFFFFFF if large else None)
    body = b"WAVE" + large + chunk(b"fmt ", form) + chunk(b"note", b"odd") + data + chunk(b"LIST", b"x" * 64)
    (tmp_path / "y.wav").write_bytes(chunk(magic, body))
    assert_reads_as(tmp_path / "y.wav", y, antennas=4)
