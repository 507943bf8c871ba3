"""A fair comparison: every estimator gets the same draws and a fine grid, and is tuned for each error apart.

The candidates are those that a study tries, and the defaults. They are tried on separate draws of asfest's
own generators, which is all that `auto` was trained on too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Observations
from asfest.estimators.registry import find_method
from asfest.learning.auto.path_mix import ray_clusters, reflections
from asfest.metrics import Truth
from asfest.metrics.distances import matrix_nmse
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.checks import auto_cells
from asfest.model.impairments import Channel
from asfest.model.sampling import complex_normal
from asfest.seeds import generator
from benchmarks.accuracy import CARRIER_RATIO, link_errors, observe
from benchmarks.array_draws import observe_array

Draws = tuple[Observations, Truth]

VALIDATION_USERS = 24
DELAY_SPREAD = 300e-9  # seconds, as in an urban cell


@dataclass(frozen=True)
class Contest:
    """Errors come as three means: the uplink NMSE, the downlink NMSE and the LMMSE loss in dB.

    draw: one trial of each ASF, from the random stream of the given name.
    """

    draw: Callable[[Ensemble, str], Draws]
    users: Ensemble
    validation_users: Ensemble

    @cached_property
    def test(self) -> Draws:
        return _on_a_fine_grid(*self.draw(self.users, "test"))

    @cached_property
    def validation(self) -> Draws:
        return _on_a_fine_grid(*self.draw(self.validation_users, "validation"))

    def tuned(self, name: str, **fixed: Any) -> np.ndarray:
        """An estimator's errors, each with the options that are best for it."""
        method, (observations, _) = find_method(name), self.test
        settings = [
            {},
            *filter(None, method.candidates(observations.antennas, observations.n_snapshots, fixed)),
        ]

        def errors(draws: Draws, setting: int) -> np.ndarray:
            estimate = method(draws[0], **fixed, **settings[setting])
            return _errors(*(covariance_of(estimate, draws[0], which) for which in (False, True)), draws[1])

        if len(settings) == 1:
            return errors(self.test, 0)
        best = np.nanargmin([errors(self.validation, setting) for setting in range(len(settings))], axis=0)
        tested = cache(partial(errors, self.test))
        return np.array([tested(setting)[error] for error, setting in enumerate(best.tolist())])

    def prototype(self, function: Callable[[Observations], list[np.ndarray]]) -> np.ndarray:
        """The errors of a function from one recording to its uplink and downlink covariance."""
        observations, truth = self.test
        answers = [function(observations[row : row + 1]) for row in range(len(observations))]
        return _errors(*np.swapaxes(answers, 0, 1), truth)


def on_line(users: Ensemble, name: str, *point: int, **channel: Any) -> Contest:
    """On a digital line at M, T and the SNR. `name` seeds the draws."""

    def draw(asf: Ensemble, stream: str) -> Draws:
        return observe(asf, name if stream == "test" else stream, *point, channel=Channel(**channel))

    return Contest(draw, users, simulated_users(VALIDATION_USERS, "validation"))


def on_array(users: Ensemble, array: Array, *point: Any, **options: Any) -> Contest:
    """On a panel or a hybrid array, with the arguments of `observe_array`."""

    def draw(asf: Ensemble, stream: str) -> Draws:
        return observe_array(asf, array, *point, **options, stream=[stream] * (stream != "test"))

    return Contest(draw, users, simulated_users(VALIDATION_USERS, "validation"))


def simulated_users(count: int, stream: str) -> Ensemble:
    """Clusters of rays and reflections by turns, with a delay and a polarisation for each path."""
    rng = generator(0, "benchmark", stream, "users")
    kinds = [kind(rng, count) for kind in (ray_clusters, reflections)]
    slots = max(asf.power.shape[1] for asf in kinds)

    def mixed(field: str) -> np.ndarray:
        first, second = (np.pad(v := getattr(asf, field), ((0, 0), (0, slots - v.shape[1]))) for asf in kinds)
        return np.where(np.arange(count)[:, None] % 2, second, first)

    fields = {field: mixed(field) for field in ("centre", "width", "power", "shape", "eta", "eta_width")}
    field = complex_normal(rng, (count, 1, 2)) + 0.7 * complex_normal(rng, (count, slots, 2))
    field /= np.linalg.norm(field, axis=-1, keepdims=True)
    return Ensemble(**fields, delay=rng.exponential(DELAY_SPREAD, (count, slots)), polarisation=field)


def _on_a_fine_grid(observations: Observations, truth: Truth) -> Draws:
    """The cells that a study gives an estimator when it leads with a covariance."""
    array = observations.array
    vertical, grid = array.grids(auto_cells(array.ports) if array.is_line else None)
    fine = replace(observations, grid=grid, vertical_grid=vertical if array.rows > 1 else None)
    return replace(fine, carrier_ratio=CARRIER_RATIO, wants_covariance=True), truth


def _errors(uplink: np.ndarray, downlink: np.ndarray, truth: Truth) -> np.ndarray:
    loss, nmse = link_errors(uplink, truth)
    return np.array([nmse, matrix_nmse(downlink, truth.downlink_covariance).mean(), loss])
