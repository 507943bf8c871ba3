"""A short search for a few clusters, each flat, Gaussian, Laplacian or a point, at continuous angles.

One linearisation predicts the gain of every move, and only the promising ones are fitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from asfest.kernels.clusters.fit import Data, Model, fit_clusters
from asfest.kernels.clusters.flat_search import PROBE_WIDTHS, merged, misfit, split, wrap
from asfest.kernels.clusters.segments import segments
from asfest.kernels.clusters.shape_gains import linearised
from asfest.model.shapes import STD_PER_WIDTH

MOST_CLUSTERS = 8
_BUDGET = 30  # clusters, summed over all fits
_TRIES = 2  # moves from one survey
_ITERATIONS, _TOLERANCE = 6, 0.1
# Prices in log-likelihood, beside log M for each cluster.
_CLUSTER_PRICE, _MIXED_SHAPES_PRICE, _WIDTH_PRICE = 3.0, 2.0, 1.5
_WORTH_A_TRY = 1.0  # the gain put down for a move that the linearisation cannot judge
_HOPELESS = 1.0  # times M. With no room for more clusters, a fit that trails the free one so far is left


class Fit(NamedTuple):
    """`clusters` (K, 4) holds centre, width, power and shape; `cost` is the negative log-likelihood."""

    clusters: np.ndarray
    noise: float
    cost: float


Move = tuple[float, np.ndarray]  # the gain to expect, and the clusters to start from


@dataclass(frozen=True)
class ShapeSearch:
    """The search on one sample covariance."""

    data: Data
    fit_noise: bool

    @cached_property
    def beam(self) -> float:
        return 2 / len(self.data.form)

    @cached_property
    def cluster_price(self) -> float:
        return float(np.log(len(self.data.form))) + _CLUSTER_PRICE

    @cached_property
    def most(self) -> int:
        """No more parameters than real lags."""
        return min(MOST_CLUSTERS, max(1, (2 * len(self.data.form) - 2) // 3))

    def run(self, spectrum: np.ndarray, free_cost: float) -> Fit:
        """Start from `spectrum`, in equal bins of u from −1. `free_cost` is that of a fit of any shape."""
        best = self._fit(self._start(spectrum), self.data.noise, np.inf)
        spent = len(best.clusters)
        while len(best.clusters) < MOST_CLUSTERS or best.cost - free_cost < _HOPELESS * len(self.data.form):
            moves, widths_in_doubt = self._survey(best)
            for _, clusters in sorted(moves, key=lambda move: -move[0])[:_TRIES] if spent < _BUDGET else []:
                target = best.cost + self._price(best.clusters) - self._price(clusters) - _TOLERANCE
                candidate, spent = self._fit(clusters, best.noise, target), spent + max(len(clusters), 3)
                if candidate.cost < target:
                    best = candidate
                    break
            else:
                return self._with_points(best, widths_in_doubt)
        return best

    def _start(self, spectrum: np.ndarray) -> np.ndarray:
        """The spectrum's strongest clusters, as far as they stand out from the noise."""
        found = segments(spectrum, len(spectrum) // len(self.data.form))
        strongest, *others = found[np.argsort(-found[:, 2])[: 2 * self.most]].tolist()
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
        start = np.array(sorted(kept, key=lambda row: -row[2])[: self.most])
        return np.clip(start, (-self.data.visible, 0, 0, 0), (self.data.visible, 2, np.inf, np.inf))

    def _price(self, clusters: np.ndarray) -> float:
        shapes = {shape for _, width, _, shape in clusters.tolist() if width > self.beam / 2}
        return self.cluster_price * len(clusters) + _MIXED_SHAPES_PRICE * (len(shapes) > 1)

    def _model(self, shapes: np.ndarray) -> Model:
        free = np.ones(3 * len(shapes) + 1, dtype=bool)
        free[-1] = self.fit_noise
        return Model(shapes.astype(np.int64), np.ones((len(shapes), len(self.data.form)), complex), free)

    def _fit(
        self, clusters: np.ndarray, noise: float, target: float, points: np.ndarray | None = None
    ) -> Fit:
        model = self._model(clusters[:, 3])
        if points is not None:
            model.free[1:-1:3] = ~points
        start = _parameters(clusters, noise)
        fitted, cost, _ = fit_clusters(self.data, start, model, target, _TOLERANCE, _ITERATIONS)
        clusters = clusters.copy()
        clusters[:, 0], clusters[:, 1], clusters[:, 2] = (
            wrap(fitted[:-1:3]),
            fitted[1::3] ** 0.5,
            fitted[2::3],
        )
        return Fit(clusters, fitted[-1], cost)

    def _with_points(self, fit: Fit, widths_in_doubt: np.ndarray) -> Fit:
        """Make a point of each narrow cluster whose width the data do not vouch for."""
        clusters = fit.clusters.copy()
        points = widths_in_doubt & (clusters[:, 1] < self.beam)
        if not clusters[points, 1].any():
            return fit
        clusters[points, 1] = 0
        target = fit.cost + 2 * _WIDTH_PRICE * points.sum()
        candidate = self._fit(clusters, fit.noise, target, points)
        return candidate if candidate.cost < target else fit

    def _survey(self, fit: Fit) -> tuple[list[Move], np.ndarray]:
        """The moves that promise a gain, and which widths could as well be 0."""
        clusters = fit.clusters
        parameters, model = _parameters(clusters, fit.noise), self._model(clusters[:, 3])
        x, worth, shapes, costs = linearised(self.data, parameters, model)
        moves = [self._reshaped(clusters, shapes, costs), *self._fewer(clusters, worth[:, 2])]
        moves += islice(self._joined(clusters), _TRIES)
        if len(clusters) < self.most:
            moves += [*self._more(clusters, x), *self._doubled(clusters, worth[:, 1])]
        return [move for move in moves if move[0] > _TOLERANCE], worth[:, 1] < _WIDTH_PRICE

    def _reshaped(self, clusters: np.ndarray, shapes: np.ndarray, costs: np.ndarray) -> Move:
        """Give all clusters one shape, or each the shape that suits it."""
        moved, unmixed = clusters.copy(), self.cluster_price * len(clusters)
        moved[:, 3] = shapes[-1]
        costs[-1] += self._price(moved) - unmixed
        best = costs.argmin()
        moved[:, 3], gain = shapes[best], self._price(clusters) - unmixed - costs[best]
        # A plainly wrong shape is mended first, or else added clusters would patch it up.
        return np.inf if gain > self.cluster_price else gain, moved

    def _fewer(self, clusters: np.ndarray, worth: np.ndarray) -> Iterator[Move]:
        """Give up the cluster whose power is most in doubt: to the neighbour that it touches, if any."""
        weak = int(worth.argmin())
        if len(clusters) > 1 and (gain := self.cluster_price - worth[weak]) > 0:
            gaps = np.abs(wrap(clusters[:, 0] - clusters[weak, 0])) - (clusters[:, 1] + clusters[weak, 1]) / 2
            gaps[weak] = np.inf
            if gaps.min() < self.beam / 2:
                yield gain, _merged(clusters, weak, int(gaps.argmin()))
            else:
                yield gain, np.delete(clusters, weak, axis=0)

    def _joined(self, clusters: np.ndarray) -> Iterator[Move]:
        """Two wide clusters that touch may be one, which a point source has cut in two."""
        rows = [(k, centre, width) for k, (centre, width) in enumerate(clusters[:, :2].tolist())]
        for (i, centre, width), (j, other, other_width) in combinations(rows, 2):
            gap = abs((centre - other + 1) % 2 - 1) - (width + other_width) / 2
            if gap < self.beam / 2 < min(width, other_width):
                yield _WORTH_A_TRY, _merged(clusters, i, j)

    def _doubled(self, clusters: np.ndarray, width_worth: np.ndarray) -> Iterator[Move]:
        """A cluster that is narrower than a beam, but plainly no point, may be two points."""
        for k in np.flatnonzero((clusters[:, 1] < self.beam) & (width_worth > 3 * self.cluster_price)):
            centre, width, power, shape = clusters[k]
            pair = [(centre + side * width * STD_PER_WIDTH, 0, power / 2, shape) for side in (-1, 1)]
            yield _WORTH_A_TRY, np.vstack([np.delete(clusters, k, axis=0), pair])

    def _more(self, clusters: np.ndarray, x: np.ndarray) -> Iterator[Move]:
        """Add a cluster where the data hold more power than the fit, and split one where they hold less."""
        z, missing = misfit(self.data, x)
        step = 2 / z.shape[1]
        probe, where = divmod(int(z.argmax()), z.shape[1])
        # The fit has absorbed a part of each misfit, so the score understates the gain.
        if (gain := 0.6 * z[probe, where] ** 2 - self.cluster_price) > 0:
            shape = clusters[clusters[:, 1].argmax(), 3]
            width = min(PROBE_WIDTHS[probe] * self.beam, 1.0)
            centre = np.clip(wrap(where * step), -self.data.visible, self.data.visible)
            yield (
                gain,
                np.vstack([clusters, (centre, width, np.clip(missing[probe, where], 1e-9, 0.5), shape)]),
            )
        probe, where = divmod(int(z[:2].argmin()), z.shape[1])
        if (gain := 0.8 * z[probe, where] ** 2 - self.cluster_price) > 0:
            places = wrap(where * step - clusters[:, 0]) / np.maximum(clusters[:, 1], 1e-9)
            k = int(np.abs(places).argmin())
            if abs(places[k]) < 0.7:
                parts = split(clusters[k, :3], np.clip(places[k] + 0.5, 0.1, 0.9), len(x))
                yield gain, np.vstack([np.delete(clusters, k, axis=0), np.c_[parts, clusters[[k, k], 3]]])


def _parameters(clusters: np.ndarray, noise: float) -> np.ndarray:
    parameters = np.empty(3 * len(clusters) + 1)
    parameters[:-1], parameters[-1] = clusters[:, :3].ravel(), noise
    parameters[1::3] **= 2
    return parameters


def _merged(clusters: np.ndarray, i: int, j: int) -> np.ndarray:
    """The merged cluster takes the shape of the stronger one."""
    shapes = np.append(
        np.delete(clusters[:, 3], [i, j]), clusters[i if clusters[i, 2] > clusters[j, 2] else j, 3]
    )
    return np.column_stack([merged(clusters[:, :3], i, j), shapes])
