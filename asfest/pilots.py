"""What a channel estimator is given and what it returns: the contract's part for OFDM pilots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asfest.answers import checked_estimate
from asfest.contract import Estimate, Observations


@dataclass(frozen=True)
class PilotPattern:
    """Where the pilots lie, and where the channel is wanted. A delay τ gives exp(−j2π·f·τ).

    frequencies: of the pilots, (N,), ascending, in Hz from the carrier. They may have gaps.
    times: of the pilot symbols, (S,), ascending, in seconds. None where the symbols fade independently.
    at: the frequencies at which the channel is wanted, (F,), in any order.
    at_times: the times at which it is wanted, (T,). Without `times`, the symbols' numbers 0…S−1.
    carrier: in Hz, where the array's size in wavelengths grows with the frequency (beam squint).
    """

    frequencies: np.ndarray
    times: np.ndarray | None
    at: np.ndarray
    at_times: np.ndarray
    carrier: float | None = None


@dataclass(frozen=True, kw_only=True)
class PilotObservations(Observations):
    """The pilots of B users or packets, and the fields of their `PilotPattern`.

    pilots: least-squares estimates, complex128, shape (B, M, N, S). Estimators must not write to them.

    The rest is as in `Observations`: `noise_power` is that of one pilot at one port, and `covariance` pools
    the N·S pilots as snapshots.
    """

    pilots: np.ndarray
    frequencies: np.ndarray
    times: np.ndarray | None
    at: np.ndarray
    at_times: np.ndarray
    carrier: float | None = None

    def __getitem__(self, rows: slice | np.ndarray) -> "PilotObservations":
        return replace(super().__getitem__(rows), pilots=self.pilots[rows])  # type: ignore[call-arg, return-value]

    @property
    def channel_shape(self) -> tuple[int, int, int, int]:
        """That of the answer: (B, M, len(at), len(at_times))."""
        return len(self), self.antennas, len(self.at), len(self.at_times)


@dataclass(frozen=True)
class AngleDelay:
    """One user's power over delay and angle, as K components. Few of all the pairs hold any power.

    delay: in seconds, (K,).
    cell: the direction, as an index into the C flattened `observations.cells`, (K,). C + g stands for beam g.
    power: at one element, in the data's units, (K,).
    beams: how each beam's power is shared among the cells, as a sparse matrix (G, C), if there are beams.
    """

    delay: np.ndarray
    cell: np.ndarray
    power: np.ndarray
    beams: Any = None

    def on(self, delays: np.ndarray, cells: tuple[int, ...]) -> np.ndarray:
        """The map (D, *cells), with each component at the nearest of the ascending `delays` (D,)."""
        nearest, count = np.searchsorted((delays[1:] + delays[:-1]) / 2, self.delay), int(np.prod(cells))
        size = count + (0 if self.beams is None else self.beams.shape[0])
        sums = np.bincount(nearest * size + self.cell, self.power, len(delays) * size).reshape(-1, size)
        return (sums if self.beams is None else sums[:, :count] + sums[:, count:] @ self.beams).reshape(
            -1, *cells
        )


@dataclass(frozen=True)
class ChannelEstimate(Estimate):
    """An `Estimate` with the statistics over delay and time too.

    spectra: one for each user.
    time_covariance: over `at_times`, with a diagonal of 1: shape (B, T, T).
    """

    spectra: Sequence[AngleDelay] | None = None
    time_covariance: np.ndarray | None = None


def checked_channel(result: Any, observations: PilotObservations, name: str) -> Estimate:
    """What the channel estimator `name` returned, as an `Estimate` of arrays, or a ValueError that names it.

    It may also return the channel alone. `error_variance` comes back in the channel's shape, without a copy.
    """
    if not isinstance(result, Estimate):
        result = Estimate(channel=result)
    shape = observations.channel_shape
    channel = np.asarray(result.channel)
    if channel.shape != shape or channel.dtype.kind not in "iufc":
        given = "none" if result.channel is None else f"{channel.dtype} of shape {channel.shape}"
        raise ValueError(
            f"{name} must return a channel of shape {shape}, which is (B, M, len(at), len(at_times)), "
            f"not {given}"
        )
    if not np.isfinite(channel).all():
        raise ValueError(f"{name} returned a channel that holds NaN or infinity")
    variance = result.error_variance
    if variance is not None:
        variance = np.asarray(variance)
        fits = variance.ndim in (0, 4) and all(
            n in (1, m) for n, m in zip(variance.shape, shape, strict=False)
        )
        if not fits or variance.dtype.kind not in "iuf":
            raise ValueError(
                f"{name} must return a real error_variance of shape {shape}, with 1 for any axis along which "
                f"it is constant, not {variance.dtype} of shape {variance.shape}"
            )
        if not 0 <= variance.min() <= variance.max() < np.inf:
            raise ValueError(f"{name} returned an error_variance that is negative, NaN or infinite")
        variance = np.broadcast_to(variance.astype(np.float64, copy=False), shape)
    if any(part is not None for part in (result.power, result.paths, result.covariance)):
        result = checked_estimate(result, observations, name)
    return replace(
        result,
        channel=channel if channel.dtype.kind == "c" else channel.astype(np.complex128),
        error_variance=variance,
        converged=np.full(len(observations), result.converged, dtype=bool),
    )
