"""Panels, hybrid arrays and calibration."""

import numpy as np
import pytest
import xarray as xr

from asfest.cli.plot import draw_estimates
from asfest.model.asf import Ensemble
from asfest.model.sampling import complex_normal, draw_snapshots


def test_the_suggested_ports_give_the_angle_along_either_line(angles, report, rng):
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
def test_calibration_from_the_recordings_gives_each_user_its_angle(angles, run, report, rng, convention):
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
