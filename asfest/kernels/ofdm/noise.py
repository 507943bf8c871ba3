"""The noise power of pilots."""

import numpy as np
from scipy import fft


def pilot_noise_power(pilots: np.ndarray, frequencies: np.ndarray) -> float:
    """N₀ of one user's pilots (M, N, S): the floor of their power over delay."""
    taper = np.blackman(len(frequencies) + 2)[1:-1]
    profile = np.mean(np.abs(fft.fft(pilots * taper[:, None], axis=1)) ** 2, axis=(0, 2))
    return float(np.quantile(profile, 0.35) / np.sum(taper**2))
