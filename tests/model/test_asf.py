import numpy as np
import pytest
from scipy import integrate, stats

from asfest.model.asf import Ensemble
from asfest.model.cdl_tables import PROFILES
from asfest.model.covariance import average_lags, lag_counts, toeplitz
from asfest.model.families import FAMILIES, gaussian, laplacian, mixed, rect
from asfest.model.grid import Grid
from asfest.model.sampling import draw_snapshots
from asfest.model.shapes import Shape
from asfest.seeds import generator


def one(shape, centre, width):
    return Ensemble(np.array([[centre]]), np.array([[width]]), np.ones((1, 1)), np.array([[shape]]))


def scipy_law(shape, centre, width):
    std = width / np.sqrt(12)
    if shape == Shape.FLAT:
        return stats.uniform(centre - width / 2, width)
    return stats.norm(centre, std) if shape == Shape.GAUSSIAN else stats.laplace(centre, std / np.sqrt(2))


@pytest.mark.parametrize("shape", list(Shape))
@pytest.mark.parametrize("carrier_ratio", [1.0, 1.13])
def test_lags_and_cells_equal_those_of_scipys_laws(shape, carrier_ratio):
    centre, width = (1.4, 0.5) if shape == Shape.AZIMUTH else (0.86, 0.27)  # both spill past endfire
    x = scipy_law(shape, centre, width).ppf((np.arange(400_000) + 0.5) / 400_000)
    xi = np.sin(x) if shape == Shape.AZIMUTH else (x + 1) % 2 - 1
    lags = [np.exp(1j * np.pi * carrier_ratio * r * xi).mean() for r in range(12)]
    cells = np.bincount(np.round((xi + 1) * 16).astype(int) % 32, minlength=32) / len(xi)
    asf = one(shape, centre, width)
    np.testing.assert_allclose(asf.lags(12, carrier_ratio)[0], lags, atol=2e-5)
    np.testing.assert_allclose(asf.cell_powers(32)[0], cells, atol=2e-5)


def test_a_point_source_has_the_array_response_and_fills_one_cell():
    point = Ensemble.flat([0.3], [0.0], [2.0])
    np.testing.assert_allclose(point.lags(8)[0], 2 * np.exp(1j * np.pi * 0.3 * np.arange(8)))
    np.testing.assert_allclose(point.cell_powers(20)[0], 2 * np.eye(20)[13])


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_has_unit_power_and_a_valid_covariance(family, rng):
    ensemble = FAMILIES[family](rng, 200)
    np.testing.assert_allclose(ensemble.cell_powers(128).sum(axis=1), 1, atol=1e-9)
    np.testing.assert_allclose(ensemble.lags(16)[:, 0], 1)
    assert np.linalg.eigvalsh(toeplitz(ensemble.lags(16))).min() > -1e-10


def test_rect_is_the_papers_ensemble(rng):
    ensemble = rect(rng, 8000)
    used, count = ensemble.power > 0, ensemble.n_clusters
    low, high = ensemble.centre - ensemble.width / 2, ensemble.centre + ensemble.width / 2
    assert low[used].min() >= -1 and high[used].max() <= 1
    assert np.all((low[:, 1:] >= high[:, :-1])[used[:, 1:]])
    assert stats.chisquare(np.bincount(count)[1:]).pvalue > 1e-3
    assert stats.kstest(ensemble.width[used], stats.uniform(0, 0.3).cdf).pvalue > 1e-3
    assert stats.kstest(ensemble.power[count == 3, 0], stats.beta(1, 2).cdf).pvalue > 1e-3
    # Placement against plain rejection sampling.
    width = ensemble.width[count == 2, :2].repeat(3, axis=0)
    centre = rng.uniform(-1 + width / 2, 1 - width / 2)
    disjoint = np.abs(centre[:, 0] - centre[:, 1]) > width.sum(axis=1) / 2
    assert stats.ks_2samp(centre[disjoint].min(axis=1), ensemble.centre[count == 2, 0]).pvalue > 1e-3


@pytest.mark.parametrize("family", [rect, gaussian, laplacian])
def test_smooth_clusters_keep_the_flat_ones_standard_deviation(family, rng):
    ensemble = family(rng, 400)
    alone = ensemble[(ensemble.n_clusters == 1) & (np.abs(ensemble.centre[:, 0]) < 0.3)]
    variance = (alone.cell_powers(4096) * (Grid(4096).xi - alone.centre[:, :1]) ** 2).sum(axis=1)
    np.testing.assert_allclose(np.sqrt(variance), alone.width[:, 0] / np.sqrt(12), atol=3e-4)


def test_mixed_always_has_points_and_diffuse_clusters(rng):
    ensemble = mixed(rng, 200)
    used = ensemble.power > 0
    assert (used & (ensemble.width == 0)).any(axis=1).all()
    assert (used & (ensemble.width > 0)).any(axis=1).all()


def test_cdl_tables_have_the_standards_cluster_counts_and_rice_factors():
    counts = {name: len(profile.taps) for name, profile in PROFILES.items()}
    assert counts == {"A": 23, "B": 23, "C": 24, "D": 13, "E": 14}
    for name, rice_db in (("D", 13.3), ("E", 22.0)):
        assert PROFILES[name].line_of_sight_db - PROFILES[name].taps[0][1] == pytest.approx(rice_db)


@pytest.mark.parametrize("spacing", [0.2, 0.5, 0.9])
def test_cell_lags_are_integrals_over_the_cells(spacing):
    grid = Grid(16, spacing)
    low, high = grid.xi[11] + np.array([-1, 1]) * grid.sector / 16
    exact = integrate.quad(lambda xi: np.exp(2j * np.pi * spacing * 5 * xi), low, high, complex_func=True)[0]
    assert grid.lags(6)[5, 11] == pytest.approx(exact / (high - low))


def test_rebinning_is_exact_where_the_edges_nest(rng):
    ensemble = mixed(rng, 20)
    fine = np.diff(ensemble.cumulative(np.linspace(-1, 1, 257)))
    np.testing.assert_allclose(Grid(64).rebin(fine), ensemble.cell_powers(64), atol=1e-12)
    same = Grid(64).rebin(ensemble.cell_powers(64), -1 - 1 / 64)
    np.testing.assert_allclose(same, ensemble.cell_powers(64), atol=1e-12)


def test_lags_are_the_first_column_and_their_counts_give_the_frobenius_norm(rng):
    lags = rect(rng, 3).lags(7)
    matrices = toeplitz(lags)
    np.testing.assert_array_equal(matrices[:, :, 0], lags)
    np.testing.assert_allclose(average_lags(matrices), lags)
    np.testing.assert_allclose(np.abs(lags) ** 2 @ lag_counts(7), np.linalg.norm(matrices, axis=(1, 2)) ** 2)


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_snapshots_have_the_asfs_covariance_plus_noise(noise, rng):
    response = np.exp(1j * np.pi * 0.4 * np.arange(4))
    snapshots = draw_snapshots(rng, response[None], noise, 100_000)[0]
    expected = np.outer(response, response.conj()) + noise * np.eye(4)
    np.testing.assert_allclose(np.cov(snapshots), expected, atol=0.02)


def test_streams_depend_on_names_and_values_alone():
    def first(*path):
        return generator(*path).random()

    assert first(1, "test", 20) == first(1, "test", 20.0) == first(1, "test", np.int64(20))
    assert first(1, -0.0) == first(1, 0)
    assert (
        len({first(1, "test", 20), first(2, "test", 20), first(1, "validation", 20), first(1, "test", 2, 0)})
        == 4
    )
