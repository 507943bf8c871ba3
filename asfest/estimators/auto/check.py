"""Check the model on snapshots that it has not seen, and use it only as far as it predicts them.

Dependent snapshots, such as the subcarriers of a static channel, say less than their R̂ seems to. So the model
is fitted to each half of them, and its LMMSE filter is scored on the other half. The answer is

    (1 − s)·[ε·model + (1 − ε)·data] + s·P·I,

where "data" is R̂ without its noise and P is the signal power. ε and s come from those scores.

The halves share their paths' phases, and so favour the data over a model that allows for the user's next
move. Hence ε stays 1 unless the data show power all round, as errors of the array give.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.kernels.imperfections.dead_antennas import fill_in
from asfest.kernels.imperfections.receiver_noise import above_noise

Model = Callable[[Observations, bool], Estimate]  # which is told whether to take the array for faulty

_MODEL_SHARES = np.array([1, 0.3, 0.1, 0.03, 0.01, 0])  # ε
_LOADS = np.append(0, np.geomspace(1e-6, 1, 61))  # s
_LEAST_SCATTER = 2e-3  # phase errors of 5° give 5e-3, and 19 of 20 simulated users on a perfect line less
_LEAST_FLATNESS = 0.4  # of the weakest third against the weakest half. Errors give 0.55, and wide walls 0.3
_SCATTER_DEVIATIONS = 4.0
_SLIGHT_SCATTER, _LEAST_SHARE = 0.05, 0.1  # up to about 15° the angles still hold, and ε stays above this
_FEWEST_TO_CALIBRATE = 6  # effective snapshots. Any gains explain fewer
_CLEAR_GAIN = 0.8  # the share of its error that a change to a sound array's model must stay under
_PLAIN_GAIN = 0.6  # the share of the loaded sample covariance's error up to which the model is preferred
_REACH = 2.0  # the next band brings about this many times the new power that the other half does
_TOLERANCE = 1.15  # the error beyond the band, over the least, that is paid for a sharper filter inside it


class _Half(NamedTuple):
    """The model and R̂ of one half, and R̂ of the other."""

    model: np.ndarray
    seen: np.ndarray
    unseen: np.ndarray


def checked(observations: Observations, estimate: Estimate, model: Model) -> Estimate:
    """The `estimate`, whose covariance has passed the check or has been mended."""
    fading = observations.fading
    for row in () if fading is None else np.flatnonzero(fading.is_dependent):
        own, uplink = observations[row : row + 1], np.asarray(estimate.covariance)
        perfect = (
            model(own, False)
            if estimate.details["gain_error"][1][row]
            else Estimate(covariance=uplink[[row]])
        )
        uplink[row], estimate.details["distrusted"][1][row] = _mended(own, _received(perfect, own)[0], model)
    return estimate


def _mended(one: Observations, answer: np.ndarray, model: Model) -> tuple[np.ndarray, bool]:
    """One recording's covariance, from the `answer` for a perfect array, and whether that was distrusted."""
    assert one.fading is not None
    count, moves = one.fading.count[0], one.fading.rank[0] > 1
    noise, halves = max(one.noise_power[0], 1e-9 * one.total_power[0]), _halves(one, model, False)
    scatter = _scatter(halves, noise, count)
    if not scatter:
        missed, passed = _errors([(half.model, half.unseen) for half in halves], noise)
        if np.min(missed + passed) > _CLEAR_GAIN * (missed[0] + passed[0]):
            return answer, False
        return _loaded(answer, _LOADS[np.argmin(_REACH * missed + passed)]), True

    if one.fading.effective[0] >= _FEWEST_TO_CALIBRATE:
        repaired = _halves(one, model, True)
        if _least_error(repaired, noise) < _least_error(halves, noise):
            answer, halves = _received(model(one, True), one)[0], repaired
    share, load = _best_mixture(halves, noise, count / 2, keep_model=moves and scatter < _SLIGHT_SCATTER)
    mixture = share * answer + (1 - share) * _denoised(one.received[0], noise, count)
    return _loaded(mixture, load), share < 1 or load > 0


def _received(estimate: Estimate, observations: Observations) -> np.ndarray:
    return np.asarray(covariance_of(estimate, observations))


def _halves(one: Observations, model: Model, faulty: bool) -> list[_Half]:
    """Those of one recording."""
    both = one[np.zeros(2, dtype=int)]
    fading = both.fading
    assert fading is not None
    received = both.received + fading.split * np.array([1, -1])[:, None, None]
    both = replace(
        both,
        covariance=received if both.dead is None else fill_in(received, both.dead, both.panel),
        unrepaired=None if both.dead is None else received,
        fading=replace(fading, count=fading.count / 2, effective=fading.effective / 2),
    )
    models = _received(model(both, faulty), both)
    return [_Half(models[0], *received), _Half(models[1], *received[::-1])]


def _scatter(halves: list[_Half], noise: float, count: float) -> float:
    """The signal power where the model expects least, in a third of all directions, over the mean. Or 0."""
    ports, power = len(halves[0].model), np.mean([half.seen.diagonal().real for half in halves]) - noise
    seen = np.mean([_along(np.linalg.eigh(half.model)[1], half.unseen) for half in halves], axis=0) - noise
    third, half = (seen[: max(ports // share, 1)].mean() for share in (3, 2))
    chance = _SCATTER_DEVIATIONS * noise / np.sqrt(max(ports // 3, 1) * count)
    is_floor = third > max(_LEAST_SCATTER * power, chance, _LEAST_FLATNESS * half)
    return float(third / power) if power > 0 and is_floor else 0.0


def _best_mixture(halves: list[_Half], noise: float, count: float, keep_model: bool) -> tuple[float, float]:
    """ε and s, from halves of `count` snapshots."""
    shares = _MODEL_SHARES[keep_model * _LEAST_SHARE <= _MODEL_SHARES]
    parts = [(half.model, _denoised(half.seen, noise, count), half.unseen) for half in halves]
    scores = [
        _errors([(e * model + (1 - e) * data, unseen) for model, data, unseen in parts], noise)
        for e in shares
    ]
    missed, passed = np.swapaxes(scores, 0, 1)
    errors = _REACH * missed + passed
    if keep_model:  # as much of it as is clearly better than the sample covariance
        plain = _least_error([h._replace(model=h.seen - noise * np.eye(len(h.seen))) for h in halves], noise)
        least = np.min(missed + passed, axis=1)
        errors[np.arange(len(shares)) != np.argmax(least <= max(least.min(), _PLAIN_GAIN * plain))] = np.inf
    sharpest = np.argmin(np.where(errors <= _TOLERANCE * errors.min(), passed, np.inf))
    return shares[sharpest // len(_LOADS)], _LOADS[sharpest % len(_LOADS)]


def _least_error(halves: list[_Half], noise: float) -> float:
    return _errors([(half.model, half.unseen) for half in halves], noise).sum(axis=0).min()


def _errors(pairs: list[tuple[np.ndarray, np.ndarray]], noise: float) -> np.ndarray:
    """For each load, the signal that LMMSE filters miss and the noise that they pass: (2, loads).

    pairs: the covariance behind each filter, and R̂ of the snapshots on which it is scored.
    """
    errors = np.zeros((2, len(_LOADS)))
    for covariance, unseen in pairs:
        values, vectors = np.linalg.eigh(covariance)
        values = np.maximum(values, 0)
        loaded = values + _LOADS[:, None] * (values.mean() - values)
        gains = loaded / (loaded + noise)
        errors += (1 - gains) ** 2 @ (_along(vectors, unseen) - noise), noise * np.sum(gains**2, axis=1)
    return np.maximum(errors, 0)


def _loaded(covariance: np.ndarray, load: float) -> np.ndarray:
    return (1 - load) * covariance + load * covariance.diagonal().real.mean() * np.eye(len(covariance))


def _denoised(covariance: np.ndarray, noise: float, count: float) -> np.ndarray:
    """R̂'s eigenvalues above the edge of the noise, shrunk as the spiked model has it for the least NMSE.

    See Donoho, Gavish and Johnstone, Ann. Statist. 46(4), 2018.
    """
    values, vectors = above_noise(covariance, noise, count)
    aspect = len(covariance) / count
    excess = values / noise - 1 - aspect
    spikes = (excess + np.sqrt(excess**2 - 4 * aspect)) / 2
    return vectors * (noise * (spikes**2 - aspect) / (spikes + aspect)) @ vectors.conj().T


def _along(vectors: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The power in each of the orthonormal directions `vectors` (M, n)."""
    return np.vecdot(vectors, covariance @ vectors, axis=0).real
