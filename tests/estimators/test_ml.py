from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from asfest.estimators.ml import ml
from asfest.metrics import l1
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.families import FAMILIES, rect
from asfest.study.running.genie import fit_true_model

THREE = Ensemble.flat([-0.6, 0.1, 0.55], [0.25, 0.12, 0.0], [0.5, 0.3, 0.2])


def details(estimate):
    return {name: values for name, (_, values) in estimate.details.items()}


def test_reaches_the_optimum_that_scipy_finds_on_the_dense_likelihood(observe):
    observations = observe(Ensemble.flat([-0.4, 0.3], [0.25, 0.15], [0.6, 0.4]), 12, 200)

    def cost(parameters):
        model = toeplitz(Ensemble.flat(*parameters.reshape(3, 2)).lags(12)[0]) + 0.01 * np.eye(12)
        return 200 * (
            np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, observations.covariance[0])).real
        )

    best = optimize.minimize(cost, [-0.4, 0.3, 0.25, 0.15, 0.6, 0.4], method="Powell", tol=1e-10)
    found = details(ml(observations))
    assert found["n_clusters"] == 2
    ours = np.concatenate([found[f"cluster_{name}"][0, :2] for name in ("centre", "width", "power")])
    assert cost(ours) == pytest.approx(best.fun, abs=0.02)


def test_standard_errors_match_the_scatter_over_repeated_draws(observe):
    found = details(ml(observe(THREE[np.zeros(300, int)], 32, 128)))
    right = found["n_clusters"] == 3
    assert right.mean() > 0.97
    for name, clusters in (("centre", 3), ("power", 3), ("width", 2)):
        scatter = found[f"cluster_{name}"][right, :clusters].std(axis=0)
        np.testing.assert_allclose(
            found[f"cluster_{name}_se"][right, :clusters].mean(axis=0), scatter, rtol=0.15
        )


def test_comes_close_to_the_genie_and_its_intervals_cover(observe, rng):
    truth = rect(rng, 300)
    observations, cells = observe(truth, 32, 256), truth.cell_powers(128)
    estimate = ml(observations)
    found = details(estimate)
    assert (
        l1(estimate.power, cells).mean() < 1.25 * l1(fit_true_model(observations, truth).power, cells).mean()
    )
    used = (found["n_clusters"] == truth.n_clusters)[:, None] & (truth.power > 0)
    z = (found["cluster_centre"][:, :4] - truth.centre) / found["cluster_centre_se"][:, :4]
    assert 0.90 < (np.abs(z[used]) < 1.96).mean() < 0.98
    assert found["fit_ok"].mean() > 0.98
    assert 0.01 < (found["fit_p_value"] < 0.05).mean() < 0.1


def test_fits_the_noise_power_only_when_it_is_unknown(observe):
    wrong = replace(observe(THREE, 32, 256), noise_power=np.array([0.03]))
    assert ml(wrong).noise_power == 0.03
    assert ml(replace(wrong, noise_known=False)).noise_power == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("family", ["gaussian", "laplacian"])
def test_says_when_flat_clusters_do_not_describe_the_data(family, observe, rng):
    assert details(ml(observe(FAMILIES[family](rng, 30), 32, 256)))["fit_ok"].mean() < 0.2


def test_reports_angles_in_xi_at_any_spacing(observe):
    found = details(ml(observe(THREE, 48, 512, spacing=0.3)))
    np.testing.assert_allclose(found["cluster_centre"][0, :3], THREE.centre[0], atol=0.005)
    np.testing.assert_allclose(found["cluster_width"][0, :3], THREE.width[0], atol=0.01)


def test_keeps_to_max_clusters_and_then_admits_the_misfit(observe):
    found = details(ml(observe(THREE), max_clusters=2))
    assert found["n_clusters"] == 2 and not found["fit_ok"]


def test_claims_no_fit_where_its_test_has_no_freedom(observe):
    two = Ensemble.flat([-0.5, 0.3], [0.0, 0.0], [0.5, 0.5])
    found = details(ml(replace(observe(two, 4, 1000), noise_known=False)))
    assert found["n_clusters"] == 2
    assert np.isnan(found["fit_p_value"]) and not found["fit_ok"]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_genies_error_falls_as_one_over_root_t(family, observe, rng):
    truth = FAMILIES[family](rng, 60)
    few, many = (
        np.median(l1(fit_true_model(observe(truth, 32, count), truth).power, truth.cell_powers(128)))
        for count in (100, 10_000)
    )
    assert 6 < few / many < 16
