import errno
import json
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

import asfest
from asfest.cli import main
from asfest.cli.plot import draw_estimates
from asfest.estimators.registry import method_names
from asfest.metrics import l1
from asfest.model.asf import Ensemble
from asfest.model.sampling import complex_normal, draw_snapshots


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, *paths):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, paths)])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return command


@pytest.fixture
def report(run):
    def command(line, *paths):
        result = run(f"estimate --json {line}", *paths)
        assert result.code == 0, result.err
        return json.loads(result.out, parse_constant=pytest.fail)

    return command


@pytest.fixture
def y(rng, tmp_path):
    snapshots = draw_snapshots(rng, Ensemble.flat([0.5, -0.2], [0.1, 0.2], [0.7, 0.3]).lags(32), 0.01, 200)[0]
    np.save(tmp_path / "y.npy", snapshots)
    return snapshots


def angles(result):
    return [cluster["angle_deg"] for cluster in result["clusters"]]


def test_it_says_how_it_read_the_file_and_lists_the_clusters(run, y):
    result = run("estimate y.npy")
    assert (result.code, result.err) == (0, "")
    for part in ("variable y (32, 200)", "M = 32", "T = 200", "(estimated)"):
        assert part in result.out
    table = np.loadtxt(result.out.partition("share (%)\n")[2].splitlines())
    assert float(result.out.partition("SNR ")[2].split()[0]) == pytest.approx(20, abs=1)
    np.testing.assert_allclose(table[:, 0], [30, -11.5], atol=6)
    np.testing.assert_allclose(table[:, 1], [30, -11.5], atol=0.5)
    np.testing.assert_allclose(table[:, 2], [6.6, 11.7], atol=2)
    np.testing.assert_allclose(table[:, 3], [70, 30], atol=4)


def test_every_output_format_holds_the_estimate_of_the_api(report, y):
    expected = asfest.estimate(y, noise_power=0.01, grid=64)
    readers = {"nc": xr.load_dataset, "csv": pd.read_csv, "mat": loadmat, "npz": np.load}
    for suffix, read in readers.items():
        report(f"y.npy --noise-power 0.01 --grid 64 -o out/e.{suffix}")
        stored = read(f"out/e.{suffix}")
        for name in ("power", "xi", "theta_deg"):
            np.testing.assert_allclose(np.ravel(stored[name]), expected[name], atol=1e-6)
    assert {"format_version", "config", "versions", "commit"} <= xr.load_dataset("out/e.nc").attrs.keys()


def test_the_opposite_convention_mirrors_the_angles_but_not_the_downlink(report, y):
    np.save("opposite.npy", y.conj())
    plain = report("y.npy --downlink 1.1 -o plain.mat")["results"][0]
    assert angles(report("opposite.npy")["results"][0]) == pytest.approx(-np.array(angles(plain)), abs=0.05)
    opposite = report("opposite.npy --conjugate --downlink 1.1 -o opposite.nc")["results"][0]
    assert angles(opposite) == pytest.approx(angles(plain))

    expected = asfest.downlink_covariance(asfest.estimate(y), 1.1)
    np.testing.assert_allclose(loadmat("plain.mat")["downlink_covariance"], expected, atol=1e-6)
    stored = xr.load_dataset("opposite.nc")
    matrix = stored.downlink_covariance_real + 1j * stored.downlink_covariance_imag
    np.testing.assert_allclose(matrix, expected.conj(), atol=1e-6)
    np.testing.assert_allclose(asfest.downlink_covariance(stored, 1.1), matrix)


@pytest.mark.parametrize("output", ["e.nc", "e.mat", "e.csv", "e.npz"])
def test_several_methods_on_a_batch(report, y, output):
    np.save("users.npy", np.stack([y, y.conj()], axis=-1))
    summary = report(f"users.npy --batch-axis 2 --method gnnls,ml --method NNLS --option p0=4 -o {output}")
    found = [
        (result["method"], result["index"], round(angles(result)[0] / 10)) for result in summary["results"]
    ]
    assert found == [(name, [user], 3 - 6 * user) for name in ("gnnls", "ml", "nnls") for user in (0, 1)]
    if output == "e.nc":
        stored = xr.load_dataset(output)
        assert stored.power.dims == ("estimator", "batch", "xi")
        np.testing.assert_allclose(
            stored.power.sel(estimator="gnnls")[0], asfest.estimate(y, p0=4).power, atol=1e-6
        )
        assert (stored.n_clusters.sel(estimator="ml") == 2).all()


def test_ml_shows_its_standard_errors_and_its_fit(run, y):
    out = run("estimate y.npy --method ml").out
    assert out.count("±") == 6
    assert "flat clusters describe the data" in out


@pytest.mark.parametrize(("name", "start"), [("p.png", b"\x89PNG"), ("p.pdf", b"%PDF")])
def test_it_plots_whatever_the_file_is_called(report, y, name, start):
    Path("y.npy").rename(r"$\bad{$.npy")
    report(rf"$\bad{{$.npy --db --plot {name}")
    assert Path(name).read_bytes().startswith(start)
    assert b"/Type3" not in Path(name).read_bytes()


@pytest.mark.parametrize("in_db", [False, True])
def test_the_plot_shows_each_density_against_degrees(y, in_db):
    estimates = [asfest.estimate(y, method) for method in ("gnnls", "nnls")]
    for curve, estimate in zip(
        draw_estimates(estimates, None, in_db).axes[0].patches, estimates, strict=True
    ):
        values, edges, _ = curve.get_data()
        assert 26 < edges[values.argmax()] < 34
        area = (10 ** (values / 10) if in_db else values) @ np.diff(np.sin(np.radians(edges)))
        assert area == pytest.approx(estimate.power.values.sum(), rel=1e-3)
    image = draw_estimates([asfest.estimate(np.stack([y] * 3))], None, in_db).axes[0].collections[0]
    assert image.get_array().shape == (3, 129)


def test_unsigned_samples_get_a_warning_and_signed_ones_none(report, y):
    parts = np.round(20 * np.stack([y.real, y.imag], axis=-1))
    np.save("signed.npy", parts.astype(np.int8))
    np.save("unsigned.npy", (parts + 128).astype(np.uint8))
    assert not report("signed.npy")["warnings"]
    assert not report("unsigned.npy --antenna-axis 0 --remove-dc")["warnings"]
    assert any("look unsigned" in warning for warning in report("unsigned.npy --antenna-axis 0")["warnings"])


def test_warnings_are_plain_lines_and_a_json_field(run, report, y):
    y[3, :5], y[9] = np.nan, 0
    np.save("y.npy", y)
    summary = report("y.npy --spacing 1")
    assert (summary["dropped_snapshots"], summary["n_snapshots"]) == (5, 195)
    for part in ("dropped 5 snapshots", "dead or weak antenna at index 9", "±30.0°"):
        assert any(part in warning for warning in summary["warnings"])
    assert run("estimate y.npy --spacing 1").err.splitlines() == [
        f"warning: {w}" for w in summary["warnings"]
    ]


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


def test_the_input_is_never_overwritten_under_any_name(run):
    run("simulate r.mat")
    before = Path("r.mat").read_bytes()
    Path("soft.mat").symlink_to("r.mat")
    Path("hard.png").hardlink_to("r.mat")
    for line in ("r.mat -o r.mat", "soft.mat -o r.mat", "r.mat -o new/../r.mat", "r.mat --plot hard.png"):
        assert "is the input file" in run(f"estimate {line}").err
    assert Path("r.mat").read_bytes() == before


def test_a_full_disk_leaves_the_earlier_output(run, y, monkeypatch):
    def fill_the_disk(file, arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("e.mat").write_text("earlier")
    monkeypatch.setattr("scipy.io.savemat", fill_the_disk)
    assert run("estimate y.npy -o e.mat").err == "error: cannot write e.mat: No space left on device\n"
    assert Path("e.mat").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["e.mat", "y.npy"]


@pytest.mark.parametrize(
    ("name", "read"), [("r.mat", loadmat), ("r.npz", np.load), ("r.nc", xr.load_dataset)]
)
def test_a_simulation_needs_no_flag_and_holds_its_truth(run, report, name, read):
    assert run(f"simulate {name} --n-snapshots 64 --spacing 0.4 --seed 2").code == 0
    summary = report(f"{name} -o e.nc")
    assert (summary["antennas"], summary["spacing"], summary["warnings"]) == (64, 0.4, [])
    assert l1(xr.load_dataset("e.nc").power.values, np.ravel(read(name)["true_power"])) < 0.3
    assert "not a recording" in run("estimate e.nc").err


def test_noise_has_no_clusters_and_no_verdict(run, report, rng):
    np.save("noise.npy", complex_normal(rng, (8, 100)))
    summary = report("noise.npy --method gnnls,ml")
    assert [result["clusters"] for result in summary["results"]] == [[], []]
    assert summary["results"][1]["fit_ok"] is None
    result = run("estimate noise.npy --method ml")
    assert "no clusters" in result.out and "describe" not in result.out
    assert result.err.count("no signal") == 1


def test_ml_gives_no_verdict_without_freedom(run, rng):
    np.save(
        "two.npy", draw_snapshots(rng, Ensemble.flat([-0.5, 0.3], [0, 0], [0.5, 0.5]).lags(4), 0.01, 500)[0]
    )
    assert "no verdict" in run("estimate two.npy --method ml").out


def test_it_reports_what_repeated_snapshots_are_worth(report, y):
    np.save("held.npy", y.repeat(4, axis=1))
    summary = report("held.npy")
    assert (summary["n_snapshots"], summary["warnings"]) == (800, [])
    assert 150 < summary["effective_snapshots"] < 330
    assert any("independent" in note for note in summary["notes"])


def test_it_advises_auto_or_a_finer_grid_only_where_they_would_serve(report, rng):
    def advice(antennas, width, flags=""):
        lags = Ensemble.flat([0.31], [width], [1.0]).lags(antennas)
        np.save("a.npy", draw_snapshots(rng, lags, 0.01, 300)[0])
        return [note.partition("try ")[2] for note in report(f"a.npy {flags}")["notes"] if "try " in note]

    assert advice(32, 0.3) == advice(32, 0, "--method bartlett --grid auto") == []
    assert advice(32, 0) == advice(200, 0.3) == ["--method auto --grid auto"]
    assert advice(32, 0, "--method nnls") == ["--grid auto"]


def test_it_doubts_its_noise_power_where_no_angle_is_empty(report, rng):
    def doubted(width, flags=""):
        np.save("w.npy", draw_snapshots(rng, Ensemble.flat([0.1], [width], [1.0]).lags(4), 0.01, 2000)[0])
        return any("--noise-power" in note for note in report(f"w.npy {flags}")["notes"])

    assert doubted(1.4)
    assert not doubted(0.1) and not doubted(1.4, "--noise-power 0.01")


def test_the_suggested_ports_give_the_angle_along_either_line(report, rng):
    rows = draw_snapshots(rng, Ensemble.flat([0.5], [0.1], [1.0]).lags(8).repeat(2, axis=0), 1e-9, 300)
    ports = np.einsum("r,pct->rcpt", np.exp(-0.25j * np.pi * np.arange(4)), rows).reshape(64, -1)
    np.save("panel.npy", ports + 0.1 * complex_normal(rng, ports.shape))
    flag = "--ports rows=4,columns=8,polarisations=2"
    (warning,) = report("panel.npy")["warnings"]
    assert flag in warning
    for along, antennas, angle in (("rows", 8, 30), ("columns", 4, -14.5)):
        summary = report(f"panel.npy {flag} --along {along}")
        assert (summary["antennas"], summary["warnings"]) == (antennas, [])
        assert angles(summary["results"][0]) == pytest.approx([angle], abs=0.5)


@pytest.mark.parametrize("convention", ["", "--conjugate"])
def test_calibration_from_the_recordings_gives_each_user_its_angle(run, report, rng, convention):
    centres = np.array([0.5, -0.6, -0.2, 0.1, 0.7])
    lags = np.vstack([Ensemble.flat([centre], [0.1], [1.0]).lags(16) for centre in centres])
    gains = rng.uniform(0.7, 1.4, (16, 1)) * np.exp(2j * np.pi * rng.random((16, 1)))
    users = gains * draw_snapshots(rng, lags, 0.01, 400)
    np.save("users.npy", users.conj() if convention else users)
    line = f"users.npy --antenna-axis 1 {convention}"
    assert "--batch-axis" in run(f"calibrate {line} --reference-angle 30 -o g.npy").err
    assert "--reference-angle" in run(f"calibrate {line} --batch-axis 0 -o g.npy").err
    result = run(f"calibrate {line} --batch-axis 0 --reference-angle 30 -o g.npy")
    assert (result.code, result.err) == (0, "")
    assert "0.0% after" in result.out
    np.save("true.npy", gains.conj() if convention else gains)
    for file in ("g.npy", "true.npy"):
        summary = report(f"{line} --batch-axis 0 --calibration {file}")
        assert summary["warnings"] == []
        found = [angle for result in summary["results"] for angle in angles(result)]
        assert found == pytest.approx(np.degrees(np.arcsin(centres)), abs=0.7)


def test_methods_lists_every_estimator_with_its_options(run):
    assert tuple(json.loads(run("methods --json").out)) == method_names()
    assert "p0" in run("methods").out


@pytest.mark.parametrize("method", ["gnnls", "cnn", "ml"])
def test_radar_reflectors(report, measured, method):
    summary = report(f"--method {method}", measured("radar_ula86.mat"))
    assert sorted(angles(summary["results"][0])[:2]) == pytest.approx([0, 7], abs=0.5)
    assert not any("calibrated" in warning or "dead" in warning for warning in summary["warnings"])


def test_the_indoor_recording_does_not_fit_the_array_model(report, measured):
    summary = report("", measured("indoor_ula64.npy"))
    assert summary["antennas"] == 64
    assert any("do not fit a calibrated far-field" in warning for warning in summary["warnings"])


def test_a_small_file_compiles_nothing(y, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "asfest", "estimate", tmp_path / "y.npy"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "M = 32" in result.stdout
    assert not {"numba", "torch", "matplotlib"} & set(result.stderr.split())


@pytest.mark.parametrize("flags", ["", "--conjugate", "--ports polarisations=2,columns=16"])
def test_the_covariance_is_that_of_the_api(run, y, flags):
    ports = flags.partition(" ")[2] or None
    assert (
        "no ASF"
        in run(f"estimate y.npy --covariance --downlink 1.1 --method nnls,sample -o e.mat {flags}").out
    )
    for name, ratio in (("channel_covariance", 1), ("downlink_covariance", 1.1)):
        with warnings.catch_warnings(action="ignore"):
            expected = [
                asfest.channel_covariance(y, method, ports=ports, carrier_ratio=ratio)
                for method in ("nnls", "sample")
            ]
        np.testing.assert_allclose(loadmat("e.mat")[name], expected, atol=2e-3)


def test_a_single_column_tells_no_azimuth(run, report, y):
    flags = "y.npy --ports rows=32 --along both"
    clusters = report(f"{flags} --method bartlett")["results"][0]["clusters"]
    assert clusters[0]["elevation_deg"] == pytest.approx(30, abs=1)
    assert clusters[0]["azimuth_deg"] is None
    assert "broadside" not in run(f"calibrate {flags} -o g.npy").err


def test_a_hybrid_panel_gets_both_angles_and_a_heat_map(report, rng):
    row, column = np.indices((4, 8)).reshape(2, 32, 1)
    azimuth, elevation = np.radians([[30, -40], [-20, 10]])
    steering = np.exp(
        2j * np.pi * (0.8 * row * np.sin(elevation) + 0.5 * column * np.sin(azimuth) * np.cos(elevation))
    )
    snapshots = steering * [1, 0.6] @ complex_normal(rng, (2, 200)) + 0.1 * complex_normal(rng, (32, 200))
    combiners = np.exp(2j * np.pi * rng.random((200, 6, 32)))
    outputs = np.einsum("tcm,mt->ct", combiners, snapshots)
    outputs[2, 7] = np.nan
    np.save("w.npy", combiners)
    np.save("out.npy", outputs)
    flags = "--ports rows=4,columns=8 --along both --vertical-spacing 0.8 --combiners w.npy"
    summary = report(f"out.npy {flags} --covariance --downlink 1.1 -o e.nc --plot e.png")
    clusters = [(c["azimuth_deg"], c["elevation_deg"]) for c in summary["results"][0]["clusters"]]
    np.testing.assert_allclose(clusters, [(30, -20), (-40, 10)], atol=1)
    result = xr.load_dataset("e.nc")
    assert result.channel_covariance_real.shape == result.downlink_covariance_imag.shape == (32, 32)
    image = draw_estimates([result], None, False).axes[0].images[0]
    left, right, low, high = image.get_extent()
    peak = np.argwhere(image.get_array() == image.get_array().max()).mean(axis=0) / image.get_array().shape
    assert [low, left] + peak * [high - low, right - left] == pytest.approx([-20, 30], abs=2)


def test_a_users_own_estimator_runs_on_a_file(run, report, y):
    Path("mine.py").write_text((Path(__file__).parents[1] / "examples/tapered.py").read_text())
    (result,) = report("y.npy --method mine.py:tapered --option taper=2")["results"]
    assert result["method"] == "tapered"
    assert angles(result) == pytest.approx([30, -11.5], abs=1)
    assert "no attribute 'missing'" in run("estimate y.npy --method mine.py:missing").err
    Path("other.py").write_text(Path("mine.py").read_text())
    assert "same name" in run("estimate y.npy --method mine.py:tapered,other.py:tapered").err


@pytest.mark.parametrize("angle", [85, -85, 90])
def test_a_source_at_the_seam_gets_its_side_or_a_mark(run, report, rng, angle):
    lags = Ensemble.flat([np.sin(np.radians(angle))], [0], [1.0]).lags(32)
    np.save("s.npy", draw_snapshots(rng, lags, 0.01, 200)[0])
    (cluster,) = report("s.npy")["results"][0]["clusters"]
    assert cluster["side_known"] == (angle != 90) == ("±90" not in run("estimate s.npy").out)
    if angle != 90:
        assert [cluster["peak_deg"], cluster["angle_deg"]] == pytest.approx([angle, angle], abs=0.5)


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
