"""Arrays of any shape: their operators, their directions, and the checks of what a user gives."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from asfest.measurement.receiver import receiver_of
from asfest.model.array import Array
from asfest.model.directions import Directions
from asfest.model.geometry import Geometry
from asfest.model.lattice import lattice_of
from asfest.model.patches import Patches
from asfest.model.sampling import complex_normal

SCATTERED = np.random.default_rng(1).uniform(0, 3, (12, 3)) * [1, 2, 1]
FLAT = SCATTERED * [0, 1, 1]
LINE = Array(1, 16).positions


def random_sources(rng, nearest, count=300):
    unit = rng.normal(size=(count, 3))
    distance = nearest / rng.random(count) if nearest else np.full(count, np.inf)
    return Directions(unit / np.linalg.norm(unit, axis=1, keepdims=True), distance)


def test_responses_follow_the_stated_conventions(rng):
    near, far, array = random_sources(rng, 5.0), random_sources(rng, None), Geometry(SCATTERED)
    points = SCATTERED.mean(axis=0) + near.unit * near.distance[:, None]
    for ours, stated in (
        (
            array.responses(near, 1.1),
            np.exp(-2.2j * np.pi * np.linalg.norm(SCATTERED - points[:, None], axis=2)),
        ),
        (array.responses(far), np.exp(2j * np.pi * far.unit @ SCATTERED.T)),
        (
            Geometry(Array(2, 3).positions).steering_vector([0.3], [-0.2]),
            Array(2, 3).steering_vector([0.3], [-0.2]),
        ),
    ):
        np.testing.assert_allclose(ours / ours[:, :1], stated / stated[:, :1], atol=1e-8)


@pytest.mark.parametrize("polarisations", [1, 2])
def test_the_operators_are_the_dense_sums(polarisations, rng):
    array = Geometry(FLAT[:5], None, polarisations)
    steering, ports = array.responses(array.directions), array.ports
    fields = complex_normal(rng, (len(steering), polarisations))
    paths = (steering[:, :, None] * fields[:, None]).reshape(-1, ports)
    power = np.einsum("gp,gq->pqg", fields, fields.conj())[..., None, :]
    ours = array.forward(power if polarisations == 2 else power[0, 0], array.grids())
    np.testing.assert_allclose(ours, paths.T @ paths.conj(), atol=1e-8)
    blocks = ours.reshape(5, polarisations, 5, polarisations)
    scans = np.einsum("gm,mpnq,gn->pqg", steering.conj(), blocks, steering)
    np.testing.assert_allclose(
        array.adjoint(ours, array.grids()).reshape(scans.shape), scans, rtol=1e-8, atol=1e-6
    )


@pytest.mark.parametrize(
    ("positions", "nearest"), [(SCATTERED, None), (FLAT, None), (FLAT, 8.0), (LINE, 7.5)]
)
def test_every_source_has_a_cell_that_is_much_like_it(positions, nearest, rng):
    array, sources = Geometry(positions, nearest), random_sources(rng, nearest)
    cells = array.responses(array.directions[array.cell_of(sources)])
    assert np.abs(np.vecdot(cells, array.responses(sources))).min() > 0.85 * len(positions)


@pytest.mark.parametrize(("flat", "axis"), [([0, 1, 1], 0), ([1, 0, 1], 1), ([1, 1, 0], 2), ([0, 1, 0], 0)])
def test_a_flat_array_answers_for_the_side_of_its_normal(flat, axis):
    array = Geometry(SCATTERED * flat)
    parts = Patches.covering(array.aperture, None, 2, 1)
    for directions in (array.directions, parts.split(np.full(len(parts.centres), 5)).directions):
        assert directions.unit[:, axis].min() > -1e-9


@pytest.mark.parametrize("array", [Array(1, 7, 1, 0.4), Array(3, 5, 2, 0.5, 0.8), Array(4, 4, 1, 0.5, 0.5)])
def test_a_uniform_array_is_found_however_it_is_turned_and_numbered(array, rng):
    positions = Rotation.from_euler("zx", [20, 10], degrees=True).apply(rng.permutation(array.positions)) + 7
    found, order = lattice_of(Geometry(positions, None, array.polarisations))
    assert found == array
    ordered = positions[order[:: array.polarisations] // array.polarisations]
    gaps = [np.linalg.norm(each[:, None] - each, axis=2) for each in (ordered, array.positions)]
    np.testing.assert_allclose(*gaps, atol=1e-9)


def test_nearly_uniform_positions_are_no_lattice():
    panel = Array(3, 4).positions
    sheared = panel + np.outer(panel[:, 2], [0, 0.3, 0])
    for positions in (np.delete(panel, 5, axis=0), sheared, LINE * (1 + LINE / 100), FLAT, SCATTERED):
        assert lattice_of(Geometry(positions)) is None


def test_equal_geometries_are_one_key():
    array = Geometry(FLAT, 8.0)
    assert len({array, pickle.loads(pickle.dumps(array)), Geometry(FLAT), Geometry(FLAT, 8.0, 2)}) == 3


@pytest.mark.parametrize(
    ("ports", "given", "message"),
    [
        (16, {"positions": LINE * 0.086}, "metres"),
        (16, {"positions": LINE * 86}, "millimetres"),
        (16, {"positions": LINE[[0, *range(15)]]}, "0 and 1 coincide"),
        (16, {"positions": 0 * LINE}, "coincide"),
        (15, {"positions": LINE}, "16 positions, but the data have 15 ports"),
        (32, {"positions": LINE}, "polarisations=2"),
        (16, {"positions": LINE, "ports": "polarisations=2"}, "must stand twice"),
        (16, {"positions": LINE.T}, "transpose"),
        (16, {"positions": LINE * np.nan}, "finite"),
        (16, {"positions": LINE, "spacing": 0.4}, "leave out spacing"),
        (16, {"positions": np.r_[LINE[1:], [[0, 1e4, 0]]]}, "limit is 2048"),
        (16, {"nearest": 1}, "least distance"),
        (16, {"nearest": np.nan}, "nearest"),
        (16, {"nearest": 9, "ports": "rows=4,columns=4", "along": "columns"}, "joint"),
        (16, {"steering": np.ones((40, 16))}, "transpose"),
        (16, {"steering": np.eye(16, 17)}, "column 16 of steering is zero"),
        (16, {"steering": np.eye(16), "positions": LINE}, "leave out positions"),
        (16, {"first_row": "upper"}, "first_row"),
    ],
)
def test_a_wrong_description_is_refused_with_its_cause(ports, given, message):
    with pytest.raises(ValueError, match=message):
        receiver_of(ports, **given)


@pytest.mark.parametrize(("scale", "nearest"), [(200, None), (30, 12)])
def test_too_large_an_array_is_refused_before_a_table_is_built(scale, nearest, rng):
    positions = rng.uniform(0, scale, (256, 3)) * [0, 1, 1]
    tracemalloc.start()
    with pytest.raises(ValueError, match="steering vectors, but the limit"):
        receiver_of(256, positions=positions, nearest=nearest)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7
