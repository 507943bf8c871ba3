"""What sets a real receiver apart from the model: y = C h + z with a response C, and dependent snapshots."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.spatial import distance

from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.covariance import sample_covariance, seen_through
from asfest.model.dependence import correlated, subcarriers
from asfest.model.exact import exact_covariance
from asfest.model.geometry import AnyArray
from asfest.model.sampling import complex_normal, draw_factors, gram, snapshots_behind

MOST_SNAPSHOT_VALUES = 2**27  # 2 GB


class Channel(BaseModel):
    """The imperfections of a study. All are off by default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    phase_error_deg: float = Field(
        default=0.0, ge=0, le=360, description="standard deviation of each antenna's phase, in degrees"
    )
    gain_error_db: float = Field(
        default=0.0, ge=0, le=20, description="standard deviation of each antenna's gain, in dB"
    )
    dead_antennas: int = Field(default=0, ge=0, description="number of antennas that give noise alone")
    coupling: float = Field(
        default=0.0, ge=0, le=0.5, description="share of each neighbour's amplitude that an antenna picks up"
    )
    noise_known: bool = Field(default=True, description="whether estimators are told the noise power")
    snapshot_correlation: float = Field(
        default=0.0, ge=0, le=1, description="correlation of the channel from one snapshot to the next"
    )
    bandwidth_mhz: float | None = Field(
        default=None,
        gt=0,
        le=1e4,
        description="the snapshots are the subcarriers of one realisation, over this bandwidth in MHz",
    )

    @model_validator(mode="after")
    def _one_kind_of_snapshot(self) -> Self:
        if self.snapshot_correlation and self.bandwidth_mhz:
            raise ValueError(
                "snapshot_correlation and bandwidth_mhz exclude each other: "
                "the delays set the correlation of subcarriers"
            )
        return self

    @property
    def perfect_array(self) -> bool:
        """Whether C = I."""
        return not (self.phase_error_deg or self.gain_error_db or self.dead_antennas or self.coupling)

    @property
    def dependent(self) -> bool:
        """Whether the snapshots depend on each other."""
        return bool(self.snapshot_correlation or self.bandwidth_mhz)

    def check(self, count: int, antennas: int, n_snapshots: int, has_delays: bool = True) -> None:
        """Raise ValueError if `count` trials of this size cannot be drawn at once."""
        if self.dead_antennas and self.dead_antennas > antennas - 2:
            raise ValueError(f"dead_antennas is {self.dead_antennas}, but two of the {antennas} must work")
        if self.bandwidth_mhz and not has_delays:
            raise ValueError(
                "bandwidth_mhz needs the paths' delays, and this family has none: "
                "use uma, umi, near_field, cdl with delay_spread_ns, or paths with the array `delay`"
            )
        if self.dependent:
            _check_memory(count, antennas, n_snapshots)


class Draw(NamedTuple):
    """Sample covariances (N, M, M), the responses C (N, M, M) or None, and snapshots (N, M, T) or None."""

    covariance: np.ndarray
    response: np.ndarray | None
    snapshots: np.ndarray | None


def draw(
    channel: Channel,
    rng: np.random.Generator,
    array_rng: np.random.Generator,
    asf: Ensemble,
    array: AnyArray | int,
    n_snapshots: int,
    noise_power: float | np.ndarray,
    *,
    with_snapshots: bool = False,
) -> Draw:
    """One trial of each ASF, each on an array with errors of its own. A number stands for a line.

    The same generators give the same unit errors and white draws whatever the channel's values, so a sweep
    is paired. Snapshots come only where they are dependent, or `with_snapshots`, which changes no covariance.
    """
    array = array if isinstance(array, AnyArray) else Array(1, array)
    count, antennas = len(asf), array.ports
    channel.check(count, antennas, n_snapshots, asf.delay is not None)
    response = draw_response(channel, array_rng, count, array)
    noise = np.broadcast_to(noise_power, count)
    snapshots = None
    if channel.dependent or with_snapshots:
        _check_memory(count, antennas, n_snapshots)
        snapshots = np.empty((count, antennas, n_snapshots), dtype=np.complex128)
    if channel.bandwidth_mhz:
        covariance = np.empty((count, antennas, antennas), dtype=np.complex128)
        trials = _wideband(rng, asf, response, noise, array, n_snapshots, 1e6 * channel.bandwidth_mhz)
    else:
        covariance = seen_through(response, exact_covariance(asf, array))  # each trial overwrites its own
        trials = _narrowband(
            rng, covariance, noise, n_snapshots, channel.snapshot_correlation, snapshots is not None
        )
    for trial, (covariance[trial], received) in enumerate(trials):
        if snapshots is not None:
            snapshots[trial] = received
    return Draw(covariance, response, snapshots)


def draw_response(
    channel: Channel, rng: np.random.Generator, count: int, array: AnyArray
) -> np.ndarray | None:
    """C (N, M, M): the coupling, then each port's own gain. None if C = I.

    A port couples with the ports of its own polarisation in the neighbouring elements.
    """
    if channel.perfect_array:
        return None
    phase, gain, frailty = rng.standard_normal((3, count, array.ports))
    gains = 10 ** (channel.gain_error_db * gain / 20) * np.exp(
        1j * np.radians(channel.phase_error_deg) * phase
    )
    np.put_along_axis(gains, np.argsort(frailty)[:, : channel.dead_antennas], 0, axis=1)
    neighbours = _neighbours(array) if channel.coupling else 0
    return gains[:, :, None] * (np.eye(array.ports) + channel.coupling * neighbours)


@lru_cache(maxsize=4)
def _neighbours(array: AnyArray) -> np.ndarray:
    """1 for the ports (M, M) of two elements if no third is nearer to both than they are to each other.

    On a panel, those are the elements beside, above and below each other.
    """
    apart = distance.squareform(distance.pdist(array.positions))
    by_a_third = np.array([np.maximum(own, apart).min(axis=1) for own in apart])
    return np.kron((apart > 0) & (by_a_third > (1 - 1e-9) * apart), np.eye(array.polarisations))


def _narrowband(
    rng: np.random.Generator,
    signal: np.ndarray,
    noise_power: np.ndarray,
    n_snapshots: int,
    correlation: float,
    with_snapshots: bool,
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Each trial's sample covariance and snapshots, for Gaussian channels. It may overwrite `signal`."""
    noisy = signal.copy() if correlation else signal
    np.einsum("nmm->nm", noisy)[:] += noise_power[:, None]
    for trial, factor in enumerate(draw_factors(rng, noisy, n_snapshots)):
        if correlation:
            independent = snapshots_behind(rng, factor, n_snapshots)
            snapshots = correlated(rng, independent, signal[trial], noise_power[trial], correlation)
            yield sample_covariance(snapshots), snapshots
        else:
            yield gram(factor), snapshots_behind(rng, factor, n_snapshots) if with_snapshots else None


def _wideband(
    rng: np.random.Generator,
    asf: Ensemble,
    response: np.ndarray | None,
    noise_power: np.ndarray,
    array: AnyArray,
    n_snapshots: int,
    bandwidth_hz: float,
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """The same for the subcarriers of one realisation."""
    for trial in range(len(asf)):
        signal = subcarriers(rng, asf[trial : trial + 1], array, n_snapshots, bandwidth_hz)
        if response is not None:
            signal = response[trial] @ signal
        snapshots = signal + np.sqrt(noise_power[trial]) * complex_normal(rng, signal.shape)
        yield sample_covariance(snapshots), snapshots


def _check_memory(count: int, antennas: int, n_snapshots: int) -> None:
    if count * antennas * n_snapshots > MOST_SNAPSHOT_VALUES:
        raise ValueError(
            f"{n_snapshots} snapshots of {count} trials on {antennas} antennas would take over 2 GB: where "
            f"they are dependent or asked for, the limit is {MOST_SNAPSHOT_VALUES // (count * antennas)}"
        )
