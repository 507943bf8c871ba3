import json
import tarfile
import zipfile

import numpy as np
import pytest

from asfest.cli.flags import ArrayFlags, FileFlags
from asfest.cli.opening import open_input
from asfest.io import recording

CARRIER = 299_792_458 / 0.25  # a wavelength of 25 cm


@pytest.fixture
def y(draw, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 4 * 16)
    return draw(4, 50)


def write(stem, y, fields=(), captures=((),)):
    """A recording of doubles, with a capture every 10 samples."""
    stem.parent.mkdir(exist_ok=True)
    np.atleast_2d(y).T.tofile(f"{stem}.sigmf-data")
    fields = {"core:datatype": "cf64_le", "core:num_channels": len(np.atleast_2d(y)), **dict(fields)}
    captures = [{"core:sample_start": 10 * at, **dict(capture)} for at, capture in enumerate(captures)]
    stem.with_suffix(".sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    return stem.with_suffix(".sigmf-meta")


def collect(folder, paths, fields=(), stream=lambda name: {"name": name, "hash": "0"}):
    streams = [stream(path.stem) for path in paths]
    (folder / "all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams, **dict(fields)}})
    )
    return folder / "all.sigmf-collection"


def archive(path, folder):
    files = sorted(folder.rglob("*.sigmf-*"))
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped:
            for file in files:
                zipped.write(file, file.relative_to(folder))
    else:
        with tarfile.open(path, "w" if path.suffix == ".sigmf" else f"w:{path.suffix[1:]}") as tar:
            for file in files:
                tar.add(file, file.relative_to(folder))
    return path


def points(*positions):
    return {"spatial:element_geometry": [{"point": list(position)} for position in positions]}


def stated(path, ports=None):
    with open_input([path], FileFlags(), ArrayFlags(ports=ports)) as given:
        return given.settings


def test_phase_offsets_are_taken_off_capture_by_capture(tmp_path, y, assert_reads_as):
    required = {"core:extensions": [{"name": "spatial", "version": "1.0.0", "optional": False}]}
    paths = []
    for m, row in enumerate(y):
        offsets = [-40 * m, 25 * m]
        turned = row * np.exp(1j * np.radians(np.repeat(offsets, [10, 40])))
        paths.append(
            write(tmp_path / f"rx{m}", turned, required, [{"spatial:phase_offset": o} for o in offsets])
        )
    assert "phase_offset" in assert_reads_as(collect(tmp_path, paths), y).notes
    assert_reads_as(paths, y)


def test_elements_go_in_the_order_of_their_channel_index(tmp_path, y, read, assert_reads_as):
    def element(name, rows):
        return write(tmp_path / name, y[rows], {"spatial:channel_index": rows[0], "spatial:num_elements": 4})

    paths = [element(name, [m]) for name, m in zip("abcd", [2, 0, 3, 1], strict=True)]
    assert_reads_as(paths, y)
    assert_reads_as(collect(tmp_path, paths), y)
    assert_reads_as(collect(tmp_path, [element("e", [2, 3]), element("f", [0, 1])]), y)
    assert "num_elements is 4" in assert_reads_as([paths[0], paths[2]], y[2:]).notes
    with pytest.raises(ValueError, match="gives the elements 0, 2, 3"):
        read(paths[:3])


@pytest.mark.parametrize(
    ("field", "fields", "captures"),
    [
        ("global_index", {}, [{"core:global_index": 3}]),
        ("global_index", {}, [{}, {"core:global_index": 11}]),
        ("global_index", {"core:offset": 500}, [{}]),
        ("global_index", {}, [{"spatial:calibration": {"caltype": "tone"}}, {}]),
        ("frequency", {}, [{"core:frequency": 2e9}]),
        ("frequency", {}, [{"core:frequency": 1e9}, {"core:frequency": 2e9}]),
        ("sample_rate", {"core:sample_rate": 2e6}, [{}]),
    ],
)
def test_streams_that_are_not_simultaneous_are_refused(
    tmp_path, y, read, assert_reads_as, field, fields, captures
):
    paths = [
        write(tmp_path / f"rx{m}", row, {"core:sample_rate": 1e6}, [{"core:frequency": 1e9}])
        for m, row in enumerate(y)
    ]
    write(
        tmp_path / "rx2",
        y[2],
        {},
        [{"core:frequency": 1e9}, {"core:frequency": 1e9, "core:global_index": 10}],
    )
    assert_reads_as(paths, y)
    write(tmp_path / "rx2", y[2], fields, captures)
    for given in (paths, collect(tmp_path, paths)):
        with pytest.raises(ValueError, match=f"rx0.* and rx2.* differ in core:{field}"):
            read(given)


def test_streams_may_be_pairs_of_name_and_hash(tmp_path, y, assert_reads_as):
    paths = [write(tmp_path / f"rx{m}", row) for m, row in enumerate(y)]
    assert_reads_as(collect(tmp_path, paths, stream=lambda name: [name, "0"]), y)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_an_archive_keeps_its_recordings_apart(tmp_path, y, read, assert_reads_as, suffix):
    two, array = tmp_path / "two", tmp_path / "array"
    write(two / "north", y)
    write(two / "south", y[:2].conj())
    with pytest.raises(ValueError, match=r"--variable among north \(50, 4\), south \(50, 2\)"):
        read(path := archive(tmp_path / f"two{suffix}", two))
    assert_reads_as(path, y, variable="north")
    assert_reads_as(path, y[:2].conj(), variable="south")

    array.mkdir()
    collect(array, [write(array / name / name, row) for name, row in zip("dacb", y, strict=True)])
    assert_reads_as(archive(tmp_path / f"array{suffix}", array), y)


def test_the_geometry_gives_the_grid_or_the_positions(tmp_path, y):
    def placed(*positions):
        return write(tmp_path / "y", y, captures=[{"core:frequency": CARRIER, **points(*positions)}])

    line = [(0, 0.3 - 0.1 * m, 0) for m in range(4)]
    assert stated(placed(*line)) == pytest.approx({"spacing": 0.4})
    paths = [
        write(tmp_path / f"rx{m}", row, captures=[{"core:frequency": CARRIER}]) for m, row in enumerate(y)
    ]
    assert stated(collect(tmp_path, paths, points(*line))) == pytest.approx({"spacing": 0.4})
    assert stated(collect(tmp_path, paths, {"spatial:element_geometry": [{"unknown": True}] * 4})) == {}

    ports = "rows=2,columns=2"
    for rise, first_row in ((0.2, "bottom"), (-0.2, "top")):
        panel = [(0, 0.1 * c, rise * r) for r in range(2) for c in range(2)]
        expected = {"spacing": 0.4, "vertical_spacing": 0.8, "first_row": first_row, "ports": ports}
        assert stated(placed(*panel), ports) == pytest.approx(expected)
    for uneven in (
        panel,
        [line[m] for m in (0, 2, 1, 3)],
        [(0, m * m, 0) for m in range(4)],
        [(0, 0, 0)] * 4,
    ):
        np.testing.assert_allclose(stated(placed(*uneven))["positions"], 4 * np.array(uneven))
        with pytest.raises(ValueError, match="not the grid of the ports"):
            stated(placed(*uneven), "columns=4")


def test_headers_a_trailer_and_calibration_are_no_samples(tmp_path, y, assert_reads_as):
    captures = [
        {"core:header_bytes": 3},
        {"spatial:calibration": {"caltype": "tone"}},
        {"core:header_bytes": 5},
    ]
    path = write(tmp_path / "y", y, {"core:dataset": "y.bin", "core:trailing_bytes": 70}, captures)
    (tmp_path / "y.bin").write_bytes(b"abc" + y.T[:20].tobytes() + b"defgh" + y.T[20:].tobytes() + b"z" * 70)
    assert_reads_as(path, np.delete(y, range(10, 20), axis=1))


def test_unsigned_bytes_have_one_middle_in_sigmf_and_raw(tmp_path, rng, assert_reads_as):
    stored = rng.integers(0, 256, (50, 8), dtype=np.uint8)
    y = (stored - 127.5).view(complex).T
    path = write(tmp_path / "y", y, {"core:datatype": "cu8"})
    stored.tofile(tmp_path / "y.sigmf-data")
    assert_reads_as(path, y / 128)
    assert_reads_as(tmp_path / "y.sigmf-data", y, sample_type="cu8", antennas=4)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"core:extensions": [{"name": "scrambled", "optional": False}]}, "requires .* 'scrambled'"),
        ({"core:datatype": "cf16"}, "not valid SigMF: global core:datatype"),
        ({"core:num_channels": 0}, "not valid SigMF: global core:num_channels"),
    ],
)
def test_what_is_not_honoured_is_refused(tmp_path, y, read, fields, message):
    with pytest.raises(ValueError, match=message):
        read(write(tmp_path / "y", y, fields))
