"""A mistake gets one line that names it."""

from pathlib import Path

import numpy as np
import pytest

from asfest.model.sampling import complex_normal


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate missing.mat", "No such file"),
        ("estimate .", "folder"),
        ("estimate empty.mat", "empty"),
        ("estimate noise.mat", "none of MAT"),
        ("estimate words.txt", "no table of numbers"),
        ("estimate y.npy --method genie", "unknown method"),
        ("estimate y.npy --method dnn", "weights"),
        ("estimate y.npy --method dnn --weights words.txt", "words.txt"),
        ("estimate y.npy --option width=3", "no option 'width'"),
        ("estimate y.npy --option p0", "NAME=VALUE"),
        ("estimate y.npy --option burg.order=3", "not among the methods"),
        ("estimate y.npy --grid 1000000", "16384"),
        ("estimate y.npy --grid many", "--grid"),
        ("estimate y.npy --spacing nan", "spacing"),
        ("estimate y.npy --noise-power -20", "not dB"),
        ("estimate y.npy --downlink 1.1", "-o"),
        ("estimate y.npy --downlink 2.1e9 -o e.nc", "carrier ratio"),
        ("estimate y.npy -o e.xlsx", "must end in"),
        ("estimate y.npy -o words.txt/e.nc", "not a folder"),
        ("estimate y.npy --colour", "--colour"),
        ("estimate y.npy --ports rows=4,columns=4", "16"),
        ("estimate y.npy --ports 4x8", "rows=4,columns=8"),
        ("estimate y.npy --along columns", "layout of the ports"),
        ("estimate y.npy --calibration y.npy", "--calibration"),
        ("estimate y.npy --calibration words.txt", "--calibration"),
        ("calibrate y.npy", "--output"),
        ("calibrate y.npy -o y.npy", "is the input file"),
        ("calibrate y.npy -o g.npy --reference-angle 120", "reference angle"),
        ("estimate", "Missing argument"),
        ("simulate --family round", "unknown family"),
        ("simulate --antennas 100000", "2048"),
        ("simulate noise.mat", "not a simulation"),
    ],
)
def test_a_mistake_gives_one_line_and_writes_nothing(run, y, rng, line, message):
    Path("empty.mat").touch()
    Path("noise.mat").write_bytes(rng.bytes(3000))
    Path("words.txt").write_text("Dear reader,\nthis is no recording.\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(line)
    assert result.code != 0
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert message in result.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("combiners", "message"),
    [
        (np.eye(8, dtype=bool)[:4], "not booleans"),
        (np.ones((7, 1, 8)), "its 7 combiners fit neither"),
        (np.ones((4, 8, 10)), "--combiners (T, chains, M)"),
    ],
)
def test_combiners_that_the_command_cannot_take_are_told_why(run, rng, combiners, message):
    np.save("outputs.npy", complex_normal(rng, (4, 10)))
    np.save("combiners.npy", combiners)
    assert message in run("estimate outputs.npy --combiners combiners.npy").err
