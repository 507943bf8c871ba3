from types import SimpleNamespace

import numpy as np
import pytest

from asfest.model.sampling import complex_normal

# Azimuth and elevation in degrees, delay in seconds, gain, and Doppler shift in Hz
PATHS = np.array([[25, 10, 0.3e-6, 1.0, 150], [-40, -15, 1.1e-6, 0.6, -80], [5, 0, 2.0e-6, 0.35, 20]])


def _channel(positions, frequencies, times=(0.0,), carrier=np.inf, paths=PATHS):
    """The conventions of the manual, written out: shape (M, N, S)."""
    azimuth, elevation = np.radians(paths[:, :2]).T
    delay, gain, doppler = paths[:, 2:].T
    unit = np.array(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    )
    f = np.asarray(frequencies)[:, None]
    turns = ((positions - positions.mean(axis=0)) @ unit)[:, None] * (1 + f / carrier) - f * delay
    return np.exp(2j * np.pi * turns) @ (gain[:, None] * np.exp(2j * np.pi * np.outer(doppler, times)))


@pytest.fixture
def ofdm():
    """A line of 16 with 64 pilots, and the means to draw on it."""
    rng = np.random.default_rng(31)
    return SimpleNamespace(
        rng=rng,
        paths=PATHS,
        line=np.outer(np.arange(16), [0, 0.5, 0]),
        frequencies=120e3 * np.arange(-32, 32),
        channel=_channel,
        noisy=lambda channel, noise=0.1: channel + noise**0.5 * complex_normal(rng, channel.shape),
        error=lambda result, channel: float(np.mean(np.abs(result.channel.values - channel) ** 2)),
    )
