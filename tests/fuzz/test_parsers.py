"""Any input gives a right answer or one of our own errors."""

import io
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from asfest.io.formats.detection import open_variables
from asfest.io.gains import read_gains
from asfest.io.layout.roles import Layout, find_recording
from asfest.io.layout.selection import find_sources
from asfest.io.opening import open_recording
from asfest.io.paths import read_paths
from asfest.io.positions import read_positions
from asfest.io.side_arrays import Location
from asfest.io.units import METRES, length_of
from asfest.io.variable import Variable
from asfest.measurement.ports import port_sizes
from asfest.model.paths import ARRAYS
from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from asfest.study.config.schema import Study
from asfest.study.config.values import ConfigError

ROOT = Path(__file__).parents[2]
SEEDS = st.integers(0, 99).map(np.random.default_rng)
# st.characters would first spend seconds on a table of Unicode.
STRAY = (st.integers(0, 0x17F) | st.integers(0, 0xD7FF) | st.integers(0xE000, 0x10FFFF)).map(chr)


def one_of(words):
    return st.sampled_from(words.split(" "))


def mostly(usual, odd):
    """`usual` three times in four, so that many inputs get past a parser's first checks."""
    return st.integers(0, 3).flatmap(lambda n: odd if n == 3 else usual)


def strings(words, most):
    """Words of a parser's language and stray characters, some of them repeated many times."""
    piece = st.one_of(one_of(words), one_of(words), st.sampled_from(" \n\t"), STRAY)
    run = st.tuples(st.lists(piece, min_size=1, max_size=4), st.sampled_from([*[1] * 20, 2, 3, 40, 5000]))
    return st.lists(run, max_size=most).map(lambda runs: "".join("".join(pieces) * n for pieces, n in runs))


def samples(path, **layout):
    """The valid snapshots, (M, T), that the command would use."""
    with open_recording([path], Layout(**layout)) as recording:
        recording.spacings({"columns": recording.antennas})
        return next(recording.snapshots(0, 1))


TEXT = (
    '1 0 2.5 -3 1e5 1e999 + - . , ; | " ( ) [ ] { } i j 2j * nan inf # % = ... re im re,im mag,phase_deg dB '
    "antenna time 1,2 (1,2) 1+2i 1.5,2 ant1 #\xa0name:\xa0Y\n#\xa0type:\xa0matrix\n #\xa0ndims:\xa02\n"
)


def test_text_of_any_kind(fuzz, tmp_path):
    def check(text, real_imag):
        (tmp_path / "y.csv").write_text(text, encoding="utf-8")
        assert np.isfinite(samples(tmp_path / "y.csv", real_imag=real_imag, antenna_axis=0)).all()

    table = st.lists(strings(TEXT, 2), min_size=2, max_size=2).map("1+2i,3-4i\n5+6i,7+8i\n".join)
    fuzz(check, strings(TEXT, 12) | table, st.sampled_from([None, "none", "pairs"]))


def test_one_damaged_cell_changes_no_other(fuzz, tmp_path):
    def check(rng, separator, row, column, damage):
        y = rng.standard_normal((6, 10)).view(complex)
        cells = [[f"{z.real}{z.imag:+}i" for z in line] for line in y]
        cells[row][column] = damage
        (tmp_path / "y.csv").write_text("".join(separator.join(line) + "\n" for line in cells))
        with open_variables(tmp_path / "y.csv") as (table,):
            values = table.whole()
        assert values.shape == y.shape
        y[row, column] = values[row, column]
        np.testing.assert_array_equal(values, y)

    damage = st.lists(st.sampled_from("0123456789+-.eijx()*/ $'"), max_size=6).map("".join)
    fuzz(check, SEEDS, st.sampled_from(",;\t|"), st.integers(0, 5), st.integers(0, 4), damage)


def test_positions_of_any_kind(fuzz, tmp_path):
    def check(text, wavelength):
        (tmp_path / "p.csv").write_text(text, encoding="utf-8")
        points = read_positions(tmp_path / "p.csv", wavelength).points
        assert points.shape[1:] == (3,) and np.isfinite(points).all()

    words = "x y z X east id port mm m λ in unit: _ - ( ) [ ] , ; # 0 1 2 -3 2.5 1e999 nan 1+2i x,y,z 0,1,2"
    table = st.lists(strings(words, 2), min_size=2, max_size=2).map("\n0,0.5,0\n1,2,3\n4,0,1\n".join)
    fuzz(check, strings(words, 8) | table, st.sampled_from([None, 0.1]), examples=60)


def test_no_row_of_positions_is_lost_or_moved(fuzz, tmp_path):
    def check(rows, header, separator, unit):
        titles = separator.join(name + unit for name in "xyz") + "\n"
        text = titles * header + "".join(separator.join(f"{v:g}" for v in row) + "\n" for row in rows)
        (tmp_path / "p.txt").write_text(text)
        expected = np.array(rows) / (1000 if header and unit else 1)
        assume(header or rows[0] != [0, 1, 2])  # as pandas names its columns
        if header or len(rows) > 3:  # a smaller table may be (3, M)
            np.testing.assert_allclose(read_positions(tmp_path / "p.txt", 1.0).points, expected)

    rows = st.lists(
        st.lists(st.sampled_from([0, 1, 2, 3, -1, 0.5]), min_size=3, max_size=3), min_size=2, max_size=6
    )
    units = st.sampled_from(["", "_mm", "(mm)", "[mm]", "/mm"])
    fuzz(check, rows, st.booleans(), st.sampled_from(",;\t "), units, examples=60)


def test_lengths(fuzz):
    def check(text):
        metres, unit = length_of(text, "--wavelength")
        assert metres == pytest.approx(float(re.match(r"\s*[\d.]+([eE][-+]?\d+)?", text)[0]) * METRES[unit])

    fuzz(
        check,
        st.lists(one_of("1 86 . e -3 e999 m c mm µm λ Hz _ nan ٣ ²"), max_size=3).map("".join),
        examples=60,
    )


def test_side_arrays(fuzz, tmp_path):
    def check(rng, arrays, ports):
        stored = {name: rng.standard_normal((*shape, 2)) @ kind for name, (shape, kind) in arrays.items()}
        np.savez(tmp_path / "a.npz", **stored)
        if ports is None:
            points = read_positions(tmp_path / "a.npz", 1.0).points
            known = {0, *np.hstack([np.ravel(values) for values in stored.values()])}
            assert {*points.ravel()} <= known or any("_mm" in name for name in stored)
        else:
            gains = read_gains(Location(tmp_path / "a.npz"), ports)[0]
            assert gains.shape[1:] == (ports,) and np.isfinite(gains).all()

    array = st.tuples(st.lists(st.integers(0, 4), max_size=3), mostly(st.just((1, 0)), st.just((1, 1j))))
    names = one_of("x y z pos pos_mm gains phase phase_deg mag mag_dB a")
    fuzz(
        check,
        SEEDS,
        st.dictionaries(names, array, min_size=1, max_size=2),
        st.none() | st.integers(2, 4),
        examples=60,
    )


def test_a_panels_axes(fuzz):
    def check(rng, sizes, order, length):
        y = rng.standard_normal((*sizes, length, 2)) @ [1, 1j]
        layout = Layout(
            antennas=math.prod(sizes),
            ports=dict(zip(("rows", "columns", "polarisations"), sizes, strict=True)),
        )
        recording = find_recording(find_sources([Variable.of("Y", y.transpose(order))], None), layout)
        values = next(recording.snapshots(0, 1))
        assert math.isclose(np.linalg.norm(values), np.linalg.norm(y))
        if len({*sizes, length}) == 4 and length > 24:
            np.testing.assert_array_equal(values, y.reshape(-1, length))

    sizes = st.permutations([1, 2, 3, 4]).map(lambda each: each[:3]) | st.lists(
        st.integers(1, 3), min_size=3, max_size=3
    )
    fuzz(check, SEEDS, sizes, st.permutations(range(4)), mostly(st.just(25), st.integers(1, 6)), examples=60)


def test_ports(fuzz):
    def check(text):
        sizes = port_sizes(text)
        assert list(sizes.values()) == [float(number) for number in re.findall(r"\d+", text)]
        assert [name[:3] for name in sizes] == re.findall("row|col|pol", text.lower())
        assert min(sizes.values()) >= 1

    names = "rows columns polarisations Polarizations"
    size = mostly(one_of("1 2 08"), one_of("0 -1 2.5 1e1 ² ٣ 99999"))
    entry = st.tuples(one_of(names), mostly(st.just("="), one_of(": ==")), size).map("".join)
    fuzz(check, mostly(st.lists(entry, max_size=4).map(",".join), strings(f"{names} = , 4 0 -", 6)))


def test_selections(fuzz):
    def check(rng, arrays, pattern, antenna_axis, batch_axes, antennas, real_imag):
        stored = {name: rng.standard_normal((*shape, 2)) @ kind for name, (shape, kind) in arrays.items()}
        sources = find_sources([Variable.of(name, np.asarray(y)) for name, y in stored.items()], pattern)
        recording = find_recording(
            sources, Layout(None, antenna_axis, batch_axes, None, real_imag, False, antennas)
        )
        if pattern in stored and stored[pattern].size > 1:
            assert [source.label for source in sources] == [pattern]
        assert antennas in (None, 1, recording.antennas)
        power = sum(np.sum(abs(block.values) ** 2) for run in recording.runs() for block in run)
        assert math.isclose(power, sum(np.sum(abs(stored[source.label]) ** 2) for source in sources))

    names = "Y y1 y2 y10 a.Y a/Y c{1} s(2).Y T M [ *"
    shape = mostly(
        st.lists(st.integers(2, 5), min_size=2, max_size=3), st.lists(st.integers(1, 5), max_size=4)
    )
    array = st.tuples(shape, mostly(st.just((1, 1j)), st.just((1, 0))))
    axis = st.integers(-5, 4)
    fuzz(
        check,
        SEEDS,
        st.dictionaries(one_of(names), array, min_size=1, max_size=3),
        mostly(st.none() | one_of("* y*"), one_of(names) | strings(f"{names} ? ] ! - / .", 3)),
        mostly(st.integers(0, 1), st.none() | axis),
        mostly(st.just([]), st.lists(axis, max_size=2)),
        mostly(st.none(), st.integers(-1, 5)),
        mostly(st.none(), one_of("pairs halves none")),
    )


def test_raw_iq(fuzz, tmp_path):
    types = {"cf32": "<f4", "cf64": "<f8", "ci32": "<i4", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}

    def check(content, kind, antennas):
        assume(not re.search(b"CDF|PK|NUMPY|HDF|WAVE|IM|MI", content))  # a signature outranks the suffix
        (tmp_path / f"y.{kind}").write_bytes(content)
        with open_recording([tmp_path / f"y.{kind}"], Layout(antennas=antennas)) as recording:
            values = recording.variable.whole()
        with np.errstate(invalid="ignore"):
            parts = np.frombuffer(content, types[kind]).astype(float) - 127.5 * (kind == "cu8")
            np.testing.assert_array_equal(values.astype(complex), parts.view(complex).reshape(-1, antennas))
        assert np.isfinite(samples(tmp_path / f"y.{kind}", antennas=antennas)).all()

    content = mostly(st.binary(min_size=192, max_size=192), st.binary(max_size=99))
    fuzz(check, content, st.sampled_from(list(types)), mostly(st.integers(2, 4), st.integers()))


def test_wav_headers(fuzz, tmp_path, rng):
    wavfile.write(whole := io.BytesIO(), 8000, rng.integers(-999, 999, (24, 4), dtype=np.int16))

    def check(changes, length):
        content = bytearray(whole.getvalue())
        for at, byte in changes.items():
            content[at] = byte
        (tmp_path / "y.wav").write_bytes(content[:length])
        with open_variables(tmp_path / "y.wav") as (variable,):
            values = variable.whole()
        if not {*range(16, 24), *range(32, 36)} & changes.keys():  # these say what the samples are
            expected = np.frombuffer(whole.getvalue(), "<i2", offset=44).reshape(-1, 4)
            np.testing.assert_array_equal(values, expected[: len(values)])

    fuzz(
        check,
        st.dictionaries(st.integers(12, 43), st.integers(0, 255), max_size=3),
        st.none() | st.integers(12),
    )


def test_sigmf_metadata(fuzz, tmp_path, rng):
    y = rng.standard_normal((24, 4)).view(complex)
    y.tofile(tmp_path / "y.sigmf-data")

    def check(fields, captures):
        described = {"core:datatype": "cf64_le", "core:num_channels": 2} | fields
        (tmp_path / "y.sigmf-meta").write_text(json.dumps({"global": described, "captures": captures}))
        values = samples(tmp_path / "y.sigmf-meta")
        if not re.search("bytes|datatype|num_channels|dataset|calibration", f"{fields}{captures}"):
            np.testing.assert_allclose(abs(values), abs(y.T))

    fields = "core:datatype core:num_channels core:offset core:trailing_bytes core:dataset core:extensions"
    fields += " core:sample_rate spatial:channel_index spatial:num_elements"
    captures = "core:sample_start core:global_index core:header_bytes core:frequency"
    captures += " spatial:phase_offset spatial:element_geometry spatial:calibration"
    points = st.lists(
        st.fixed_dictionaries({"point": st.lists(st.floats(), min_size=3, max_size=3)}), max_size=3
    )
    value = st.integers(0, 30) | st.integers() | st.floats() | st.none() | one_of("cu16_be ri8 x . ") | points
    fuzz(
        check,
        st.dictionaries(one_of(fields), value, max_size=2),
        st.lists(st.dictionaries(one_of(captures), value, max_size=2), max_size=3),
    )


def test_path_files(fuzz, tmp_path):
    def check(rng, shape, changes, in_cells):
        arrays = {"power": rng.uniform(size=shape), "xi": rng.uniform(-1, 1, shape)}
        for name, (other_shape, value) in changes.items():
            arrays[name] = rng.uniform(size=other_shape or shape).astype(type(value))
            arrays[name].flat[:1] = value
        cells = {name: np.fromiter(values, object) for name, values in arrays.items()}
        savemat(tmp_path / "city.mat", cells if in_cells else arrays)
        asf = read_paths(tmp_path / "city.mat")
        assert np.isfinite(asf.lags(4)).all()
        np.testing.assert_allclose(asf.power.sum(axis=1), 1)
        if not changes.keys() & {"width", "power", "xi"}:
            waves = np.sum(arrays["power"] * np.exp(1j * np.pi * arrays["xi"]), axis=1)
            np.testing.assert_allclose(asf.lags(2)[:, 1], waves / arrays["power"].sum(axis=1), atol=1e-9)

    shapes = st.lists(st.integers(0, 3), min_size=1, max_size=3)
    change = st.tuples(st.none() | shapes, st.floats() | st.floats(0, 1) | st.complex_numbers())
    changes = st.dictionaries(st.sampled_from([*ARRAYS, "other"]), change, max_size=2)
    fuzz(check, SEEDS, st.tuples(st.integers(1, 3), st.integers(1, 3)), changes, st.booleans())


def test_configs(fuzz, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    defaults = [read_yaml(ROOT / "config.yaml"), {"estimators": ["bartlett"]}]

    def check(text):
        (tmp_path / "study.yaml").write_text(text, encoding="utf-8")
        study = resolve([*defaults, read_yaml(tmp_path / "study.yaml")], [tmp_path])
        assert study.trials >= 1 and min(study.antennas) >= 2 and np.isfinite(study.ratios).all()
        if stated := re.fullmatch(r"(trials|seed|grid): ([0-9]+)", text):
            assert getattr(study, stated[1]) == int(stated[2])

    keys = " ".join([*Study.model_fields, "gnnls rect p0 steps rows rf_chains phase_error_deg"])
    words = "0 1 16 -1 0.5 1e4 1e999 1/0 .nan .inf ~ ~x true gnnls rect l1 a.npz a.py:f 2026-13-01 0x1f"
    syntax = f"{words} {keys} : , [ ] {{ }} ' \" - ? &a *a <<: !!int !!float !!bool !!set !!binary | # ---"
    value = st.recursive(
        one_of(words) | st.integers().map(str) | strings(syntax, 2),
        lambda inner: (
            st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
            | st.tuples(one_of(keys), inner).map(lambda pair: "{{{}: {}}}".format(*pair))
        ),
        max_leaves=4,
    )
    number = st.tuples(one_of("trials seed grid antennas snr_db ratios p0"), st.integers(0, 99).map(str))
    lines = st.lists((number | st.tuples(one_of(keys), value)).map(": ".join), min_size=1, max_size=2)
    fuzz(check, mostly(lines.map("\n".join), strings(syntax, 6)))


ALIASES = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    "text",
    [
        "!!float",
        "seed: !!bool x",
        "seed: !!set x",
        "output: ~nobody-here",
        "output: " + "a" * 5000,
        f"a0: &a0 1\n{ALIASES}seed: *a9",
    ],
    ids=lambda text: text[:16],
)
def test_configs_that_once_crashed_or_hung(tmp_path, text):
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(ConfigError):
        resolve([read_yaml(ROOT / "config.yaml"), read_yaml(tmp_path / "study.yaml")])
