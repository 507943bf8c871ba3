"""Resolved paths off the grid: a greedy search, with Gauss–Newton steps and sparse Bayesian powers.

Data have the shape (S, N, E), and noise of power 1. A path's response is the product of a vector over the
pilots and one over the elements, each of length 1, so its power is its SNR over all pilots and elements.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from asfest.kernels.ofdm.band import Band, Squint, total
from asfest.kernels.ofdm.delays import Delays, mean_power, noise_limit

MOST_PATHS = 384
_ROUNDS = 12
_MOST_PRODUCTS = 3e8  # in one Gram matrix, which limits the paths of many pilots or of a wide band
_BAND_PARTS = 5
_RANGE = 18.0  # of the peaks that one round takes. A first sidelobe is 21 times weaker than its path
_MOST_ALIKE = 0.12  # the squared correlation up to which two peaks of one round are different paths
_LONGEST_STEP = 0.5  # radians rms, about a quarter of a cell
_WEAKEST = 4.0  # over all symbols: a path whose SNR falls below it is dropped
# A new path must be as unlikely under noise as exp(−surprise). Among many paths, the weak ones are better
# left to the diffuse power.
_SURPRISE, _SURPRISE_PER_PATH = 17.0, 0.1
_UNSETTLED = 1e3  # an SNR from which a new path takes a second step, lest its misfit pass for another path
_DAMPING = 3.0  # holds a path that is too weak to place within about a quarter of a cell
_ROUNDING = 1e-4  # the curvature's relative error


@dataclass(frozen=True, eq=False)
class Paths:
    """K paths, each with the `beam` (K,) at which it was found, `leads` (K, E), a `delay` and a `power`."""

    band: Band
    beam: np.ndarray
    leads: np.ndarray
    delay: np.ndarray
    power: np.ndarray

    def __len__(self) -> int:
        return len(self.power)

    def __getitem__(self, rows: np.ndarray) -> "Paths":
        return Paths(self.band, self.beam[rows], self.leads[rows], self.delay[rows], self.power[rows])

    def with_power(self, power: np.ndarray) -> "Paths":
        """The same paths at other powers. They share all that was computed from their places."""
        other = Paths(self.band, self.beam, self.leads, self.delay, power)
        vars(other).update(vars(self) | {"power": power})
        vars(other).pop("_whitening", None)
        return other

    @cached_property
    def moduli(self) -> np.ndarray:
        return np.abs(self.band.beams.vectors[self.beam])

    @cached_property
    def vectors(self) -> np.ndarray:
        """Over the elements, (L, K, E)."""
        return self.band.squint.vectors(self.leads, self.moduli)

    @cached_property
    def waves(self) -> np.ndarray:
        """Over the pilots, (N, K)."""
        return self.band.comb.responses(self.delay)

    @cached_property
    def _weighted(self) -> np.ndarray:
        return self.band.weights * self.waves

    @cached_property
    def _adjoints(self) -> np.ndarray:
        return self._weighted.conj().mT

    @cached_property
    def _gram(self) -> np.ndarray:
        """The responses' inner products (K, K). The large responses themselves are never formed."""
        band, waves = self.band, self.waves.astype(np.complex128)
        vectors = self.vectors if len(band.product) == 1 else band.product.vectors(self.leads, self.moduli)
        terms = zip(vectors.astype(np.complex128), band.product_weights, strict=True)
        return total((a.conj() @ a.T) * (waves.conj().T @ (weight * waves)) for a, weight in terms)

    @cached_property
    def _whitening(self) -> np.ndarray:
        """W (K, K), where WᴴW is the gains' covariance given the data."""
        return _whitening(self._gram, self.power) if len(self) else self._gram

    def match(self, data: np.ndarray) -> np.ndarray:
        """The correlation of `data` with each path, (S, K)."""
        return total(np.vecdot(a, b @ data) for a, b in zip(self.vectors, self._adjoints, strict=True))

    def sum(self, gains: np.ndarray, waves: np.ndarray | None = None) -> np.ndarray:
        """The paths weighted by `gains` (S, K), at the pilots or with other weighted `waves` (L, F, K)."""
        gains, waves = gains.astype(np.complex64)[..., None], self._weighted if waves is None else waves
        return total(b @ (gains * a) for a, b in zip(self.vectors, waves, strict=True))

    def solve(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gains' mean (S, K), and the residual."""
        gains = self.match(data) @ self._whitening.T @ self._whitening.conj()
        return gains, data - self.sum(gains)

    def powers(self, gains: np.ndarray) -> np.ndarray:
        """Each path's part (K,) of the power of their sum.

        Two paths that nearly coincide may have large gains that cancel. They share what is left.
        """
        own, overlap = mean_power(gains), np.abs(self._gram) ** 2
        joint = np.mean((gains.conj() * (gains @ self._gram.T)).real, axis=0)
        return own * np.clip(overlap @ joint / (overlap @ own + 1e-300), 1e-6, None)

    def stepped(self, gains: np.ndarray, residual: np.ndarray) -> "Paths":
        """After MacKay's step on the powers, and a Gauss–Newton step on the directions and delays."""
        band, slope, tangents = self.band, self.band.slope, self.band.beams.tangents
        terms = zip(self.vectors, self._adjoints, strict=True)
        by_element = total((b @ residual) * a.conj() for a, b in terms)
        matches = np.concatenate([by_element @ tangents, self.match(residual * slope)[..., None]], axis=-1)
        gradient = np.einsum("sk,ski->ik", gains.conj(), matches).imag.ravel()
        moments = gains.conj().T @ gains
        energies = moments.diagonal().real
        hessian = self._curvature(moments.astype(np.complex64))
        damping = _DAMPING + _ROUNDING * energies
        hessian.ravel()[:: len(hessian) + 1] += np.tile(damping, matches.shape[-1])
        step = lapack.sgesv(hessian.T, gradient, overwrite_a=True)[2].reshape(-1, len(self))
        step *= np.minimum(_LONGEST_STEP / (np.sqrt(np.sum(step**2, axis=0)) + 1e-30), 1) / (2 * np.pi)
        variances = np.vecdot(self._whitening.T, self._whitening.T).real
        return Paths(
            band,
            self.beam,
            self.leads + step[:-1].T @ tangents.T / band.squint.centre,
            self.delay + step[-1].astype(np.float64) / band.deviation,
            energies / len(gains) / np.maximum(1 - variances / self.power, 1e-9) + 1e-9,
        )

    def _curvature(self, moments: np.ndarray) -> np.ndarray:
        """Kaufman's, with the gains projected out: each tangent first, and the delays last."""
        count, whitening = len(self), self._whitening
        if len(self.vectors) == 1:
            products = self._products(self.vectors[0], slice(None))
        else:  # squint hardly changes within a part of the band
            parts = np.array_split(
                np.arange(len(self.waves)), min(len(self.vectors) - 1, _BAND_PARTS, len(self.waves))
            )
            weights = [self.band.weights[:, rows, 0].mean(axis=1) for rows in parts]
            ratios = np.array(weights) @ self.band.squint.ratios
            products = total(map(self._products, Squint(ratios).vectors(self.leads, self.moduli), parts))
            whitening = _whitening(products[0, :, 0], np.minimum(self.power, 1e5))
        explained = whitening.astype(np.complex64) @ products[0, :, 1:].reshape(count, -1)
        own = products[1:, :, 1:]
        own -= (explained.conj().T @ explained).reshape(own.shape)
        own *= moments[:, None]
        return np.array(own.real, order="C").reshape(explained.shape[1], -1)

    def _products(self, a: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """The inner products (d + 2, K, d + 2, K) of the paths and their derivatives, over these pilots.

        A derivative is a path with one of its two vectors weighted, so its inner products factor too.
        """
        count, tangents, b = len(self), self.band.beams.tangents, self.waves[rows]
        a, b = (
            np.concatenate([a, *(a * t for t in tangents.T)]),
            np.concatenate([b, b * self.band.slope[rows]], axis=1),
        )
        in_space = (a.conj() @ a.T).reshape(-1, count, len(a) // count, count)
        in_frequency = (b.conj().T @ b).reshape(2, count, 2, count)
        products = np.empty((len(in_space) + 1, count) * 2, dtype=np.complex64)
        np.multiply(in_space, in_frequency[0, :, :1], out=products[:-1, :, :-1])
        products[:-1, :, -1] = in_space[:, :, 0] * in_frequency[0, :, 1]
        products[-1, :, :-1] = in_space[0] * in_frequency[1, :, :1]
        products[-1, :, -1] = in_space[0, :, 0] * in_frequency[1, :, 1]
        return products


def _whitening(gram: np.ndarray, power: np.ndarray) -> np.ndarray:
    for loading in (1e-10, 1e-6, 1e-2):  # rounding may leave it just indefinite
        factor, failed = lapack.zpotrf(gram + np.diag(1 / power + loading), lower=True)
        if not failed:
            break
    return lapack.ztrtri(factor, lower=True)[0]


def resolved_paths(data: np.ndarray, band: Band, delays: Delays) -> Paths:
    """The paths at `delays` that stand well out from the noise."""
    affordable = (_MOST_PRODUCTS / (len(band.product) * sum(data.shape[1:]))) ** 0.5
    most = min(MOST_PATHS, data[0].size // 8, int(affordable))
    paths, residual = Paths(band, np.zeros(0, int), band.beams.leads[:0], np.zeros(0), np.zeros(0)), data
    for _ in range(_ROUNDS):
        threshold = noise_limit(len(data), _SURPRISE + _SURPRISE_PER_PATH * len(paths))
        row, beam, power = _peaks(
            mean_power(band.scan(residual, delays)), band, delays, threshold, most - len(paths)
        )
        if not len(row):
            break
        known = paths.beam, paths.leads, paths.delay, paths.power
        new = beam, band.beams.leads[beam], delays.seconds[row], power
        paths = Paths(band, *map(np.concatenate, zip(known, new, strict=True)))
        paths = _improved(paths, data)
        if len(data) * power[0] > _UNSETTLED:
            paths = _improved(paths, data)
        residual = paths.solve(data)[1]
    return _improved(paths, data)


def _improved(paths: Paths, data: np.ndarray) -> Paths:
    if not len(paths):
        return paths
    paths = paths.stepped(*paths.solve(data))
    kept = paths.power > _WEAKEST / len(data)
    return paths if kept.all() else paths[kept]


def _peaks(
    power: np.ndarray, band: Band, delays: Delays, threshold: float, most: int
) -> tuple[np.ndarray, ...]:
    """The rows, beams and powers of the `most` highest peaks in `power` (D, G), the strongest first."""
    row, beam = np.divmod(np.flatnonzero(power > max(threshold, power.max() / _RANGE)), power.shape[1])
    values = power[row, beam]
    ridge = (values >= power[row - 1, beam]) & (values >= power[(row + 1) % len(power), beam])
    order = np.flatnonzero(ridge)[np.argsort(-values[ridge])[: 2 * MOST_PATHS]]
    row, beam = row[order], beam[order]
    waves = band.comb.responses(delays.seconds[row])
    alike = band.beams.coherence[beam[:, None], beam] * np.abs(waves.conj().T @ waves) ** 2 > _MOST_ALIKE
    alone = np.flatnonzero(~np.tril(alike, -1).any(axis=1))[:most]
    return row[alone], beam[alone], values[order][alone].astype(np.float64)
