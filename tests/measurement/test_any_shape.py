"""Estimates with `positions`, `nearest` and `steering`, from the API to the result."""

import csv

import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat
from scipy.optimize import nnls

import asfest
from asfest.model.sampling import complex_normal

TURN = 2 * np.pi * np.arange(12) / 12
RING = np.c_[np.cos(TURN), np.sin(TURN), 0 * TURN]
SOURCES, POWERS, NOISE = np.radians([[130, 20], [-40, 35]]), np.array([0.7, 0.3]), 0.05


def unit_vectors(azimuth, elevation):
    return np.stack(
        [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1
    )


def on_ring(ratio=1.0):
    return np.exp(2j * np.pi * ratio * RING @ unit_vectors(*SOURCES.T).T)


def received(rng, steering, count=200):
    signals = np.sqrt(POWERS)[:, None] * complex_normal(rng, (2, count))
    return steering @ signals + np.sqrt(NOISE) * complex_normal(rng, (len(steering), count))


def nmse(estimate, steering):
    true = steering * POWERS @ steering.conj().T
    return np.linalg.norm(estimate - true) ** 2 / np.linalg.norm(true) ** 2


def directions_of(result):
    return unit_vectors(np.radians(result.azimuth_deg.values), np.radians(result.elevation_deg.values))


def share_near(result, unit, degrees):
    return float(
        result.power[directions_of(result) @ unit > np.cos(np.radians(degrees))].sum() / result.power.sum()
    )


@pytest.mark.parametrize("method", ["auto", "em", "sbl", "nnls", "capon", "covariance_omp"])
def test_a_ring_finds_sources_all_round(method, rng):
    result = asfest.estimate(received(rng, on_ring()), method, positions=RING, noise_power=NOISE)
    assert result.power.dims == ("direction",)
    assert np.isinf(result.distance).all()
    shares = [share_near(result, unit, 15) for unit in unit_vectors(*SOURCES.T)]
    np.testing.assert_allclose(shares, POWERS, atol=0.15)
    assert float(result.power.sum()) == pytest.approx(1, abs=0.2)


def test_the_downlink_follows_from_the_snapshots_and_from_a_stored_result(rng, tmp_path):
    snapshots = received(rng, on_ring())
    asfest.estimate(snapshots, "auto", positions=RING).to_netcdf(tmp_path / "ring.nc")
    stored = asfest.downlink_covariance(xr.load_dataset(tmp_path / "ring.nc"), 1.3)
    for downlink in (stored, asfest.channel_covariance(snapshots, positions=RING, carrier_ratio=1.3)):
        assert nmse(downlink, on_ring(1.3)) < 0.03 < 0.3 < nmse(downlink, on_ring())


@pytest.mark.parametrize("method", ["auto", "nnls"])
@pytest.mark.parametrize("chains", [None, 6])
def test_two_polarisations_in_either_order_and_behind_combiners(method, chains, rng):
    steering = np.vstack(
        [on_ring() * [1.2, 0.4j], on_ring() * [0.6j, 1.3]]
    )  # one polarisation after the other
    snapshots, settings = received(rng, steering, 400), {"noise_power": NOISE}
    if chains:
        settings["combiners"] = np.tile(complex_normal(rng, (20, chains, 24)), (20, 1, 1))
        snapshots = np.einsum("tcm,mt->ct", settings["combiners"], snapshots)
    twice = asfest.channel_covariance(snapshots, method, positions=np.tile(RING, (2, 1)), **settings)
    once = asfest.channel_covariance(
        snapshots, method, positions=RING, ports="polarisations=2,columns=12", **settings
    )
    np.testing.assert_allclose(once, twice)
    assert nmse(once, steering) < 0.05


def test_a_table_stands_for_a_geometry(rng):
    table = complex_normal(rng, (12, 60)) * np.geomspace(1e-3, 1e3, 60)
    steering = table[:, [7, 41]] / np.linalg.norm(table[:, [7, 41]], axis=0) * np.sqrt(12)
    snapshots = received(rng, steering)
    result = asfest.estimate(snapshots, "auto", steering=table)
    np.testing.assert_allclose(result.power[[7, 41]], POWERS, rtol=0.25)
    assert nmse(asfest.channel_covariance(snapshots, steering=table), steering) < 0.03
    with pytest.raises(ValueError, match="needs positions"):
        asfest.channel_covariance(snapshots, steering=table, carrier_ratio=1.1)
    with pytest.raises(ValueError, match="needs positions"):
        asfest.downlink_covariance(result, 1.1)


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
def test_nnls_on_a_table_reaches_scipys_optimum(rng):
    table = np.exp(2j * np.pi * rng.random((6, 150)))
    snapshots = received(rng, on_ring()[:6] + table[:, :2])
    atoms = (table[:, None] * table.conj()).reshape(36, -1)
    target = (snapshots @ snapshots.conj().T / 200 - NOISE * np.eye(6)).ravel()
    least = nnls(np.r_[atoms.real, atoms.imag], np.r_[target.real, target.imag])[1]
    power = asfest.estimate(snapshots, "nnls", steering=table, noise_power=NOISE).power.values
    assert np.linalg.norm(atoms @ power - target) == pytest.approx(least, rel=1e-3)


def test_a_line_tells_the_distance_of_near_sources(rng):
    line, distances = np.outer(np.arange(32) - 15.5, [0, 0.5, 0]), np.array([12, 30])
    points = unit_vectors(np.radians([20, -25]), np.zeros(2)) * distances[:, None]
    steering = np.exp(-2j * np.pi * np.linalg.norm(line[:, None] - points, axis=2))
    snapshots = received(rng, steering)
    result = asfest.estimate(snapshots, "auto", nearest=10)
    for side, distance in zip((result.azimuth_deg > 0, result.azimuth_deg < 0), distances, strict=True):
        assert float(result.distance[(result.power * side).argmax("direction")]) == pytest.approx(
            distance, rel=0.2
        )
    assert nmse(asfest.channel_covariance(snapshots, nearest=10), steering) < 0.03


def test_a_uniform_array_keeps_its_covariance_as_positions_and_with_nearest(rng):
    trials, order = (
        asfest.simulate("cdl", antennas=16, n_snapshots=32, snr_db=10, trials=3),
        rng.permutation(16),
    )
    usual = asfest.channel_covariance(trials.snapshots, noise_power=0.1)
    positions = asfest.Array(1, 16).positions[order]
    shuffled = asfest.channel_covariance(trials.snapshots[:, order], positions=positions, noise_power=0.1)
    np.testing.assert_allclose(shuffled, usual[:, order[:, None], order], atol=1e-4)
    np.testing.assert_allclose(
        asfest.channel_covariance(trials.snapshots, nearest=8, noise_power=0.1), usual, atol=1e-4
    )


def test_a_users_estimator_answers_in_cells_or_paths_and_cannot_take_lags(rng):
    def peak(observations):
        array = observations.array
        found = array.directions[array.adjoint(observations.covariance, observations.grids).argmax(axis=-1)]
        paths = {
            "azimuth_deg": found.azimuth_deg,
            "elevation_deg": found.elevation_deg,
            "power": np.ones((1, 1)),
        }
        return asfest.Estimate(paths=paths)

    snapshots = received(rng, on_ring())
    assert share_near(asfest.estimate(snapshots, peak, positions=RING), unit_vectors(*SOURCES[0]), 10) == 1
    assert nmse(asfest.channel_covariance(snapshots, peak, positions=RING), on_ring()) < 0.5
    for method in ("gnnls", "toeplitz", lambda seen: seen.lags, lambda seen: seen.grid.xi):
        with pytest.raises(ValueError, match=r"uniform|evenly spaced|not cells in ξ"):
            asfest.estimate(snapshots, method, positions=RING)


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
@pytest.mark.parametrize(("count", "noise"), [(1, 0.0), (1, None), (50, 0.0), (50, None), (50, 1e6)])
def test_noiseless_and_empty_recordings_give_sound_answers(count, noise, rng):
    snapshots = on_ring() @ complex_normal(rng, (2, count)) * np.array([1e-20, 0, 1])[:, None, None]
    covariance = asfest.channel_covariance(snapshots, positions=RING, noise_power=noise)
    assert not covariance[1].any()
    assert np.linalg.eigvalsh(covariance[2]).min() > -1e-5
    if not noise:
        np.testing.assert_allclose(covariance[0] * 1e40, covariance[2], atol=0.02)
        assert covariance[2].trace().real == pytest.approx(np.sum(np.abs(snapshots[2]) ** 2) / count, rel=0.3)


def test_the_top_row_first_mirrors_the_elevation(rng):
    snapshots = received(rng, asfest.Array(3, 4).steering_vector([0.3, -0.5], [0.4, 0.1]).T)
    settings = {"ports": "rows=3,columns=4", "along": "both", "grid": 16}
    usual = asfest.estimate(snapshots, "bartlett", **settings)
    top = asfest.estimate(
        snapshots.reshape(3, 4, -1)[::-1].reshape(12, -1), "bartlett", first_row="top", **settings
    )
    np.testing.assert_allclose(top.power, usual.power, atol=1e-12)
    back = asfest.downlink_covariance(top, 1.1).reshape(3, 4, 3, 4)[::-1, :, ::-1].reshape(12, 12)
    np.testing.assert_allclose(back, asfest.downlink_covariance(usual, 1.1), atol=1e-12)


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
def test_microphones_find_four_loudspeakers_in_the_near_field(measured):
    data, speakers = (
        loadmat(measured("acosolo/data_sfw.mat")),
        loadmat(measured("acosolo/loc1.mat"))["XSFWloc"],
    )
    wavelength, microphones = 2 * np.pi / data["k"].item(), data["Pmic"]
    result = asfest.estimate(data["data"], "auto", positions=microphones / wavelength, nearest=3 / wavelength)
    towards = speakers - microphones.mean(axis=0)
    shares = [share_near(result, each / np.linalg.norm(each), 1.5) for each in towards]
    assert min(shares) >= 0.1, shares


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
def test_a_lofar_station_finds_the_three_brightest_sources(measured):
    covariance = np.fromfile(measured("lofar/20170621_072634_sb350_xst.dat"), complex).reshape(96, 96)
    table = (
        measured("lofar/CalTable-509-LBA_SPARSE_EVEN-10_90.dat").read_bytes().partition(b"HeaderStop\n")[2]
    )
    gains = np.frombuffer(table, complex).reshape(512, 96)[350].conj()
    with measured("lofar/etrs-antenna-positions.csv").open() as file:
        places = np.array([row[3:6] for row in csv.reader(file) if row[:2] == ["RS509", "LBA"]], dtype=float)
    places = places[np.arange(48) + 48 * (np.arange(48) % 2)]
    latitude, longitude = np.radians([53.40884, 6.78531])
    east, up = unit_vectors(longitude + np.pi / 2, 0.0), unit_vectors(longitude, latitude)
    positions = places @ np.c_[east, np.cross(up, east), up] * 68.36e6 / 299_792_458
    result = asfest.estimate_from_covariance(
        covariance, 195_312, "auto", positions=positions, ports="polarisations=2", calibration=gains
    )
    cosines, power, found = directions_of(result)[:, :2], result.power.values.copy(), []
    for _ in range(3):
        found.append(cosines[power.argmax()])
        power[np.linalg.norm(cosines - found[-1], axis=1) < 0.15] = 0
    errors = np.linalg.norm(np.array(found)[:, None] - [(-0.31, 0.18), (-0.76, 0.37), (0.81, -0.11)], axis=2)
    assert errors.min(axis=0).max() < 0.02, (found, errors.min(axis=0))
