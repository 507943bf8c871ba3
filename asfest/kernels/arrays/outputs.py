"""One recording's outputs, group by group, and the slopes of their likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asfest.contract import Observations
from asfest.kernels.arrays.front_end import Combined, Digital, Hybrid
from asfest.kernels.jit import kernel
from asfest.model.covariance import inverse_and_log_det
from asfest.model.likelihood import Likelihood


class Slopes(NamedTuple):
    """With Q_k = W_k·R·W_kᴴ + N₀I, as means over the snapshots:

    cost: log det Q_k + tr Q_k⁻¹R̂_k.
    sums: the lag sums of W_kᴴQ_k⁻¹R̂_kQ_k⁻¹W_k, which the data show, and of W_kᴴQ_k⁻¹W_k, which the model
        expects. The cost's gradient is the second less the first.
    """

    cost: float
    sums: np.ndarray


@dataclass(frozen=True)
class Outputs:
    """One recording, in a `unit` of power in which an output has power 1.

    covariance, shares: R̂_k (K, chains, chains), and T_k/T (K,).
    """

    front_end: Digital
    covariance: np.ndarray
    shares: np.ndarray
    n_snapshots: int
    noise: float
    noise_known: bool
    unit: float

    @property
    def chains(self) -> int:
        """The outputs in a snapshot."""
        return int(self.covariance.shape[-1])

    @property
    def signal(self) -> float:
        """An output's power less the noise, but at least 0.1% of it: a shape needs some power."""
        return max(1 - self.noise, 1e-3)

    @property
    def snapshots_per_port(self) -> float:
        """T/M, where a hybrid array's snapshot counts as the share of the ports that its chains make up."""
        return self.n_snapshots * self.chains / self.front_end.array.ports**2

    @cached_property
    def sums(self) -> np.ndarray:
        """The lag sums of the means of WᴴR̂W, the back-projection, and of WᴴW, the coverage."""
        identity = np.broadcast_to(np.eye(self.chains), self.covariance.shape)
        return self.front_end.back(np.stack([self.covariance, identity]))

    def loaded(self, loading: float) -> "Outputs":
        """With that share of all outputs' power added to the noise. It hides the eigenvalues below it."""
        level, covariance = loading * self.chains, self.covariance.copy()
        np.einsum("kcc->kc", covariance)[:] += level
        return replace(self, covariance=covariance, noise=self.noise + level)

    def output_power(self, lags: np.ndarray) -> float:
        """The mean power that a channel with these lags gives at an output."""
        return float(np.vdot(self.sums[1], lags).real) / self.chains

    def slopes(self, lags: np.ndarray, noise: float) -> Slopes:
        """How the data differ from a model."""
        model = self.front_end.through(lags).astype(self.covariance.dtype, copy=False)
        model.reshape(len(model), -1)[:, :: self.chains + 1] += noise
        precision, log_det = inverse_and_log_det(model[0]) if len(model) == 1 else _inverses(model)
        fit = Likelihood(self.covariance, precision.reshape(model.shape), log_det)
        return Slopes(self.shares @ fit.cost, self.front_end.back(np.stack([fit.seen, fit.precision])))


def each_recording(observations: Observations) -> Iterator[tuple[int, Outputs]]:
    """The recordings that have any power, with their rows in the batch."""
    array, groups, front_end = observations.array, observations.groups, None
    shares = groups.n_snapshots / groups.n_snapshots.sum()
    for row, unit in enumerate(observations.total_power):
        if observations.hybrid is None:
            front_end = Digital(array)
        elif front_end is None or not np.array_equal(groups.combiners[row], groups.combiners[row - 1]):
            own = groups.combiners[row], shares
            front_end = Hybrid(array, *own) if array.is_uniform else Combined(array, *own)
        if unit > 0:
            covariance, noise = groups.covariance[row] / unit, observations.noise_power[row] / unit
            known, count = observations.noise_known, observations.n_snapshots
            yield row, Outputs(front_end, covariance, shares, count, min(noise, 1e3), known, unit)


@kernel
def _inverses(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for many small matrices, in place by Gauss-Jordan elimination: LAPACK's calls cost more."""
    count, size, _ = matrices.shape
    log_det = np.zeros(count)
    for k in range(count):
        for p in range(size):
            pivot = matrices[k, p, p].real
            log_det[k] += np.log(pivot)
            matrices[k, p, p] = 1
            for j in range(size):
                matrices[k, p, j] *= 1 / pivot
            for i in range(size):
                if i != p:
                    factor, matrices[k, i, p] = matrices[k, i, p], 0
                    for j in range(size):
                        matrices[k, i, j] -= factor * matrices[k, p, j]
    return matrices, log_det
