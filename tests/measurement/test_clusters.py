import numpy as np
import pytest
import xarray as xr

import asfest
from asfest.measurement.clusters import cluster_table
from asfest.measurement.point_clusters import point_clusters
from asfest.model.directions import Directions
from asfest.model.positions import geometry_of


def table(cells, spacing=0.5, **details):
    power = np.zeros(128)
    power[list(cells)] = list(cells.values())
    variables = {"power": ("xi", power)} | {f"cluster_{name}": ("cluster", v) for name, v in details.items()}
    return cluster_table(xr.Dataset(variables, attrs={"grid": 128, "spacing": spacing, "antennas": 64}))


def degrees(xi):
    return np.degrees(np.arcsin(xi))


def test_flat_runs_give_their_centre_width_and_share():
    strong, weak = table({64: 3.0} | dict.fromkeys(range(92, 101), 1.0))
    width = degrees(0.5 + 4.5 / 64) - degrees(0.5 - 4.5 / 64)
    assert strong == pytest.approx({"angle_deg": 30, "peak_deg": 30, "width_deg": width, "share": 0.75})
    assert weak == pytest.approx(
        {"angle_deg": 0, "peak_deg": 0, "width_deg": 2 * degrees(0.5 / 64), "share": 0.25}
    )


def test_the_centre_is_weighted_by_power():
    assert table({64: 3.0, 65: 1.0})[0]["angle_deg"] == pytest.approx(degrees(0.25 / 64))


def test_a_run_across_endfire_is_one_cluster_only_where_the_array_confuses_the_ends():
    cells = dict.fromkeys([124, 125, 126, 127, 0], 1.0)
    (cluster,) = table(cells)
    assert cluster["angle_deg"] == pytest.approx(degrees(62 / 64))
    assert cluster["width_deg"] == pytest.approx(180 - degrees(59.5 / 64) - degrees(63.5 / 64))
    assert len(table(cells, spacing=0.25)) == 2


def test_an_empty_or_failed_estimate_has_no_clusters():
    assert table({0: 0.0}) == table({0: np.nan}) == []


def test_fitted_clusters_keep_their_standard_errors():
    first, second = table(
        {0: 1.0},
        centre=[0.0, 0.5, np.nan],
        width=[0.0, 0.0, np.nan],
        power=[2.0, 6.0, np.nan],
        centre_se=[1e-3, 1e-3, np.nan],
        width_se=[1e-3, 1e-3, np.nan],
        power_se=[0.1, 0.0, np.nan],
    )
    assert first["angle_deg"] == pytest.approx(30)
    assert first["angle_deg_se"] == pytest.approx(np.degrees(1e-3 / np.cos(np.pi / 6)), rel=1e-4)
    assert first["share_se"] == second["share_se"] == pytest.approx(0.1 * 6 / 8**2)


def test_a_run_is_split_at_a_deep_valley_and_not_at_a_ripple():
    def run(valley):
        return dict(enumerate([1.0] * 6 + [valley] * 3 + [2.0] * 6, 60))

    assert len(table(run(0.6))) == 1
    assert [c["peak_deg"] for c in table(run(0.1))] == pytest.approx(degrees(np.array([7.5, -1.5]) / 64))


def test_a_floor_moves_no_cluster():
    (cluster,) = table(dict.fromkeys(range(10, 110), 0.01) | {96: 1.0})
    assert cluster["angle_deg"] == cluster["peak_deg"] == pytest.approx(30)
    assert cluster["share"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["gnnls", "nnls", "cnn", "bartlett", "capon", "ml"])
@pytest.mark.parametrize("angles", [(-30, 30), (-8, 41)])
def test_sources_over_scatter_are_listed_apart(rng, white, wave, method, angles):
    scatter = np.hstack([wave(16, angle) for angle in np.linspace(-60, 60, 100)]) @ white(100, 1000) / 15
    snapshots = sum(wave(16, angle) * white(1000) for angle in angles) + scatter + 0.1 * white(16, 1000)
    strongest = cluster_table(asfest.estimate(snapshots, method))[:2]
    for key in ("angle_deg", "peak_deg"):
        assert sorted(cluster[key] for cluster in strongest) == pytest.approx(angles, abs=1.5)


@pytest.fixture(scope="module")
def plane():
    return geometry_of(np.c_[np.zeros(36), np.indices((6, 6)).reshape(2, -1).T * 1.0])


def test_a_rippled_patch_on_a_floor_is_one_cluster(plane, rng):
    azimuth, elevation = plane.directions.azimuth_deg, plane.directions.elevation_deg
    patch = ((abs(azimuth - 20) < 15) & (abs(elevation + 5) < 6)) * rng.exponential(size=len(azimuth))
    (cluster,) = point_clusters(0.8 * patch / patch.sum() + 0.2 / len(patch), plane)
    assert (cluster["azimuth_deg"], cluster["elevation_deg"]) == pytest.approx((20, -5), abs=1.5)
    assert (cluster["width_deg"], cluster["share"]) == pytest.approx((30, 0.8), rel=0.1)


def test_two_sharp_paths_within_a_beam_are_two_clusters(plane):
    power = np.zeros(len(plane.directions))
    power[plane.cell_of(Directions.of_angles([0, 3, 6], 0))] = 0.55, 0.1, 0.35  # a beam is 9.7°
    first, second = point_clusters(power, plane)
    assert (first["azimuth_deg"], second["azimuth_deg"]) == pytest.approx((0, 6), abs=1.2)
    assert first["distance"] == np.inf and first["share"] + second["share"] == pytest.approx(1)
