"""Choose the number of flat clusters: drop, merge, add and split while a penalised likelihood improves."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from asfest.kernels.clusters.fit import Data, Model, fit_clusters, lags_and_jacobian, parameter_vector
from asfest.kernels.likelihood.toeplitz import (
    inverse,
    lag_gradient,
    levinson,
    log_det_weights,
    score_and_fisher,
    trace_weights,
)
from asfest.model.covariance import lag_counts
from asfest.model.shapes import Shape

PROBE_WIDTHS = np.array([0.0, 1.5, 3.0, 6.0, 12.0])  # in beamwidths of 2/M


@dataclass(frozen=True)
class FlatFit:
    """`clusters` (K, 3) holds centre, width and power; `cost` is the negative log-likelihood."""

    clusters: np.ndarray
    noise: float
    cost: float
    converged: bool


@dataclass(frozen=True)
class FlatSearch:
    """The search on one sample covariance. A cluster must raise the log-likelihood by `penalty`."""

    data: Data
    fit_noise: bool
    penalty: float
    max_clusters: int

    @property
    def antennas(self) -> int:
        return len(self.data.form)

    def run(self, start: np.ndarray) -> FlatFit:
        """Take the first move that improves the penalised likelihood, until none does."""
        best = self.fit(start, self.data.noise, np.inf)
        for _ in range(4 * self.max_clusters):
            for clusters in self._moves(best):
                target = best.cost + self.penalty * (len(best.clusters) - len(clusters)) - 0.1
                candidate = self.fit(clusters, best.noise, target)
                if candidate.cost < target:
                    best = candidate
                    break
            else:
                break
        return best

    def smooth_gain(self, fit: FlatFit, start: np.ndarray) -> float:
        """How much better Gaussian or Laplacian clusters do than `fit`, in penalised log-likelihood.

        A stack of flat clusters can mimic one smooth cluster well enough to pass a test of the residual.
        """
        best = fit.cost + self.penalty * len(fit.clusters)
        gains = []
        for clusters in (start, _merge_touching(fit.clusters, self.antennas)):
            target = best - self.penalty * len(clusters)
            for shape in (Shape.GAUSSIAN, Shape.LAPLACIAN):
                gains.append(target - self.fit(clusters, fit.noise, target, shape).cost)
        return max(0.0, *gains)

    def fit(self, clusters: np.ndarray, noise: float, target: float, shape: Shape = Shape.FLAT) -> FlatFit:
        start, model = (
            parameter_vector(clusters, noise),
            _model(len(clusters), self.antennas, self.fit_noise, shape),
        )
        fitted, cost, converged = fit_clusters(self.data, start, model, target)
        clusters = fitted[:-1].reshape(-1, 3).copy()
        clusters[:, 0], clusters[:, 1] = wrap(clusters[:, 0]), np.sqrt(clusters[:, 1])
        return FlatFit(clusters[np.argsort(clusters[:, 0])], fitted[-1], cost, converged)

    def linearise(self, fit: FlatFit) -> tuple[np.ndarray, np.ndarray]:
        """R⁻¹'s first column, and the Jacobian of the lags by the free parameters."""
        model = _model(len(fit.clusters), self.antennas, self.fit_noise, Shape.FLAT)
        lags, jacobian = lags_and_jacobian(parameter_vector(fit.clusters, fit.noise), model)
        return levinson(lags)[0], jacobian[model.free]

    def standard_errors(self, x: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Of each cluster's centre, squared width and power, from the Fisher information: (K, 3)."""
        fisher = score_and_fisher(self.data.form, x, jacobian)[1] * self.data.n_snapshots
        scale = np.sqrt(np.abs(np.diag(fisher)) + 1e-100)
        variance = np.diag(np.linalg.inv(fisher / scale / scale[:, None] + 1e-10 * np.eye(len(scale))))
        return (np.sqrt(np.abs(variance)) / scale)[: len(scale) // 3 * 3].reshape(-1, 3)

    def _moves(self, fit: FlatFit) -> Iterator[np.ndarray]:
        x, jacobian = self.linearise(fit)
        if len(fit.clusters) > 1:
            yield from self._removals(fit.clusters, self.standard_errors(x, jacobian))
        if len(fit.clusters) < self.max_clusters:
            yield from self._additions(fit.clusters, x)

    def _removals(self, clusters: np.ndarray, errors: np.ndarray) -> Iterator[np.ndarray]:
        """Merge neighbours that the array may not resolve, and drop a cluster whose power is in doubt."""
        edge_errors = np.minimum(errors[:, 0], 2 / self.antennas)
        for gap, i, j in _gaps(clusters):
            if gap < 1 / self.antennas + 5 * (edge_errors[i] + edge_errors[j]):
                yield merged(clusters, i, j)
        significance = clusters[:, 2] / errors[:, 2]
        for weak in np.argsort(significance)[:2]:
            if significance[weak] ** 2 < 2 * self.penalty:
                yield np.delete(clusters, weak, axis=0)

    def _additions(self, clusters: np.ndarray, x: np.ndarray) -> Iterator[np.ndarray]:
        """Add a cluster where the data hold more power than the fit, and split one where they hold less."""
        z, missing = score_scan(self.data, x)
        angles = 2 * np.fft.fftfreq(z.shape[1])
        # The fit has absorbed most of a misfit inside a cluster, so even a small z is tried there.
        z_threshold = 0.5 * np.sqrt(2 * self.penalty)
        moves = []
        probe, where = np.unravel_index(z.argmax(), z.shape)
        if z[probe, where] > 1.5 * z_threshold:
            added = angles[where], PROBE_WIDTHS[probe] * 2 / self.antennas, min(missing[probe, where], 0.5)
            moves.append((z[probe, where], np.vstack([clusters, added])))
        for k, (centre, width, power) in enumerate(clusters):
            offsets = wrap(angles - centre)
            inside = np.flatnonzero(np.abs(offsets) <= width / 2)
            if len(inside) < 2:
                continue
            others, peak = np.delete(clusters, k, axis=0), inside[missing[0, inside].argmax()]
            if missing[0, peak] > 0.3 * power:  # with few snapshots, it may be a point on a weak base
                parts = [(angles[peak], 0.0, 0.9 * power), (centre, 2 * width, 0.1 * power)]
                moves.append((z[0, peak], np.vstack([others, parts])))
            if (worst := np.abs(z[:, inside]).max()) > z_threshold:
                notch = offsets[inside[z[0, inside].argmin()]] / width + 0.5
                for cut in (np.clip(notch, 0.1, 0.9), 0.35 if notch > 0.5 else 0.65):
                    moves.append((worst, np.vstack([others, split(clusters[k], cut, self.antennas)])))
        for _, move in sorted(moves, key=lambda entry: -entry[0])[:5]:
            yield move


def score_scan(data: Data, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For probes of each width at 8M angles: the score test's z, and the power that is missing."""
    windows, spread = _probes(len(x))
    data_slope = -lag_gradient(trace_weights(data.form, x, inverse(x)), x)
    model_slope = lag_gradient(log_det_weights(x), x)
    observed, expected = np.fft.fft(np.stack([data_slope, model_slope])[:, None] * windows, 8 * len(x)).real
    expected = np.maximum(expected, 0.1)  # aᴴR⁻¹a is about 1 at least, but for rounding
    excess = observed / expected - 1
    return excess * np.sqrt(data.n_snapshots / spread), excess / (expected * spread)


def wrap(u: np.ndarray) -> np.ndarray:
    """Angles u, brought into [−1, 1)."""
    return (u + 1) % 2 - 1


def _gaps(clusters: np.ndarray) -> list[tuple[float, int, int]]:
    """The free space between each two clusters, negative where they overlap, smallest first."""
    gaps = np.abs(wrap(clusters[:, None, 0] - clusters[:, 0])) - (clusters[:, None, 1] + clusters[:, 1]) / 2
    return sorted((gaps[i, j], i, j) for i, j in combinations(range(len(clusters)), 2))


def _merge_touching(clusters: np.ndarray, antennas: int) -> np.ndarray:
    """Merge clusters until none touch."""
    while len(clusters) > 1 and (closest := _gaps(clusters)[0])[0] < 1 / antennas:
        clusters = merged(clusters, *closest[1:])
    return clusters


def merged(clusters: np.ndarray, i: int, j: int) -> np.ndarray:
    """Replace two clusters by one with their power, mean and variance."""
    first, second = clusters[i], clusters[j]
    power = first[2] + second[2]
    share, distance = second[2] / power, wrap(second[0] - first[0])
    squared = (1 - share) * first[1] ** 2 + share * second[1] ** 2 + 12 * share * (1 - share) * distance**2
    joined = first[0] + share * distance, np.sqrt(squared), power
    return np.vstack([np.delete(clusters, [i, j], axis=0), joined])


def split(cluster: np.ndarray, cut: float, antennas: int) -> np.ndarray:
    """Two clusters with a small gap, `cut` of the way along the one."""
    centre, width, power = cluster
    shares = np.array([cut, 1 - cut])
    widths = shares * max(width - 0.5 / antennas, width / 2)
    return np.column_stack([centre + np.array([-0.5, 0.5]) * (width - widths), widths, power * shares])


@lru_cache(maxsize=256)
def _model(count: int, antennas: int, fit_noise: bool, shape: Shape) -> Model:
    free = np.append(np.ones(3 * count, dtype=bool), fit_noise)
    return Model(np.full(count, shape, dtype=np.int64), np.ones((count, antennas), dtype=np.complex128), free)


@lru_cache(maxsize=8)
def _probes(antennas: int) -> tuple[np.ndarray, np.ndarray]:
    """The lags of each probe at broadside, and tr Ψ² / M²: one over the beams that it fills."""
    windows = np.sinc(np.outer(PROBE_WIDTHS, np.arange(antennas)) / antennas)
    return windows, (windows**2 @ lag_counts(antennas))[:, None] / antennas**2
