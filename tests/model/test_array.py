"""An array's operators against sums over paths, and combiners against their definition."""

import numpy as np
import pytest

from asfest.model.array import Array
from asfest.model.combiners import pooled
from asfest.model.grid import Grid

ARRAYS = [Array(1, 6), Array(1, 5, 2, 0.4), Array(3, 4, 1, 0.5, 0.8), Array(2, 3, 2, 0.6, 0.45), Array(4, 1)]


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_power(rng, array, grids):
    """A positive semidefinite matrix in each cell, as (2, 2, G_η, G_ξ) or (1, 1, G_η, G_ξ)."""
    root = complex_normal(rng, array.polarisations, array.polarisations, grids[0].cells, grids[1].cells)
    return np.einsum("pkeg,qkeg->pqeg", root, root.conj())


def directions_in(grid):
    """Gauss-Legendre nodes (G, 12) and weights (12,) over each cell, folded into the window."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    offset = (grid.xi - grid.window_centre)[:, None] + np.r_[
        nodes - 1, nodes + 1
    ] / 2 * grid.sector / grid.cells
    folded = np.where((offset < -grid.sector) & (grid.span == 1), offset + 2 * grid.sector, offset)
    return folded + grid.window_centre, np.r_[weights, weights] / 4


@pytest.mark.parametrize("array", ARRAYS, ids=str)
@pytest.mark.parametrize(("ratio", "eta_centre"), [(1.0, 0.0), (1.1, 0.0), (0.9, -0.2)])
def test_forward_is_the_sum_over_the_paths_in_each_cell(rng, array, ratio, eta_centre):
    grids = array.grids(10, eta_centre)
    power = random_power(rng, array, grids)
    (eta, weights), (xi, _) = directions_in(grids[0]), directions_in(grids[1])
    row, column = np.divmod(np.arange(array.rows * array.columns), array.columns)
    eta, xi = eta[:, :, None, None], xi[None, None]
    phase = array.row_spacing * row * eta[..., None] + array.spacing * column * xi[..., None]
    steering = np.exp(2j * np.pi * ratio * phase)
    np.testing.assert_allclose(array.steering_vector(xi, eta, ratio), steering, atol=1e-12)
    cells = np.einsum("eigjm,eigjn,i,j->egmn", steering, steering.conj(), weights, weights, optimize=True)
    expected = np.einsum("egmn,pqeg->mpnq", cells, power).reshape(array.ports, array.ports)
    given = power if array.polarisations == 2 else power[0, 0].real
    np.testing.assert_allclose(array.forward(given, grids, ratio), expected, atol=1e-7)


@pytest.mark.parametrize("array", ARRAYS, ids=str)
def test_the_adjoint_keeps_the_inner_product(rng, array):
    grids = array.grids(14, 0.1)
    power = np.stack([random_power(rng, array, grids) for _ in range(3)])
    power = power if array.polarisations == 2 else power[:, 0, 0].real
    matrix = complex_normal(rng, 3, array.ports, array.ports)
    matrix += matrix.conj().mT
    scan = array.adjoint(matrix, grids)
    assert scan.shape == power.shape
    expected = np.einsum("bmn,bnm->b", matrix, array.forward(power, grids))
    np.testing.assert_allclose(np.vecdot(scan.reshape(3, -1), power.reshape(3, -1)), expected)


@pytest.mark.parametrize("array", ARRAYS, ids=str)
def test_the_block_toeplitz_average_is_the_orthogonal_projection(rng, array):
    grids = array.grids(14)
    power = random_power(rng, array, grids)
    structured = array.forward(power if array.polarisations == 2 else power[0, 0].real, grids)
    np.testing.assert_allclose(array.block_toeplitz(structured), structured)
    matrix = complex_normal(rng, array.ports, array.ports)
    assert np.vdot(structured, matrix - array.block_toeplitz(matrix)) == pytest.approx(0, abs=1e-8)


def test_a_panels_rows_get_as_many_cells_as_its_columns():
    assert Array(4, 8, 2, 0.5, 0.8).grids(128) == (Grid(64, 0.8), Grid(128, 0.5))
    assert [grid.cells for grid in Array(8, 6).grids(128)] == [128, 128]
    assert [grid.cells for grid in Array(1, 64, 2).grids()] == [1, 1024]


@pytest.mark.parametrize(
    "uses", [[0] * 7, [0, 1, 2, 0, 1, 0, 0], range(7)], ids=["fixed", "repeating", "new"]
)
def test_pooling_keeps_what_each_combiner_saw_and_whitens_its_noise(rng, uses):
    codebook, snapshots = complex_normal(rng, 7, 3, 8), complex_normal(rng, 2, 8, 7)
    combiners = codebook[list(uses)]
    groups = pooled(np.einsum("tcm,bmt->bct", combiners, snapshots), combiners)
    np.testing.assert_array_equal(groups.n_snapshots, np.bincount(uses))
    for k, rows in enumerate(groups.combiners[0]):
        np.testing.assert_allclose(
            rows.conj().T @ rows, np.linalg.pinv(codebook[k]) @ codebook[k], atol=1e-12
        )
        seen = rows @ snapshots[..., np.equal(uses, k)]
        np.testing.assert_allclose(groups.covariance[:, k], seen @ seen.conj().mT / seen.shape[-1])


def test_recordings_may_have_their_own_combiners(rng):
    combiners, outputs = complex_normal(rng, 2, 5, 3, 8), complex_normal(rng, 2, 3, 5)
    alone = pooled(outputs[1:], combiners[1])
    np.testing.assert_allclose(pooled(outputs, combiners)[1:].back_projection, alone.back_projection)


def test_as_many_chains_as_antennas_give_the_sample_covariance(rng):
    combiner, snapshots = complex_normal(rng, 4, 4), complex_normal(rng, 1, 4, 9)
    groups = pooled(combiner @ snapshots, combiner)
    assert groups.is_digital
    np.testing.assert_allclose(groups.back_projection, snapshots @ snapshots.conj().mT / 9)


@pytest.mark.parametrize(
    ("combiners", "message"),
    [
        (np.ones((4, 2, 8)), r"shape \(5, 2, antennas\)"),
        (np.ones(8), r"shape \(8,\) do not fit"),
        (np.ones((2, 1)), "would mean 1 antennas"),
        (np.full((2, 8), np.nan), "NaN or infinity"),
        (np.eye(8)[[[0, 1], [2, 3], [0, 1], [4, 4], [5, 6]]], "snapshot 3 has deficient rank: its row 1"),
        (np.zeros((2, 8)), "deficient rank: its row 0"),
    ],
)
def test_bad_combiners_are_refused_with_the_cause(combiners, message):
    with pytest.raises(ValueError, match=message):
        pooled(np.ones((1, 2, 5)), combiners)
