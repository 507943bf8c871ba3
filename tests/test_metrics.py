import numpy as np
import pytest
from scipy import linalg, ndimage, optimize, stats

from asfest import metrics
from asfest.contract import Estimate, Observations
from asfest.metrics import RELEASED, Answer, Truth, Unavailable
from asfest.metrics.optional import OPTIONAL
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.families import mixed, rect
from asfest.model.grid import Grid
from asfest.model.impairments import Channel, draw, draw_response
from asfest.study.running.reference import reference

ON_REQUEST = ("absolute_nmse", "absolute_downlink_nmse", "lmmse_loss_db", "beamforming_loss_db")
EVERY = RELEASED | {name: OPTIONAL[name] for name in (*ON_REQUEST, "smoothed_l1", "own_grid_l1")}


def truth_of(asf, antennas=8, size=20, noise=0.1, response=None):
    return Truth(asf, antennas, Grid(size), 1.1, np.full(len(asf), noise), response)


def answer_of(estimate, truth, signal_power=1.0):
    measured = np.tile(signal_power * np.eye(truth.antennas, dtype=complex), (len(truth), 1, 1))
    observations = Observations(measured, 1, np.zeros(len(truth)), truth.grid, panel=truth.panel)
    return Answer(estimate if isinstance(estimate, Estimate) else Estimate(estimate), observations, truth)


def score(name, power, truth, signal_power=1.0, **options):
    return EVERY[name](answer_of(power, truth, signal_power), truth, **options)


def plain_covariance(power, antennas, carrier_ratio=1.0):
    """The covariance of one row of cell powers at unit power, from 200 rays in each cell."""
    xi = (2 * ((np.arange(200 * len(power)) + 0.5) / 200 - 0.5) / len(power)) % 2 - 1
    waves = np.exp(1j * np.pi * carrier_ratio * np.outer(np.arange(antennas), xi))
    return waves * np.repeat(power / power.sum() / 200, 200) @ waves.conj().T


def cells(size, **runs):
    power = np.zeros((1, size))
    for level, *places in runs.values():
        power[0, places] = level
    return power


def test_l1_runs_from_0_to_2_and_ignores_scale():
    left, right = np.array([[1.0, 3, 0, 0]]), np.array([[0, 0, 1.0, 1]])
    assert metrics.l1(5 * left, left) == 0
    assert metrics.l1(left, right) == 2
    assert metrics.l1(0 * left, right) == 1


def test_wasserstein_equals_the_transport_programme(rng):
    size = 9
    first, second = rng.dirichlet(np.full(size, 0.3), 2)
    steps = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    distance = np.minimum(steps, size - steps) * 2 / size
    margins = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
    best = optimize.linprog(distance.ravel(), A_eq=margins, b_eq=np.concatenate([first, second]))
    assert metrics.wasserstein(first, second) == pytest.approx(best.fun)


def test_covariance_nmse_is_that_of_the_matrices(rng):
    first, second = rect(rng, 2).lags(6)
    error = linalg.norm(linalg.toeplitz(first) - linalg.toeplitz(second)) / linalg.norm(
        linalg.toeplitz(second)
    )
    assert metrics.covariance_nmse(first, second) == pytest.approx(error**2)


def test_clusters_wrap_round_and_specks_do_not_count():
    power = cells(20, wrapped=(1, 0, 1, 19), middle=(2, 8, 9), speck=(0.05, 14), floor=(0.01, 10))
    labels = metrics.label_clusters(power)[0]
    assert {label: list(np.flatnonzero(labels == label)) for label in set(labels) - {0}} == {
        1: [8, 9],
        2: [0, 1, 19],
    }
    assert metrics.label_clusters(power, circular=False).max() == 3
    assert (metrics.label_clusters(np.ones((1, 20))) == 1).all()


def test_a_worked_example_of_every_support_metric():
    truth = truth_of(Ensemble.flat([0.05], [0.4], [1.0]))  # cells 9 to 12
    power = cells(20, inside=(3, 10, 11, 12), outside=(1, 2))
    expected = {"l1": 0.5, "leakage": 0.1, "support_iou": 3 / 5, "support_ratio": 1, "cluster_error": 1}
    expected |= {"clusters": 2, "true_clusters": 1}
    assert {name: score(name, power, truth).item() for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("own_cells", [20, 60])
def test_an_asf_on_the_grid_has_no_error_at_any_scale(own_cells):
    truth = truth_of(Ensemble.flat([0.05, -0.5], [0.4, 0.1], [0.7, 0.3]))
    for name in EVERY.keys() - {"support_iou", "support_ratio", "clusters", "true_clusters"}:
        expected = 0.25 if name.startswith("absolute") else 0
        assert score(name, 0.5 * truth.asf.cell_powers(own_cells), truth) == pytest.approx(
            expected, abs=1e-12
        ), name


@pytest.mark.parametrize("name", EVERY)
def test_every_metric_describes_itself_and_scores_even_an_empty_estimate(name, rng):
    values = score(name, np.zeros((3, 33)), truth_of(mixed(rng, 3)))
    assert values.shape == (3,) and values.dtype == float and np.isfinite(values).all()
    assert EVERY[name].description.title and EVERY[name].__doc__ and EVERY[name].__name__ == name


def test_shapes_are_judged_on_the_studys_grid_and_covariances_on_the_estimators_own():
    truth = truth_of(Ensemble.flat([0.33], [0.0], [1.0]))
    fine = cells(2000, beside=(1, 1331))  # the path is in cell 1330, and in cell 13 of the study's 20
    assert score("l1", fine, truth) == pytest.approx(0, abs=1e-12)
    assert score("own_grid_l1", fine, truth) == pytest.approx(2)
    r = np.subtract.outer(np.arange(8), np.arange(8))
    for power, offset, size in ((fine, 0.001, 2000), (truth.power, -0.03, 20)):
        expected = np.mean(np.abs(np.exp(1j * np.pi * r * offset) * np.sinc(r / size) - 1) ** 2)
        assert score("covariance_nmse", power, truth) == pytest.approx(expected)


def test_a_metric_cannot_spoil_the_arrays_that_all_share(rng):
    truth = truth_of(rect(rng, 2))
    answer = answer_of(rng.random((2, 20)), truth)
    for array in (truth.power, truth.covariance, answer.power, answer.own_power, answer.downlink_covariance):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2


def test_smoothed_l1_of_two_paths_is_that_of_two_gaussians_even_across_endfire():
    truth = truth_of(Ensemble.flat([0.98], [0.0], [1.0]), antennas=16, size=8)
    expected = 2 * (2 * stats.norm.cdf(0.05 / 2 * 16) - 1)
    path = Estimate(paths={"xi": np.array([[-0.97]]), "power": np.array([[3.0]])})
    for estimate in (cells(2000, at=(1, 30)), path):
        assert score("smoothed_l1", estimate, truth) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("antennas", "own_cells"), [(2, 25), (32, 200), (64, 40)])
def test_smoothed_l1_equals_scipys_filter_on_very_fine_cells_whatever_the_studys_grid(
    antennas, own_cells, rng
):
    truth, power = truth_of(mixed(rng, 3), antennas, 8), rng.dirichlet(np.full(own_cells, 0.2), 3)
    fine = Grid(20_000).rebin(power, Grid(own_cells).edges[0]) - truth.asf.cell_powers(20_000)
    blurred = np.fft.ifft(ndimage.fourier_gaussian(np.fft.fft(fine), (0, 10_000 / antennas)))
    np.testing.assert_allclose(score("smoothed_l1", power, truth), np.abs(blurred).sum(axis=1), rtol=2e-3)


def test_on_a_panel_the_blur_is_one_over_the_rows_and_one_over_the_columns():
    array, zero = Array(4, 8, 2), np.zeros((1, 1))
    asf = Ensemble(zero + 0.3, zero, zero + 1, zero.astype(np.int8), eta=zero - 0.2, eta_width=zero)
    vertical, grid = array.grids(400)
    truth = Truth(asf, 64, grid, 1.1, np.ones(1), None, array, vertical)
    path = Estimate(paths={"xi": zero + 0.35, "eta": zero - 0.1, "power": zero + 2})
    expected = 2 * (2 * stats.norm.cdf(np.hypot(0.05 * 8, 0.1 * 4) / 2) - 1)
    for estimate in (path, answer_of(path, truth).power):
        assert score("smoothed_l1", estimate, truth) == pytest.approx(expected, rel=2e-3)
    assert score("l1", path, truth) == 2 and score("l1", truth.power, truth) == 0
    with pytest.raises(Unavailable):
        score("clusters", path, truth)


def test_a_truth_of_many_weak_paths_has_a_support_though_it_has_no_cluster():
    truth = truth_of(Ensemble.flat(np.linspace(-0.99, 0.99, 400), [0] * 400, [1 / 400] * 400), size=4096)
    assert score("true_clusters", truth.power, truth) == 0
    for power, ratio in ((truth.power, 1), (np.ones((1, 4096)), 4096 / 400)):
        assert score("support_ratio", power, truth) == pytest.approx(ratio)
        assert score("support_iou", power, truth) == pytest.approx(1 / ratio)


def test_a_matrix_of_zeros_is_scored_as_an_even_spread_is(rng):
    truth, zeros = truth_of(mixed(rng, 3)), np.zeros((3, 8, 8), complex)
    estimate = Estimate(covariance=zeros, downlink_covariance=zeros)
    even = score("covariance_nmse", np.ones((3, 20)), truth)
    np.testing.assert_allclose(score("covariance_nmse", estimate, truth), even)
    np.testing.assert_allclose(score("absolute_nmse", estimate, truth), 1)
    assert np.isfinite([score(name, estimate, truth) for name in (*ON_REQUEST, "downlink_nmse")]).all()


@pytest.mark.parametrize(("spacing", "distance"), [(0.25, 1.6), (0.5, 0.4), (0.625, 0.0)])
def test_power_moves_round_the_circle_only_where_the_array_cannot_tell_its_ends_apart(spacing, distance):
    truth = Truth(Ensemble.flat([0.8], [0.0], [1.0]), 8, Grid(40, spacing), 1.1, np.ones(1))
    path = Estimate(paths={"xi": np.array([[-0.8]]), "power": np.ones((1, 1))})
    finer = answer_of(path, Truth(truth.asf, 8, Grid(200, spacing), 1.1, np.ones(1))).power
    for estimate in (path, finer):
        assert score("wasserstein", estimate, truth) == pytest.approx(distance, abs=1e-9)


@pytest.mark.parametrize("impaired", [False, True])
def test_covariance_and_link_metrics_equal_their_definitions(impaired, rng):
    asf, power = mixed(rng, 3), rng.dirichlet(np.full(50, 0.2), 3)
    response = (
        draw_response(Channel(phase_error_deg=20, coupling=0.2), rng, 3, Array(1, 8)) if impaired else None
    )
    truth, identity = truth_of(asf, response=response), np.eye(8)
    for trial in range(3):
        true, downlink = (linalg.toeplitz(asf.lags(8, ratio)[trial]) for ratio in (1, 1.1))
        if impaired:
            true = response[trial] @ true @ response[trial].conj().T
        estimated, estimated_downlink = (plain_covariance(power[trial], 8, ratio) for ratio in (1, 1.1))

        errors = []
        for assumed in (0.7 * estimated, true):
            w = assumed @ linalg.inv(assumed + 0.1 * identity)
            errors.append(np.trace((identity - w) @ true @ (identity - w).conj().T + 0.1 * w @ w.conj().T))
        beams = [linalg.svd(matrix)[0][:, :2] for matrix in (downlink, estimated_downlink)]
        gains = [np.trace(u.conj().T @ downlink @ u) for u in beams]
        expected = {
            "covariance_nmse": (linalg.norm(estimated * np.trace(true) / 8 - true) / linalg.norm(true)) ** 2,
            "downlink_nmse": (linalg.norm(estimated_downlink - downlink) / linalg.norm(downlink)) ** 2,
            "lmmse_loss_db": 10 * np.log10(errors[0].real / errors[1].real),
            "beamforming_loss_db": 10 * np.log10(gains[0].real / gains[1].real),
        }
        answer = answer_of(5 * power, truth, signal_power=0.7)
        matrices = Estimate(covariance=answer.covariance, downlink_covariance=answer.downlink_covariance)
        for form, scale in ((answer, 5), (answer_of(matrices, truth, signal_power=9), 0.7)):
            expected["absolute_nmse"] = (linalg.norm(scale * estimated - true) / linalg.norm(true)) ** 2
            error = linalg.norm(scale * estimated_downlink - downlink)
            expected["absolute_downlink_nmse"] = (error / linalg.norm(downlink)) ** 2
            for name, value in expected.items():
                options = {"beams": 2} if name == "beamforming_loss_db" else {}
                assert EVERY[name](form, truth, **options)[trial] == pytest.approx(value, rel=1e-4), name


def test_more_beams_than_antennas_are_refused(rng):
    with pytest.raises(ValueError, match="beams must be a whole number from 1 to 8"):
        score("beamforming_loss_db", np.ones((1, 20)), truth_of(rect(rng, 1)), beams=9)


def test_reusing_the_uplink_loses_the_array_factor_of_the_squint(observe):
    asf = Ensemble.flat([0.6], [0.0], [1.0])
    truth = truth_of(asf)
    reused = answer_of(reference(observe(asf, 8), truth, kind="uplink_reused"), truth)
    factor = (np.sinc(8 * 0.06 / 2) / np.sinc(0.06 / 2)) ** 2
    assert EVERY["beamforming_loss_db"](reused, truth) == pytest.approx(-10 * np.log10(factor))
    assert EVERY["downlink_nmse"](reused, truth) == pytest.approx(2 - 2 * factor)
    for name in ("covariance_nmse", "lmmse_loss_db", "l1", "smoothed_l1"):
        with pytest.raises(Unavailable):
            EVERY[name](reused, truth)


@pytest.mark.parametrize(("noise", "n_snapshots"), [(0.01, 4), (30.0, 4), (0.01, 5000)])
def test_references_are_the_nearest_covariances_of_the_measured_power(noise, n_snapshots, rng):
    asf = mixed(rng, 6) if n_snapshots == 4 else Ensemble.flat([0.0, 0.2], [2.0, 0.1], [0.5, 0.5])
    truth = truth_of(asf, noise=noise)
    sample = draw(Channel(), rng, rng, asf, 8, n_snapshots, noise).covariance
    observations = Observations(sample, n_snapshots, truth.noise_power)
    for trial, matrix in enumerate(sample):
        average = linalg.toeplitz([np.diagonal(matrix, -lag).mean() for lag in range(8)])
        for label, noisy in (("sample_covariance", matrix), ("toeplitz_average", average)):
            estimated, plain = (
                reference(observations, truth, kind=label).covariance[trial],
                noisy - noise * np.eye(8),
            )
            trace = 8 * observations.signal_power[trial]
            assert linalg.eigvalsh(estimated)[0] > -1e-12 and np.trace(estimated) == pytest.approx(trace)
            # The optimality condition of a projection: no matrix of the set lies further along the residual.
            residual = plain - estimated
            assert np.vdot(residual, estimated).real == pytest.approx(
                trace * linalg.eigvalsh(residual)[-1], abs=1e-9
            )
            if n_snapshots > 4:
                np.testing.assert_allclose(estimated, plain, atol=1e-12)
