"""What a receiver's chains see of a covariance, W_k·R·W_kᴴ for each group, and the adjoint of that."""

import numpy as np
from scipy import fft

from asfest.kernels.jit import kernel
from asfest.model.array import Array
from asfest.model.geometry import AnyArray

# Four polarisations v whose v·vᴴ span the Hermitian 2 × 2 matrices, or the only one.
_POLARISATIONS = {1: np.ones((1, 1)), 2: np.array([[1, 0], [0, 1], [1, 1], [1, 1j]])}


class Digital:
    """One group, with W = I."""

    def __init__(self, array: AnyArray) -> None:
        self.array = array

    def through(self, lags: np.ndarray) -> np.ndarray:
        """W_k·R·W_kᴴ (K, chains, chains) for the R that has these lags."""
        return self.array.from_lags(lags)[None]

    def back(self, matrices: np.ndarray) -> np.ndarray:
        """The lag sums of Σ_k W_kᴴ·X_k·W_k·T_k/T, for 1 or 2 sets of Hermitian X (K, chains, chains)."""
        return self.array.lag_sums(matrices[:, 0])

    def gram(self, vectors: np.ndarray) -> np.ndarray:
        """Σ_k |b_iᴴ·W_kᴴ·W_k·b_j|²·T_k/T, the inner products (n, n) of paths with the responses b (n, M)."""
        return np.abs(vectors.conj() @ vectors.T) ** 2


class Combined(Digital):
    """K linear maps W_k (K, chains, M), such as combiners or a known response, with their shares T_k/T."""

    def __init__(self, array: AnyArray, combiners: np.ndarray, shares: np.ndarray) -> None:
        self.array, self._combiners, self._shares = array, combiners, shares
        self._stacked, self._adjoints = combiners.reshape(-1, array.ports), combiners.conj().mT
        self._weighted = (combiners.conj() * shares[:, None, None]).reshape(-1, array.ports).T

    def through(self, lags: np.ndarray) -> np.ndarray:
        return (self._stacked @ self.array.from_lags(lags)).reshape(self._combiners.shape) @ self._adjoints

    def back(self, matrices: np.ndarray) -> np.ndarray:
        stacked = (matrices @ self._combiners).reshape(len(matrices), -1, self.array.ports)
        return self.array.lag_sums(self._weighted @ stacked)

    def gram(self, vectors: np.ndarray) -> np.ndarray:
        groups = zip(self._combiners, self._shares, strict=True)
        each = (share * Digital.gram(self, vectors @ combiner.T) for combiner, share in groups)
        return sum(each, np.zeros((len(vectors),) * 2))


class Hybrid(Combined):
    """`Combined` on a uniform array, where it is faster.

    Every block-Toeplitz R is a sum Σ s_n·a_n·a_nᴴ with real s_n, over the steering vectors of a DFT.
    So the beams W_k·a_n are formed once, and a group then costs chains²·M, not chains·M².
    """

    def __init__(self, array: Array, combiners: np.ndarray, shares: np.ndarray) -> None:
        self.array, self._combiners, self._shares = array, combiners, shares
        count, chains, _ = combiners.shape
        vectors = _POLARISATIONS[array.polarisations]
        self._shape = len(vectors), 2 * array.rows - 1, 2 * array.columns
        self._dual = np.linalg.inv(
            (vectors[:, :, None] * vectors[:, None].conj()).reshape(len(vectors), -1).T
        )
        self._vertical, self._horizontal = (
            np.exp(2j * np.pi * np.outer(np.arange(1 - size, size), np.arange(points)) / points) / points
            for size, points in zip((array.rows, array.columns), self._shape[1:], strict=True)
        )
        self._beams = np.empty((count, chains, 2, np.prod(self._shape)))
        for start in range(0, count, 64):  # in blocks, so that the beams are the only large array
            weights = combiners[start : start + 64].reshape(
                -1, array.rows, array.columns, array.polarisations
            )
            beams = fft.ifft2(np.moveaxis(weights @ vectors.T, -1, 1), self._shape[1:], norm="forward")
            beams = beams.reshape(-1, chains, self._beams.shape[-1])
            self._beams[start : start + 64, :, 0], self._beams[start : start + 64, :, 1] = (
                beams.real,
                beams.imag,
            )

    def through(self, lags: np.ndarray) -> np.ndarray:
        mixed = (self._dual @ lags.reshape(len(self._dual), -1)).reshape(-1, *lags.shape[-2:])
        weights = self._vertical.conj().T @ mixed @ self._horizontal.conj()
        return _weighted_products(self._beams, weights.real.flatten())

    def back(self, matrices: np.ndarray) -> np.ndarray:
        forms = _quadratic_forms(self._beams, np.ascontiguousarray(matrices), self._shares)
        mixed = self._vertical @ forms.reshape(-1, *self._shape) @ self._horizontal.T
        return (self._dual.conj().T @ mixed.reshape(*mixed.shape[:2], -1)).reshape(-1, *self.array.lag_shape)


@kernel
def _weighted_products(beams: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ_n s_n·b_n·b_nᴴ for each group. `beams` has shape (K, chains, real and imaginary part, n)."""
    count, chains, _, size = beams.shape
    products = np.empty((count, chains, chains), dtype=np.complex128)
    for k in range(count):
        for i in range(chains):
            for j in range(i + 1):
                real = imaginary = 0.0
                for n in range(size):
                    a, b, c, d = beams[k, i, 0, n], beams[k, i, 1, n], beams[k, j, 0, n], beams[k, j, 1, n]
                    real += weights[n] * (a * c + b * d)
                    imaginary += weights[n] * (b * c - a * d)
                products[k, i, j], products[k, j, i] = complex(real, imaginary), complex(real, -imaginary)
    return products


@kernel
def _quadratic_forms(beams: np.ndarray, matrices: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Σ_k share_k·b_nᴴ·X_k·b_n for one or two sets of `matrices`, which share each product of two beams."""
    count, chains, _, size = beams.shape
    first, last = np.zeros(size), np.zeros(size)
    for k in range(count):
        for i in range(chains):
            for j in range(i + 1):
                weight = shares[k] * (1 if i == j else 2)
                x, y = weight * matrices[0, k, i, j], weight * matrices[-1, k, i, j]
                for n in range(size):
                    a, b, c, d = beams[k, i, 0, n], beams[k, i, 1, n], beams[k, j, 0, n], beams[k, j, 1, n]
                    real, imaginary = a * c + b * d, b * c - a * d
                    first[n] += x.real * real + x.imag * imaginary
                    last[n] += y.real * real + y.imag * imaginary
    return np.stack((first, last))[: len(matrices)]
