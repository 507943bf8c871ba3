import numpy as np
import pytest
from scipy import stats

import asfest
from asfest.metrics.optional import HELD_OUT
from asfest.model.covariance import without_noise
from asfest.model.sampling import complex_normal


def test_the_scores_are_scipys_density_the_best_beam_and_a_plain_regression():
    trials = asfest.simulate("mixed", antennas=5, n_snapshots=8, snr_db=10, trials=1)
    scores, y = asfest.score(trials.covariance, trials, HELD_OUT), trials.blocks[0].truth.held_out[0]
    law, power = trials.covariance[0] + 0.1 * np.eye(5), np.mean(np.abs(y) ** 2)

    def density(c):
        real = np.block([[c.real, -c.imag], [c.imag, c.real]]) / 2
        return stats.multivariate_normal(cov=real).logpdf(np.vstack([y.real, y.imag]).T).mean() / 5

    beam = np.linalg.eigh(law).eigenvectors[:, -1]
    misses = [
        y[m] - law[m, rest] @ np.linalg.solve(law[rest][:, rest], y[rest])
        for m, rest in enumerate(~np.eye(5, dtype=bool))
    ]
    assert [scores[name].item() for name in HELD_OUT] == pytest.approx(
        [
            density(law) - density(power * np.eye(5)),
            np.mean(np.abs(beam.conj() @ y) ** 2) / (5 * power),
            np.mean(np.abs(misses) ** 2) / power,
        ]
    )


def test_the_scores_rank_estimates_as_their_true_errors_do():
    trials = asfest.simulate("laplacian", antennas=12, n_snapshots=8, snr_db=10)
    sample = without_noise(trials.covariance, trials.noise_power)
    blends = [share * sample + (1 - share) * trials.true_covariance for share in (0, 0.5, 0.8, 1)]
    means = [asfest.score(blend, trials, HELD_OUT)[list(HELD_OUT)].mean().to_array() for blend in blends]
    assert (np.diff(means, axis=0) * [-1, -1, 1] > 0).all()


def test_a_steady_line_of_sight_can_be_scored_and_a_channel_that_only_turns_is_refused(rng, tmp_path):
    sight, fading = np.exp(2j * np.pi * rng.random((4, 8, 1))), 0.3 * complex_normal(rng, (4, 8, 100))
    np.savez(tmp_path / "steady.npz", snapshots=sight + fading)
    np.savez(tmp_path / "turning.npz", snapshots=sight * np.exp(0.3j * np.arange(100)) + fading / 10)
    trials = asfest.simulate(tmp_path / "steady.npz", antennas=8, n_snapshots=32)
    assert trials.blocks[0].truth.held_out.shape == (50, 8, 68)
    with pytest.raises(Exception, match="hardly fade over 100 snapshots"):
        asfest.simulate(tmp_path / "turning.npz", antennas=8, n_snapshots=32)
