"""The noise power of pilots, from the parts of delay and angle that the channel leaves empty."""

import numpy as np
from scipy import fft, ndimage

from asfest.kernels.ofdm.delays import Comb, mean_power

_LOOKS = 64  # cells and symbols in a neighbourhood. The tapers leave about 20 independent ones
_QUIET = 1.7  # times N₀: three standard deviations of a neighbourhood's mean


def pilot_noise_power(pilots: np.ndarray, comb: Comb) -> float:
    """N₀ of one user's pilots (M, N, S): the mean of a tapered periodogram where it is flat and low.

    The transform over the ports is that of a line. On any other array it gathers less, and does no harm.
    """
    pilots = pilots[pilots.any(axis=(1, 2))]  # a port that is switched off has no noise
    if not len(pilots):
        return 0.0
    ports, count, symbols = pilots.shape
    taper = np.hanning(ports + 2)[1:-1, None, None]
    cells = fft.fft2(
        pilots * (taper / np.sqrt(np.mean(taper**2)) * comb.taper[:, None]), axes=(0, 1), norm="ortho"
    )
    power = mean_power(np.moveaxis(cells, -1, 0))
    across = int(np.clip(ports // 4, 1, np.sqrt(_LOOKS / symbols) + 1))
    along = int(np.clip(_LOOKS / (symbols * across), 1, count // 4 + 1))
    local = ndimage.uniform_filter(power, (across, along), mode="wrap")
    noise = max(np.quantile(local, 0.1), 0.0)
    for _ in range(4):
        quiet = local <= _QUIET * noise
        noise = power[quiet].mean() if quiet.any() else noise
    return float(noise)
