"""Channel estimators of your own. Run them with: snakemake --cores all --configfile examples/ofdm.yaml"""

import numpy as np

from asfest import Estimate, describe, tunable


def filtered(observations, delays, share):
    """The LMMSE estimate at each port for this share of the power at each delay. Nothing is taken to move."""
    seen = np.exp(-2j * np.pi * np.outer(observations.frequencies, delays))
    wanted = np.exp(-2j * np.pi * np.outer(observations.at, delays))
    values, vectors = np.linalg.eigh(seen * share @ seen.conj().T)
    cross = wanted * share @ seen.conj().T @ vectors  # shape (subcarriers, N)

    power, symbols = observations.signal_power[:, None], observations.pilots.shape[-1]
    gains = power / (power * values + observations.noise_power[:, None] / symbols)  # shape (trials, N)
    channel = (observations.pilots.mean(axis=-1) @ vectors.conj() * gains[:, None]) @ cross.T
    variance = power * np.maximum(1 - gains @ np.abs(cross.T) ** 2, 0)
    return Estimate(
        channel=channel[..., None].repeat(len(observations.at_times), axis=-1),
        error_variance=variance[:, None, :, None],  # an axis along which it is constant may have length 1
    )


@describe(title="Delay window", needs="pilots")
@tunable(longest_ns=[250, 500, 1000, 2000, 4000])
def window(observations, *, longest_ns: float = 1000):
    """Takes the power to be even from 0 to the longest delay."""
    count = 2 * len(observations.frequencies)
    return filtered(observations, np.linspace(0, 1e-9 * longest_ns, count), np.full(count, 1 / count))


def fit(draws, *, users=500):
    """The mean power over delay of the training channels."""
    taper = np.hanning(draws.ofdm.subcarriers)[:, None]
    power, count = 0, 2 * len(taper)  # delays lie between the taps too
    for trials in draws.trials(users):  # batches that no test shares
        taps = np.fft.ifft(trials.true_channel * taper, count, axis=2)  # shape (trials, M, delays, symbols)
        power += np.sum(np.abs(taps) ** 2, axis=(0, 1, 3))
    delays = np.fft.fftfreq(count, 1e3 * draws.ofdm.subcarrier_khz)
    return {"delays": delays, "share": power / power.sum()}


@describe(title="Learned profile", needs="pilots", train=fit)
def profile(observations, *, weights, users: int = 500):
    """Learns the power over delay. `users` is passed on to `fit`."""
    return filtered(observations, weights["delays"], weights["share"])
