"""Give each recording its own count of snapshots, whatever the batch's `n_snapshots` is.

The T subcarriers of a static channel are mixtures of a few draws of it, one for each eigenvalue of R̂ that
stands above the noise. Those r draws have only r/T of the noise. So the fit gets them, and not the T.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.kernels.imperfections.receiver_noise import above_noise

_LEAST_KEPT = 0.75  # of the signal power. Where the draws hold less, the rest hides under the noise
_MOST_DRAWS = 2.0  # over r. More draws fill all directions that the channel has, and r counts those


def by_count(observations: Observations, estimator: Callable[[Observations, bool], Estimate]) -> Estimate:
    """Run the `estimator` on the recordings that share a count, and tell it whether they are dependent."""
    if (fading := observations.fading) is None:
        return estimator(observations, False)
    dependent = fading.is_dependent
    if not observations.wants_covariance:  # one direction under symbols may be one source on a faulty array
        dependent = dependent & ((fading.rank > 1) | (observations.n_snapshots < np.rint(fading.count)))
    counts = np.where(
        fading.rank > 0, np.where(dependent, fading.effective, fading.count), observations.n_snapshots
    )
    covariance, noise = observations.covariance.copy(), observations.noise_power.copy()
    condensed = np.zeros(len(counts), dtype=bool)
    for row in np.flatnonzero(dependent):
        if draws := _draws(covariance[row], noise[row], fading.count[row], counts[row]):
            covariance[row], noise[row], counts[row], condensed[row] = *draws, True
    counted = replace(observations, covariance=covariance, noise_power=noise)

    kinds = np.column_stack([np.maximum(np.rint(counts), 1), dependent, condensed]).astype(np.int64)
    places, parts = [], []
    for kind in np.unique(kinds, axis=0):
        places.append(np.flatnonzero((kinds == kind).all(axis=1)))
        own = replace(counted[places[-1]], n_snapshots=int(kind[0]))
        if kind[2]:
            own = replace(own, noise_known=True, dead=None, unrepaired=None)
        part = estimator(own, bool(kind[1]))
        parts.append(vars(_at_measured_power(part, observations[places[-1]]) if kind[1] else part))
    return Estimate(**_joined(parts, np.argsort(np.concatenate(places))))


def _draws(
    covariance: np.ndarray, noise: float, count: float, effective: float
) -> tuple[np.ndarray, float, float] | None:
    """R̂, N₀ and the count of the draws behind `count` snapshots, or None if they cannot be told."""
    ports, total = len(covariance), covariance.trace().real
    values, vectors = above_noise(covariance, noise, count)
    signal, rank = total - ports * noise, len(values)
    draws = max(effective * (signal / total) ** 2, 1) if rank else 0  # the noise inflates `effective`
    if (
        not rank
        or np.sum(values - noise * (1 + ports / count)) < _LEAST_KEPT * signal
        or draws > _MOST_DRAWS * rank
    ):
        return None
    draws = max(draws, np.sqrt(draws * rank))  # the weak ones tell where the power is, though not how much
    spare = noise * max(draws - rank, 0) / count
    return (
        vectors * (values - noise) @ vectors.conj().T + spare * np.eye(ports),
        spare + noise * rank / count,
        draws,
    )


def _at_measured_power(estimate: Estimate, observations: Observations) -> Estimate:
    """A blend shrinks the power that few snapshots show. A channel that hardly fades keeps that power."""
    power = np.asarray(estimate.power)
    total = power.reshape(len(power), -1).sum(axis=1) / observations.array.polarisations
    factors = observations.signal_power / np.where(total > 0, total, np.inf)
    parts = {name: getattr(estimate, name) for name in ("power", "covariance", "downlink_covariance")}
    return replace(estimate, **{name: (x.T * factors).T for name, x in parts.items() if x is not None})


def _joined(parts: list[Any], order: np.ndarray) -> Any:
    """The same field of several estimates, end to end along the batch and then taken in `order`."""
    first = parts[0]
    if isinstance(first, dict):
        return {key: _joined([part[key] for part in parts], order) for key in first}
    if isinstance(first, tuple):  # a detail's axes and values
        return first[0], _joined([values for _, values in parts], order)
    return np.concatenate(parts)[order] if isinstance(first, np.ndarray) else first
