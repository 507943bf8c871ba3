import numpy as np
import pytest

import asfest
from asfest.metrics.rates import Noise, PilotDraws, mmse_rates, mr_rates
from asfest.model.covariance import toeplitz
from asfest.model.families import laplacian
from asfest.model.sampling import complex_normal

NOISE = Noise(data=0.3, pilots=0.1)


@pytest.fixture
def cell(rng):
    """The assumed and the true covariances of two pilots with two users each."""
    true = toeplitz(laplacian(rng, 4).lags(4)).reshape(2, 2, 4, 4) + 0.05 * np.eye(4)
    seen = np.linalg.cholesky(true) @ complex_normal(rng, (2, 2, 4, 6))
    return seen @ seen.conj().mT / 6, true


def drawn_rates(rng, assumed, true, mmse, draws):
    """Draw channels and noise, estimate, combine, and average."""
    channels = np.linalg.cholesky(true) @ complex_normal(rng, (2, 2, 4, draws))
    pilots = channels.sum(axis=1, keepdims=True) + np.sqrt(NOISE.pilots) * complex_normal(
        rng, (2, 1, 4, draws)
    )
    filters = assumed @ np.linalg.inv(assumed.sum(axis=1, keepdims=True) + NOISE.pilots * np.eye(4))
    combining = (filters @ pilots).reshape(4, 4, draws).T
    if mmse:
        rest = (assumed - filters @ assumed).sum(axis=(0, 1)) + NOISE.data * np.eye(4)
        combining = np.linalg.solve(combining @ combining.conj().mT + rest, combining)
    gains = combining.conj().mT @ channels.reshape(4, 4, draws).T
    signal = np.abs(np.diagonal(gains.mean(axis=0))) ** 2
    total = (np.abs(gains) ** 2).sum(axis=2) + NOISE.data * (np.abs(combining) ** 2).sum(axis=1)
    return np.log2(1 + signal / (total.mean(axis=0) - signal))


def test_the_closed_form_of_mr_is_within_a_percent_of_drawn_channels(cell, rng):
    np.testing.assert_allclose(mr_rates(*cell, NOISE), drawn_rates(rng, *cell, False, 200_000), rtol=0.01)


def test_mmse_is_that_of_drawn_channels(cell, rng):
    rates = mmse_rates(cell[0], PilotDraws(rng, cell[1], NOISE, 30_000), NOISE)
    np.testing.assert_allclose(rates, drawn_rates(rng, *cell, True, 60_000), rtol=0.02)


def rates_of(covariance, trials, **options):
    scores = asfest.score(covariance + 0j, trials, "spectral_efficiency", {"spectral_efficiency": options})
    return scores[["spectral_efficiency", "spectral_efficiency_mr"]].to_array().values


@pytest.mark.parametrize(("snr_db", "length"), [(0, 1), (-10, 1), (-10, 5)])
def test_a_user_alone_with_a_flat_spectrum_has_the_textbook_rate(snr_db, length):
    def flat(rng, count):
        return {"power": np.ones((count, 1)), "xi": np.zeros((count, 1)), "width": np.full((count, 1), 2)}

    trials, noise = asfest.simulate(flat, antennas=8, snr_db=snr_db), 10 ** (-snr_db / 10)
    # Björnson, Hoydis and Sanguinetti's closed form for MR without correlation: the estimate holds the share
    # τ_p / (τ_p + N₀) of the channel's power, and SINR = M·share / (1 + N₀).
    rates = rates_of(trials.true_covariance, trials, users=1, pilot_reuse=1, pilot_length=length)
    np.testing.assert_allclose(rates[1], np.log2(1 + 8 * length / (length + noise) / (1 + noise)))


def test_better_covariances_give_more_and_more_trials_change_nothing():
    trials, more = (asfest.simulate(antennas=16, n_snapshots=4, trials=count) for count in (25, 60))
    perfect, sample = (rates_of(matrices, more) for matrices in (more.true_covariance, more.covariance))
    none = rates_of(np.tile(np.eye(16), (60, 1, 1)), more)
    assert np.all(perfect.mean(1) > sample.mean(1)) and np.all(sample.mean(1) > none.mean(1))
    assert perfect[0].mean() > 1.3 * perfect[1].mean()
    fewer = rates_of(trials.covariance, trials)
    np.testing.assert_array_equal(fewer[:, :20], sample[:, :20])
    assert np.isnan(fewer[:, 20:]).all()  # their cell is not whole


def test_an_indefinite_covariance_is_scored_as_given_and_options_are_checked():
    trials = asfest.simulate(antennas=4, n_snapshots=2, snr_db=0, trials=4)
    given, true, identity = trials.covariance - 1.5 * np.eye(4), trials.true_covariance, np.eye(4)

    def error(assumed):
        w = assumed @ np.linalg.inv(assumed + identity)
        return np.einsum("nmm->n", (identity - w) @ true @ (identity - w).conj().mT + w @ w.conj().mT).real

    loss = asfest.score(given, trials, "lmmse_loss_db").lmmse_loss_db
    np.testing.assert_allclose(loss, 10 * np.log10(error(given) / error(true)))
    expected = mr_rates(given.reshape(2, 2, 4, 4), true.reshape(2, 2, 4, 4), Noise(1, 1))
    np.testing.assert_allclose(rates_of(given, trials, users=4)[1], expected)
    cancelling = np.tile(-identity, (4, 1, 1))
    assert not rates_of(cancelling, trials, users=1, pilot_reuse=1).any()
    assert 200 < asfest.score(cancelling + 0j, trials, "lmmse_loss_db").lmmse_loss_db.min() < np.inf
    with pytest.raises(Exception, match="multiple of pilot_reuse, but they are 5 and 2"):
        rates_of(trials.true_covariance, trials, users=5)
