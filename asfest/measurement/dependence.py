"""How many independent snapshots a recording amounts to.

With ρ_k the correlation of snapshots k apart, T of them give a sample covariance as exact as that of T/F
independent ones, where F = 1 + 2·Σ_k (1 − k/T)·|ρ_k|².

Snapshots of unequal power count for fewer too, as the taps of an impulse response do. Their Fourier transform
has the same covariance, and there the unequal powers are a correlation. So F is the larger of the two forms'.
"""

import numpy as np
from scipy import fft, special

_FALSE_DEPENDENCE = 1e-6  # for each range of lags
_LEAST_INFLATION = 1.1
_UNEVEN = 1.5  # the powers' mean square over a Gaussian's, from which the transform is tested too
_TESTED_ANTENNAS = (4, 8)  # more add cost and little evidence
TESTED_SNAPSHOTS = 4096


def independent_snapshots(snapshots: np.ndarray) -> np.ndarray:
    """The whole number of independent snapshots that each of (B, M, T) amounts to: (B,)."""
    count = np.full(len(snapshots), snapshots.shape[-1])
    return np.maximum(np.rint(count / inflation(snapshots, count)), 1).astype(np.int64)


def inflation(snapshots: np.ndarray, count: np.ndarray) -> np.ndarray:
    """F (B,) of snapshots (B, M, T), of which all but `count` (B,) are gaps of zeros.

    It is exactly 1 unless there is clear evidence, which takes about 12 snapshots.
    """
    if snapshots.shape[-1] < 2:
        return np.ones(len(snapshots))
    with np.errstate(all="ignore"):  # data that are all zero, or not finite, show no evidence
        factor, uneven = _serial_inflation(snapshots, count)
        if uneven.any():
            transformed, _ = _serial_inflation(fft.fft(snapshots[uneven]), count[uneven])
            factor[uneven] = np.maximum(factor[uneven], transformed * count[uneven] / snapshots.shape[-1])
    return np.where(factor > _LEAST_INFLATION, factor, 1.0)


def _serial_inflation(snapshots: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F from the correlations alone, and whether the powers are more uneven than fading makes them: (B,)."""
    factor, antennas = np.ones(len(snapshots)), snapshots.shape[1]
    some = snapshots[:, :: -(-antennas // np.clip(antennas // 2, *_TESTED_ANTENNAS))]
    products, weights, likeness = _correlations(some[..., :TESTED_SNAPSHOTS])
    if (dependent := _is_dependent(products, weights, likeness)).any():
        factor[dependent] = _factor(snapshots[dependent])
    concentration = 1 - 2 * weights.sum(axis=1)  # Σ p_t², which Gaussian snapshots give as (1 + κ)/T
    if snapshots.shape[-1] > TESTED_SNAPSHOTS:
        powers = np.vecdot(some.mT, some.mT).real
        concentration = np.vecdot(powers, powers) / powers.sum(axis=1) ** 2
    return factor, count * concentration > _UNEVEN * (1 + np.fmin(likeness[:, 0], 1))


def _correlations(snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the test and the estimate need of snapshots y_t, scaled to Σ p_t = 1, where p_t = ‖y_t‖².

    These are |Σ_t y_tᴴ y_{t+k}|² and Σ_t p_t·p_{t+k} for k = 1…T−1, each (B, T − 1), and the likeness
    κ (B, 1): the mean of |y_sᴴ y_t|² over that of p_s·p_t, which is about one over the covariance's rank.
    """
    y = np.array(snapshots, dtype=np.complex128)
    powers = np.vecdot(y.mT, y.mT).real
    total = powers.sum(axis=1, keepdims=True)
    y *= total[..., None] ** -0.5
    powers = powers / total
    spectra = fft.fft(y, fft.next_fast_len(2 * y.shape[-1]))
    products = fft.ifft(np.vecdot(spectra.mT, spectra.mT))[:, 1 : y.shape[-1]]
    gram = (y @ y.conj().mT).reshape(len(y), -1)
    same = np.vecdot(powers, powers)
    likeness = (np.vecdot(gram, gram).real - same) / (1 - same)
    return np.abs(products) ** 2, _lagged_sums(powers), likeness[:, None]


def _lagged_sums(values: np.ndarray) -> np.ndarray:
    """Σ_t v_t·v_{t+k} for k = 1…T−1: (B, T) to (B, T − 1)."""
    length = fft.next_fast_len(2 * values.shape[1], real=True)
    return fft.irfft(np.abs(fft.rfft(values, length)) ** 2, length)[:, 1 : values.shape[1]]


def _is_dependent(products: np.ndarray, weights: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """A portmanteau test over the first 1, 2, 4, … lags.

    For independent snapshots each term has mean 1. It is judged as χ² with one degree of freedom, the law
    for real symbols, whose tail is heavier than that for complex ones.
    """
    terms = products / (np.maximum(likeness, 1e-3) * np.maximum(weights, 1e-12))
    lags = np.minimum(2 ** np.arange(terms.shape[1].bit_length() + 1), terms.shape[1])
    bar = 2 * special.gammainccinv(lags / 2, _FALSE_DEPENDENCE) + lags / 3
    return np.any(np.cumsum(terms, axis=1)[:, lags - 1] > bar, axis=1)


def _factor(snapshots: np.ndarray) -> np.ndarray:
    """F from the measured ρ_k. Their own scatter adds about 2κ·F to the sum, but nothing where F nears T."""
    products, _, likeness = _correlations(snapshots)
    present = np.asarray(snapshots.any(axis=1))
    count, pairs = present.sum(axis=1), np.rint(_lagged_sums(present.astype(np.float64)))
    raw = np.minimum(1 + 2 * count * np.sum(products / np.maximum(pairs, 1), axis=1), count)
    return raw / (1 + 2 * likeness[:, 0] * (1 - raw / count))
