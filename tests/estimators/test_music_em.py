from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.stats

import asfest
from asfest.estimators.music_em import music_em
from asfest.kernels.spectra.subspace import count_sources, music_angles
from asfest.metrics import covariance_nmse
from asfest.model.asf import Ensemble
from asfest.model.families import FAMILIES
from asfest.model.grid import Grid

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ANGLES = np.array([-0.6123, 0.1057, 0.3311])
SOURCES = Ensemble.flat(ANGLES, [0, 0, 0], [0.5, 0.3, 0.2])


def test_the_count_minimises_wax_and_kailaths_criterion(observe, rng):
    for covariance in observe(FAMILIES["mixed"](rng, 10), 12, 40, 5.0).covariance:
        values = np.linalg.eigvalsh(covariance)
        lengths = [
            -40 * (12 - k) * np.log(scipy.stats.gmean(values[: 12 - k]) / values[: 12 - k].mean())
            + k * (24 - k) * np.log(40) / 2
            for k in range(12)
        ]
        assert count_sources(values, 40) == np.argmin(lengths)


@pytest.mark.parametrize("n_snapshots", [8, 31, 32, 200])
@pytest.mark.parametrize("snr_db", [20.0, np.inf])
def test_three_sources_are_counted_as_three_with_few_snapshots_too(observe, n_snapshots, snr_db):
    values = np.linalg.eigvalsh(observe(SOURCES[np.zeros(5, int)], 32, n_snapshots, snr_db).covariance)
    assert [count_sources(row, n_snapshots) for row in values] == [3] * 5


def test_the_angles_are_the_minima_of_the_noise_space_projection(observe):
    vectors = np.linalg.eigh(observe(SOURCES, 16, 30, 10.0).covariance[0])[1]

    def null_spectrum(u):
        return np.sum(np.abs(vectors[:, :-3].conj().T @ np.exp(1j * np.pi * u * np.arange(16))) ** 2)

    expected = [scipy.optimize.minimize_scalar(null_spectrum, (u - 0.03, u, u + 0.03)).x for u in ANGLES]
    np.testing.assert_allclose(music_angles(vectors[:, -3:], 1.0), expected, atol=1e-7)
    np.testing.assert_allclose(music_angles(vectors[:, -3:], 0.5)[-2:], expected[1:], atol=1e-7)


@pytest.mark.parametrize("spacing", [0.2, 0.5, 0.7])
def test_a_source_beside_a_cluster_keeps_its_angle_and_power_on_a_fine_grid(observe, spacing):
    asf = Ensemble.flat([-0.4123, 0.35], [0.0, 0.3], [0.6, 0.4])
    observations = observe(asf, 32, 2000, cells=1024, spacing=spacing)
    power, xi = music_em(observations).power[0], observations.grid.xi
    near = np.abs(xi + 0.4123) < 0.025
    assert np.average(xi[near], weights=power[near]) == pytest.approx(-0.4123, abs=1e-3)
    assert power[near].sum() == pytest.approx(0.6, abs=0.06)
    assert power[np.abs(xi - 0.35) < 0.2].sum() == pytest.approx(0.4, abs=0.06)


def test_the_spikes_are_what_predicts_the_downlink_of_point_sources(observe):
    observations = observe(SOURCES, 32, 2000, cells=1024)
    cells, truth = observations.grid.lags(32, 1.1), SOURCES.lags(32, 1.1)
    errors = [covariance_nmse(music_em(observations, spikes=k).power @ cells.T, truth) for k in (None, 0)]
    assert errors[0] < 0.003 and errors[1] > 5 * errors[0]


def test_the_fit_does_not_depend_on_the_grid(observe, rng):
    coarse = observe(FAMILIES["mixed"](rng, 3), 16, 32, cells=45)
    fine = replace(coarse, grid=Grid(45 * 9))
    summed = np.roll(music_em(fine).power, 4, axis=1).reshape(3, 45, 9).sum(axis=2)
    np.testing.assert_allclose(summed, music_em(coarse).power, atol=1e-12)


@pytest.mark.parametrize("n_snapshots", [1, 2, 50])
@pytest.mark.parametrize("options", [{}, {"spikes": 5}])
def test_two_antennas_find_one_source(observe, n_snapshots, options):
    observations = observe(Ensemble.flat([0.4], [0], [1])[np.zeros(5, int)], 2, n_snapshots, 40.0)
    fit = music_em(observations, **options)
    direction = np.angle(fit.power @ np.exp(1j * np.pi * observations.grid.xi)) / np.pi
    assert fit.converged.all() and direction == pytest.approx([0.4] * 5, abs=0.05)


def test_an_all_but_exact_covariance_converges(observe, rng):
    assert music_em(observe(FAMILIES["mixed"](rng, 4), 16, 10**9, 60.0)).converged.all()


def test_running_out_of_iterations_is_reported(observe):
    assert not music_em(observe(SOURCES), max_iterations=1).converged.any()


def test_the_two_reflectors_of_a_radar_snapshot(measured):
    snapshot = scipy.io.loadmat(measured("radar_ula86.mat"))["bv_final"].T
    result = asfest.estimate(snapshot, "music_em", grid=2048)
    theta, power = result.theta_deg.values, result.power.values
    near = [np.abs(theta - angle) < 1.5 for angle in (0, 7)]
    assert [np.average(theta, weights=power * cells) for cells in near] == pytest.approx([0, 7], abs=0.5)
    assert power[near[0] | near[1]].sum() > 0.8 * power.sum()
