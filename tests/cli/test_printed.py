"""What the commands print: clusters, notes, advice and warnings."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from asfest.estimators.registry import method_names
from asfest.model.asf import Ensemble
from asfest.model.sampling import complex_normal, draw_snapshots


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


def test_ml_shows_its_standard_errors_and_its_fit(run, y):
    out = run("estimate y.npy --method ml").out
    assert out.count("±") == 6
    assert "flat clusters describe the data" in out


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


def test_methods_lists_every_estimator_with_its_options(run):
    assert tuple(json.loads(run("methods --json").out)) == method_names()
    assert "p0" in run("methods").out


@pytest.mark.parametrize("method", ["gnnls", "cnn", "ml"])
def test_radar_reflectors(angles, report, measured, method):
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


def test_a_users_own_estimator_runs_on_a_file(angles, run, report, y):
    Path("mine.py").write_text((Path(__file__).parents[2] / "examples/tapered.py").read_text())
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
