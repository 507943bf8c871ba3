"""The uplink rate of each user, when a block's users are put into cells in their order."""

from collections.abc import Callable

import numpy as np

from asfest.contract import describe
from asfest.metrics import MetricFunction
from asfest.metrics.answer import Answer
from asfest.metrics.rates import Noise, PilotDraws, mmse_rates, mr_rates
from asfest.metrics.sharing import kept
from asfest.metrics.truth import Truth
from asfest.model.checks import scalar

_DRAWS = 200  # of a cell's pilots. All estimators get the same ones.
_OPTIONS = """

    users: how many send to the base station at once.
    pilot_reuse: how many of them share each pilot.
    pilot_length: τ_p, the symbols of a pilot. It divides the noise in the channel's estimate.
    """

# The covariances (N, M, M) that the base station works with, and the trials for which it has none.
Assumed = Callable[[Answer, Truth], tuple[np.ndarray, np.ndarray | bool]]


def _rate(title: str, meaning: str, assume: Assumed, mmse: bool) -> MetricFunction:
    def rate(
        answer: Answer, truth: Truth, *, users: int = 10, pilot_reuse: int = 2, pilot_length: int = 1
    ) -> np.ndarray:
        assumed, failed = assume(answer, truth)
        cells, rates = user_cells(len(truth), users, pilot_reuse, pilot_length), []
        noise = Noise(truth.noise_power[0], truth.noise_power[0] / pilot_length)
        for index, cell in enumerate(cells):
            try:
                if np.broadcast_to(failed, len(truth))[cell].any():
                    rates.append(np.full(cell.size, np.nan))
                elif mmse:
                    drawn = _pilots(truth, users, pilot_reuse, noise)[index]
                    rates.append(mmse_rates(assumed[cell], drawn, noise))
                else:
                    rates.append(mr_rates(assumed[cell], truth.covariance[cell], noise))
            except np.linalg.LinAlgError:  # indefinite covariances that cancel the noise give no filter
                rates.append(np.zeros(cell.size))
        return np.concatenate(rates)[: len(truth)]

    rate.__doc__ = meaning + _OPTIONS
    return describe(title=title)(rate)


def _estimated(answer: Answer, truth: Truth) -> tuple[np.ndarray, np.ndarray | bool]:
    return answer.covariance, answer.failed


def _perfect(answer: Answer, truth: Truth) -> tuple[np.ndarray, bool]:
    return truth.covariance, False


def _identity(answer: Answer, truth: Truth) -> tuple[np.ndarray, bool]:
    """With R̃ = I, the channel estimate is a multiple of the received pilot."""
    return np.broadcast_to(np.eye(truth.antennas), truth.covariance.shape), False


spectral_efficiency = _rate(
    "Spectral efficiency, MMSE (bit/s/Hz)",
    "Uplink rate of each user under MMSE combining, in bit/s/Hz.",
    _estimated,
    mmse=True,
)
spectral_efficiency_mr = _rate(
    "Spectral efficiency, MR (bit/s/Hz)",
    "Uplink rate of each user under maximum-ratio combining, in bit/s/Hz.",
    _estimated,
    mmse=False,
)


def rate_limits(mmse: bool) -> dict[str, MetricFunction]:
    """The two limits in the figure of either rate."""
    return {
        "perfect_covariance": _rate("Perfect covariances", "The rate with R̃ = R.", _perfect, mmse),
        "least_squares": _rate("Least squares", "The rate with R̃ = I.", _identity, mmse),
    }


def user_cells(count: int, users: int, pilot_reuse: int, pilot_length: int = 1) -> np.ndarray:
    """The trials of each cell, (cells, pilots, users of a pilot), or a ValueError for a rate's bad option.

    The first trials fill up the last cell.
    """
    scalar(pilot_length, "pilot_length", 1, 1e6, whole=True)
    users = int(scalar(users, "users", 1, count, whole=True))
    reuse = int(scalar(pilot_reuse, "pilot_reuse", 1, users, whole=True))
    if users % reuse:
        raise ValueError(f"users must be a multiple of pilot_reuse, but they are {users} and {reuse}")
    return np.resize(np.arange(count), (-(-count // users), users // reuse, reuse))


@kept
def _pilots(truth: Truth, users: int, pilot_reuse: int, noise: Noise) -> list[PilotDraws]:
    rng, cells = truth.rng("pilots"), user_cells(len(truth), users, pilot_reuse)
    return [PilotDraws(rng, truth.covariance[cell], noise, _DRAWS) for cell in cells]
