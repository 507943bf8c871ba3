"""Check the model on snapshots that it has not seen, and use it only as far as it predicts them.

The subcarriers of a static channel hold few draws of it, and say less than their R̂ seems to. So the model
is fitted to each half of them, and its LMMSE filter is scored on the other half. A model that fails may get
the array's errors, be blurred over angle, give way to the data, and be loaded:

    loaded(ε·blurred(model) + (1 − ε)·denoised(R̂))

The halves share their paths' phases, and so favour the data over a model that allows for the user's next
move. Hence ε stays 1 unless the data show a floor of power in all directions, as errors of the array give.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.estimators.auto.count import is_scarce
from asfest.kernels.filters import CLEAR_GAIN, LOADS, SLIGHT_FLOOR, FilterScore, blurred, denoised, loaded
from asfest.kernels.imperfections.dead_antennas import fill_in

Model = Callable[[Observations, bool], Estimate]  # which is told whether to take the array for faulty

# All were chosen on simulated channels.
_LEAST_RANK_TO_CALIBRATE = 4  # any gains explain fewer draws of the channel
_SHARES = np.array([1, 0.3, 0.1, 0.03, 0.01, 0])  # ε
_LEAST_SHARE = 0.1  # under a slight floor the angles still hold, and ε stays above this
_PLAIN_GAIN = 0.8  # there ε grows while the error stays under this share of the loaded sample covariance's
_REACH = 2.0  # the next band lies twice as far as the other half
_GROWTH = 5.0  # so it brings 1 + this/rank times the new power, which grows fastest in a nearly flat band
_RIPPLE = 2.0  # but at least this, since a rich channel may well be 3 dB stronger there
_TOLERANCE = 1.15  # the error beyond the band, over the least, that is paid for a sharper filter inside it


def checked(observations: Observations, estimate: Estimate, model: Model) -> Estimate:
    """The `estimate`, whose covariance has passed the check or has been mended."""
    uplink = np.asarray(estimate.covariance)
    for row in np.flatnonzero(is_scarce(observations)):
        one, repaired = observations[row : row + 1], estimate.details["gain_error"][1][row]
        perfect = _received(model(one, False) if repaired else Estimate(covariance=uplink[[row]]), one)[0]
        uplink[row], estimate.details["distrusted"][1][row] = _mended(one, perfect, model)
    return estimate


def _mended(one: Observations, answer: np.ndarray, model: Model) -> tuple[np.ndarray, bool]:
    """One recording's covariance, from the `answer` for a perfect array, and whether that was distrusted."""
    assert one.fading is not None
    perfect, rank = _halves(one, model, faulty=False), one.fading.rank[0]
    halves, floor = perfect.best_blurred(), perfect.floor * perfect.has_even_floor
    if not halves.blur:
        answer = _blurred_like(halves.hedged(), answer)
    if not (floor or halves.blur or halves.needs_loading):
        return answer, False

    if rank >= _LEAST_RANK_TO_CALIBRATE and one.array.is_uniform:
        repaired = _halves(one, model, faulty=True).best_blurred()
        if repaired.errors.min() < (1 if floor else CLEAR_GAIN) * halves.errors.min():
            answer, halves = _received(model(one, True), one)[0], repaired
    # A channel of rank over 1 moves, and it may move on to where only the model expects it.
    share, load = _mixture(halves, _LEAST_SHARE * (rank > 1 and floor < SLIGHT_FLOOR) if floor else 1, rank)
    data = denoised(one.received[0], halves.noise, 2 * halves.n_snapshots) if share < 1 else 0
    answer = loaded(share * _blurred_like(halves, answer) + (1 - share) * data, load)
    return answer, bool(share < 1 or halves.blur or (load and halves.needs_loading))


def _blurred_like(halves: FilterScore, covariance: np.ndarray) -> np.ndarray:
    return blurred(covariance, halves.array, _REACH * halves.blur, halves.blurred_share)


def _received(estimate: Estimate, observations: Observations) -> np.ndarray:
    return np.asarray(covariance_of(estimate, observations))


def _halves(one: Observations, model: Model, faulty: bool) -> FilterScore:
    """The score of each half's model on the other half."""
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
    return FilterScore(
        _received(model(both, faulty), both), received[::-1], fading.count[0] / 2, noise, one.array
    )


def _mixture(halves: FilterScore, least_share: float, rank: int) -> tuple[float, float]:
    """ε, which is at least `least_share`, and the load."""
    shares, scores, seen = _SHARES[least_share <= _SHARES], [halves], halves.samples[::-1]
    if len(shares) > 1:
        data = np.array([denoised(own, halves.noise, halves.n_snapshots) for own in seen])
        scores += [
            replace(halves, models=e * halves.covariances + (1 - e) * data, blur=0) for e in shares[1:]
        ]
    if 0 < least_share < 1:
        plain = replace(halves, models=seen - halves.noise * np.eye(halves.array.ports), blur=0)
        least = np.array([each.errors.min() for each in scores])
        most = np.argmax(least <= max(least.min(), _PLAIN_GAIN * plain.errors.min()))
        shares, scores = shares[[most]], [scores[most]]
    missed, passed = np.stack([each.missed_and_passed for each in scores], axis=1)
    beyond = max(1 + _GROWTH / rank, _RIPPLE) * missed + passed
    sharpest = np.argmin(np.where(beyond <= _TOLERANCE * beyond.min(), passed, np.inf))
    return shares[sharpest // len(LOADS)], LOADS[sharpest % len(LOADS)]
