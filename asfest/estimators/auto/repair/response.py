"""An array's response C, and the likelihood of a sample covariance behind it: R = C·R₀·Cᴴ + N₀I.

C = diag(g)·(I + Σ_k c_k·N_k). Each port has a complex gain g, and picks up the share c_k of its neighbours
along each axis k of the array. The parameters are (log g, c), and their real and then their imaginary parts
wherever they are a real vector.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse

from asfest.model.array import Array
from asfest.model.covariance import inverse_and_log_det
from asfest.model.likelihood import Likelihood


@dataclass(frozen=True)
class Response:
    """C of an `array`, from its `parameters` (M + axes,)."""

    array: Array
    parameters: np.ndarray

    @staticmethod
    def of_gains(array: Array, log_gains: np.ndarray) -> "Response":
        """Without coupling."""
        return Response(array, np.append(log_gains, np.zeros(len(neighbours(array)), dtype=np.complex128)))

    @property
    def log_gains(self) -> np.ndarray:
        return self.parameters[: self.array.ports]

    @property
    def coupling(self) -> np.ndarray:
        return self.parameters[self.array.ports :]

    @cached_property
    def gains(self) -> np.ndarray:
        return np.exp(self.log_gains)

    def times(self, matrix: np.ndarray) -> np.ndarray:
        """C·X."""
        return self.gains[:, None] * self._coupled(matrix, self.coupling)

    def forward(self, covariance: np.ndarray) -> np.ndarray:
        """C·X·Cᴴ of a Hermitian X."""
        return self.times(self.times(covariance).conj().T)

    def adjoint(self, matrix: np.ndarray) -> np.ndarray:
        """Cᴴ·X·C of a Hermitian X."""
        half = self._coupled(matrix * np.outer(self.gains.conj(), self.gains), self.coupling.conj())
        return self._coupled(half.conj().T, self.coupling.conj())

    def _coupled(self, matrix: np.ndarray, coupling: np.ndarray) -> np.ndarray:
        pairs = zip(coupling, neighbours(self.array).values(), strict=True)
        return sum((share * (adjacent @ matrix) for share, adjacent in pairs if share), matrix)


def recoloured(perfect: np.ndarray, noise: float, inverse: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The map (M, M) from snapshots behind a response to those that a perfect array would have given.

    C⁻¹, the `inverse`, alone would colour the noise. So they are also whitened with the fitted model, port
    by port in this `order`, and coloured again with that of a perfect array, whose signal is `perfect`.
    """
    inverse, perfect = inverse[order], perfect[order][:, order]
    coloured = np.linalg.cholesky(perfect + noise * inverse @ inverse.conj().T)
    white = np.linalg.cholesky(perfect + noise * np.eye(len(order)))[np.argsort(order)]
    return white @ linalg.solve_triangular(coloured, inverse, lower=True, check_finite=False)


@lru_cache(maxsize=4)
def neighbours(array: Array) -> dict[int, sparse.csr_array]:
    """N_k (M, M) by axis: 0 runs up the rows, and 1 along the columns.

    A panel's short side is left out, since a pattern in the ASF mimics the coupling of up to 3 elements.
    """
    ports = np.arange(array.ports).reshape(array.rows, array.columns, -1)
    found = {}
    for axis in (axis for axis in (0, 1) if ports.shape[axis] >= min(4, max(ports.shape[:2])) > 1):
        pairs = np.delete(ports, -1, axis).ravel(), np.delete(ports, 0, axis).ravel()
        above = sparse.csr_array((np.ones(len(pairs[0]), np.complex128), pairs), (array.ports,) * 2)
        found[axis] = above + above.T
    return found


@dataclass(frozen=True)
class ResponseLikelihood(Likelihood):
    """The likelihood of R = S + N₀I, where S is the `signal`, with its derivatives by the response."""

    signal: np.ndarray
    noise: float

    @classmethod
    def of(cls, sample: np.ndarray, signal: np.ndarray, noise: float) -> "ResponseLikelihood":
        """Of a `sample` covariance R̂."""
        return cls(sample, *inverse_and_log_det(signal + noise * np.eye(len(signal))), signal, noise)

    def dispersion(self, n_snapshots: int) -> float:
        """The variance of the eigenvalues of R⁻¹R̂ over their squared mean, in units of what chance gives."""
        whitened, ports = self.whitened, len(self.whitened)
        spread = ports * np.sum(whitened * whitened.T).real / whitened.trace().real ** 2 - 1
        return n_snapshots * spread / ports

    def score_and_fisher(self, coupling_slopes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the log-likelihood in the real parameters, and their Fisher matrix, a snapshot.

        A complex parameter z changes R by X·dz + Xᴴ·conj(dz). For a log gain, X is its port's row of S.
        `coupling_slopes` has the X of each c_k.
        """
        ports, precision = len(self.signal), self.precision
        size, misfit = ports + len(coupling_slopes), self.seen - precision
        wiener = np.eye(ports) - self.noise * precision  # R⁻¹S
        # The Fisher form is 2·(dzᴴ·plain·dz + Re dzᵀ·pseudo·dz).
        plain, pseudo = np.zeros((2, size, size), dtype=np.complex128)
        plain[:ports, :ports] = precision * (self.signal - self.noise * wiener).T
        pseudo[:ports, :ports] = np.abs(wiener) ** 2
        products = [(precision @ slope, slope @ precision) for slope in coupling_slopes]
        for k, (left, right) in enumerate(products, ports):
            plain[:, k] = *np.vecdot(wiener, left), *(np.vdot(other, left) for _, other in products)
            pseudo[:, k] = *np.vecdot(wiener.conj(), right.T), *(np.sum(o * left.T) for o, _ in products)
            plain[k], pseudo[k] = plain[:, k].conj(), pseudo[:, k]
        score = np.append(np.vecdot(self.signal, misfit), [np.vdot(x, misfit) for x in coupling_slopes])
        total, difference = plain + pseudo, plain - pseudo
        fisher = np.vstack(
            [np.hstack([total.real, -total.imag]), np.hstack([difference.imag, difference.real])]
        )
        return 2 * np.append(score.real, score.imag), 2 * fisher
