from dataclasses import replace

import numpy as np
import pytest

from asfest.contract import Observations
from asfest.estimators import bartlett, burg, capon
from asfest.kernels.spectra.maximum_entropy import FILTER_LOADING
from asfest.metrics import unit_power
from asfest.model.asf import Ensemble
from asfest.model.covariance import sample_covariance, toeplitz
from asfest.model.grid import Grid
from asfest.model.sampling import draw_snapshots


def test_bartlett_is_the_mean_of_the_beam_over_each_cell(plain, case):
    vectors = plain.steering(case.antennas, case.grid.cells, 200, case.grid.span)
    beam = np.vecdot(vectors, case.covariance @ vectors, axis=-2).real / case.antennas
    expected = beam.reshape(len(case), case.grid.cells, -1).mean(axis=-1) - case.noise_power[:, None]
    fit = bartlett.bartlett(case, margin=0.0)
    np.testing.assert_allclose(unit_power(fit.power), unit_power(np.maximum(expected, 0)), atol=1e-4)


@pytest.mark.parametrize("loading", [1e-5, 0.1, 100.0])
def test_capon_equals_the_plain_scan(plain, case, loading):
    grid = case.grid
    points = int(np.ceil(8 * case.antennas * grid.span / grid.cells))
    vectors = plain.steering(case.antennas, grid.cells, points, grid.span)
    unit = case.covariance / case.total_power[:, None, None]
    scan, definite = capon.scan(case, np.full(len(case), loading))
    assert definite.all()
    np.testing.assert_allclose(scan, [plain.capon(r, loading, vectors, grid.cells) for r in unit], rtol=1e-7)


@pytest.mark.parametrize(("n_snapshots", "loading"), [(16, 0.05), (64, 0.1), (128, 1e-6), (512, 2.0)])
def test_capons_floor_is_its_scan_of_white_noise(observe, n_snapshots, loading):
    white = observe(Ensemble.flat([0], [2], [1])[np.zeros(30, dtype=int)], 64, n_snapshots, np.inf)
    scan, _ = capon.scan(white, np.full(30, loading))
    assert scan.mean() == pytest.approx(capon.white_level(1.0, loading, 64 / n_snapshots), rel=0.03)


def test_capon_flags_an_indefinite_matrix():
    covariance = np.array([np.eye(3), [[1, 2, 0], [2, 1, 0], [0, 0, 1]]], dtype=complex)
    fit = capon.capon(Observations(covariance, 10, np.zeros(2), Grid(8)), loading=0.0)
    assert fit.converged.tolist() == [True, False] and np.isfinite(fit.power).all()


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
def test_burg_equals_the_lattice_with_exact_integration(plain, case, share):
    order = max(1, round(share * (case.antennas - 1)))
    shares = burg.spectrum_shares(case, np.full(len(case), order))
    for ours, covariance, total in zip(shares, case.covariance, case.total_power, strict=True):
        root = np.linalg.cholesky(covariance + FILTER_LOADING * total * np.eye(case.antennas))
        taps = plain.burg_filter(root, order)
        if abs(np.roots(taps)).max() < 1 - 1e-7:
            assert np.abs(ours - plain.burg_spectrum(taps, case.grid.cells, case.grid.span)).sum() < 1e-4
        # Closer to the circle the reference loses its digits. The power must still be all there.
        assert ours.min() >= 0 and (case.grid.span < 1 or ours.sum() == pytest.approx(1, abs=1e-4))


def test_burg_from_the_covariance_equals_burg_from_the_snapshots(plain, rng):
    snapshots = draw_snapshots(rng, Ensemble.flat([-0.3, 0.4], [0.2, 0.3], [0.6, 0.4]).lags(16), 0.1, 7)
    observations = Observations(sample_covariance(snapshots), 7, np.zeros(1), Grid(32))
    spectrum = 1 / np.abs(plain.burg_filter(snapshots[0], 6) @ plain.steering(7, 32, 500).conj()) ** 2
    expected = unit_power(spectrum.reshape(32, -1).sum(axis=1))
    np.testing.assert_allclose(burg.spectrum_shares(observations, np.array([6]))[0], expected, atol=1e-6)


@pytest.mark.parametrize("noise", [1e-4, 0.0])
def test_burg_keeps_the_power_of_peaks_far_narrower_than_a_cell(noise):
    sources = Ensemble.flat([-0.4037, 0.2519], [0, 0], [0.8, 0.2])
    observations = Observations(toeplitz(sources.lags(32)) + noise * np.eye(32), 10**6, np.full(1, noise))
    fit = burg.burg(observations, order=12)
    assert np.abs(fit.power - sources.cell_powers(128)).sum() < 0.01


def test_burg_sees_a_cluster_60_db_down(observe):
    observations = observe(Ensemble.flat([-0.4, 0.5], [0.2, 0.1], [1.0, 1e-6]), 32, 4096, snr_db=80)
    power = burg.burg(observations, order=31, margin=0.0).power[0]
    assert power[np.abs(Grid().xi - 0.5) < 0.1].sum() == pytest.approx(1e-6, rel=0.15)


def test_burg_uses_no_more_than_the_arrays_order(observe):
    observations = replace(observe(Ensemble.flat([0.2], [0.3], [1]), 8), grid=Grid(16))
    assert np.array_equal(burg.burg(observations, order=99).power, burg.burg(observations, order=7).power)
