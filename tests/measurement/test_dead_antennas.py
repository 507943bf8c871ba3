import itertools

import numpy as np
import pytest

import asfest
from asfest.kernels.imperfections.dead_antennas import fill_in, find_dead
from asfest.metrics import l1
from asfest.model.covariance import sample_covariance
from asfest.model.families import FAMILIES, rect
from asfest.model.sampling import draw_snapshots


@pytest.mark.parametrize("n_snapshots", [16, 128])
def test_dead_antennas_are_found_and_filled_in_with_what_they_would_have_measured(rng, white, n_snapshots):
    truth, dead = rect(rng, 12), rng.random((12, 64)).argsort() < 4
    signal, noise = draw_snapshots(rng, truth.lags(64), 1e-9, n_snapshots), 0.1 * white(12, 64, n_snapshots)
    sound, broken = signal + noise, signal * ~dead[..., None] + noise
    covariance = sample_covariance(broken)
    np.testing.assert_array_equal(find_dead(covariance, n_snapshots, np.full(12, 0.01)), dead)
    filled = fill_in(covariance, dead)
    np.testing.assert_allclose(filled, filled.conj().mT, atol=1e-12)
    assert np.linalg.eigvalsh(filled).min() > -1e-10
    assert np.linalg.norm(filled - sample_covariance(sound)) < 0.1 * np.linalg.norm(filled - covariance)
    with pytest.warns(asfest.AsfestWarning, match="left out of the fit"):
        perfect, mended = (asfest.estimate(data, "cnn").power.values for data in (sound, broken))
    assert l1(mended, truth.cell_powers(128)).mean() < 1.2 * l1(perfect, truth.cell_powers(128)).mean()


def test_fading_is_no_dead_antenna(rng, observe):
    for family, antennas, count, snr_db in itertools.product(FAMILIES, (4, 32), (1, 4, 64), (-10, 40)):
        data = observe(FAMILIES[family](rng, 20), antennas, count, snr_db)
        assert not find_dead(data.covariance, count, data.noise_power).any()


@pytest.mark.parametrize("paths", [2, 20])
def test_coherent_paths_are_no_dead_antenna(rng, white, paths):
    channels = np.exp(
        1j * np.pi * (rng.uniform(-1, 1, (30, paths, 1)) * np.arange(32) + rng.uniform(0, 2, (30, paths, 1)))
    )
    snapshots = channels.sum(axis=1)[..., None] * white(30, 1, 200) + 0.03 * white(30, 32, 200)
    assert not find_dead(sample_covariance(snapshots), 200, np.full(30, 1e-3)).any()
