"""Trials as a user's code meets them: in a notebook, and in a training function."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from asfest.axes import BLOCK
from asfest.contract import Observations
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
        joined: dict[str, Any] = {name: self._joined(parts, name) for name in ("covariance", "noise_power")}
        if any(part.dead is not None for part in parts):
            dead = [block.prepared.dead[:, 0] for block in self.blocks]
            joined |= {"dead": np.concatenate(dead)[: self.count], "unrepaired": self.covariance}
        if groups := parts[0].hybrid:
            each = [part.hybrid for part in parts]
            arrays = {name: self._joined(each, name) for name in ("combiners", "covariance")}
            joined["hybrid"] = replace(groups, **arrays)
        return replace(parts[0], **joined)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The sample covariances, shape (N, M, M)."""
        return self._joined([block.observations for block in self.blocks], "received")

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

    @property
    def user(self) -> np.ndarray | None:
        """Each trial's row in its family's file, or None where each trial is a new draw."""
        trials = self.first_block * BLOCK + np.arange(self.count)
        return self.family.users(self.design.seed, self.purpose, trials)

    def each_block(self, with_snapshots: bool = False) -> Iterator[Block]:
        """Draw the blocks one at a time, and keep none."""
        for block in range(self.first_block, self.first_block + count_blocks(self.count)):
            yield draw_block(self.design, self.family, self.point, self.purpose, block, None, with_snapshots)

    def _joined(self, parts: list, name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])[: self.count]
