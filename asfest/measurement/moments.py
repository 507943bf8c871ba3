"""Add up all that is needed of a recording's snapshots, a block at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from asfest.measurement.fading import fading_of
from asfest.model import checks
from asfest.model.combiners import Groups
from asfest.model.fading import Fading
from asfest.seeds import generator

BLOCK_ENTRIES = 2**22  # 64 MB of complex numbers at a time, however large the batch

_RECORDING_ENTRIES = 2**20  # in a block of one recording, as a file is read
_NEAR_BINS = np.array([-2, -1, 1, 2])
_STRETCHES = 32
_SAMPLED = 128  # snapshots


@dataclass(frozen=True)
class Moments:
    """What is kept of B recordings on M ports.

    covariance: R̂, (B, M, M).
    count: the snapshots in it, (B,).
    effective_snapshots: the number of independent snapshots that their order shows, (B,), not rounded.
    mean: the mean snapshot, (B, M). None where it is unknown or was taken off.
    drift: the squared length that slow fading alone would give that mean, (B,). 0 for independent snapshots.
    snapshots: (B, M, T), where an estimator needs them.
    groups: those of a hybrid array, whose `covariance` is their back-projection.
    sample: some of the snapshots as they were recorded, picked at random: (B, M, t). A gap is zeros.
    fading: how the snapshots differ from independent Gaussian ones, if any recording's do.
    is_counted: whether the user gave `effective_snapshots`.
    port_noise: each port's noise power over N₀, (M,), where a calibration has made them unequal.
    """

    covariance: np.ndarray
    count: np.ndarray
    effective_snapshots: np.ndarray
    mean: np.ndarray | None = None
    drift: np.ndarray | None = None
    snapshots: np.ndarray | None = None
    groups: Groups | None = None
    sample: np.ndarray | None = None
    fading: Fading | None = None
    is_counted: bool = False
    port_noise: np.ndarray | None = None

    @classmethod
    def of_covariance(cls, covariance: np.ndarray, n_snapshots: ArrayLike) -> "Moments":
        """From sample covariances (B, M, M) of independent snapshots."""
        count = np.full(len(covariance), n_snapshots)
        return cls(covariance, count, count)

    @classmethod
    def of_snapshots(cls, snapshots: np.ndarray, keep: bool = False, remove_dc: bool = False) -> "Moments":
        """From snapshots (B, M, T), which are carried along if `keep`."""
        step = _RECORDING_ENTRIES // snapshots.shape[1]
        parts = (snapshots[..., start : start + step] for start in range(0, snapshots.shape[-1], step))
        blocks = ((part.astype(np.complex128, copy=False), np.ones(part.shape[::2], bool)) for part in parts)
        moments = of_snapshot_blocks(blocks, remove_dc, "snapshots")
        if not keep:
            return moments
        kept = snapshots.astype(np.complex128)
        return replace(moments, snapshots=kept - kept.mean(axis=2, keepdims=True) if remove_dc else kept)

    def over_gains(self, order: np.ndarray, gains: np.ndarray) -> "Moments":
        """Those of the ports in this `order` (M,), each over its gain. A gain of 0 leaves nothing.

        The noise is divided too. N₀ is then that of a port whose gain is the geometric mean.
        """
        live = gains != 0
        factors, logs = 1 / np.where(live, gains, np.inf), np.log(np.abs(gains[live]))
        port_noise = np.ones(len(gains))
        port_noise[live] = np.exp(2 * (logs.mean() - logs))
        return Moments(
            self.covariance[:, order[:, None], order] * np.outer(factors, factors.conj()),
            self.count,
            self.effective_snapshots,
            snapshots=None if self.snapshots is None else self.snapshots[:, order] * factors[:, None],
            fading=self.fading and self.fading.on_ports(order, factors),
            is_counted=self.is_counted,
            port_noise=None if np.allclose(port_noise, 1) else port_noise,
        )

    def counted_as(self, effective_snapshots: np.ndarray) -> "Moments":
        """With the user's own number (B,) of effective snapshots."""
        fading = self.fading and replace(self.fading, effective=np.minimum(effective_snapshots, self.count))
        return replace(self, effective_snapshots=effective_snapshots, fading=fading, is_counted=True)

    @classmethod
    def of_groups(cls, groups: Groups) -> "Moments":
        """From a hybrid array's pooled outputs, which count as independent."""
        moments = cls.of_covariance(groups.back_projection, groups.n_snapshots.sum())
        return moments if groups.is_digital else replace(moments, groups=groups)


def of_snapshot_blocks(
    blocks: Iterable[tuple[np.ndarray, np.ndarray]], remove_dc: bool, name: str
) -> Moments:
    """From successive snapshots (B, M, t), which are zero where their mask (B, t) is false.

    Dependence is measured within each block. `name` is what errors call the data.
    """
    covariance = count = effective = mean = drift = sample = np.zeros(1)
    tickets, fading = np.zeros(0), None
    with np.errstate(all="ignore"):  # check_powers reports an overflow
        for number, (values, valid) in enumerate(blocks):
            added = valid.sum(axis=1)
            own_mean = values @ np.ones(values.shape[-1], np.complex128) / np.maximum(added, 1)[:, None]
            if remove_dc:
                values = (values - own_mean[..., None]) * valid[:, None]
            own = values @ values.conj().mT / np.maximum(added, 1)[:, None, None]
            sample, tickets = _sampled(values, number, sample, tickets)
            ordered, own_fading = fading_of(values, valid, own)
            if number == 0:
                covariance, mean, fading = own, own_mean, own_fading
            else:
                share, step = (added / np.maximum(count + added, 1))[:, None], own_mean - mean
                covariance += (own - covariance) * share[..., None]
                if remove_dc:  # each block was centred on its own mean
                    covariance += (share * (1 - share) * step)[..., None] * step[:, None].conj()
                mean = mean + share * step
                if fading or own_fading:
                    earlier = fading or Fading.independent(count, own.shape[-1])
                    fading = earlier.followed_by(
                        own_fading or Fading.independent(added, own.shape[-1]), share[:, 0]
                    )
            own_drift = np.zeros(len(values))
            if own_fading:
                slow = own_fading.rank > 0
                own_drift[slow] = _drift(values[slow], valid[slow], own_mean[slow])
            count, effective, drift = count + added, effective + ordered, drift + own_drift
    checks.check_powers(np.einsum("bmm->bm", covariance).real, name)
    if not remove_dc:
        return Moments(covariance, count, effective, mean, drift / count**2, sample=sample, fading=fading)
    if count.min() < 2:
        raise ValueError("removing the mean (--remove-dc) would leave nothing of a single snapshot")
    return Moments(covariance, count, effective, sample=sample, fading=fading)


def of_covariance_blocks(blocks: Iterable[tuple[np.ndarray, np.ndarray]], snapshots_each: int) -> Moments:
    """From successive covariances (B, M, M, t), which are zero where their mask (B, t) is false."""
    sums = kept = np.zeros(1)
    with np.errstate(all="ignore"):
        for values, valid in blocks:
            sums, kept = sums + values.sum(axis=3), kept + valid.sum(axis=1)
        return Moments.of_covariance(sums / kept[:, None, None], kept * snapshots_each)


def _sampled(
    values: np.ndarray, block: int, sample: np.ndarray, tickets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `sample` after one more block. Each snapshot draws a ticket, and the lowest ones stay.

    A fixed stride would meet the same subcarrier in every packet.
    """
    drawn = generator(0, "sample", block).random(values.shape[-1:])
    if len(drawn) > _SAMPLED:
        kept = np.sort(np.argpartition(drawn, _SAMPLED)[:_SAMPLED])
        values, drawn = values[..., kept], drawn[kept]
    if not block:
        return values, drawn
    values, drawn = np.concatenate([sample, values], axis=-1), np.append(tickets, drawn)
    kept = np.sort(np.argsort(drawn)[:_SAMPLED])
    return values[..., kept], drawn[kept]


def _drift(values: np.ndarray, valid: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The mean power (B,) of the Fourier bins next to the sum of the snapshots, less their `mean` (B, M)."""
    length = values.shape[-1]
    starts = np.arange(0, length, -(-length // _STRETCHES))  # such slow waves change little in a stretch
    waves = np.exp(2j * np.pi / length * np.outer(starts, _NEAR_BINS))
    sums = (
        np.add.reduceat(values, starts, axis=2)
        - mean[..., None] * np.add.reduceat(valid, starts, axis=1)[:, None]
    )
    return np.sum(np.abs(sums @ waves) ** 2, axis=(1, 2)) / len(_NEAR_BINS)
