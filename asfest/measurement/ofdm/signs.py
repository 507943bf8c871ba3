"""Tell whether snapshots are the subcarriers of an OFDM channel."""

import numpy as np
from scipy import fft

_FEWEST, _MOST = 32, 4096  # snapshots that are looked at
_FULLEST = 0.5  # of the transform's bins, which a cyclic prefix and a comb leave mostly empty
_LEAST_SPREAD = 1.0  # bins. The taper alone spreads a line by 0.6
_LEAST_SKEW = 0.8


def looks_like_ofdm(snapshots: np.ndarray) -> bool:
    """Whether the transform along the last axis of `snapshots` (M, T) has the shape of a power delay profile.

    That starts abruptly and decays, and leaves most bins empty. Independent snapshots fill all bins alike, a
    tone is one line, and the Doppler spectrum of fading over time is about symmetric.
    """
    snapshots = snapshots[:, :_MOST]
    if (count := snapshots.shape[1]) < _FEWEST:
        return False
    power = np.mean(np.abs(fft.ifft(snapshots * np.hanning(count))) ** 2, axis=0)
    # A signal that the antennas share is not averaged over them, so the floor allows for a single look.
    floor = np.median(power) * np.log(count) * 2
    excess = np.roll(np.maximum(power - floor, 0), count // 4 - int(np.argmax(power)))
    if not excess.sum() > 0.25 * power.sum():
        return False
    shares = excess / excess.sum()
    offsets = np.arange(count) - shares @ np.arange(count)
    spread = np.sqrt(shares @ offsets**2)
    is_narrow = _LEAST_SPREAD < spread < _FULLEST * count / 4
    return bool(is_narrow and abs(shares @ offsets**3) > _LEAST_SKEW * spread**3)
