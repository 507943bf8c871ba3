"""One label along `family`: where its ASFs come from, and the channel and the array that see them.

Random streams are named by the family's name and not by its label, which pairs the values of a sweep.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from asfest.axes import BLOCK
from asfest.model.asf import Ensemble
from asfest.model.exact import require_angles
from asfest.model.geometry import AnyArray
from asfest.model.impairments import MOST_SNAPSHOT_VALUES, Channel
from asfest.model.ofdm import Ofdm
from asfest.model.paths import ensemble_from
from asfest.model.tr38901 import SIONNA_FAMILIES, require_sionna
from asfest.seeds import generator
from asfest.study.fingerprints import by_content, digest, slug
from asfest.study.plugins import Options, Plugin, PluginError, blamed_on
from asfest.study.running.layout import ArrayLayout
from asfest.study.shards import Shard

Split = tuple[float, float, float]  # shares of a file's users, in the order of PURPOSES

PURPOSES = ("training", "validation", "test")
DEFAULT_SPLIT = (0.25, 0.25, 0.5)
TRAINING_POOL = 40  # blocks. Sionna is too slow to give each training sample a user of its own.
_COVARIANCE_ENTRIES = 2**21  # in a block of OFDM trials, beside its channels


@dataclass(frozen=True)
class Family(Plugin):
    """options: those of its function.

    impairments, array: the keys of `channel` and of `array` that the config sets.
    pilots: those of `ofdm`, or None in a study without it.
    folder: where the blocks that it draws are kept, if anywhere.
    """

    label: str
    options: Options
    impairments: Options
    array: Options
    split: Split
    pilots: Options | None = None
    folder: str | None = None

    @cached_property
    def channel(self) -> Channel:
        return Channel(**self.impairments)

    @cached_property
    def layout(self) -> ArrayLayout:
        return ArrayLayout(**self.array)

    @cached_property
    def ofdm(self) -> Ofdm | None:
        return None if self.pilots is None else Ofdm(**self.pilots)

    def n_snapshots(self, antennas: int, ratio: float) -> int:
        """T for a ratio T/M, unless the pilots set it."""
        return self.ofdm.n_pilots if self.ofdm else round(ratio * antennas)

    def block_trials(self, antennas: int) -> int:
        """The trials that are drawn and estimated at once: `BLOCK`, or a divisor that fits in memory."""
        if not self.ofdm:
            return BLOCK
        most = min(self.ofdm.trials_at_once(antennas), _COVARIANCE_ENTRIES // antennas**2)
        return max(count for count in range(1, most + 1) if BLOCK % count == 0)

    @property
    def contents(self) -> Any:
        """The `Ensemble` or the `Recordings` in its file."""
        return self.loaded.function(**self.options)

    @cached_property
    def is_recorded(self) -> bool:
        """Whether it is measured snapshots, which have no truth and no SNR."""
        return self.source.is_data_file and not isinstance(self.contents, Ensemble)

    @property
    def bare(self) -> "Family":
        """Its ASFs alone, with a perfect channel and the default array."""
        return replace(self, label=self.name, swept=(), impairments={}, array={}, pilots=None)

    @property
    def needs_sionna(self) -> bool:
        return self.name in SIONNA_FAMILIES and not self.source.is_own

    @property
    def is_kept(self) -> bool:
        """Whether its blocks are drawn once and stored, for they may be slow to draw, or not repeat."""
        return self.needs_sionna or self.source.root is not None

    @cached_property
    def asf_identity(self) -> str:
        """A name for everything that decides its ASFs, but the seed."""
        split = self.split if self.source.is_data_file else None
        return digest(self.name, self.version, by_content(self.options), split)

    @cached_property
    def identity(self) -> str:
        """The same with the channel, the array and the pilots."""
        sections = filter(None, (self.channel, self.layout, self.ofdm))
        settings = [section.model_dump(mode="json", exclude_defaults=True) for section in sections]
        return digest(self.asf_identity, by_content(settings))

    def check(
        self,
        seed: int,
        purposes: Sequence[str],
        sizes: Sequence[tuple[int, int]],
        with_snapshots: bool = False,
    ) -> None:
        """Refuse what can be known to fail without drawing, for these pairs of M and T."""
        if self.needs_sionna:
            try:
                require_sionna()
            except ImportError as error:
                raise PluginError(f"families: {error}") from None
        for purpose in purposes:
            self.users(seed, purpose, np.arange(1))
        for antennas, n_snapshots in sizes:
            with _under_key("array", self.name):
                array, chains = self.layout.array(antennas), self.layout.chains(antennas)
                if self.source.is_data_file and not self.is_recorded:
                    require_angles(self.contents, array)
            if self.ofdm:
                self._check_ofdm(self.ofdm, array, chains)
                continue
            each = BLOCK * max(antennas, (chains or 0) ** 2)  # a hybrid array keeps a matrix a snapshot
            if (with_snapshots or chains or self.is_recorded) and each * n_snapshots > MOST_SNAPSHOT_VALUES:
                raise PluginError(
                    f"ratios: on {self.label}, T = {n_snapshots} would take over 2 GB for a block of trials: "
                    f"where each snapshot is needed, the limit here is {MOST_SNAPSHOT_VALUES // each}"
                )
            with _under_key("families" if self.is_recorded else "channel", self.name):
                if self.is_recorded:
                    self.contents.check(array, n_snapshots)
                else:
                    self.channel.check(BLOCK, antennas, n_snapshots, self._has_delays)

    def _check_ofdm(self, ofdm: Ofdm, array: AnyArray, chains: int | None) -> None:
        with _under_key("ofdm", self.name):
            if chains:
                raise ValueError("the pilots of a hybrid array cannot be simulated: take out `rf_chains`")
            if self.channel.dependent:
                raise ValueError(
                    "the grid sets the correlation: take out snapshot_correlation and bandwidth_mhz"
                )
            self.channel.check(1, array.ports, ofdm.n_pilots)
            if self.is_recorded:
                self.contents.check_pilots(ofdm, array)
            else:
                ofdm.check(array.ports, self._has_delays)
            moves_itself = self.is_recorded or (self._sample and self._sample.doppler is not None)
            if moves_itself and "speed_kmh" in self.swept:
                raise ValueError(
                    "a sweep of speed_kmh would change nothing: the family sets the Doppler shifts"
                )

    @property
    def _has_delays(self) -> bool:
        """Whether it has, or may have where no sample is drawn."""
        return self._sample is None or self._sample.delay is not None

    @cached_property
    def _sample(self) -> Ensemble | None:
        """ASFs that show which fields it has. Sionna is too slow, and users' code runs only for OFDM."""
        if self.source.is_data_file:
            return self.contents
        is_drawn = not self.needs_sionna and (self.ofdm or not self.source.is_own)
        return self._draw(generator(0, "sample"), BLOCK) if is_drawn else None

    def serves(self, purpose: str) -> bool:
        """Whether it has ASFs for that purpose: `split` may give one no share of a path file."""
        return not self.source.is_data_file or self.split[PURPOSES.index(purpose)] > 0

    def users(self, seed: int, purpose: str, trials: np.ndarray) -> np.ndarray | None:
        """The row in a path file of each of these trials' user. None where each trial is a new draw."""
        if not self.source.is_data_file:
            return None
        count = len(self.contents)
        sizes = [max(round(share * count), share > 0) for share in self.split[:-1]]
        sets = np.split(generator(seed, "split", self.name).permutation(count), np.cumsum(sizes))
        if not (self.serves(purpose) and len(rows := sets[PURPOSES.index(purpose)])):
            raise PluginError(f"split: leaves none of the {count} users of {self.name} for {purpose}")
        return rows[trials % len(rows)]

    def block(self, seed: int, purpose: str, block: int) -> Ensemble:
        """A block's ASFs, which are the same at every M, SNR and T and through every channel."""
        if (rows := self.users(seed, purpose, block * BLOCK + np.arange(BLOCK))) is not None:
            return self.contents[rows]
        if purpose == "training" and self.needs_sionna:
            block %= TRAINING_POOL
        shard = self.shard(seed, purpose, block)
        if shard and (stored := shard.read_if_sound()):
            return Ensemble.unstacked(stored.values)
        asf = self._draw(generator(seed, purpose, self.name, block), BLOCK)
        if shard:
            shard.write(asf.stacked())
        return asf

    def training_sample(self, seed: int, rng: np.random.Generator, count: int) -> Ensemble:
        """At most a block of ASFs to train on."""
        if self.source.is_data_file or self.needs_sionna:
            return self.block(seed, "training", int(rng.integers(2**31)))[rng.permutation(BLOCK)[:count]]
        return self._draw(rng, count)

    def shard(self, seed: int, purpose: str, block: int) -> Shard | None:
        """Where a block is kept, if it is."""
        if not (self.folder and self.is_kept) or (purpose == "training" and not self.needs_sionna):
            return None
        about = {"family": self.asf_identity, "seed": seed, "purpose": purpose, "block": block}
        return Shard(Path(self.folder, slug(self.name), f"{purpose}-{block}-{digest(about)}.npz"), about)

    def _draw(self, rng: np.random.Generator, count: int) -> Ensemble:
        family, culprit = self.loaded, f"the family {self.name}"
        with blamed_on(culprit):
            drawn: Any = family.function(rng, count, **family.check_options(self.options))
            if not self.source.is_own:
                return drawn
            if not isinstance(drawn, Mapping):
                raise PluginError(f"{culprit} must return a dict of arrays, not {type(drawn).__name__}")
        try:
            asf = ensemble_from(drawn, culprit)
        except ValueError as error:
            raise PluginError(str(error)) from None
        if len(asf) != count:
            raise PluginError(f"{culprit} returned {len(asf)} users where `count` was {count}")
        return asf


@contextmanager
def _under_key(key: str, family: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise PluginError(f"{key}: on {family}, {error}") from None
