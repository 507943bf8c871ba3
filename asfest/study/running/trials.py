"""Draw a block of trials. Every stored number depends on this file, so an edit reruns the whole study."""

from dataclasses import dataclass, replace

import numpy as np

from asfest.axes import BLOCK
from asfest.contract import Observations
from asfest.kernels.imperfections.receiver_noise import receiver_noise
from asfest.measurement.moments import Moments
from asfest.measurement.preparation import Prepared, prepare
from asfest.metrics import Truth
from asfest.model import impairments
from asfest.model.asf import Ensemble
from asfest.model.combiners import pooled
from asfest.model.hybrid import combine, draw_combiners
from asfest.model.impairments import Channel
from asfest.model.sampling import noise_power_at
from asfest.seeds import generator
from asfest.study.plugins import PluginError
from asfest.study.running.family import Family

HELD_OUT_SNAPSHOTS = 256  # of each trial, or as many as a recording has to spare


@dataclass(frozen=True)
class Point:
    """The array size, the SNR and T of some trials."""

    antennas: int
    snr_db: float
    n_snapshots: int


@dataclass(frozen=True)
class Design:
    """What all the trials of a study have in common."""

    seed: int
    cells: int
    carrier_ratio: float


@dataclass(frozen=True)
class Block:
    """Trials that are drawn together, and prepared as the API prepares recordings.

    snapshots: (B, M, T) or a hybrid array's outputs (B, chains, T), if they were asked for.
    """

    prepared: Prepared
    truth: Truth
    snapshots: np.ndarray | None = None

    @property
    def observations(self) -> Observations:
        return self.prepared.observations

    def __len__(self) -> int:
        return len(self.truth)

    def __getitem__(self, rows: slice | np.ndarray) -> "Block":
        snapshots = None if self.snapshots is None else self.snapshots[rows]
        return Block(self.prepared[rows], self.truth[rows], snapshots)


def count_blocks(trials: int) -> int:
    """The number of blocks that hold this many trials."""
    return -(-trials // BLOCK)


def draw_block(
    design: Design,
    family: Family,
    point: Point,
    purpose: str,
    block: int,
    asf: Ensemble | None = None,
    with_snapshots: bool = False,
) -> Block:
    """One recording of each of the block's users, or of `asf`. Every estimator gets the same ones.

    `with_snapshots` changes no covariance.
    """
    chains, truth = family.layout.chains(point.antennas), _setting(design, family, point, purpose, block)
    if asf is None and not family.is_recorded:
        asf = family.block(design.seed, purpose, block)
    try:
        if asf is None:
            truth, moments = _recorded(truth, family, design.seed, purpose, block)
        else:
            truth = replace(truth, ensemble=asf, noise_power=np.full(len(asf), noise_power_at(point.snr_db)))
            array_stream = design.seed, purpose, "array", family.name, point.antennas, block
            truth, moments = _simulated(truth, array_stream, with_snapshots or bool(chains))
    except ValueError as error:
        raise PluginError(f"the family {family.label} cannot be drawn: {error}") from error

    snapshots = moments.snapshots
    if chains and snapshots is not None:
        rng = generator(design.seed, purpose, "combiners", point.antennas, point.n_snapshots, block)
        combiners = draw_combiners(rng, family.layout.combiner, point.n_snapshots, chains, point.antennas)
        truth, snapshots = replace(truth, combiners=combiners), combine(combiners, snapshots)
        moments = Moments.of_groups(pooled(snapshots, combiners))
    elif not with_snapshots:
        moments = replace(moments, snapshots=None)

    known_noise = truth.noise_power if asf is not None and family.channel.noise_known else None
    prepared = prepare(moments, truth.grid, known_noise, truth.panel, truth.vertical_grid)
    observations = replace(prepared.observations, carrier_ratio=design.carrier_ratio, wants_covariance=True)
    if asf is None:
        noise_power = observations.noise_power if chains else receiver_noise(observations)
        truth = replace(truth, noise_power=noise_power)
    return Block(replace(prepared, observations=observations), truth, snapshots if with_snapshots else None)


def draw_trial(
    design: Design, family: Family, point: Point, purpose: str, asf: Ensemble | None, with_snapshots: bool
) -> Block:
    """One trial of one ASF from the stream `purpose`, or the first test trial of recordings."""
    if asf is None:
        return draw_block(design, family, point, "test", 0, None, with_snapshots)[:1]
    return draw_block(design, family, point, purpose, 0, asf, with_snapshots)


def _setting(design: Design, family: Family, point: Point, purpose: str, block: int) -> Truth:
    """The part of a block's truth that is the same for all its users."""
    array = family.layout.array(point.antennas)
    vertical_grid, grid = array.grids(design.cells, family.layout.eta_centre)
    return Truth(
        None,
        point.antennas,
        grid,
        design.carrier_ratio,
        noise_power=np.empty(0),
        panel=None if array.is_line else array,
        vertical_grid=vertical_grid if array.rows > 1 else None,
        n_snapshots=point.n_snapshots,
        channel=family.channel,
        stream=(design.seed, purpose, family.name, point.antennas, point.snr_db, point.n_snapshots, block),
    )


def _recorded(truth: Truth, family: Family, seed: int, purpose: str, block: int) -> tuple[Truth, Moments]:
    users = family.users(seed, purpose, block * BLOCK + np.arange(BLOCK))
    rng = generator(seed, purpose, family.name, block)
    seen, held_out = family.contents.blocks(rng, users, truth.n_snapshots, HELD_OUT_SNAPSHOTS)
    return replace(truth, other_snapshots=lambda: held_out), Moments.of_snapshots(seen, keep=True)


def _simulated(truth: Truth, array_stream: tuple, with_snapshots: bool) -> tuple[Truth, Moments]:
    def draw(channel: Channel, names: tuple, count: int, with_snapshots: bool) -> impairments.Draw:
        rng, array_rng = generator(*truth.stream, *names), generator(*array_stream)
        arguments = truth.asf, truth.array, count, truth.noise_power
        return impairments.draw(channel, rng, array_rng, *arguments, with_snapshots=with_snapshots)

    def held_out() -> np.ndarray:
        independent = truth.channel.model_copy(update={"snapshot_correlation": 0.0, "bandwidth_mhz": None})
        return np.asarray(draw(independent, ("held out",), HELD_OUT_SNAPSHOTS, True).snapshots)

    covariance, response, snapshots = draw(truth.channel, (), truth.n_snapshots, with_snapshots)
    if truth.channel.dependent and snapshots is not None:
        moments = Moments.of_snapshots(snapshots)
    else:
        moments = Moments.of_covariance(covariance, truth.n_snapshots)
    return replace(truth, response=response, other_snapshots=held_out), replace(moments, snapshots=snapshots)
