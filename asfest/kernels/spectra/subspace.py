"""Count plane waves by MDL, and place them by MUSIC."""

import numpy as np

POINTS_PER_BEAM = 16  # of the search, in each 2/M of u
NEWTON_STEPS = 4
LOADING = 1e-9  # of the mean eigenvalue: without noise, the small ones hold rounding errors alone


def count_waves(eigenvalues: np.ndarray, n_snapshots: int) -> int:
    """The number with the minimum description length of Wax and Kailath, from R̂'s ascending eigenvalues.

    For T < M only T eigenvalues are not zero. They are those of the T × T matrix YᴴY, so M and T swap roles.
    """
    size, samples = sorted((len(eigenvalues), n_snapshots))
    values = np.maximum(eigenvalues[-size:] / eigenvalues.mean(), 0.0) + LOADING
    rest = np.arange(1, size + 1)
    waves = size - rest
    misfit = rest * np.log(np.cumsum(values) / rest) - np.cumsum(np.log(values))
    return int(waves[np.argmin(samples * misfit + waves * (2 * size - waves) * np.log(samples) / 2)])


def place_waves(signal_space: np.ndarray, span: float) -> np.ndarray:
    """The u of the K highest peaks of ‖Uᴴa(u)‖² in |u| ≤ `span`, ascending, for orthonormal U (M, K).

    These are the peaks of MUSIC's spectrum. There may be fewer than K.
    """
    antennas, count = signal_space.shape
    r, points = np.arange(antennas), POINTS_PER_BEAM * antennas
    squares = (np.abs(np.fft.fft(signal_space, 2 * antennas, axis=0)) ** 2).sum(axis=1)
    sums = np.fft.ifft(squares)[:antennas]  # of the lower diagonals of UUᴴ
    scan = np.fft.hfft(sums, points)
    u = np.flatnonzero((scan > np.roll(scan, 1)) & (scan >= np.roll(scan, -1))) * 2 / points
    for _ in range(NEWTON_STEPS):
        terms = sums * np.exp(-1j * np.pi * np.outer(u, r))
        slope, bend = terms.imag @ r, np.pi * terms.real @ r**2
        u += np.clip(np.divide(slope, bend, out=np.zeros_like(u), where=bend > 0), -1 / points, 1 / points)
    u = (u + 1) % 2 - 1
    u = np.clip(u[np.abs(u) <= span + 2 / points], -span, span)
    heights = (np.exp(-1j * np.pi * np.outer(u, r)) @ sums).real
    return np.sort(u[np.argsort(-heights)[:count]])
