"""The Gaussian likelihood of sample covariances, on matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asfest.model.covariance import inverse_and_log_det


@dataclass(frozen=True)
class Likelihood:
    """How a `sample` covariance R̂ differs from a model Q, noise included. A stack (K, n, n) is K groups.

    Combiners W and a known response C stand in front: Q = W·C·R·Cᴴ·Wᴴ + N₀I.

    precision, log_det: Q⁻¹, which is what the model expects of `seen`, and log det Q.
    """

    sample: np.ndarray
    precision: np.ndarray
    log_det: np.ndarray | float

    @classmethod
    def at(cls, sample: np.ndarray, model: np.ndarray) -> "Likelihood":
        """Of one matrix."""
        return cls(sample, *inverse_and_log_det(model))

    @cached_property
    def whitened(self) -> np.ndarray:
        """Q⁻¹R̂."""
        return self.precision @ self.sample

    @cached_property
    def seen(self) -> np.ndarray:
        """Q⁻¹R̂Q⁻¹. The cost's gradient by Q is `precision` less this."""
        return self.whitened @ self.precision

    @property
    def cost(self) -> np.ndarray:
        """A snapshot's negative log-likelihood, log det Q + tr Q⁻¹R̂, for each group."""
        return self.log_det + np.einsum("...mm->...", self.whitened).real
