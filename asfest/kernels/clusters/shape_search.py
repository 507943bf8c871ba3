"""A short search for a few clusters, each flat, Gaussian, Laplacian or a point, at continuous angles.

One linearisation predicts the gain of every move, and only the promising ones are fitted. A fit of many
clusters whose likelihood is still far behind that of a fit on a fine grid is called rough. To save time it is
not iterated to the end, it takes all its missing clusters in one move, and with no room for more it is final.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from asfest.kernels.clusters.fit import Data, Model, fit_clusters, identifiable_clusters, parameter_vector
from asfest.kernels.clusters.flat_search import PROBE_WIDTHS, merged, score_scan, split, wrap
from asfest.kernels.clusters.segments import segments
from asfest.kernels.clusters.shape_gains import linearised
from asfest.model.shapes import STD_PER_WIDTH

MOST_CLUSTERS = 8
_MAX_FITTED_CLUSTERS = 30  # clusters, summed over all fits
_MOVES_TRIED = 2  # of those that one linearisation proposes
_FIT_ITERATIONS, _LEAST_GAIN = 6, 0.1
# Penalties in log-likelihood, beside log M for each cluster.
_CLUSTER_PENALTY, _MIXED_SHAPES_PENALTY, _WIDTH_PENALTY = 3.0, 2.0, 1.5
# Clusters that are added together lie so many beamwidths apart, and each promises so many penalties.
_PEAKS_APART, _CLEAR_PEAK = 2, 1
_NOMINAL_GAIN = 1.0  # the gain assumed for a move that the linearisation cannot judge
_MANY_CLUSTERS = 5  # fewer are quick to fit
_ROUGH_EXCESS = 1.0  # times M: the cost over the grid's, past which a fit is rough. The truth's is about 0.6


class ShapeFit(NamedTuple):
    """`clusters` (K, 4) holds centre, width, power and shape; `cost` is the negative log-likelihood."""

    clusters: np.ndarray
    noise: float
    cost: float


Move = tuple[float, np.ndarray]  # the gain to expect, and the clusters to start from


@dataclass(frozen=True)
class ShapeSearch:
    """The search on one sample covariance. `grid_cost` is the cost of a fit on a fine grid."""

    data: Data
    fit_noise: bool
    grid_cost: float

    @cached_property
    def beam(self) -> float:
        return 2 / len(self.data.form)

    @cached_property
    def cluster_penalty(self) -> float:
        return float(np.log(len(self.data.form))) + _CLUSTER_PENALTY

    @cached_property
    def max_clusters(self) -> int:
        return min(MOST_CLUSTERS, identifiable_clusters(len(self.data.form)))

    def run(self, spectrum: np.ndarray) -> ShapeFit:
        """Start from `spectrum`, in equal bins of u from −1."""
        start = self._start(spectrum)
        best = self._fit(start, self.data.noise, self._rough_cost(start))
        budget = _MAX_FITTED_CLUSTERS - len(best.clusters)
        while len(best.clusters) < MOST_CLUSTERS or best.cost < self._rough_cost(best.clusters):
            moves, insignificant_width = self._propose(best)
            for _, clusters in sorted(moves, key=lambda move: -move[0])[:_MOVES_TRIED] if budget > 0 else []:
                target = best.cost + self._penalty(best.clusters) - self._penalty(clusters) - _LEAST_GAIN
                candidate = self._fit(clusters, best.noise, min(target, self._rough_cost(clusters)))
                if self._rough_cost(clusters) < target <= candidate.cost:  # it may only have stopped too soon
                    candidate = self._fit(candidate.clusters, candidate.noise, target)
                budget -= max(len(clusters), 3)
                if candidate.cost < target:
                    best = candidate
                    break
            else:
                return self._with_points(best, insignificant_width)
        return best

    def _start(self, spectrum: np.ndarray) -> np.ndarray:
        """The spectrum's strongest clusters, as far as they stand out from the noise."""
        pieces = segments(spectrum, len(spectrum) // len(self.data.form))
        strongest, *others = pieces[np.argsort(-pieces[:, 2])[: 2 * self.max_clusters]].tolist()
        faintest = self.beam * self.data.noise / self.data.n_snapshots**0.5  # two standard errors of a point
        kept = [strongest]
        for row in others:
            if row[2] > max(faintest * (1 + row[1] / self.beam) ** 0.5, 1e-3 * strongest[2]):
                kept.append(row)
        while len(kept) > 1:  # a narrow cluster comes as a spike and its own skirt
            apart, i, j = min(
                (abs(wrap(one[0] - other[0])) + max(one[1], other[1]) / 4, i, j)
                for (i, one), (j, other) in combinations(enumerate(kept), 2)
            )
            if apart > self.beam / 2:
                break
            kept = _merged(np.array(kept), i, j).tolist()
        start = np.array(sorted(kept, key=lambda row: -row[2])[: self.max_clusters])
        return np.clip(start, (-self.data.visible, 0, 0, 0), (self.data.visible, 2, np.inf, np.inf))

    def _rough_cost(self, clusters: np.ndarray) -> float:
        """The cost above which a fit of that many clusters is rough."""
        excess = _ROUGH_EXCESS * len(self.data.form)
        return self.grid_cost + excess if len(clusters) >= _MANY_CLUSTERS else np.inf

    def _penalty(self, clusters: np.ndarray) -> float:
        shapes = {shape for _, width, _, shape in clusters.tolist() if width > self.beam / 2}
        return self.cluster_penalty * len(clusters) + _MIXED_SHAPES_PENALTY * (len(shapes) > 1)

    def _model(self, shapes: np.ndarray) -> Model:
        free = np.ones(3 * len(shapes) + 1, dtype=bool)
        free[-1] = self.fit_noise
        return Model(shapes.astype(np.int64), np.ones((len(shapes), len(self.data.form)), complex), free)

    def _fit(
        self, clusters: np.ndarray, noise: float, target: float, points: np.ndarray | None = None
    ) -> ShapeFit:
        model = self._model(clusters[:, 3])
        if points is not None:
            model.free[1:-1:3] = ~points
        start = parameter_vector(clusters, noise)
        fitted, cost, _ = fit_clusters(self.data, start, model, target, _LEAST_GAIN, _FIT_ITERATIONS)
        clusters = clusters.copy()
        clusters[:, 0], clusters[:, 1], clusters[:, 2] = (
            wrap(fitted[:-1:3]),
            fitted[1::3] ** 0.5,
            fitted[2::3],
        )
        return ShapeFit(clusters, fitted[-1], cost)

    def _with_points(self, fit: ShapeFit, insignificant_width: np.ndarray) -> ShapeFit:
        """Make a point of each narrow cluster whose width is not significant."""
        clusters = fit.clusters.copy()
        points = insignificant_width & (clusters[:, 1] < self.beam)
        if not clusters[points, 1].any():
            return fit
        clusters[points, 1] = 0
        target = fit.cost + 2 * _WIDTH_PENALTY * points.sum()
        candidate = self._fit(clusters, fit.noise, target, points)
        return candidate if candidate.cost < target else fit

    def _propose(self, fit: ShapeFit) -> tuple[list[Move], np.ndarray]:
        """The moves that promise a gain, and which widths could as well be 0."""
        clusters = fit.clusters
        parameters, model = parameter_vector(clusters, fit.noise), self._model(clusters[:, 3])
        x, wald, shapes, costs = linearised(self.data, parameters, model)
        moves, insignificant_width = [self._reshaping(clusters, shapes, costs)], wald[:, 1] < _WIDTH_PENALTY
        if room := self.max_clusters - len(clusters):
            z, missing = score_scan(self.data, x)
            rough = fit.cost > self._rough_cost(clusters)
            peaks = list(islice(self._peaks(clusters, z, missing), room if rough else 1))
            moves += [(gain, np.vstack([clusters, row])) for gain, row in peaks[:1]]
            if rough and peaks:
                all_at_once = np.vstack([moves[0][1], *(row for _, row in peaks)])
                return [(np.inf, all_at_once), *moves], insignificant_width
        moves += [*self._removals(clusters, wald[:, 2]), *islice(self._merges(clusters), _MOVES_TRIED)]
        if room:
            moves += [*self._splits(clusters, z), *self._point_pairs(clusters, wald[:, 1])]
        return [move for move in moves if move[0] > _LEAST_GAIN], insignificant_width

    def _reshaping(self, clusters: np.ndarray, shapes: np.ndarray, costs: np.ndarray) -> Move:
        """Give all clusters one shape, or each the shape that suits it."""
        moved, unmixed = clusters.copy(), self.cluster_penalty * len(clusters)
        moved[:, 3] = shapes[-1]
        costs[-1] += self._penalty(moved) - unmixed
        best = costs.argmin()
        moved[:, 3], gain = shapes[best], self._penalty(clusters) - unmixed - costs[best]
        # A plainly wrong shape is mended first, or else added clusters would patch it up.
        return np.inf if gain > self.cluster_penalty else gain, moved

    def _removals(self, clusters: np.ndarray, wald: np.ndarray) -> Iterator[Move]:
        """Give up the cluster whose power is most in doubt: to the neighbour that it touches, if any."""
        weak = int(wald.argmin())
        if len(clusters) > 1 and (gain := self.cluster_penalty - wald[weak]) > 0:
            gaps = np.abs(wrap(clusters[:, 0] - clusters[weak, 0])) - (clusters[:, 1] + clusters[weak, 1]) / 2
            gaps[weak] = np.inf
            if gaps.min() < self.beam / 2:
                yield gain, _merged(clusters, weak, int(gaps.argmin()))
            else:
                yield gain, np.delete(clusters, weak, axis=0)

    def _merges(self, clusters: np.ndarray) -> Iterator[Move]:
        """Two wide clusters that touch may be one, which a point source has cut in two."""
        rows = [(k, centre, width) for k, (centre, width) in enumerate(clusters[:, :2].tolist())]
        for (i, centre, width), (j, other, other_width) in combinations(rows, 2):
            gap = abs((centre - other + 1) % 2 - 1) - (width + other_width) / 2
            if gap < self.beam / 2 < min(width, other_width):
                yield _NOMINAL_GAIN, _merged(clusters, i, j)

    def _point_pairs(self, clusters: np.ndarray, width_wald: np.ndarray) -> Iterator[Move]:
        """A cluster that is narrower than a beam, but plainly no point, may be two points."""
        for k in np.flatnonzero((clusters[:, 1] < self.beam) & (width_wald > 3 * self.cluster_penalty)):
            centre, width, power, shape = clusters[k]
            pair = [(centre + side * width * STD_PER_WIDTH, 0, power / 2, shape) for side in (-1, 1)]
            yield _NOMINAL_GAIN, np.vstack([np.delete(clusters, k, axis=0), pair])

    def _peaks(self, clusters: np.ndarray, z: np.ndarray, missing: np.ndarray) -> Iterator[Move]:
        """New clusters (4,) where the data hold more power than the fit: the best, then other clear ones."""
        u, height = wrap(np.arange(z.shape[1]) * (2 / z.shape[1])), z.max(axis=0)
        shape, least = clusters[clusters[:, 1].argmax(), 3], 0.0
        # The fit has absorbed a part of each misfit, so the score understates the gain.
        while (gain := 0.6 * height[where := height.argmax()] ** 2 - self.cluster_penalty) > least:
            probe = z[:, where].argmax()
            width = min(PROBE_WIDTHS[probe] * self.beam, 1.0)
            centre = min(max(u[where], -self.data.visible), self.data.visible)
            yield gain, np.array([centre, width, min(max(missing[probe, where], 1e-9), 0.5), shape])
            height[np.abs(wrap(u - u[where])) < width + _PEAKS_APART * self.beam] = 0
            least = _CLEAR_PEAK * self.cluster_penalty

    def _splits(self, clusters: np.ndarray, z: np.ndarray) -> Iterator[Move]:
        """Split a cluster where the data hold less power than the fit."""
        step = 2 / z.shape[1]
        probe, where = divmod(int(z[:2].argmin()), z.shape[1])
        if (gain := 0.8 * z[probe, where] ** 2 - self.cluster_penalty) > 0:
            places = wrap(where * step - clusters[:, 0]) / np.maximum(clusters[:, 1], 1e-9)
            k = int(np.abs(places).argmin())
            if abs(places[k]) < 0.7:
                parts = split(clusters[k, :3], np.clip(places[k] + 0.5, 0.1, 0.9), len(self.data.form))
                yield gain, np.vstack([np.delete(clusters, k, axis=0), np.c_[parts, clusters[[k, k], 3]]])


def _merged(clusters: np.ndarray, i: int, j: int) -> np.ndarray:
    """The merged cluster takes the shape of the stronger one."""
    shapes = np.append(
        np.delete(clusters[:, 3], [i, j]), clusters[i if clusters[i, 2] > clusters[j, 2] else j, 3]
    )
    return np.column_stack([merged(clusters[:, :3], i, j), shapes])
