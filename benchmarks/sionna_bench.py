"""`estimate_channel` in a rebuild of Sionna Bench, beside the published figures."""

import importlib.util
from functools import cache, partial

import numpy as np

from asfest.estimators.ls import ls
from asfest.measurement.ofdm.preparation import prepare_pilots
from asfest.pilots import PilotPattern
from asfest.seeds import generator
from benchmarks import sionna_link as link
from benchmarks.measure import print_header, print_line
from benchmarks.ofdm_tally import Tally, estimators

USERS, TRAINING_SETS = 1008, 16
PUBLISHED = {  # by Eb/N₀ in dB: the leader, LMMSE, and least squares
    -10: (-18.70, -14.84, -3.19),
    0: (-26.60, -21.65, -13.18),
    10: (-33.60, -29.08, -23.02),
    15: (-36.26, -32.74, -27.68),
}


def needs_sionna(part):
    def checked():
        return part() if importlib.util.find_spec("sionna") else print("This part needs Sionna.")

    checked.__doc__ = part.__doc__
    return checked


def least_squares(pilots, user):
    """`ls` without the statistics that the public function adds."""
    where = link.FREQUENCIES[user :: link.COMB], link.TIMES[link.PILOT_SYMBOLS], link.FREQUENCIES, link.TIMES
    return ls(prepare_pilots(pilots[None], PilotPattern(*where), np.ones(1))).channel[0]


def on_bench(pilots, user, noise):
    where = {"times": link.TIMES[link.PILOT_SYMBOLS], "at": link.FREQUENCIES, "at_times": link.TIMES}
    return estimators(
        ["auto"], pilots, link.FREQUENCIES[user :: link.COMB], noise_power=noise, **where, **link.PANEL
    )


@cache
def trained_covariances(speed_kmh):
    """Those of many users. Too few miss the rare long delays, and then cost LMMSE up to 3 dB at 15 dB."""
    parts = (link.draw_users(USERS, 1000 + part, speed_kmh) for part in range(TRAINING_SETS))
    return [np.mean(each, axis=0) for each in zip(*map(link.ensemble_covariances, parts), strict=True)]


def bench_tallies(seed, users, speed_kmh=3.0, levels=PUBLISHED):
    """One for each Eb/N₀. The LMMSE filter has the covariances of other users."""
    tested = link.draw_users(users, seed, speed_kmh)
    covariances = trained_covariances(speed_kmh)
    tallies, rng = {level: Tally() for level in levels}, generator(seed, "sionna-bench")
    noises = {level: link.NOISE / 10 ** (level / 10) for level in levels}
    filters = {
        (level, u): link.lmmse_filters(covariances, noises[level], u)
        for level in levels
        for u in range(link.COMB)
    }
    for first in range(0, users, link.COMB):
        channels = tested.channels(first)
        for level, noise in noises.items():
            for user, pilots in enumerate(link.noisy_pilots(rng, channels, noise)):
                rivals = {
                    "lmmse": partial(filters[level, user], pilots),
                    "ls": partial(least_squares, pilots, user),
                }
                tallies[level].add(channels[user], **rivals, **on_bench(pilots, user, noise))
    return tallies


@needs_sionna
def sionna_bench():
    """The NMSE in dB in a rebuild of Sionna Bench, beside the published figures, for two seeds."""
    print_header(
        "seed",
        "Eb/N₀",
        "ls",
        "published",
        "LMMSE",
        "published",
        "auto",
        "the leader",
        "lead",
        "error variance",
    )
    for seed in (1, 2):
        for level, tally in bench_tallies(seed, USERS).items():
            leader, *published = PUBLISHED[level]
            ours = tally.cells("ls", "lmmse", "auto")
            pairs = [
                cell
                for own, theirs in zip(ours, (*published[::-1], leader), strict=True)
                for cell in (own, f"{theirs:.2f}")
            ]
            print_line(str(seed), str(level), *pairs, f"{leader - tally.nmse('auto'):.2f}", tally.honesty())


@needs_sionna
def fast_users():
    """The same at 120 km/h, beside LMMSE with that ensemble's covariances."""
    print_header("Eb/N₀", "ls", "LMMSE", "auto", "error variance")
    for level, tally in bench_tallies(3, 200, 120.0).items():
        print_line(str(level), *tally.cells("ls", "lmmse", "auto"), tally.honesty())


BENCHMARKS = {"sionna-bench": sionna_bench, "ofdm-doppler": fast_users}
