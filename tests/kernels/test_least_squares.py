from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

from asfest.contract import Observations
from asfest.estimators.registry import find_method
from asfest.kernels.least_squares.design import signal_lags
from asfest.kernels.least_squares.dual_newton import solve_dual
from asfest.kernels.least_squares.pulses import solve_structured
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.families import rect
from asfest.model.grid import Grid

nnls, gnnls, l2 = map(find_method, ["nnls", "gnnls", "l2"])


def problems(plain, observations):
    matrix = plain.design(observations.antennas, observations.grid.cells, observations.grid.span)
    return matrix, list(map(plain.data_vector, observations.covariance, observations.noise_power))


def atomic_norm(pulses, power):
    """The least ‖α‖₁ with Dα = γ, by linear programming."""
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return scipy.optimize.linprog(np.ones(pulses.shape[1]), A_eq=pulses, b_eq=power, options=tight).fun


def exact(power, antennas):
    """Observations whose covariance is exactly that of the given cell powers."""
    grid = Grid(len(power))
    return Observations(toeplitz(grid.lags(antennas) @ np.array(power, float))[None], 1, np.zeros(1), grid)


@pytest.mark.parametrize("solver", ["structured", "scipy"])
@pytest.mark.parametrize(("p0", "penalty"), [(1, 0.0), (6, 0.0), (1, 3.0), (4, 1e-3), (6, 10.0), (12, 1e4)])
def test_gnnls_fits_as_scipy_does_and_meets_the_kkt_conditions(plain, case, p0, penalty, solver):
    fit = gnnls(case, p0=p0, penalty=penalty, solver=solver)
    matrix, data = problems(plain, case)
    pulses = plain.dictionary(case.grid.cells, p0)
    assert fit.converged.all() and fit.power.min() >= 0
    for power, b in zip(fit.power, data, strict=True):
        alpha = plain.nnls(plain.augmented(matrix, pulses, penalty), b)
        # Aγ is unique even where γ is not.
        assert np.linalg.norm(matrix @ (power - pulses @ alpha)) <= 1e-7 * np.linalg.norm(b)
        cell_gradient = (b - matrix @ power) @ matrix
        slack = 1e-8 * case.antennas * np.linalg.norm(b)
        assert (cell_gradient @ pulses).max() <= penalty * alpha.sum() + slack
        assert cell_gradient @ power == pytest.approx(penalty * alpha.sum() ** 2, abs=slack * power.sum())


@pytest.mark.parametrize(
    ("antennas", "p0", "penalty", "ridge"),
    [(64, 1, 0, 0), (32, 1, 0, 0), (64, 4, 30, 0), (32, 16, 10, 0), (32, 1, 0, 50)],
)
def test_the_kernel_alone_gives_scipys_solution(plain, observe, rng, antennas, p0, penalty, ridge):
    observations = observe(rect(rng, 20), antennas, 2 * antennas)
    b, pulses = signal_lags(observations), plain.dictionary(128, p0)
    power, optimal = solve_structured(Grid(), b, p0, np.full(20, float(penalty)), np.full(20, float(ridge)))
    dense = plain.augmented(plain.design(antennas, 128), pulses, penalty, ridge)
    assert optimal.all()
    np.testing.assert_allclose(power, [pulses @ plain.nnls(dense, row) for row in b], atol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_random_sizes_and_weights_give_scipys_fit(plain, observe, seed):
    rng = np.random.default_rng(seed)
    antennas, cells, p0 = int(rng.integers(2, 24)), int(rng.integers(2, 70)), int(rng.integers(1, 12))
    snapshots, snr_db, spacing = int(2 ** rng.uniform(0, 12)), rng.uniform(-15, 70), rng.uniform(0.05, 0.7)
    observations = observe(rect(rng, 3), antennas, snapshots, snr_db, cells, spacing)
    weight, (matrix, data) = 10 ** rng.uniform(-6, 5), problems(plain, observations)
    for fit, dictionary, weights in (
        (gnnls(observations, p0=p0, penalty=weight), plain.dictionary(cells, p0), (weight, 0)),
        (l2(observations, epsilon=weight), np.eye(cells), (0, weight)),
    ):
        assert fit.converged.all()
        for power, b in zip(fit.power, data, strict=True):
            expected = dictionary @ plain.nnls(plain.augmented(matrix, dictionary, *weights), b)
            assert np.linalg.norm(matrix @ (power - expected)) <= 1e-6 * np.linalg.norm(b)


@pytest.mark.parametrize("solver", ["structured", "scipy"])
@pytest.mark.parametrize("cells", [32, 64, 256])
def test_nnls_recovers_cells_60_db_apart_from_exact_lags(cells, solver):
    truth = np.zeros(cells)
    truth[[cells // 4, cells // 4 + 1, 3 * cells // 4]] = 0.7, 0.3, 1e-6
    fit = nnls(exact(truth, 16), solver=solver)
    assert fit.converged.all()
    np.testing.assert_allclose(fit.power[0], truth, atol=1e-9)


def test_an_exact_fit_is_left_to_scipy():
    observations = exact([0, 1, 1, 0, 0, 2, 0, 0], 8)
    _, optimal = solve_structured(Grid(8), signal_lags(observations), 1, np.zeros(1), np.zeros(1))
    assert not optimal.any()


def test_a_failure_of_scipy_is_reported(observe, rng, monkeypatch):
    def gives_up(*_, **__):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr(scipy.optimize, "nnls", gives_up)
    fit = nnls(observe(rect(rng, 2)), solver="scipy")
    assert not fit.converged.any() and np.isfinite(fit.power).all()


@pytest.mark.parametrize("epsilon", [1e-3, 10.0, 1e5])
def test_l2_and_its_dual_solver_give_scipys_solution(plain, case, epsilon):
    fit, (matrix, data) = l2(case, epsilon=epsilon), problems(plain, case)
    assert fit.converged.all()
    for power, b in zip(fit.power, data, strict=True):
        expected = plain.nnls(plain.augmented(matrix, np.eye(case.grid.cells), ridge=epsilon), b)
        dual, optimal = solve_dual(matrix, b, epsilon)
        assert optimal
        np.testing.assert_allclose([power, dual], [expected, expected], atol=1e-6 * expected.sum())


@pytest.mark.parametrize(("cells", "epsilon"), [(24, 0.1), (24, 100.0), (300, 10.0)])
def test_l2_reaches_the_optimum_of_cvxpy(plain, observe, rng, cells, epsilon):
    observations = observe(rect(rng, 1), 8, 32, cells=cells)
    matrix, (b,) = problems(plain, observations)
    power = cp.Variable(cells, nonneg=True)
    objective = cp.sum_squares(power) + cp.sum_squares(matrix @ power - b) / epsilon
    optimum = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    power.value = l2(observations, epsilon=epsilon).power[0]
    assert objective.value == pytest.approx(optimum, rel=1e-5)


def test_l2_tends_to_the_papers_projection_where_that_is_feasible(plain, rng):
    observations = exact(rng.random(32) ** 4, 6)
    matrix, (b,) = problems(plain, observations)
    power = cp.Variable(32, nonneg=True)
    cp.Problem(cp.Minimize(cp.norm(power)), [matrix @ power == b]).solve(cp.CLARABEL)
    np.testing.assert_allclose(l2(observations, epsilon=1e-6).power[0], power.value, atol=1e-4)


@pytest.mark.parametrize(
    ("power", "p0", "norm"),
    [
        ([2, 0, 2, 0], 1, 4),
        ([1, 1, 1, 1], 1, 4),
        ([2, 0, 2, 0], 2, 4),
        ([1, 1, 1, 1], 2, 2 * np.sqrt(2)),
        ([1, 1, 1, 1, 0], 2, 2 * np.sqrt(2)),
        ([1, 1, 0, 1, 1], 3, 2 * np.sqrt(2)),
        ([1, 1, 1, 1, 0], 3, 1 + np.sqrt(3)),
    ],
)
def test_the_papers_worked_l1_norms(plain, power, p0, norm):
    assert atomic_norm(plain.dictionary(len(power), p0), power) == pytest.approx(norm)
    # gnnls pays that norm too: at its optimum, (Aγ)ᵀ(b − Aγ) = ς′‖α‖₁².
    observations, penalty = exact(power, 8), 1e-4
    matrix, (b,) = problems(plain, observations)
    fitted = matrix @ gnnls(observations, p0=p0, penalty=penalty).power[0]
    assert np.sqrt(fitted @ (b - fitted) / penalty) == pytest.approx(norm, rel=1e-4)


@pytest.mark.parametrize("weight", [0.3, 10.0])
def test_proposition_1_the_squared_penalty_gives_the_lasso_solution(plain, observe, rng, weight):
    observations, pulses = observe(rect(rng, 1), 12, 48, cells=24), plain.dictionary(24, 4)
    matrix, (b,) = problems(plain, observations)
    alpha = cp.Variable(pulses.shape[1], nonneg=True)
    lasso = cp.sum_squares(matrix @ pulses @ alpha - b) + weight * cp.sum(alpha)
    cp.Problem(cp.Minimize(lasso)).solve(cp.CLARABEL)
    fit = gnnls(observations, p0=4, penalty=weight / (2 * alpha.value.sum()))
    np.testing.assert_allclose(fit.power[0], pulses @ alpha.value, atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [1e3, 1e200])
def test_less_power_than_the_noise_gives_an_empty_estimate(observe, rng, noise):
    observations = replace(observe(rect(rng, 2)), noise_power=np.full(2, noise))
    for fit in nnls(observations), nnls(observations, solver="scipy"), gnnls(observations), l2(observations):
        assert fit.converged.all() and not fit.power.any()


def test_the_default_penalty_keeps_a_weak_cluster_on_a_large_array(observe):
    observations = observe(Ensemble.flat([-0.3, 0.5], [0.2, 0.2], [0.87, 0.13]), 1024, 256, cells=2048)
    power = find_method("gnnls")(observations).power[0]
    assert power[1024:].sum() / power.sum() == pytest.approx(0.13, abs=0.02)
