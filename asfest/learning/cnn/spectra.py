"""The convolutional network's inputs: classical spectra, sampled four times an antenna."""

import numpy as np

from asfest.model.covariance import average_lags, diagonal_sums

ANTENNAS = (8, 256)
SNR_DB = (-10.0, 40.0)
MAX_RATIO = 1000.0  # T/M; more snapshots than this are treated as this many
OVERSAMPLING = 4
N_SPECTRA = 9
N_CONDITIONS = 5
_NOISE_AT_TOP_SNR = 10 ** (-SNR_DB[1] / 10)


def spectra(covariance: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """Shape (B, 4M, N_SPECTRA), at the centres of 4M equal bins of u from −1.

    The Fourier spectra measure power well. Capon's and the maximum-entropy spectra have no side lobes, so
    they show the edges of clusters and weak clusters; those of the half array hold up when T is small.
    """
    antennas = covariance.shape[-1]
    lags = average_lags(covariance)
    total, noise = _levels(lags[:, 0].real, noise_power)
    lags = lags / total[:, None]
    lags[:, 0] = 1 - noise
    r = np.arange(antennas) / antennas
    windows = np.stack([np.ones(antennas), 1 - r, np.cos(np.pi * r / 2) ** 2])
    fourier = _scan(lags[:, None] * windows)
    columns = [
        np.arcsinh(fourier) / 2,
        np.log(np.maximum(fourier[:, 1:2] + noise[:, None, None].astype(np.float32), _NOISE_AT_TOP_SNR)) / 3,
        fourier[:, 1:2] / 16,
    ]
    real = _real_form(covariance) / total[:, None, None]
    columns.append(_adaptive(real, noise, antennas))
    half = _real_form(_smoothed(covariance, (antennas + 1) // 2)) / total[:, None, None]
    columns.append(_adaptive(half, noise, antennas))
    return np.concatenate(columns, axis=1, dtype=np.float32).swapaxes(1, 2)


def conditions(
    covariance: np.ndarray, noise_power: np.ndarray, n_snapshots: int, noise_known: bool
) -> np.ndarray:
    """log M, log T, log T/M, the noise's log share of the power, and whether it is known: (B, 5)."""
    antennas = covariance.shape[-1]
    _, noise = _levels(np.einsum("bmm->b", covariance).real / antennas, noise_power)
    ratio = min(n_snapshots / antennas, MAX_RATIO)
    size = np.clip(antennas, *ANTENNAS)
    columns = np.log(size / 48), np.log(ratio * size / 64) / 2, np.log(ratio) / 2, np.log(noise) / 3 + 1
    return np.stack(np.broadcast_arrays(*columns, float(not noise_known)), axis=1, dtype=np.float32)


def _levels(total: np.ndarray, noise_power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The total power, safe to divide by, and the noise's share of it within the trained range."""
    total = np.where(total > 0, total, 1.0)
    return total, np.clip(noise_power / total, _NOISE_AT_TOP_SNR, 1.5)


def _transform(coefficients: np.ndarray, antennas: int) -> np.ndarray:
    """Σ_r c_r exp(−jπru) at the bin centres."""
    size = OVERSAMPLING * antennas
    return np.fft.fft(
        coefficients * np.exp(1j * np.pi * np.arange(coefficients.shape[-1]) * (1 - 1 / size)), size
    )


def _scan(lags: np.ndarray) -> np.ndarray:
    """The real spectrum of a Hermitian sequence."""
    return (2 * _transform(lags, lags.shape[-1]).real - lags[..., :1].real).astype(np.float32)


def _smoothed(covariance: np.ndarray, size: int) -> np.ndarray:
    """The mean covariance of all subarrays of `size` neighbouring antennas."""
    running = covariance.copy()
    for row in range(1, covariance.shape[-1]):
        running[:, row, 1:] += running[:, row - 1, :-1]
    sums = running[:, -size:, -size:].copy()
    sums[:, 1:, 1:] -= running[:, : size - 1, : size - 1]
    return sums / (covariance.shape[-1] - size + 1)


def _real_form(covariance: np.ndarray) -> np.ndarray:
    """Re Uᴴ R U for U = (I + jJ)/√2: the forward-backward average as a real symmetric matrix."""
    part = covariance.real - covariance.imag[:, :, ::-1]
    return (part + (covariance.real + covariance.imag[:, :, ::-1])[:, ::-1, ::-1]) / 2


def _adaptive(real_form: np.ndarray, loading: np.ndarray, antennas: int) -> np.ndarray:
    """Log Capon and log maximum-entropy spectra of a diagonally loaded covariance: (B, 2, 4M)."""
    size = real_form.shape[-1]
    np.einsum("bmm->bm", real_form)[:] += loading[:, None]
    real = np.linalg.inv(real_form)
    inverse = np.empty(real.shape, dtype=np.complex128)  # twice U real Uᴴ
    np.add(real, real[:, ::-1, ::-1], out=inverse.real)
    np.subtract(real[:, ::-1], real[:, :, ::-1], out=inverse.imag)
    sums, first = diagonal_sums(inverse), inverse[:, :, 0]
    transforms = _transform(np.stack([sums, first], axis=1), antennas)
    capon = (2 * transforms[:, 0].real - sums[:, :1].real) / (2 * size)
    entropy = (transforms[:, 1].real ** 2 + transforms[:, 1].imag ** 2) / (2 * first[:, :1].real)
    return np.log(np.maximum(np.stack([capon, entropy], axis=1), 1e-6), dtype=np.float32) / -3
