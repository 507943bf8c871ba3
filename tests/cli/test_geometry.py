"""Arrays of any shape, and users in the near field."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat, savemat

import asfest
from asfest.cli.maps import draw_directions
from asfest.measurement.receiver import receiver_of
from asfest.model.sampling import complex_normal

TURNS = np.arange(16) * np.pi / 8
RING = 1.3 * np.c_[np.cos(TURNS), np.sin(TURNS), 0 * TURNS]
LINE = np.outer(np.arange(32) - 15.5, [0, 0.5, 0])
SPIRAL = (
    np.sqrt(np.arange(24))[:, None]
    / 2
    * np.c_[np.zeros(24), np.cos(2.4 * np.arange(24)), np.sin(2.4 * np.arange(24))]
)
CYLINDER = np.vstack([RING[::2] / 2 + [0, 0, height] for height in (-0.5, 0, 0.5)])


def responses(positions, sources):
    """Those of points at (azimuth, elevation, distance) from the array's centre."""
    (azimuth, elevation), distance = np.radians(np.transpose(sources)[:2]), np.transpose(sources)[2]
    points = distance * [
        np.cos(elevation) * np.cos(azimuth),
        np.cos(elevation) * np.sin(azimuth),
        np.sin(elevation),
    ]
    return np.exp(-2j * np.pi * np.linalg.norm((positions - positions.mean(0))[..., None] - points, axis=1))


@pytest.fixture
def record(rng, tmp_path):
    def save(positions, *sources):
        signals = complex_normal(rng, (len(sources), 100)) * 0.7 ** np.arange(len(sources))[:, None]
        y = responses(positions, sources) @ signals + 0.1 * complex_normal(rng, (len(positions), 100))
        np.save(tmp_path / "y.npy", y)
        np.save(tmp_path / "p.npy", positions)
        return y

    return save


def listed(summary, keys=("azimuth_deg", "elevation_deg")):
    return [[cluster[key] for key in keys] for cluster in summary["results"][0]["clusters"]]


@pytest.mark.parametrize(
    ("positions", "sources"),
    [
        (RING, [(180, 30, 1e7), (40, 50, 1e7)]),
        (SPIRAL, [(20, -10, 1e7), (-35, 25, 1e7)]),
        (CYLINDER, [(-120, -20, 1e7), (60, 10, 1e7)]),
    ],
    ids=["ring", "flat", "cylinder"],
)
def test_the_clusters_are_the_sources_and_the_plot_peaks_there(report, record, positions, sources):
    record(positions, *sources)
    summary = report("y.npy --positions p.npy -o e.nc")
    assert (summary["results"][0]["method"], summary["warnings"]) == ("auto", [])
    assert np.abs((listed(summary) - np.array(sources)[:, :2] + 180) % 360 - 180).max() < 1.5
    assert listed(summary, ["distance"]) == [[None], [None]]
    stored = xr.load_dataset("e.nc")
    np.testing.assert_array_equal(
        np.c_[stored.cluster_azimuth_deg, stored.cluster_elevation_deg], listed(summary)
    )

    axes = draw_directions([stored], receiver_of(len(positions), positions=positions).array, False).axes[0]
    assert (axes.name == "polar") == (positions is RING)
    if positions is RING:
        angles, density = axes.lines[0].get_data()
        assert abs(np.degrees(angles[density.argmax()])) == pytest.approx(180, abs=2)
    else:
        values, corners = axes.collections[0].get_array(), axes.collections[0].get_coordinates()
        assert corners[:-1, :-1][values == values.max()].mean(axis=0).tolist() == pytest.approx(
            sources[0][:2], abs=3
        )


def test_a_near_user_gets_its_distance_in_every_output(run, report, record):
    record(LINE, (20, 0, 30), (-30, 0, 1e7))
    near, far = listed(report("y.npy --nearest 15 --method sbl -o e.csv"), ("azimuth_deg", "distance"))
    assert (near, far) == (pytest.approx([20, 30], rel=0.07), [pytest.approx(-30, abs=0.5), None])
    table = pd.read_csv("e.csv")
    assert table.distance[table.power.idxmax()] == pytest.approx(30, rel=0.25)

    np.savetxt("p.csv", 86 * LINE, delimiter=",", header="x (mm),y (mm),z (mm)", comments="")
    out = run(
        "estimate y.npy --positions p.csv --wavelength 0.086 --nearest 15 --method sbl --plot e.png"
    ).out
    first, second = (line.split() for line in out.partition("share (%)\n")[2].splitlines()[:2])
    assert (float(first[3]), second[2:4]) == (pytest.approx(30 * 0.086, rel=0.07), ["far", "far"])


def test_the_recordings_own_positions_give_the_apis_result(report, record):
    y = record(RING, (100, 30, 1e7))
    savemat("all.mat", {"Y": y[:, :2], "mics": 100 * RING.T + 5e6})
    with warnings.catch_warnings(action="ignore"):
        expected = asfest.channel_covariance(y[:, :2], "em", positions=RING, carrier_ratio=1.1)
    for source in ("mics", "all.mat:mics"):
        flags = f"--positions {source} --wavelength 100mm --method em"
        report(f"all.mat {flags} --covariance --downlink 1.1 -o e.mat")
        np.testing.assert_allclose(loadmat("e.mat")["downlink_covariance"], expected, atol=0.02)


@pytest.mark.parametrize("twice", [False, True])
def test_two_polarisations_share_a_position(run, report, record, twice):
    y = np.stack([record(SPIRAL, (20, -10, 1e7)) for _ in range(2)], axis=1)
    np.save("y.npy", y.reshape(48, -1) if twice else y)
    np.save("p.npy", SPIRAL.repeat(1 + twice, axis=0))
    summary = report("y.npy --positions p.npy --ports polarisations=2 --method bartlett")
    assert (summary["antennas"], listed(summary)[0]) == (48, pytest.approx([20, -10], abs=1))


@pytest.mark.parametrize("convention", ["", "--conjugate"])
def test_a_table_of_responses_stands_for_the_geometry(report, record, rng, convention):
    table = responses(RING, [(azimuth, 0, 1e7) for azimuth in range(0, 360, 2)])
    gains = np.exp(2j * np.pi * rng.random((16, 1)))
    savemat("y.mat", {"Y": gains * record(RING, (100, 0, 1e7), (250, 0, 1e7)), "A": gains * table})
    summary = report(f"y.mat --steering A --method sbl --plot e.png -o e.npz {convention}")
    assert listed(summary, ["column"]) == [[50], [125]]


@pytest.mark.parametrize(
    ("positions", "flags", "message"),
    [
        (RING * 0.086, "", "looks like metres"),
        (RING * 86, "--wavelength 0.086", "--wavelength 86mm"),
        (RING[[0, *range(15)]], "", "0 and 1 coincide"),
        (RING[:15], "", "15 antennas that --positions gives"),
        (RING[:8], "", "--ports polarisations=2"),
        (RING[:15], "--antennas 16", "15 positions"),
        (RING, "--spacing 0.3", "leave out spacing"),
        (RING, "--wavelength 3GHz", "positive length"),
        (RING, "--wavelength 0", "--wavelength"),
        (RING, "--nearest 0.1", "least distance"),
        (RING, "--method gnnls", "suits only a line"),
        (RING, "--plot p.npy", "is the input file"),
    ],
)
def test_wrong_positions_are_told_why(run, record, positions, flags, message):
    record(RING, (100, 30, 1e7))
    np.save("p.npy", positions)
    result = run(f"estimate y.npy --positions p.npy {flags}")
    assert (result.code, result.out) == (1, "")
    assert message in result.err


def test_positions_that_may_be_in_metres_cause_a_warning(report, record):
    record(RING / 3, (100, 30, 1e7))
    assert "--wavelength" in report("y.npy --positions p.npy --method bartlett")["warnings"][0]
    Path("p.csv").write_text("# in wavelengths\n" + "\n".join(",".join(map(str, p)) for p in RING / 3))
    assert report("y.npy --positions p.csv --method bartlett")["warnings"] == []


def test_effective_snapshots_are_the_users(report, y):
    np.save("held.npy", y.repeat(4, axis=1))
    assert report("held.npy --effective-snapshots 50")["effective_snapshots"] == 50


def test_the_loudspeakers_are_found(report, measured):
    file = measured("acosolo/data_sfw.mat")
    summary = report("--variable data --positions Pmic --wavelength 0.18913 --nearest 15", file)
    places = loadmat(measured("acosolo/loc1.mat"))["XSFWloc"] - loadmat(file)["Pmic"].mean(axis=0)
    azimuth, elevation, distance = np.transpose(
        listed(summary, ("azimuth_deg", "elevation_deg", "distance_m"))[:4]
    )
    level = distance * np.cos(np.radians(elevation))
    found = np.c_[
        level * np.cos(np.radians(azimuth)),
        level * np.sin(np.radians(azimuth)),
        distance * np.sin(np.radians(elevation)),
    ]
    assert np.linalg.norm(found[:, None] - places, axis=-1).min(axis=0).max() < 0.4


@pytest.mark.parametrize("distance", [6, 1e7])
def test_a_small_panel_tells_near_from_far(report, record, distance):
    record(np.c_[np.zeros(16), np.indices((4, 4)).reshape(2, -1).T[:, ::-1] / 2], (20, 10, distance))
    summary = report("y.npy --ports rows=4,columns=4 --nearest 3")
    ((found,),) = listed(summary, ["distance"])
    assert (found is None) == (distance > 1e6)
    assert found is None or abs(1 / found - 1 / distance) < 1 / 12  # a quarter of the table's one step, 1/3
