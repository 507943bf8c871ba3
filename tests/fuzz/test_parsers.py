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
from asfest.io.layout.roles import Layout, find_recording
from asfest.io.layout.selection import find_sources
from asfest.io.opening import open_recording
from asfest.io.paths import read_paths
from asfest.io.variable import Variable
from asfest.measurement.ports import port_sizes
from asfest.model.paths import ARRAYS
from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from asfest.study.config.schema import Study
from asfest.study.config.values import ConfigError

ROOT = Path(__file__).parents[2]
SEEDS = st.integers(0, 99).map(np.random.default_rng)


def one_of(words):
    return st.sampled_from(words.split(" "))


def mostly(usual, odd):
    """`usual` three times in four, so that many inputs get past a parser's first checks."""
    return st.integers(0, 3).flatmap(lambda n: odd if n == 3 else usual)


def strings(words, most):
    """Words of a parser's language and stray characters, some of them repeated many times."""
    piece = st.one_of(one_of(words), one_of(words), st.sampled_from(" \n\t"), st.characters(codec="utf-8"))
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

    damage = st.text("0123456789+-.eijx()*/ $'", max_size=6)
    fuzz(check, SEEDS, st.sampled_from(",;\t|"), st.integers(0, 5), st.integers(0, 4), damage)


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
