"""The noise power of pilots, from the parts of delay and angle that the channel leaves empty."""

import numpy as np
from scipy import fft, ndimage

from asfest.kernels.ofdm.delays import Comb, mean_power, noise_limit

_CELLS = 64  # of delay, angle and symbols in a neighbourhood
_ALIKE = 3.5  # neighbouring cells that the two tapers make into one
_SURPRISE = 5.0  # noise alone lifts a neighbourhood out of the quiet ones with the probability exp(−this)
_QUIETEST = 0.15  # the share of the neighbourhoods from which the search starts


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
    across = int(np.clip(ports // 2, 1, np.sqrt(_CELLS / symbols) + 1))
    along = int(np.clip(_CELLS / (symbols * across), 1, count // 3))
    local, looks = (
        ndimage.uniform_filter(power, (across, along), mode="wrap"),
        symbols * max(across * along / _ALIKE, 1),
    )
    rank = int(_QUIETEST * local.size)
    noise = max(np.partition(local, rank, axis=None)[rank], 0.0) / noise_limit(looks, -np.log1p(-_QUIETEST))
    for _ in range(4):
        quiet = local <= noise_limit(looks, _SURPRISE) * noise
        noise = power[quiet].mean() if quiet.any() else noise
    return float(noise)
