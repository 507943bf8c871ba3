"""The uplink rate of each user, when a block's users are put into cells in their order."""

import numpy as np

from asfest.contract import describe
from asfest.metrics import MetricFunction
from asfest.metrics.answer import Answer
from asfest.metrics.rates import PilotDraws, mmse_rates, mr_rates
from asfest.metrics.sharing import kept
from asfest.metrics.truth import Truth
from asfest.model.checks import scalar
from asfest.model.covariance import without_noise

_DRAWS = 200  # of a cell's pilots. All estimators get the same ones.


@describe(title="Spectral efficiency, MMSE (bit/s/Hz)")
def spectral_efficiency(answer: Answer, truth: Truth, *, users: int = 10, pilot_reuse: int = 2) -> np.ndarray:
    """Uplink rate of each user under MMSE combining, in bit/s/Hz.

    users: how many send to the base station at once.
    pilot_reuse: how many of them share each pilot.
    """
    return _estimated_rates(answer, truth, users, pilot_reuse, mmse=True)


@describe(title="Spectral efficiency, MR (bit/s/Hz)")
def spectral_efficiency_mr(
    answer: Answer, truth: Truth, *, users: int = 10, pilot_reuse: int = 2
) -> np.ndarray:
    """Uplink rate of each user under maximum-ratio combining, in bit/s/Hz."""
    return _estimated_rates(answer, truth, users, pilot_reuse, mmse=False)


def rate_limits(mmse: bool) -> dict[str, MetricFunction]:
    """The two limits in the figure of either rate."""

    @describe(title="Perfect covariances")
    def perfect(answer: Answer, truth: Truth, *, users: int = 10, pilot_reuse: int = 2) -> np.ndarray:
        return _rates(truth.covariance, truth, users, pilot_reuse, mmse)

    @describe(title="Least squares")
    def least_squares(answer: Answer, truth: Truth, *, users: int = 10, pilot_reuse: int = 2) -> np.ndarray:
        # With R̃ = I, the channel estimate is a multiple of the received pilot.
        identity = np.broadcast_to(np.eye(truth.antennas), truth.covariance.shape)
        return _rates(identity, truth, users, pilot_reuse, mmse)

    return {"perfect_covariance": perfect, "least_squares": least_squares}


def _estimated_rates(answer: Answer, truth: Truth, users: int, pilot_reuse: int, mmse: bool) -> np.ndarray:
    """A failed estimate leaves its whole cell without rates."""
    rates = _rates(_semidefinite(answer), truth, users, pilot_reuse, mmse)
    failed = np.broadcast_to(answer.failed, len(truth))
    spoilt = failed[user_cells(len(truth), users, pilot_reuse)].any(axis=(1, 2))
    return np.where(spoilt[np.arange(len(truth)) // users], np.nan, rates)


def _rates(assumed: np.ndarray, truth: Truth, users: int, pilot_reuse: int, mmse: bool) -> np.ndarray:
    cells, noise = user_cells(len(truth), users, pilot_reuse), truth.noise_power[0]
    if mmse:
        drawn = _pilots(truth, users, pilot_reuse)
        rates = [mmse_rates(assumed[cell], pilots, noise) for cell, pilots in zip(cells, drawn, strict=True)]
    else:
        rates = [mr_rates(assumed[cell], truth.covariance[cell], noise) for cell in cells]
    return np.concatenate(rates)[: len(truth)]


def user_cells(count: int, users: int, pilot_reuse: int) -> np.ndarray:
    """The trials of each cell, (cells, pilots, users of a pilot). The first ones fill up the last cell."""
    users = int(scalar(users, "users", 1, count, whole=True))
    reuse = int(scalar(pilot_reuse, "pilot_reuse", 1, users, whole=True))
    if users % reuse:
        raise ValueError(f"users must be a multiple of pilot_reuse, but they are {users} and {reuse}")
    return np.resize(np.arange(count), (-(-count // users), users // reuse, reuse))


@kept
def _pilots(truth: Truth, users: int, pilot_reuse: int) -> list[PilotDraws]:
    rng, cells = truth.rng("pilots"), user_cells(len(truth), users, pilot_reuse)
    return [PilotDraws(rng, truth.covariance[cell], truth.noise_power[0], _DRAWS) for cell in cells]


@kept
def _semidefinite(answer: Answer) -> np.ndarray:
    """R̃ with its negative eigenvalues at 0. Few answers have any, and a factorisation tells that sooner."""
    slack = 1e-6 * answer.truth.noise_power[0] * np.eye(answer.truth.antennas)
    try:
        np.linalg.cholesky(answer.covariance + slack)
    except np.linalg.LinAlgError:
        return without_noise(answer.covariance, np.zeros(len(answer.truth)))
    return answer.covariance
