"""Score a covariance by its LMMSE filter on snapshots that it has not seen, and make it more cautious."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from asfest.kernels.imperfections.receiver_noise import above_noise
from asfest.model.geometry import AnyArray

LOADS = np.append(0, np.geomspace(1e-6, 1, 61))  # the shares of the power that `loaded` spreads evenly


class Score(NamedTuple):
    """Unbiased estimates, summed over the ports and over the sets of unseen snapshots.

    missed, passed: for each of `LOADS`, the signal that the filter misses and the noise that it passes.
    signal: the unseen signal power along each of the covariance's eigenvectors, weakest first: (sets, M).
    """

    missed: np.ndarray
    passed: np.ndarray
    signal: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The filter's error for each load."""
        return self.missed + self.passed


def score(pairs: Iterable[tuple[np.ndarray, np.ndarray]], noise: float) -> Score:
    """From pairs of a covariance (M, M) and the R̂ of other snapshots, whose noise power is N₀."""
    values, signal = [], []
    for covariance, unseen in pairs:
        own, vectors = np.linalg.eigh(covariance)
        values.append(np.maximum(own, 0))
        signal.append(np.vecdot(vectors, unseen @ vectors, axis=0).real - noise)
    levels = values + LOADS[:, None, None] * (np.mean(values, axis=1, keepdims=True) - values)
    gains = levels / (levels + noise)
    missed, passed = np.sum((1 - gains) ** 2 * signal, axis=(1, 2)), noise * np.sum(gains**2, axis=(1, 2))
    return Score(np.maximum(missed, 0), passed, np.array(signal))


def loaded(covariance: np.ndarray, load: float) -> np.ndarray:
    """With this share of its power spread evenly: diagonal loading that keeps the trace."""
    return (1 - load) * covariance + load * covariance.diagonal().real.mean() * np.eye(len(covariance))


def blurred(covariance: np.ndarray, array: AnyArray, beams: float) -> np.ndarray:
    """With half of its power blurred over angle, by a Gaussian whose standard deviation is in beamwidths.

    That is a covariance matrix taper (Guerci, IEEE Trans. Signal Process. 47(4), 1999). A table of steering
    vectors has no angles, so it is not blurred.
    """
    if not beams or array.positions is None:
        return covariance
    from scipy.spatial.distance import cdist

    places = array.positions.repeat(array.polarisations, axis=0)
    squares = cdist(places, places, "sqeuclidean")
    return covariance * (1 + np.exp(-2 * (np.pi * beams) ** 2 * squares / squares.max())) / 2


def denoised(covariance: np.ndarray, noise: float, n_snapshots: float) -> np.ndarray:
    """R̂'s eigenvalues above the edge of the noise, shrunk as the spiked model has it for the least NMSE.

    See Donoho, Gavish and Johnstone, Ann. Statist. 46(4), 2018.
    """
    values, vectors = above_noise(covariance, noise, n_snapshots)
    aspect = len(covariance) / n_snapshots
    excess = values / noise - 1 - aspect
    spikes = (excess + np.sqrt(excess**2 - 4 * aspect)) / 2
    return vectors * (noise * (spikes**2 - aspect) / (spikes + aspect)) @ vectors.conj().T
