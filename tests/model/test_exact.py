from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.covariance import sample_covariance
from asfest.model.exact import exact_cell_powers, exact_covariance
from asfest.model.families import FAMILIES, mixed, rect
from asfest.model.grid import Grid
from asfest.model.hybrid import combine, draw_combiners
from asfest.model.impairments import Channel, draw, draw_response
from asfest.model.paths import ensemble_from
from asfest.model.sampling import complex_normal

PANEL = Array(3, 4, 2, 0.45, 0.8)
ARRAYS = [PANEL, Array(2, 5, 1, 0.7), Array(1, 3, 2), Array(1, 6, spacing=0.3), Array(1, 6, spacing=1.2)]


def path_file(rng, users=2, paths=40):
    field = complex_normal(rng, (users, paths, 2))
    return {
        "power": rng.random((users, paths)) * (rng.random((users, paths)) < 0.9),
        "azimuth": rng.uniform(-np.pi, np.pi, (users, paths)),
        "zenith": rng.uniform(0, np.pi, (users, paths)),
        "delay": 1e-6 * rng.random((users, paths)),
        "polarisation": field / np.linalg.norm(field, axis=2, keepdims=True),
    }


def histogram(eta, xi, power, grids):
    """Each path in the cell whose phase step is nearest to its own."""
    cells = np.zeros([grid.cells for grid in grids])
    index = [
        np.abs(np.angle(np.exp(2j * np.pi * grid.spacing * (angle[:, None] - grid.xi)))).argmin(axis=1)
        for angle, grid in zip((eta, xi), grids, strict=True)
    ]
    np.add.at(cells, tuple(index), power)
    return cells


@pytest.mark.parametrize("array", ARRAYS, ids=str)
def test_a_path_file_gives_the_sum_over_its_paths(array, rng):
    file = path_file(rng)
    asf, grids = ensemble_from(file, "file"), array.grids(16, eta_centre=-0.2 * (array.rows > 1))
    eta, xi = np.cos(file["zenith"][1]), np.sin(file["zenith"][1]) * np.sin(file["azimuth"][1])
    power, expected = file["power"][1] / file["power"][1].sum(), 0
    for path in range(len(power)):
        rows = np.exp(2.2j * np.pi * array.row_spacing * np.arange(array.rows) * eta[path])
        columns = np.exp(2.2j * np.pi * array.spacing * np.arange(array.columns) * xi[path])
        ports = np.sqrt(2) * file["polarisation"][1, path] if array.polarisations == 2 else 1
        response = np.kron(np.kron(rows, columns), ports)
        expected += power[path] * np.outer(response, response.conj())
    np.testing.assert_allclose(exact_covariance(asf, array, 1.1)[1], expected, atol=1e-12)
    cells = array.polarisations * histogram(eta, xi, power, grids)
    np.testing.assert_allclose(exact_cell_powers(asf, array, grids)[1], cells, atol=1e-12)


@pytest.mark.parametrize("shape", ["flat", "gaussian", "laplacian"])
def test_a_cluster_is_the_limit_of_paths_from_scipys_law(shape):
    law = {
        "flat": stats.uniform(-0.5),
        "gaussian": stats.norm(0, 12**-0.5),
        "laplacian": stats.laplace(0, 24**-0.5),
    }
    eta, xi = np.array([[-0.55], [0.3]]) + [[0.25], [0.15]] * law[shape].ppf(
        stats.qmc.Sobol(2, seed=0).random(2**14).T
    )
    cluster = {"power": [[1]], "xi": [[0.3]], "eta": [[-0.55]], "width": [[0.15]], "eta_width": [[0.25]]}
    cluster = ensemble_from({**cluster, "shape": shape}, "cluster")
    paths = ensemble_from({"power": [0 * xi + 1], "xi": [xi], "eta": [(eta + 1) % 2 - 1]}, "paths")
    for exact, more in ((exact_covariance, 1.1), (exact_cell_powers, PANEL.grids(32))):
        np.testing.assert_allclose(exact(cluster, PANEL, more), exact(paths, PANEL, more), atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_has_unit_power_at_a_port_and_cells_that_give_its_covariance(family, rng):
    asf, array = FAMILIES[family](rng, 4), replace(PANEL, polarisations=1)
    covariance, grids = exact_covariance(asf, PANEL), (Grid(256, 0.8), Grid(256, 0.45))
    np.testing.assert_allclose(np.einsum("nmm->n", covariance), PANEL.ports)
    assert np.linalg.eigvalsh(covariance).min() > -1e-12
    both_ports = (covariance[:, ::2, ::2] + covariance[:, 1::2, 1::2]) / 2
    np.testing.assert_allclose(
        array.forward(exact_cell_powers(asf, array, grids), grids), both_ports, atol=0.05
    )
    np.testing.assert_equal(vars(Ensemble.unstacked(asf.stacked())), vars(asf))


def test_the_papers_clusters_lie_at_real_angles(rng):
    asf = rect(rng, 2000)
    top, side = np.abs(asf.eta) + asf.eta_width / 2, np.abs(asf.centre) + asf.width / 2
    assert 0.49 < top.max() <= 0.5 and (top**2 + side**2).max() <= 1 + 1e-12


def test_a_panel_refuses_paths_without_an_elevation():
    with pytest.raises(ValueError, match="needs each path's elevation"):
        exact_covariance(ensemble_from({"power": [[1]], "xi": [[0.1]]}, "file"), PANEL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p[..., 0], r"not \(users, paths, 2\)"),
        (lambda p: 2 * p, "length 2"),
        (lambda p: np.nan * p, "NaN"),
    ],
)
def test_a_polarisation_that_is_no_unit_vector_is_refused(change, message, rng):
    file = path_file(rng)
    with pytest.raises(ValueError, match=message):
        ensemble_from({**file, "polarisation": change(file["polarisation"])}, "file")


def test_ports_couple_with_their_own_polarisation_beside_above_and_below(rng):
    response = draw_response(Channel(coupling=0.2), rng, 1, PANEL)[0].reshape(3, 4, 2, 3, 4, 2)
    np.testing.assert_allclose(response[1, 3, 1, :, :, 1], [[0, 0, 0, 0.2], [0, 0, 0.2, 1], [0, 0, 0, 0.2]])
    assert not response[:, :, 1, :, :, 0].any()


@pytest.mark.parametrize("channel", [{}, {"snapshot_correlation": 0.6}, {"bandwidth_mhz": 20}], ids=str)
def test_draws_on_a_panel_have_its_covariance(channel, rng):
    array, asf = Array(2, 2, 2, 0.4, 0.8), mixed(rng, 1)
    asf = replace(asf, delay=1e-6 * rng.random(asf.power.shape))[np.zeros(500, dtype=int)]
    drawn = draw(Channel(**channel), rng, rng, asf, array, 10, 0.1, with_snapshots=True)
    expected = exact_covariance(asf[:1], array)[0] + 0.1 * np.eye(8)
    np.testing.assert_allclose(sample_covariance(drawn.snapshots), drawn.covariance, atol=1e-12)
    np.testing.assert_allclose(drawn.covariance.mean(axis=0), expected, atol=0.08)


@pytest.mark.parametrize("kind", ["phases", "switches"])
def test_combiners_have_unit_rows_and_fewer_chains_are_a_subset(kind, rng):
    many, few = (draw_combiners(np.random.default_rng(1), kind, 9, chains, 6) for chains in (6, 2))
    np.testing.assert_array_equal(many[:, :2], few)
    np.testing.assert_allclose(np.linalg.norm(many, axis=2), 1)
    assert (np.linalg.matrix_rank(many) == 6).all() and not np.array_equal(many[0], many[1])
    snapshots = complex_normal(rng, (3, 6, 9))
    np.testing.assert_allclose(combine(few, snapshots)[2, :, 4], few[4] @ snapshots[2, :, 4])
