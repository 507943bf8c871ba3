"""Files as testbeds and simulators save them."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from asfest.model.sampling import complex_normal

PANEL = "--along both --method bartlett --grid 256"


def steer(antennas, degrees, spacing=0.5):
    return np.exp(2j * np.pi * spacing * np.outer(np.arange(antennas), np.sin(np.radians(degrees))))


def peak(summary, keys=("peak_deg",)):
    return [summary["results"][0]["clusters"][0][key] for key in keys]


def both_angles(summary):
    return peak(summary, ("azimuth_deg", "elevation_deg"))


@pytest.fixture
def panel(rng):
    """(rows, columns, polarisations, T) with the top row first, of a user at 25° and elevation −15°."""

    def draw(rows=4, columns=8, length=50):
        eta = np.sin(np.radians(-15))
        xi = np.sqrt(1 - eta**2) * np.sin(np.radians(25))
        response = np.exp(1j * np.pi * (-np.arange(rows)[:, None] * eta + np.arange(columns) * xi))
        noise = 0.1 * complex_normal(rng, (rows, columns, 2, length))
        return response[..., None, None] * complex_normal(rng, (2, length)) + noise

    return draw


@pytest.mark.parametrize(
    ("stored", "ports"),
    [
        (lambda y: y[:, :, 0], "rows=4,columns=8"),
        (lambda y: y[:, :, 0].T, "rows=4,columns=8"),
        (lambda y: y[:, :, 0, :32], "rows=4,columns=8"),  # as many snapshots as ports
        (lambda y: y[:, :, 0, :8], "rows=4,columns=8"),  # and as columns
        (lambda y: y[:4, :4, 0], "rows=4,columns=4"),
        (lambda y: y[:4, :4, 0].swapaxes(0, 1), "columns=4,rows=4"),
        (lambda y: y[:, :, 0].reshape(32, -1), "rows=4,columns=8"),
        (lambda y: y.transpose(2, 1, 0, 3).reshape(64, -1), "polarisations=2,columns=8,rows=4"),
        (lambda y: y.reshape(32, 2, -1), "rows=4,columns=8,polarisations=2"),
        (lambda y: np.asfortranarray(y.transpose(3, 2, 0, 1)), "rows=4,columns=8,polarisations=2"),
    ],
)
def test_a_panel_is_read_from_any_axes_with_its_top_row_first(report, panel, stored, ports):
    np.save("y.npy", stored(panel()))
    assert both_angles(report(f"y.npy --ports {ports} --first-row top {PANEL}")) == pytest.approx(
        [25, -15], abs=1
    )


def test_names_or_flags_settle_a_square_panels_axes(run, report, panel):
    y, flags = panel(4, 4, 4)[:, :, 0], f"--ports rows=4,columns=4 --first-row top {PANEL}"
    turned = xr.Dataset({"Y": (("time", "col", "row"), y.T)})
    turned.to_netcdf("y.nc", auto_complex=True)
    assert both_angles(report(f"y.nc {flags}")) == pytest.approx([25, -15], abs=1.5)
    np.save("y.npy", y.T)
    assert both_angles(report(f"y.npy --antenna-axis 2 --antenna-axis 1 {flags}")) == pytest.approx(
        [25, -15], abs=1.5
    )
    np.save("same.npy", np.ones((4, 4, 4)) * (1 + 2j))
    assert "--antenna-axis 0 --antenna-axis 1 or" in run(f"estimate same.npy {flags}").err


@pytest.mark.parametrize("flags", [f"--ports rows=4,columns=8 {PANEL}", "--method bartlett"])
def test_sigmfs_geometry_says_which_row_is_first(report, panel, flags):
    panel()[:, :, 0].reshape(32, -1).T.tofile("y.sigmf-data")
    points = [{"point": [0, 0.05 * column, -0.05 * row]} for row in range(4) for column in range(8)]
    capture = {"core:frequency": 2.99792458e9, "spatial:element_geometry": points}
    described = {"global": {"core:datatype": "cf64_le", "core:num_channels": 32}, "captures": [capture]}
    Path("y.sigmf-meta").write_text(json.dumps(described))
    assert both_angles(report(f"y.sigmf-meta {flags}")) == pytest.approx([25, -15], abs=1)


def table(header):
    return lambda phase: np.savetxt("g.csv", np.degrees(phase), delimiter=",", header=header, comments="")


@pytest.mark.parametrize(
    ("varying", "file", "save"),
    [
        (True, "g.mat", lambda phase: savemat("g.mat", {"offsets": phase[:, 1:]})),
        (True, "g.npy", lambda phase: np.save("g.npy", np.degrees(phase.T))),
        (True, "g.mat", lambda phase: savemat("g.mat", {"gains": 3 * np.exp(1j * phase)})),
        (True, "g.npy", lambda phase: np.save("g.npy", np.exp(1j * phase[:, 1:]))),
        (True, "g.csv", table("rx0_deg,rx1_deg,rx2_deg,rx3_deg")),
        (True, "g.npz", lambda phase: np.savez("g.npz", amplitude=1 + 0 * phase, phase_rad=phase + 9)),
        (False, "g.npy", lambda phase: np.save("g.npy", phase[0, 1:])),
        (False, "g.npy", lambda phase: np.save("g.npy", phase[0])),
        (False, "g.mat", lambda phase: savemat("g.mat", {"phases": phase[0] + 2})),
    ],
)
def test_a_calibration_may_hold_phases_and_subcarriers(report, rng, varying, file, save):
    phase = np.array([0, 1.2, -0.9, 2]) + varying * np.outer(np.linspace(0, 1, 30), [0, 2, -1, 1])
    csi = np.exp(1j * phase) * steer(4, [27]).T * complex_normal(rng, (5, 30, 1))
    np.save("csi.npy", csi + 0.03 * complex_normal(rng, csi.shape))
    save(phase)
    summary = report(f"csi.npy --antennas 4 --calibration {file} --grid 512 --method nnls")
    assert peak(summary, ["angle_deg"]) == pytest.approx([27], abs=0.3)
    assert summary["warnings"] == []


def test_subcarriers_gains_follow_the_convention_and_need_their_axis(run, report, rng):
    gains = rng.uniform(0.5, 2, 6) * np.exp(2j * np.pi * rng.random((20, 6)))
    csi = (gains.T * steer(6, [27]))[..., None] * complex_normal(rng, (20, 9))
    gains[7] = np.nan  # a null subcarrier
    savemat("y.mat", {"csi": (csi + 0.03 * complex_normal(rng, csi.shape)).conj(), "cal": gains.conj()})
    summary = report("y.mat --antennas 6 --calibration cal --conjugate --grid 512")
    assert (summary["n_snapshots"], peak(summary)) == (19 * 9, pytest.approx([27], abs=0.5))
    np.save("short.npy", gains[:11])
    assert "11 subcarriers" in run("estimate y.mat --variable csi --antennas 6 --calibration short.npy").err


@pytest.mark.parametrize(
    ("outputs", "combiners"),
    [
        (lambda y: y.reshape(1, -1), lambda beams: beams.repeat(16, axis=0)[:, None]),
        (lambda y: y, lambda beams: beams),
        (lambda y: y.T, lambda beams: beams[:, None]),
        (lambda y: y.ravel(), lambda beams: beams),
        (lambda y: y.T.reshape(-1, 1), lambda beams: beams),
        (lambda y: np.asfortranarray(y.reshape(31, 4, 4)), lambda beams: beams),
    ],
)
def test_one_chain_sweeps_its_beams(report, rng, outputs, combiners):
    beams = steer(8, np.arange(-30, 32, 2)).conj().T / np.sqrt(8)
    y = beams @ steer(8, [12]) * np.exp(2j * np.pi * rng.random((31, 16))) + 0.05 * complex_normal(
        rng, (31, 16)
    )
    np.save("y.npy", outputs(y))
    np.save("beams.npy", combiners(beams))
    summary = report("y.npy --combiners beams.npy --method nnls --grid 256")
    assert (summary["n_snapshots"], peak(summary)) == (496, pytest.approx([12], abs=1))


def test_each_user_of_a_batch_may_have_its_own_combiners(report, rng):
    combiners = complex_normal(rng, (2, 20, 3, 8))
    snapshots = steer(8, [12, -40]).T[..., None, None] * complex_normal(rng, (2, 1, 20, 5))
    np.save(
        "y.npy",
        np.einsum("bkcm,bmks->bcks", combiners, snapshots + 0.05 * complex_normal(rng, snapshots.shape)),
    )
    np.save("w.npy", combiners)
    results = report("y.npy --batch-axis 0 --combiners w.npy --method nnls")["results"]
    assert [result["clusters"][0]["peak_deg"] for result in results] == pytest.approx([12, -40], abs=1)


@pytest.mark.parametrize("part", [np.triu, np.tril])
def test_a_triangle_of_a_covariance_is_completed(run, report, angles, y, part):
    np.save("whole.npy", covariance := y @ y.conj().T / 200)
    np.save("part.npy", part(covariance))
    whole, own = (report(f"{name}.npy --n-snapshots 200")["results"][0] for name in ("whole", "part"))
    assert angles(own) == pytest.approx(angles(whole))
    assert "is a covariance" in run("estimate part.npy").err


@pytest.mark.parametrize("part", [np.triu, np.asarray])
@pytest.mark.parametrize("filler", [0, np.nan])
def test_a_removed_diagonal_is_named(run, y, part, filler):
    covariance = part(y @ y.conj().T)
    np.fill_diagonal(covariance, filler)
    np.save("r.npy", covariance)
    assert "diagonal" in run("estimate r.npy --n-snapshots 200").err


def test_subcarriers_point_to_the_channel_command(report, rng):
    def told(frequency):
        y = np.stack([steer(16, [30], f / frequency.max() / 2) for f in frequency], -1)
        np.savez(
            "y.npz",
            Y=y * complex_normal(rng, (20, 40)) + 0.1 * complex_normal(rng, (16, 20, 40)),
            f=frequency,
        )
        summary = report("y.npz --antennas 16")
        return [any("asfest channel" in line for line in summary[kind]) for kind in ("notes", "warnings")]

    assert told(np.linspace(0.2, 1, 40)) == [False, True]
    assert told(3.5e9 + 30e3 * np.arange(40)) == [True, False]


def test_unnamed_subcarriers_are_told_by_their_delays(report, rng, y):
    delays = rng.exponential(0.03, 60)
    paths = steer(16, rng.uniform(-40, 40, 60)) * np.exp(-delays / 0.06)
    csi = (paths * complex_normal(rng, (3, 1, 60))) @ np.exp(-2j * np.pi * np.outer(delays, np.arange(256)))
    np.save("csi.npy", csi + 0.1 * complex_normal(rng, csi.shape))
    assert any(
        note.startswith("axis 2 seems to run over subc") for note in report("csi.npy --antennas 16")["notes"]
    )
    assert not any("asfest channel" in note for note in report("y.npy")["notes"])
