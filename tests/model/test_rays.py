from dataclasses import replace

import numpy as np
import pytest

from asfest.io.paths import read_paths
from asfest.metrics.distances import matrix_nmse
from asfest.model.array import Array
from asfest.model.cdl import cdl
from asfest.model.dependence import subcarriers
from asfest.model.exact import exact_cell_powers, exact_covariance
from asfest.model.families import FAMILIES
from asfest.model.geometry import Geometry
from asfest.model.impairments import Channel, draw_response
from asfest.model.near_field import near_field
from asfest.model.paths import ensemble_from

TURN = np.linspace(0, 2 * np.pi, 12, endpoint=False)
RING = np.c_[np.cos(TURN), np.sin(TURN), 0 * TURN] + 5


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("array", [Array(1, 48), Array(3, 5, 2)], ids=["line", "panel"])
def test_a_uniform_array_given_as_positions_has_the_closed_forms_covariance(name, array, rng):
    asf = FAMILIES[name](rng, 3)
    if name != "cdl":  # tails past the visible directions are bent back onto them
        asf = replace(asf, centre=0.3 * asf.centre, width=asf.width / 2, eta=asf.eta / 2)
    anywhere = Geometry(array.positions, polarisations=array.polarisations)
    np.testing.assert_allclose(
        exact_covariance(asf, anywhere, 1.1), exact_covariance(asf, array, 1.1), atol=1e-3
    )


@pytest.mark.parametrize("array", [Array(2, 6), Geometry(RING, nearest=4)], ids=["panel", "ring"])
def test_a_near_source_gives_a_spherical_wave_from_in_front_or_behind(array, rng):
    azimuth, zenith, distance = np.array([[[0.4, 2.5]], [[1.2, 1.7]], [[5.0, np.inf]]])
    paths = {
        "power": [[1, 3]],
        "azimuth": azimuth,
        "zenith": zenith,
        "distance": distance,
        "delay": 0 * zenith,
    }
    asf = ensemble_from(paths, "paths")
    unit = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)[
        0
    ]
    sources = array.positions.mean(axis=0) + unit * [[5], [1e8]]
    waves = np.exp(-2j * np.pi * np.linalg.norm(array.positions[:, None] - sources, axis=2))
    np.testing.assert_allclose(
        exact_covariance(asf, array)[0], waves * [0.25, 0.75] @ waves.conj().T, atol=1e-5
    )
    gains = np.linalg.lstsq(waves, subcarriers(rng, asf, array, 1, 1e6)[:, 0])[0]
    np.testing.assert_allclose(np.abs(gains) ** 2, [0.25, 0.75], atol=1e-5)


def test_the_cells_of_a_ring_hold_the_power_where_it_comes_from(rng):
    ring, asf = Geometry(RING), cdl(rng, 2, delay_spread_ns=100)
    power = exact_cell_powers(asf, ring, ring.grids())
    assert matrix_nmse(ring.forward(power, ring.grids()), exact_covariance(asf, ring)).max() < 0.01
    with pytest.raises(ValueError, match="needs each path's elevation"):
        exact_covariance(replace(asf, eta=None), ring)


def test_on_a_ring_each_element_couples_with_the_two_beside_it(rng):
    response = draw_response(Channel(coupling=0.2), rng, 1, Geometry(RING))[0]
    np.testing.assert_array_equal(
        response, np.eye(12) + 0.2 * (np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0))
    )


def test_a_sweep_of_the_distance_keeps_the_angles_and_tends_to_the_far_field():
    near, far = (near_field(np.random.default_rng(1), 4, distance=distance) for distance in (20, 1e7))
    assert near.power.shape == (4, 61) and 20 <= near.distance.min() < near.distance.max() <= 40
    plane = exact_covariance(replace(near, distance=None), Array(1, 32))
    np.testing.assert_allclose(exact_covariance(far, Array(1, 32)), plane, atol=1e-4)
    assert np.abs(exact_covariance(near, Array(1, 32)) - plane).max() > 0.5


def test_unknown_arrays_are_ignored_with_a_warning(tmp_path):
    paths = {
        "power": np.ones((3, 2)),
        "xi": np.zeros((3, 2)),
        "phase": np.ones((3, 2)),
        "distance": np.ones(3),
    }
    np.savez(tmp_path / "paths.npz", receiver=np.arange(3), **paths)
    for read in (lambda: ensemble_from(paths, "mine"), lambda: read_paths(tmp_path / "paths.npz")):
        with pytest.warns(UserWarning, match=r"ignoring `phase`, `distance`\."):
            assert read().distance is None
    for distance in (0, np.nan, -np.inf):
        with pytest.raises(ValueError, match="`distance`"):
            ensemble_from(paths | {"distance": np.full((3, 2), distance)}, "mine")
