"""What the benchmarks of accuracy share: draws, a covariance's errors, and a mark on a missed target."""

import numpy as np

from asfest.contract import Observations
from asfest.measurement.moments import Moments
from asfest.measurement.preparation import prepare
from asfest.metrics import Truth
from asfest.metrics.distances import matrix_nmse
from asfest.model import impairments
from asfest.model.asf import Ensemble
from asfest.model.grid import Grid
from asfest.model.sampling import noise_power_at
from asfest.seeds import generator

CARRIER_RATIO = 1.1


def observe(
    asf: Ensemble,
    name: str,
    antennas: int,
    n_snapshots: int,
    snr_db: float,
    channel: impairments.Channel | None = None,
) -> tuple[Observations, Truth]:
    """One trial of each ASF on a line. Every `channel` gets the same white draws."""
    streams = [generator(0, "benchmark", name, antennas, n_snapshots, part) for part in ("data", "array")]
    noise = np.full(len(asf), noise_power_at(snr_db))
    channel = channel or impairments.Channel()
    drawn = impairments.draw(channel, *streams, asf, antennas, n_snapshots, noise)
    if channel.dependent:
        moments = Moments.of_snapshots(drawn.snapshots)
    else:
        moments = Moments.of_covariance(drawn.covariance, n_snapshots)
    prepared = prepare(moments, Grid(), noise if channel.noise_known else None)
    return prepared.observations, Truth(asf, antennas, Grid(), CARRIER_RATIO, noise, drawn.response)


def link_errors(covariance: np.ndarray, truth: Truth) -> tuple[float, float]:
    """The LMMSE loss in dB of the mean errors, and the mean NMSE, of uplink covariances as they are."""
    true, noise, identity = truth.covariance, truth.noise_power[0], np.eye(covariance.shape[-1])

    def lmmse_error(assumed: np.ndarray) -> float:
        missed = noise * np.linalg.inv(assumed + noise * identity)  # I − W
        return np.vdot(missed, missed @ true).real + noise * np.sum(np.abs(identity - missed) ** 2)

    return 10 * np.log10(lmmse_error(covariance) / lmmse_error(true)), matrix_nmse(covariance, true).mean()


def judged(ratio: float, limit: float) -> str:
    """A ratio as text, with its limit if it is over that."""
    return f"{ratio:.3g}" + (f" (over {limit:g})" if ratio > limit else "")
