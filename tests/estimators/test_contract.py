"""What every built-in estimator promises. A new file in asfest/estimators is tested here unasked."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from asfest.answers import covariance_of
from asfest.contract import AsfestWarning
from asfest.estimators.registry import Method, find_method, method_names, snapshot_methods
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.families import FAMILIES

ANTENNAS = 16
LOPSIDED = Ensemble.flat([0.45, -0.2], [0.2, 0.1], [0.85, 0.15])


@pytest.fixture(params=snapshot_methods())
def run(request, trained):
    options = trained(request.param, ANTENNAS)

    def call(observations):
        method, before = find_method(request.param), observations.covariance.copy()
        if "snapshots" in method.description.needs:
            observations = with_snapshots(observations)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", AsfestWarning)
            estimate = method(observations, **options)
        np.testing.assert_array_equal(observations.covariance, before)
        assert estimate.power is None or (np.isfinite(estimate.power).all() and (estimate.power >= 0).all())
        return estimate

    return call


def with_snapshots(observations):
    """Add snapshots whose sample covariance is the observed one."""
    count = observations.n_snapshots
    values, vectors = (part[..., -count:] for part in np.linalg.eigh(observations.covariance))
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(count, 2 * values.shape[1])).view(complex))[0]
    return replace(observations, snapshots=vectors * np.sqrt(count * values.clip(0))[:, None] @ mixing.T)


def answer(estimate):
    """The ASF, or the covariance of an estimator that gives no ASF."""
    return estimate.covariance if estimate.power is None else estimate.power


@pytest.mark.parametrize("spacing", [0.3, 0.5, 0.7])
@pytest.mark.parametrize("cells", [64, 45])
def test_finds_an_asymmetric_asf_on_the_correct_side_in_the_datas_units(run, observe, spacing, cells):
    observations = observe(LOPSIDED, ANTENNAS, 1024, cells=cells, spacing=spacing)
    estimate = run(observations)
    assert estimate.converged.all()
    if estimate.covariance is not None:
        truth = toeplitz(LOPSIDED.lags(ANTENNAS, 2 * spacing))
        assert np.linalg.norm(estimate.covariance - truth) < 0.15 * np.linalg.norm(truth)
    if estimate.power is not None:
        power, xi = estimate.power[0], observations.grid.xi
        assert power[np.abs(xi - 0.45) < 0.25].sum() == pytest.approx(0.85, abs=0.2)
        assert power[np.abs(xi + 0.55) < 0.15].sum() < 0.06
        assert power.sum() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("scale", [1e-24, 1e-12, 1e12, 1e24])
def test_scales_with_its_input(run, observe, scale):
    unit = observe(LOPSIDED, ANTENNAS, 64)
    scaled = replace(unit, covariance=unit.covariance * scale, noise_power=unit.noise_power * scale)
    np.testing.assert_allclose(answer(run(scaled)) / scale, answer(run(unit)), atol=1e-5)


@pytest.mark.parametrize("n_snapshots", [1, 2, ANTENNAS - 1, ANTENNAS])
def test_copes_with_few_snapshots(run, observe, n_snapshots):
    observations = observe(Ensemble.flat([0.5], [0.0], [1.0])[np.zeros(8, int)], ANTENNAS, n_snapshots, 30.0)
    estimate = run(observations)
    spectrum = estimate.power
    if spectrum is None:
        if n_snapshots == 1:  # without a model of the array, a multiple of the identity is a fair answer
            return
        spectrum = observations.array.adjoint(estimate.covariance, observations.grids)[:, 0]
    assert np.median(np.abs(observations.grid.xi[spectrum.argmax(axis=1)] - 0.5)) < 0.1


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n_snapshots", "snr_db"), [(1, -10.0), (1, np.inf), (8, 20.0), (200, np.inf)])
def test_answers_on_every_family_without_noise_or_drowned_in_it(
    run, observe, rng, family, n_snapshots, snr_db
):
    observations = observe(FAMILIES[family](rng, 4), ANTENNAS, n_snapshots, snr_db, cells=64)
    signal_power = np.trace(covariance_of(run(observations), observations), axis1=1, axis2=2).real
    assert snr_db < 0 or (signal_power > 0).all()


def test_all_zero_data_give_zero_and_leave_the_rest_of_the_batch_alone(run, observe):
    batch = observe(LOPSIDED[np.zeros(3, int)], ANTENNAS, 64)
    batch.covariance[1], batch.noise_power[1] = 0, 0
    whole = answer(run(batch))
    assert not whole[1].any()
    np.testing.assert_allclose(whole[2:], answer(run(batch[2:])), atol=1e-5)


@pytest.mark.parametrize("name", method_names())
def test_describes_itself_and_its_candidates_are_valid(name):
    method = find_method(name.upper())
    assert method.summary
    assert all(field.description for field in method.options.model_fields.values())
    for setting in method.candidates(32, 64, {}):
        assert method.check_options(setting) == setting
    with pytest.raises(ValueError, match="no option 'typo'"):
        method.check_options({"typo": 1})


def test_genie_is_no_estimator():
    with pytest.raises(ValueError, match=r"unknown method 'genie'.*gnnls"):
        find_method("genie")


def test_an_answer_of_the_wrong_shape_is_refused(observe):
    with pytest.raises(ValueError, match=r"mine must return real cell powers of shape \(1, 128\)"):
        Method("mine", lambda observations: np.ones(128))(observe(LOPSIDED))
