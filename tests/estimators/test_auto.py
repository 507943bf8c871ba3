"""What `auto` adds to the contract of every estimator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import asfest
from asfest.contract import Observations
from asfest.estimators.auto import auto
from asfest.estimators.burg import burg
from asfest.estimators.cnn import cnn
from asfest.learning.auto.path_mix import reflections
from asfest.measurement.moments import Moments
from asfest.measurement.preparation import prepare
from asfest.metrics import covariance_nmse, l1
from asfest.model import impairments
from asfest.model.asf import Ensemble
from asfest.model.families import FAMILIES
from asfest.model.grid import Grid
from asfest.study.running.genie import fit_true_model


def mean_l1(estimate, truth):
    return l1(estimate.power, truth.cell_powers(estimate.power.shape[1])).mean()


def mean_angle(power, theta_deg, near):
    """The mean angle and the share of the power within 3° of `near`."""
    close = np.abs(theta_deg - near) < 3
    return np.average(theta_deg[close], weights=power[close]), power[close].sum() / power.sum()


@pytest.mark.parametrize("family", ["rect", "gaussian", "laplacian"])
def test_comes_close_to_the_genie_without_being_told_the_shape(family, observe, rng):
    truth = FAMILIES[family](rng, 32)
    observations = observe(truth, 64, 512)
    assert mean_l1(auto(observations), truth) < 1.25 * mean_l1(fit_true_model(observations, truth), truth)


def test_the_typical_error_keeps_falling_with_the_snapshots(observe, rng):
    """The median, since a line of sight at a cell's edge can spoil a trial at any T: see the model card."""
    truth = FAMILIES["cdl"](rng, 16)
    many, more = (observe(truth, 32, count, cells=64) for count in (1000, 32_000))
    ours, *others = (
        np.median(l1(e.power, truth.cell_powers(64))) for e in (auto(more), auto(many), cnn(more))
    )
    assert ours < min(others)


def test_gives_a_better_downlink_covariance_of_paths_than_burg_or_the_network(observe, rng):
    truth = reflections(rng, 48)
    observations = observe(truth, 32, 64, 0.0, cells=1024)
    to_lags, lags = observations.grid.lags(32, 1.1).T, truth.lags(32, 1.1)
    ours, *rivals = (covariance_nmse(f(observations).power @ to_lags, lags).mean() for f in (auto, burg, cnn))
    assert ours < 0.95 * min(rivals)


@pytest.mark.parametrize("fault", [{"phase_error_deg": 5, "gain_error_db": 0.5}, {"dead_antennas": 4}])
def test_a_faulty_array_costs_little(fault, rng):
    truth, noise = FAMILIES["rect"](rng, 16), np.full(16, 0.01)
    estimates = []
    for channel in (impairments.Channel(), impairments.Channel(**fault)):
        drawn = impairments.draw(channel, np.random.default_rng(1), rng, truth, 64, 128, noise)
        estimates.append(
            auto(prepare(Moments.of_covariance(drawn.covariance, 128), Grid(), noise).observations)
        )
    assert mean_l1(estimates[1], truth) < 1.5 * mean_l1(estimates[0], truth)
    assert estimates[1].power.sum() == pytest.approx(estimates[0].power.sum(), rel=0.03)
    assert not estimates[0].details["gain_error"][1].any()
    applied = np.hypot(np.radians(5), 0.5 * np.log(10) / 20) * ("phase_error_deg" in fault)
    assert estimates[1].details["gain_error"][1].mean() == pytest.approx(applied, abs=0.015)


@pytest.mark.parametrize("phase", [0.0, 1.5, 3.0, 4.5])
def test_separates_coherent_paths(phase, rng):
    waves = np.exp(1j * np.pi * np.outer(np.arange(8), np.sin(np.radians([30, 15]))))
    signal, *noise = rng.normal(size=(9, 500, 2)).view(complex)[..., 0] / np.sqrt(2)
    snapshots = np.outer(waves @ [1, np.exp(1j * phase)], signal) + 0.1 * np.array(noise)
    covariance = snapshots @ snapshots.conj().T / 500
    observations = Observations(covariance[None], 500, np.array([0.01]), noise_known=False)
    power = auto(observations).power[0]
    for angle in (30, 15):
        found, share = mean_angle(power, observations.grid.theta_deg, angle)
        assert found == pytest.approx(angle, abs=0.4) and share > 0.35


@pytest.mark.parametrize("spacing", [0.1, 0.5, 2.0])
@pytest.mark.parametrize("antennas", [2, 3, 300])
def test_places_a_source_between_cells_on_any_array(antennas, spacing, observe):
    source = Ensemble.flat([0.2013], [0.0], [1.0])
    observations = observe(source, antennas, 1000, 30.0, cells=32 * antennas, spacing=spacing)
    power, grid = auto(observations).power[0], observations.grid
    assert power @ grid.xi / power.sum() == pytest.approx(
        0.2013, abs=0.1 * grid.sector / grid.span / antennas**2
    )


def test_a_source_stays_in_its_own_cell_on_a_coarse_grid(observe):
    source = Ensemble.flat([0.25 + 0.45 / 64], [0.0], [1.0])
    assert mean_l1(auto(observe(source, 64, 128)), source) < 0.05


def test_needs_no_exact_noise_power(observe, rng):
    truth = FAMILIES["gaussian"](rng, 32)
    known = observe(truth, 32, 256)
    guessed = replace(known, noise_power=known.noise_power * 1.3, noise_known=False)
    assert mean_l1(auto(guessed), truth) < 1.25 * mean_l1(auto(known), truth)


@pytest.mark.filterwarnings("ignore::asfest.contract.AsfestWarning")
def test_finds_both_reflectors_in_the_radar_snapshot(measured):
    result = asfest.estimate(loadmat(measured("radar_ula86.mat"))["bv_final"].T, "auto", grid="auto")
    for angle in (0, 7):
        found, share = mean_angle(result.power.values, result.theta_deg.values, angle)
        assert found == pytest.approx(angle, abs=0.3) and share > 0.4


@pytest.mark.filterwarnings("error")
def test_power_at_angles_that_cannot_be_reached_does_no_harm(observe):
    observations = observe(Ensemble.flat([0.1, 0.8], [0.0, 0.0], [0.5, 0.5]), 8, 10**9, 60.0)
    power = auto(replace(observations, grid=Grid(64, spacing=0.2))).power
    assert np.isfinite(power).all() and power.sum() == pytest.approx(1, abs=0.01)
