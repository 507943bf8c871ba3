"""Draw a block of trials. Every stored number depends on this file, so an edit reruns the whole study."""

from dataclasses import dataclass, replace

import numpy as np

from asfest.axes import BLOCK
from asfest.contract import Observations
from asfest.kernels.imperfections.receiver_noise import receiver_noise
from asfest.measurement.moments import Moments
from asfest.measurement.ofdm.preparation import prepare_pilots
from asfest.measurement.preparation import prepare
from asfest.metrics import Truth
from asfest.model import impairments
from asfest.model.asf import Ensemble
from asfest.model.combiners import pooled
from asfest.model.hybrid import combine, draw_combiners
from asfest.model.impairments import Channel
from asfest.model.ofdm import Ofdm, draw_links
from asfest.model.sampling import noise_power_at
from asfest.pilots import PilotPattern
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

    effective_snapshots: the independent snapshots that each amounts to, (B,).
    snapshots: (B, M, T) or a hybrid array's outputs (B, chains, T), if they were asked for.
    """

    observations: Observations
    effective_snapshots: np.ndarray
    truth: Truth
    snapshots: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.truth)

    def __getitem__(self, rows: slice | np.ndarray) -> "Block":
        snapshots = None if self.snapshots is None else self.snapshots[rows]
        return Block(self.observations[rows], self.effective_snapshots[rows], self.truth[rows], snapshots)


def count_blocks(trials: int, size: int = BLOCK) -> int:
    """The number of blocks of that size that hold this many trials."""
    return -(-trials // size)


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
    size, truth = family.block_trials(point.antennas), _setting(design, family, point, purpose, block)
    trials = range(block * size, block * size + (size if asf is None else len(asf)))
    whole, first = divmod(trials.start, BLOCK)  # ASFs and arrays are drawn for `BLOCK` trials at once
    if asf is None and not family.is_recorded:
        asf = family.block(design.seed, purpose, whole)[first : first + size]
    if asf is not None:
        truth = replace(truth, ensemble=asf, noise_power=np.full(len(asf), noise_power_at(point.snr_db)))
    users = family.users(design.seed, purpose, np.array(trials)) if asf is None else None
    array_stream = design.seed, purpose, "array", family.name, point.antennas, whole
    try:
        if family.ofdm:
            return _of_pilots(truth, family, family.ofdm, users, trials, array_stream)
        return _of_snapshots(truth, family, users, block, array_stream, with_snapshots)
    except ValueError as error:
        raise PluginError(f"the family {family.label} cannot be drawn: {error}") from error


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
        vertical_grid=vertical_grid if vertical_grid.cells > 1 else None,
        n_snapshots=point.n_snapshots,
        channel=family.channel,
        stream=(design.seed, purpose, family.name, point.antennas, point.snr_db, point.n_snapshots, block),
    )


def _of_snapshots(
    truth: Truth, family: Family, users: np.ndarray | None, block: int, array_stream: tuple, keep: bool
) -> Block:
    """users: the rows of a file of recordings, or None where `truth` is simulated."""
    (seed, purpose), chains = truth.stream[:2], family.layout.chains(truth.antennas)
    if users is None:
        truth, moments = _simulated(truth, array_stream, keep or bool(chains))
    else:
        rng = generator(seed, purpose, family.name, block)
        seen, held_out = family.contents.blocks(rng, users, truth.n_snapshots, HELD_OUT_SNAPSHOTS)
        truth = replace(truth, other_snapshots=lambda: held_out)
        moments = Moments.of_snapshots(seen, keep=True)

    snapshots = moments.snapshots
    if chains and snapshots is not None:
        rng = generator(seed, purpose, "combiners", truth.antennas, truth.n_snapshots, block)
        combiners = draw_combiners(rng, family.layout.combiner, truth.n_snapshots, chains, truth.antennas)
        truth, snapshots = replace(truth, combiners=combiners), combine(combiners, snapshots)
        moments = Moments.of_groups(pooled(snapshots, combiners))
    elif not keep:
        moments = replace(moments, snapshots=None)

    prepared = prepare(moments, truth.grid, _known_noise(truth), truth.panel, truth.vertical_grid)
    observations = replace(prepared.observations, carrier_ratio=truth.carrier_ratio, wants_covariance=True)
    if users is not None:
        noise_power = observations.noise_power if chains else receiver_noise(observations)
        truth = replace(truth, noise_power=noise_power)
    return Block(observations, prepared.effective_snapshots, truth, snapshots if keep else None)


def _of_pilots(
    truth: Truth, family: Family, ofdm: Ofdm, users: np.ndarray | None, trials: range, array_stream: tuple
) -> Block:
    """A trial has the same paths and phases at every M, SNR, comb and speed, which pairs the sweeps."""
    if users is None:
        responses = impairments.draw_response(truth.channel, generator(*array_stream), BLOCK, truth.array)
        response = None if responses is None else responses[np.array(trials) % BLOCK]
        stream = *truth.stream[:3], "links"
        links = draw_links(ofdm, stream, trials, truth.asf, truth.array, truth.noise_power, response)
    else:
        response, links = None, family.contents.links(ofdm, users)
    pattern = PilotPattern(links.frequencies, links.times, links.at, links.at_times, links.carrier)
    shared = {name: getattr(truth, name) for name in ("grid", "panel", "vertical_grid", "carrier_ratio")}
    observations = prepare_pilots(links.pilots, pattern, _known_noise(truth), wants_covariance=True, **shared)
    noise_power = truth.noise_power if users is None else observations.noise_power
    truth = replace(truth, links=links, response=response, noise_power=noise_power)
    return Block(observations, np.full(len(links), observations.n_snapshots), truth, observations.snapshots)


def _known_noise(truth: Truth) -> np.ndarray | None:
    return truth.noise_power if truth.ensemble is not None and truth.channel.noise_known else None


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
