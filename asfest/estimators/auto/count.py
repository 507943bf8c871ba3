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
from asfest.model.fading import AMPLE

_LEAST_KEPT = 0.75  # of the signal power. Where the draws hold less, the rest hides under the noise
_LONG_LINE = 48  # antennas, chosen on simulated clusters and reflections
_MOST_DRAWS = 2.0  # over r. More draws fill all directions that the channel has, and r counts those


def is_scarce(observations: Observations) -> np.ndarray:
    """Which recordings (B,) hold too few draws of the channel to fill the directions that it has."""
    if (fading := observations.fading) is None:
        return np.zeros(len(observations), dtype=bool)
    return fading.is_dependent & (_draws(observations) < np.maximum(AMPLE, _MOST_DRAWS * fading.rank))


def by_count(observations: Observations, estimator: Callable[[Observations, bool], Estimate]) -> Estimate:
    """Run the `estimator` on the recordings that share a count, and tell it if their draws are scarce."""
    if (fading := observations.fading) is None:
        return estimator(observations, False)
    counted = fading.rank > 0
    if not observations.wants_covariance:  # one direction under symbols may be one source on a faulty array
        counted &= (fading.rank > 1) | (observations.n_snapshots < np.rint(fading.count))
    counts, scarce = (
        np.where(counted, fading.effective, observations.n_snapshots),
        counted & is_scarce(observations),
    )
    covariance, noise = observations.covariance.copy(), observations.noise_power.copy()
    condensed, draws = np.zeros(len(counts), dtype=bool), _draws(observations)
    for row in np.flatnonzero(scarce):
        if found := _condensed(covariance[row], noise[row], fading.count[row], draws[row]):
            covariance[row], noise[row], counts[row], condensed[row] = *found, True
    # Each delay has angles of its own, so on a long array few of the draws share a beam.
    if observations.is_digital_line:
        counts[condensed] *= min(_LONG_LINE / observations.antennas, 1) ** 0.5
    whole = replace(observations, covariance=covariance, noise_power=noise)

    kinds = np.column_stack([np.maximum(np.rint(counts), 1), scarce, condensed]).astype(np.int64)
    places, parts = [], []
    for count, few, is_condensed in np.unique(kinds, axis=0).tolist():
        places.append(np.flatnonzero((kinds == (count, few, is_condensed)).all(axis=1)))
        own = replace(whole[places[-1]], n_snapshots=count)
        part = estimator(
            replace(own, noise_known=True, dead=None, unrepaired=None) if is_condensed else own, bool(few)
        )
        parts.append(vars(_at_measured_power(part, observations[places[-1]]) if few else part))
    return Estimate(**_joined(parts, np.argsort(np.concatenate(places))))


def _draws(observations: Observations) -> np.ndarray:
    """The effective snapshots (B,) of the channel alone. The noise is new in each, and inflates the count."""
    assert observations.fading is not None
    share = observations.signal_power / np.maximum(observations.total_power, 1e-300)
    return np.maximum(observations.fading.effective * share**2, 1)


def _condensed(
    covariance: np.ndarray, noise: float, count: float, draws: float
) -> tuple[np.ndarray, float, float] | None:
    """R̂, N₀ and the count of the `draws` behind `count` snapshots, or None if they cannot be told."""
    ports, (values, vectors) = len(covariance), above_noise(covariance, noise, count)
    rank, kept = len(values), np.sum(values - noise * (1 + ports / count))
    if draws > _MOST_DRAWS * rank or kept < _LEAST_KEPT * (covariance.trace().real - ports * noise):
        return None
    draws = max(draws, np.sqrt(draws * rank))  # the weak ones tell where the power is, though not how much
    spare = noise * max(draws - rank, 0) / count
    signal = vectors * (values - noise) @ vectors.conj().T
    return signal + spare * np.eye(ports), spare + noise * rank / count, draws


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
