"""Trials as a user's code meets them: in a notebook, and in a training function."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from asfest.axes import BLOCK
from asfest.contract import Observations
from asfest.metrics.sharing import given
from asfest.model.fading import Fading
from asfest.model.ofdm import Links
from asfest.study.running.family import Family
from asfest.study.running.trials import Block, Design, Point, count_blocks, draw_block


@dataclass(frozen=True, repr=False)
class Trials:
    """N trials of one family at one point, with their truth. docs/api.md lists what they offer."""

    design: Design
    family: Family
    point: Point
    purpose: str
    count: int
    first_block: int = 0

    def __len__(self) -> int:
        return self.count

    def __repr__(self) -> str:
        point = f"M = {self.point.antennas}, T = {self.n_snapshots}, SNR {self.point.snr_db:g} dB"
        return f"<{self.count} {self.purpose} trials of {self.family.label}: {point}>"

    @cached_property
    def blocks(self) -> list[Block]:
        """The whole blocks that hold these trials."""
        return list(self.each_block())

    @cached_property
    def observations(self) -> Observations:
        """What an estimator is given."""
        parts = [block.observations for block in self.blocks]
        for name, neutral in _NEUTRAL.items():
            if any(getattr(part, name) is not None for part in parts):
                parts = [replace(p, **{name: neutral(p)}) if getattr(p, name) is None else p for p in parts]
        return _end_to_end(parts)[: self.count]

    @property
    def covariance(self) -> np.ndarray:
        """The sample covariances, shape (N, M, M)."""
        return self.observations.received

    @property
    def combiners(self) -> np.ndarray | None:
        """Each trial's W of a hybrid array, shape (N, T, chains, M). The trials of a block share theirs."""
        each = [block.truth.combiners for block in self.blocks]
        return None if each[0] is None else np.array(each)[np.arange(self.count) // BLOCK]

    @property
    def n_snapshots(self) -> int:
        """T."""
        return self.point.n_snapshots

    @property
    def noise_power(self) -> np.ndarray:
        """N₀ as estimators are told it, shape (N,). It is an estimate where the channel leaves it unknown."""
        return self.observations.noise_power

    @cached_property
    def snapshots(self) -> np.ndarray:
        """The snapshots behind `covariance`, shape (N, M, T), or a hybrid array's outputs (N, chains, T)."""
        return self._joined(list(self.each_block(with_snapshots=True)), "snapshots")

    @property
    def true_power(self) -> np.ndarray:
        """The exact power in each cell, shape (N, G), or (N, G_η, G) with several rows."""
        return self._joined([block.truth for block in self.blocks], "power")

    @property
    def true_covariance(self) -> np.ndarray:
        """The exact covariance of what the array receives, without noise: shape (N, M, M)."""
        return self._joined([block.truth for block in self.blocks], "covariance")

    @property
    def true_downlink_covariance(self) -> np.ndarray:
        """The exact covariance at the downlink carrier, shape (N, M, M)."""
        return self._joined([block.truth for block in self.blocks], "downlink_covariance")

    @cached_property
    def links(self) -> Links:
        """The OFDM channels with their pilots."""
        parts = [given(block.truth.links, "only trials with `ofdm` have a channel") for block in self.blocks]
        return _end_to_end(parts)[: self.count]

    @property
    def true_channel(self) -> np.ndarray:
        """The OFDM channel on the whole grid, shape (N, M, subcarriers, symbols)."""
        return self.links.channel

    @property
    def user(self) -> np.ndarray | None:
        """Each trial's row in its family's file, or None where each trial is a new draw."""
        trials = self.first_block * self.family.block_trials(self.point.antennas) + np.arange(self.count)
        return self.family.users(self.design.seed, self.purpose, trials)

    def each_block(self, with_snapshots: bool = False) -> Iterator[Block]:
        """Draw the blocks one at a time, and keep none."""
        count = count_blocks(self.count, self.family.block_trials(self.point.antennas))
        for block in range(self.first_block, self.first_block + count):
            yield draw_block(self.design, self.family, self.point, self.purpose, block, None, with_snapshots)

    def _joined(self, parts: list, name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])[: self.count]


# What stands for a field of `Observations` in the blocks that lack it, where others have it.
_NEUTRAL = {
    "dead": lambda part: np.zeros((len(part), part.antennas), bool),
    "unrepaired": lambda part: part.covariance,
    "port_noise": lambda part: np.ones((len(part), part.antennas)),
    "fading": lambda part: Fading.independent(np.full(len(part), part.n_snapshots), part.antennas),
}


def _end_to_end(parts: list[Any]) -> Any:
    """Join arrays, tuples, or dataclasses of trials. A field is one of trials if slicing changes it."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if not is_dataclass(first):
        return sum(parts, ()) if isinstance(first, tuple) else np.concatenate(parts)
    sliced = parts[0][:0]
    names = [f.name for f in fields(first) if getattr(sliced, f.name) is not getattr(first, f.name)]
    return replace(parts[0], **{name: _end_to_end([getattr(part, name) for part in parts]) for name in names})
