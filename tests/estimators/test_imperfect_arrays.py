"""`auto`'s covariance where the array is not the perfect one that its ASF assumes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gammaln

import asfest
from asfest.answers import covariance_of
from asfest.contract import Estimate
from asfest.estimators.auto import auto
from asfest.estimators.auto.repair.phases import starting_phases
from asfest.estimators.auto.repair.posterior import _evidence_and_root
from asfest.estimators.auto.repair.response import Response, ResponseLikelihood, neighbours
from asfest.estimators.auto.repair.self_calibration import PortCovariance, self_calibrate
from asfest.estimators.sample import sample
from asfest.learning.auto.path_mix import reflections
from asfest.measurement.moments import Moments
from asfest.measurement.preparation import prepare
from asfest.model.array import Array
from asfest.model.covariance import seen_through, toeplitz
from asfest.model.impairments import Channel, draw, draw_response
from asfest.model.sampling import complex_normal, draw_factors, gram

LINE, PANEL = Array(1, 24), Array(4, 6, 2, vertical_spacing=0.8)
NOISE = 0.01
ERRORS = {
    "small": Channel(phase_error_deg=5, gain_error_db=0.5),
    "coupled": Channel(coupling=0.2),
    "dead": Channel(dead_antennas=2, phase_error_deg=5),
    "uncalibrated": Channel(phase_error_deg=360, gain_error_db=2, coupling=0.2),
}


def rays(rng, array, count=6):
    """Covariances of three clusters of rays, at the uplink and at a carrier ratio of 1.1."""
    xi, eta = (
        (rng.uniform(-reach, reach, (count, 3, 1)) + 0.02 * rng.normal(size=(count, 3, 10))).reshape(
            count, -1
        )
        for reach in (0.8, 0.3)
    )
    power = rng.dirichlet(np.ones(30), count)
    ports = complex_normal(rng, (count, 30, 1, array.polarisations))
    ports *= np.sqrt(array.polarisations) / np.linalg.norm(ports, axis=-1, keepdims=True)
    vectors = [
        (array.steering_vector(xi, eta, r)[..., None] * ports).reshape(count, 30, -1) for r in (1, 1.1)
    ]
    return [(v.mT * power[:, None]) @ v.conj() for v in vectors]


def observe(rng, array, true, n_snapshots, noise_known=True):
    noisy = true + NOISE * np.eye(array.ports)
    moments = Moments.of_covariance(
        np.array(list(map(gram, draw_factors(rng, noisy, n_snapshots)))), n_snapshots
    )
    vertical, grid = array.grids()
    layout = () if array.is_line else (array, vertical)
    prepared = prepare(moments, grid, np.full(len(true), NOISE) if noise_known else None, *layout)
    return replace(prepared.observations, wants_covariance=True, carrier_ratio=1.1)


def nmse(estimate, true):
    return np.mean((np.linalg.norm(estimate - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))) ** 2)


def loss_db(estimate, true):
    def error(assumed):
        wiener = assumed @ np.linalg.inv(assumed + NOISE * np.eye(true.shape[-1]))
        missed = np.eye(true.shape[-1]) - wiener
        return np.vdot(missed, missed @ true).real + NOISE * np.vdot(wiener, wiener).real

    return 10 * np.log10(error(estimate) / error(true))


@pytest.mark.parametrize("noise_known", [True, False])
@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("array", [LINE, PANEL], ids=["line", "panel"])
def test_beats_the_sample_covariance_by_far(array, errors, noise_known, rng):
    true = seen_through(draw_response(ERRORS[errors], rng, 6, array), rays(rng, array)[0])
    observations = observe(rng, array, true, 32, noise_known)
    ours, theirs = auto(observations).covariance, sample(observations).covariance
    assert loss_db(ours, true) < 0.4 * loss_db(theirs, true)
    assert nmse(ours, true) < nmse(theirs, true)
    assert np.linalg.eigvalsh(ours).min() > -1e-9


@pytest.mark.parametrize("n_snapshots", [16, 64, 24_000])
def test_leans_on_the_data_where_no_response_explains_them(n_snapshots, rng):
    order = rng.permutation(LINE.ports)
    true = rays(rng, LINE, 8)[0][:, order][:, :, order]
    observations = observe(rng, LINE, true, n_snapshots)
    ours, theirs = auto(observations).covariance, sample(observations).covariance
    assert loss_db(ours, true) < 1.05 * loss_db(theirs, true)
    assert nmse(ours, true) < 1.05 * nmse(theirs, true)


@pytest.mark.filterwarnings("ignore::asfest.contract.AsfestWarning")
@pytest.mark.parametrize("ports", [None, "rows=4,columns=8"])
def test_a_static_channel_keeps_the_phases_that_the_array_gives_it(ports, rng):
    channel = np.exp(2j * np.pi * rng.random(32))
    snapshots = np.outer(channel, np.exp(1j * np.linspace(0, 2, 100))) + 0.05 * complex_normal(rng, (32, 100))
    covariance = asfest.channel_covariance(snapshots, ports=ports)
    plain, true = (
        asfest.channel_covariance(snapshots, "sample", ports=ports),
        np.outer(channel, channel.conj()),
    )
    np.testing.assert_allclose(covariance, plain, atol=0.002)
    assert loss_db(covariance, true) < loss_db(plain, true)
    assert abs(np.vdot(covariance, true)) > 0.99 * np.linalg.norm(covariance) * np.linalg.norm(true)


@pytest.mark.filterwarnings("ignore::asfest.contract.AsfestWarning")
def test_the_measured_indoor_channel_keeps_its_sample_covariance(measured):
    snapshots = np.load(measured("indoor_ula64.npy"))
    assert nmse(asfest.channel_covariance(snapshots[None]), gram(snapshots)[None] / 100) < 0.01


@pytest.mark.filterwarnings("ignore::asfest.contract.AsfestWarning")
def test_the_subcarriers_of_one_realisation_on_a_perfect_array_keep_the_model(rng):
    asf = reflections(rng, 12)
    asf = replace(asf, delay=rng.exponential(2e-7, asf.power.shape))
    snapshots = draw(Channel(bandwidth_mhz=1), rng, rng, asf, 32, 64, NOISE).snapshots
    of_asf = asfest.downlink_covariance(asfest.estimate(snapshots, "auto", grid="auto", noise_power=NOISE), 1)
    true = toeplitz(asf.lags(32))
    assert loss_db(asfest.channel_covariance(snapshots, noise_power=NOISE), true) < 1.03 * loss_db(
        of_asf, true
    )


def test_a_perfect_array_keeps_the_covariance_of_its_asf(rng):
    observations = observe(rng, LINE, rays(rng, LINE)[0], 48)
    fine = replace(observations, grid=replace(observations.grid, cells=1024), wants_covariance=False)
    np.testing.assert_allclose(auto(observations).covariance, covariance_of(Estimate(auto(fine).power), fine))


@pytest.mark.parametrize("errors", ["small", "coupled"])
@pytest.mark.parametrize("array", [LINE, PANEL], ids=["line", "panel"])
def test_the_downlink_is_that_of_a_perfect_array(array, errors, rng):
    uplink, downlink = rays(rng, array)
    observations = observe(
        rng, array, seen_through(draw_response(ERRORS[errors], rng, 6, array), uplink), 2000
    )
    assert nmse(auto(observations).downlink_covariance, downlink) < 0.02


def test_recovers_a_complex_coupling_and_the_gains(rng):
    ramp = np.linalg.qr(np.vander(np.arange(LINE.ports), 2)).Q
    logs = 0.1 * complex_normal(rng, (LINE.ports,))
    logs -= ramp @ (ramp.T @ logs)
    response = Response(LINE, np.append(logs, 0.15 - 0.1j))
    covariance = response.forward(rays(rng, LINE, 1)[0][0]) + NOISE * np.eye(LINE.ports)
    fit = self_calibrate(PortCovariance(covariance, 10_000, NOISE, LINE, np.zeros(LINE.ports, dtype=bool)))
    np.testing.assert_allclose(fit.response.parameters, response.parameters, atol=0.03)


@pytest.mark.parametrize("array", [LINE, PANEL, Array(6, 1)])
def test_the_starting_phases_make_an_exact_covariance_toeplitz(array, rng):
    gains = np.exp(2j * np.pi * rng.random(array.ports))
    covariance = rays(rng, array, 1)[0][0] * np.outer(gains, gains.conj())
    undo = np.exp(-1j * starting_phases(covariance, array))
    corrected = covariance * np.outer(undo, undo.conj())
    np.testing.assert_allclose(corrected, array.block_toeplitz(corrected), atol=1e-6)


def test_the_score_and_the_fisher_matrix_agree_with_finite_differences(rng):
    array = Array(3, 3)
    perfect, sampled = rays(rng, array, 2)[0]
    point = 0.1 * rng.normal(size=22)

    def signal(real):
        return Response(array, real[:11] + 1j * real[11:]).forward(perfect)

    response = Response(array, point[:11] + 1j * point[11:])
    behind = response.times(perfect).conj().T
    slopes = [response.gains[:, None] * (adjacent @ behind) for adjacent in neighbours(array).values()]
    score, fisher = ResponseLikelihood.of(sampled, signal(point), 0.1).score_and_fisher(slopes)
    changes = np.array([signal(point + step) - signal(point - step) for step in 1e-6 * np.eye(22)]) / 2e-6
    precision = np.linalg.inv(signal(point) + 0.1 * np.eye(9))
    misfit = precision @ sampled @ precision - precision
    np.testing.assert_allclose(score, np.einsum("pij,ji->p", changes, misfit).real, atol=1e-6)
    whitened = precision @ changes
    np.testing.assert_allclose(fisher, np.einsum("pij,qji->pq", whitened, whitened).real, atol=1e-6)


def test_equal_prior_snapshots_give_the_inverse_wishart_posterior(rng):
    white = complex_normal(rng, (4, 9))
    scatter, k = white @ white.conj().T, np.arange(4)
    evidence, root = _evidence_and_root(scatter, 9, np.full(4, 5.0))
    np.testing.assert_allclose(root @ root.conj().T, (scatter + 5 * np.eye(4)) / 14)
    log_det = np.linalg.slogdet(scatter + 5 * np.eye(4)).logabsdet
    assert evidence == pytest.approx(np.sum(gammaln(18 - k) - gammaln(9 - k)) + 36 * np.log(5) - 18 * log_det)


def test_gain_errors_on_a_point_source_are_seldom_taken_for_coupling(rng):
    array, shares = Array(1, 64), []
    for xi in rng.uniform(-1, 1, 40):
        vector = array.steering_vector(xi) * np.exp(0.1 * complex_normal(rng, (64,)))
        sampled = observe(rng, array, np.outer(vector, vector.conj())[None], 128).covariance[0]
        recording = PortCovariance(sampled, 128, NOISE, array, np.zeros(64, dtype=bool))
        shares.append(self_calibrate(recording).response.coupling)
    assert np.count_nonzero(shares) <= 4 and np.abs(shares).max() < 0.3
