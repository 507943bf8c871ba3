"""The test of fit on any array, and the explanation that it ranks first."""

import itertools
import re

import numpy as np
import pytest
from scipy.optimize import nnls

import asfest
from asfest.measurement.pursuit import pursue

TURNS = 2 * np.pi * np.arange(24) / 24
RING = 2 * np.c_[np.cos(TURNS), np.sin(TURNS), 0 * TURNS]
SCATTERED = np.c_[np.zeros(32), np.random.default_rng(0).uniform(-3, 3, (32, 2))]


def line(antennas):
    return np.outer(0.5 * np.arange(antennas), [0, 1, 0])


@pytest.fixture
def clusters(rng, white):
    """Snapshots of a line of sight and two clusters, at 1 to 1.5 times this distance."""

    def draw(positions, distance=1e7, n_snapshots=128, noise=0.1):
        azimuth = np.r_[0.3, rng.normal([-0.5, 0.7], 0.02, (8, 2)).ravel()]
        distances = distance * np.r_[1, np.tile([1.2, 1.5], 8)]
        sources = distances * np.array([np.cos(azimuth), np.sin(azimuth), 0 * azimuth])
        paths = np.linalg.norm((positions - positions.mean(axis=0))[..., None] - sources, axis=1)
        signal = (
            np.exp(-2j * np.pi * paths) * np.sqrt(np.r_[0.5, np.full(16, 1 / 32)]) @ white(17, n_snapshots)
        )
        return signal + noise * white(*signal.shape)

    return draw


def test_the_pursuit_comes_near_the_least_squares_of_scipy(rng, white):
    table = white(60, 40)
    target = table @ (rng.random(40) * (rng.random(40) < 0.2)) + 0.5 * white(60)
    rest, power = pursue(target, lambda p: table @ p.ravel(), lambda r: (r @ table.conj()).real[None, None])
    best = nnls(np.vstack([table.real, table.imag]), np.r_[target.real, target.imag])[1] ** 2
    assert best <= rest < 1.2 * best
    assert power.min() >= 0
    assert np.linalg.norm(target - table @ power.ravel()) ** 2 == pytest.approx(rest)


@pytest.mark.parametrize("along", ["rows", "both"])
@pytest.mark.parametrize(
    "sizes", [{"rows": 4, "columns": 8, "polarisations": 2}, {"rows": 3, "columns": 6, "polarisations": 1}]
)
def test_the_order_of_a_panel_that_fits_is_named(paths_on_panel, warned, sizes, along):
    snapshots = paths_on_panel(tuple(sizes.values()), [-0.3, -0.25, 0.2], [0.5, 0.42, -0.3])[0]
    axes = [axis for axis in range(3) if snapshots.shape[axis] > 1]
    for order in itertools.permutations(axes):
        flat = snapshots.transpose(*order, *{2} - set(axes), 3).reshape(-1, 200)
        true = ",".join("{}={}".format(*list(sizes.items())[axis]) for axis in order)
        messages = warned(flat, ports=sizes, along=along, grid=16)
        if list(order) == axes:
            assert messages == []
        else:
            assert [re.findall(r"they fit --ports (\S+)", message) for message in messages] == [[true]]


def test_sionna_s_order_is_named_on_a_square_panel_and_a_static_channel(white, warned):
    _, column, row = np.indices((2, 4, 4)).reshape(3, 32, 1)
    source = np.exp(1j * np.pi * (0.5 * column - 0.2 * row)) * white(2, 1).repeat(16, axis=0)
    snapshots = source * np.exp(0.02j * np.arange(100)) + 0.1 * white(32, 100)
    (message,) = warned(snapshots, ports="rows=4,columns=4,polarisations=2")
    assert "they fit --ports polarisations=2,columns=4,rows=4 " in message


@pytest.mark.parametrize(
    ("positions", "distance", "given"),
    [(line(32), 20, False), (line(128), 600, False), (SCATTERED, 8, True), (RING, 3, True)],
)
def test_near_sources_are_named_with_a_distance_that_fits(clusters, warned, positions, distance, given):
    snapshots, arguments = clusters(positions, distance), {"positions": positions} if given else {}
    (message,) = warned(snapshots, **arguments)
    nearest = float(re.search(r"near field.*--nearest (\S+) ", message)[1])
    assert distance / 3 < nearest <= distance
    assert warned(snapshots, nearest=nearest, **arguments) == []
    assert warned(clusters(positions), **arguments) == []


def test_the_covariance_of_a_near_source_warns_too_and_a_conjugated_one_is_told_so(clusters, warned):
    snapshots = clusters(line(32), 20)
    with pytest.warns(asfest.AsfestWarning, match="--nearest"):
        asfest.channel_covariance(snapshots, "sample")
    (message,) = warned(snapshots.conj())
    assert "--nearest" in message and "--conjugate" in message


def test_even_powers_show_a_near_source_in_a_static_channel(white, warned):
    source = np.exp(-2j * np.pi * np.hypot(0.5 * np.arange(64) - 10, 150))
    (message,) = warned(np.outer(source, np.exp(0.05j * np.arange(100))) + 0.1 * white(64, 100))
    assert "near field" in message


@pytest.mark.parametrize(("positions", "snr_db"), [(RING[::4], -10), (RING, -15), (SCATTERED, -16)])
def test_an_irregular_array_taken_for_a_line_is_noticed_at_a_low_snr(clusters, positions, snr_db):
    def fits(places, **arguments):
        snapshots = clusters(places, n_snapshots=30_000, noise=10 ** (-snr_db / 20))
        snapshots *= 10 ** np.linspace(-0.02, 0.02, len(positions))[:, None]
        covariance = snapshots @ snapshots.conj().T / 30_000
        return asfest.estimate_from_covariance(covariance, 30_000, "bartlett", **arguments).fits_array

    with pytest.warns(asfest.AsfestWarning, match="--positions"):
        assert not fits(positions)
    assert fits(line(len(positions))) and fits(positions, positions=positions)


@pytest.mark.parametrize("positions", [RING, SCATTERED])
def test_faults_of_an_array_of_any_shape_are_named(rng, clusters, white, warned, nmse, positions):
    snapshots = clusters(positions)
    (message,) = warned(snapshots[rng.permutation(len(positions))], positions=positions)
    assert "--positions" in message
    broken = np.where(np.arange(len(positions))[:, None] == 3, 0.1 * white(128), snapshots)
    with pytest.warns(asfest.AsfestWarning, match="dead or weak antenna at index 3 "):
        mended = asfest.estimate(broken, "bartlett", positions=positions).power.values
    assert nmse(mended, asfest.estimate(snapshots, "bartlett", positions=positions).power.values) < 1e-3


def test_two_swapped_channels_are_named_on_a_long_line(clusters, warned):
    snapshots = clusters(line(32), n_snapshots=1000)
    snapshots[[4, 19]] = snapshots[[19, 4]]
    (message,) = warned(snapshots)
    assert "swapped channels, at index 4 and 19 " in message


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("ULA", {}), ("URA", {}), ("URA", {"ports": "rows=8,columns=8", "first_row": "top"})],
)
def test_the_measured_indoor_arrays_are_uncalibrated(measured, warned, name, arguments):
    (message,) = warned(np.load(measured(f"kuleuven/{name}/channel_measurement_000001.npy")), **arguments)
    assert "asfest calibrate" in message


def test_random_phases_show_on_a_static_ring_and_scattering_from_all_sides_does_not(rng, white, warned):
    def static(paths):
        azimuth = rng.uniform(-np.pi, np.pi, (10, paths))
        waves = np.exp(2j * np.pi * RING[:, :2] @ np.stack([np.cos(azimuth), np.sin(azimuth)], axis=1))
        turns = np.exp(
            -2j * np.pi * (rng.random((10, paths, 1)) * np.linspace(1, 4, 100) + azimuth[..., None])
        )
        return waves @ turns + 0.1 * white(10, 24, 100)

    assert warned(static(1), positions=RING) == warned(static(60), positions=RING) == []
    (message,) = warned(static(1) * np.exp(2j * np.pi * rng.random((10, 24, 1))), positions=RING)
    assert "asfest calibrate" in message and "in 10 of 10" in message


def test_a_steady_path_on_a_ring_is_no_offset(clusters, white, warned):
    snapshots = clusters(RING)
    assert warned(snapshots + np.exp(2j * np.pi * RING @ [[0], [-1], [0]]), positions=RING) == []
    (message,) = warned(snapshots + white(24, 1), positions=RING)
    assert "--remove-dc" in message


def test_a_steady_path_and_its_steady_echo_beside_fading_are_no_fault(clusters, wave, warned):
    assert warned(wave(32, 25) + 0.8 * wave(32, -15) + 0.3 * clusters(line(32), n_snapshots=512)) == []
