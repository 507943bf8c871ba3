"""Count point sources by MDL, and place them by MUSIC."""

import numpy as np

SEARCH_POINTS_PER_BEAM = 16  # in each 2/M of u
NEWTON_STEPS = 4
EIGENVALUE_FLOOR = 1e-9  # of the mean: without noise, the small eigenvalues are only rounding errors


def count_sources(eigenvalues: np.ndarray, n_snapshots: int) -> int:
    """The number with the minimum description length of Wax and Kailath, from R̂'s ascending eigenvalues.

    For T < M only T eigenvalues are not zero. They are those of the T × T matrix YᴴY, so M and T swap roles.
    """
    size, samples = sorted((len(eigenvalues), n_snapshots))
    values = np.maximum(eigenvalues[-size:] / eigenvalues.mean(), 0.0) + EIGENVALUE_FLOOR
    rest = np.arange(1, size + 1)
    sources = size - rest
    misfit = rest * np.log(np.cumsum(values) / rest) - np.cumsum(np.log(values))
    return int(sources[np.argmin(samples * misfit + sources * (2 * size - sources) * np.log(samples) / 2)])


def music_angles(signal_subspace: np.ndarray, span: float) -> np.ndarray:
    """The u of the K highest peaks of ‖Uᴴa(u)‖² in |u| ≤ `span`, ascending, for orthonormal U (M, K).

    These are the peaks of MUSIC's spectrum. There may be fewer than K.
    """
    antennas, count = signal_subspace.shape
    r, points = np.arange(antennas), SEARCH_POINTS_PER_BEAM * antennas
    squares = (np.abs(np.fft.fft(signal_subspace, 2 * antennas, axis=0)) ** 2).sum(axis=1)
    sums = np.fft.ifft(squares)[:antennas]  # of the lower diagonals of UUᴴ
    scan = np.fft.hfft(sums, points)
    u = np.flatnonzero((scan > np.roll(scan, 1)) & (scan >= np.roll(scan, -1))) * 2 / points
    for _ in range(NEWTON_STEPS):
        terms = sums * np.exp(-1j * np.pi * np.outer(u, r))
        slope, curvature = terms.imag @ r, np.pi * terms.real @ r**2
        u += np.clip(
            np.divide(slope, curvature, out=np.zeros_like(u), where=curvature > 0), -1 / points, 1 / points
        )
    u = (u + 1) % 2 - 1
    u = np.clip(u[np.abs(u) <= span + 2 / points], -span, span)
    heights = (np.exp(-1j * np.pi * np.outer(u, r)) @ sums).real
    return np.sort(u[np.argsort(-heights)[:count]])
