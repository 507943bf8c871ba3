"""Check the model on snapshots that it has not seen, and use it only as far as it predicts them.

Dependent snapshots, such as the subcarriers of a static channel, say less than their R̂ seems to. So the model
is fitted to each half of them, and its LMMSE filter is scored on the other half. A model that fails may get
the array's errors, be blurred over angle, give way to the data, and be loaded:

    loaded(ε·blurred(model) + (1 − ε)·denoised(R̂))

The halves share their paths' phases, and so favour the data over a model that allows for the user's next
move. Hence ε stays 1 unless the data show a floor of power in all directions, as errors of the array give.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.kernels.filters import LOADS, Score, blurred, denoised, loaded, score
from asfest.kernels.imperfections.dead_antennas import fill_in
from asfest.model.geometry import AnyArray

Model = Callable[[Observations, bool], Estimate]  # which is told whether to take the array for faulty

# All were chosen on simulated channels.
_CLEAR_GAIN = 0.8  # a model passes unless loading takes its error under this share
_LEAST_USE = 0.9  # nor does it pass with more than this share of the error of no filter
_BLURS, _BLUR_GAIN = (0.5, 2.0), 0.99  # in beamwidths, beside 1. Angles that stand still gain nothing
_LEAST_FLOOR = 2e-3  # of the signal power. Phase errors of 5° give 6e-3, and 19 of 20 perfect arrays 1e-3
_FLOOR_DEVIATIONS = 4.0
_LEAST_FLATNESS = 0.35  # of the weakest third against the weakest half. Errors give 0.7, and wide walls less
_LEAST_RANK_TO_CALIBRATE = 4  # any gains explain fewer draws of the channel
_SHARES = np.array([1, 0.3, 0.1, 0.03, 0.01, 0])  # ε
_SLIGHT_FLOOR, _LEAST_SHARE = 0.05, 0.1  # up to about 15° the angles still hold, and ε stays above this
_PLAIN_GAIN = 0.8  # there ε grows while the error stays under this share of the loaded sample covariance's
_REACH = 2.0  # the next band lies twice as far as the other half
_GROWTH = 5.0  # so it brings 1 + this/rank times the new power: that grows fastest in a nearly flat band
_TOLERANCE = 1.15  # the error beyond the band, over the least, that is paid for a sharper filter inside it


@dataclass(frozen=True)
class _Halves:
    """The `models` and the R̂ of a recording's two halves, each (2, M, M), and the `blur` of the models."""

    models: np.ndarray
    seen: np.ndarray
    array: AnyArray
    noise: float
    count: float
    blur: float = 0.0

    def scored(self, covariances: np.ndarray) -> Score:
        """Each half's covariance on the other half."""
        return score(zip(covariances, self.seen[::-1], strict=True), self.noise)

    @cached_property
    def blurred(self) -> np.ndarray:
        return np.array([blurred(model, self.array, self.blur) for model in self.models])

    @cached_property
    def score(self) -> Score:
        return self.scored(self.blurred)

    @property
    def least_error(self) -> float:
        """With the best load."""
        return float(self.score.errors.min())

    @cached_property
    def by_one_beam(self) -> "_Halves":
        return replace(self, blur=1.0)

    def best_blurred(self) -> "_Halves":
        """Blurred if that helps. Beam squint moves the angles from one half to the other."""
        if self.by_one_beam.least_error > _BLUR_GAIN * self.least_error:
            return self
        others = (replace(self, blur=blur) for blur in _BLURS)
        return min(self.by_one_beam, *others, key=lambda halves: halves.least_error)


def checked(observations: Observations, estimate: Estimate, model: Model) -> Estimate:
    """The `estimate`, whose covariance has passed the check or has been mended."""
    fading, uplink = observations.fading, np.asarray(estimate.covariance)
    for row in () if fading is None else np.flatnonzero(fading.is_dependent):
        one, repaired = observations[row : row + 1], estimate.details["gain_error"][1][row]
        perfect = _received(model(one, False) if repaired else Estimate(covariance=uplink[[row]]), one)[0]
        uplink[row], estimate.details["distrusted"][1][row] = _mended(one, perfect, model)
    return estimate


def _mended(one: Observations, answer: np.ndarray, model: Model) -> tuple[np.ndarray, bool]:
    """One recording's covariance, from the `answer` for a perfect array, and whether that was distrusted."""
    assert one.fading is not None
    halves, rank = _halves(one, model, faulty=False), one.fading.rank[0]
    floor, errors, unfiltered = _floor(halves), halves.score.errors, 2 * one.antennas * halves.noise
    halves = halves.best_blurred()
    if not (floor or halves.blur or errors[0] > min(errors.min() / _CLEAR_GAIN, _LEAST_USE * unfiltered)):
        return answer, False

    if rank >= _LEAST_RANK_TO_CALIBRATE and one.array.is_uniform:
        repaired = _halves(one, model, faulty=True).best_blurred()
        if repaired.least_error < (1 if floor else _CLEAR_GAIN) * halves.least_error:
            answer, halves = _received(model(one, True), one)[0], repaired
    # A channel of rank over 1 moves, and it may move on to where only the model expects it.
    share, load = _mixture(
        halves, 1.0 if not floor else _LEAST_SHARE * (rank > 1 and floor < _SLIGHT_FLOOR), rank
    )
    data = denoised(one.received[0], halves.noise, 2 * halves.count) if share < 1 else 0
    answer = loaded(share * blurred(answer, one.array, _REACH * halves.blur) + (1 - share) * data, load)
    return answer, bool(
        share < 1 or halves.blur or halves.score.errors[LOADS == load] < _CLEAR_GAIN * halves.score.errors[0]
    )


def _received(estimate: Estimate, observations: Observations) -> np.ndarray:
    return np.asarray(covariance_of(estimate, observations))


def _halves(one: Observations, model: Model, faulty: bool) -> _Halves:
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
    noise = max(one.noise_power[0], 1e-9 * one.total_power[0])
    return _Halves(_received(model(both, faulty), both), received, one.array, noise, fading.count[0] / 2)


def _floor(halves: _Halves) -> float:
    """The signal power in the third of all directions where the model expects least, over the mean. Or 0.

    The model is blurred for this, since it also fits the peaks and troughs of one draw of a floor.
    """
    signal = halves.by_one_beam.score.signal.mean(axis=0)
    third, half = (signal[: max(len(signal) // parts, 1)] for parts in (3, 2))
    chance = _FLOOR_DEVIATIONS * halves.noise / np.sqrt(2 * halves.count * len(third))
    least = max(_LEAST_FLOOR * signal.mean(), chance, _LEAST_FLATNESS * half.mean())
    return float(third.mean() / signal.mean()) if signal.mean() > 0 and third.mean() > least else 0.0


def _mixture(halves: _Halves, least_share: float, rank: int) -> tuple[float, float]:
    """ε, which is at least `least_share`, and the load."""
    shares, scores = _SHARES[least_share <= _SHARES], [halves.score]
    if len(shares) > 1:
        data = np.array([denoised(seen, halves.noise, halves.count) for seen in halves.seen])
        scores += [halves.scored(share * halves.blurred + (1 - share) * data) for share in shares[1:]]
    if 0 < least_share < 1:
        plain = halves.scored(halves.seen - halves.noise * np.eye(halves.array.ports)).errors.min()
        least = np.array([each.errors.min() for each in scores])
        most = np.argmax(least <= max(least.min(), _PLAIN_GAIN * plain))
        shares, scores = shares[[most]], [scores[most]]
    passed = np.array([each.passed for each in scores])
    beyond = (1 + _GROWTH / rank) * np.array([each.missed for each in scores]) + passed
    sharpest = np.argmin(np.where(beyond <= _TOLERANCE * beyond.min(), passed, np.inf))
    return shares[sharpest // len(LOADS)], LOADS[sharpest % len(LOADS)]
