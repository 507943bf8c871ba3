"""`auto` on hybrid arrays, beside twenty likelihood steps and tuned rivals on the same draws."""

import tracemalloc
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

import asfest
from asfest.estimators.auto import auto
from asfest.model.array import Array
from asfest.model.families import FAMILIES
from asfest.model.hybrid import combine, draw_combiners
from asfest.model.sampling import draw_snapshots
from asfest.seeds import generator
from benchmarks.accuracy import judged
from benchmarks.array_draws import cell, in_turns, observe_array, users_of
from benchmarks.contest import on_array
from benchmarks.measure import duration, print_header, print_line
from benchmarks.prototypes import hybrid_steps

POINTS = (  # M, T, SNR in dB, chains, combiner
    (64, 128, 10, 8, "phases"),
    (64, 256, 20, 4, "phases"),
    (64, 64, 0, 16, "switches"),
    (32, 64, 20, 8, "switches"),
    (32, 128, 0, 4, "phases"),
    (32, 256, 10, 16, "phases"),
)
RIVALS = ("sbl", "covariance_omp", "ls_covariance")
LIMITS = (0.95, 0.75)


def accuracy(path_files: Sequence[Path]) -> None:
    """Print downlink NMSE / loss in dB."""
    print_header("M, T, SNR, chains", "`auto`", "20 steps", "ratio", *(f"`{name}`" for name in RIVALS))
    ratios = []
    for name, asf in users_of(path_files).items():
        for antennas, *point in POINTS:
            contest = on_array(asf, Array(1, antennas), *point)
            ours, *others = (contest.tuned(rival)[1:] for rival in ("auto", *RIVALS))
            steps = contest.prototype(hybrid_steps)[1:]
            ratios.append(ours / steps)
            label = "{}, {}, {}, {} dB, {} {}".format(name, antennas, *point)
            print_line(
                label,
                cell(ours),
                cell(steps),
                " / ".join(judged(r, 1.1) for r in ratios[-1]),
                *map(cell, others),
            )
    means = np.exp(np.log(ratios).mean(axis=0))
    print_line("geometric mean", "", "", " / ".join(map(judged, means, LIMITS)), *[""] * len(RIVALS))


def speed() -> None:
    """Print the time of `asfest.estimate` against the digital array's, and the growth with T."""
    print_header("M = 64, T = 128, 10 dB", "8 chains", "digital", "ratio")
    for family in ("rect", "cdl"):
        rng = generator(0, "benchmark", "hybrid", family)
        snapshots = draw_snapshots(rng, FAMILIES[family](rng, 16).lags(64), 0.1, 128)
        combiners = draw_combiners(rng, "phases", 128, 8, 64)
        outputs, estimate = combine(combiners, snapshots), partial(asfest.estimate, method="auto")
        for count, noise in ((16, 0.1), (1, 0.1), (16, None)):
            with warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
                hybrid, digital = (
                    in_turns(
                        partial(estimate, outputs[:count], noise_power=noise, combiners=combiners),
                        partial(estimate, snapshots[:count], noise_power=noise),
                    )
                    / count
                )
            label = f"`{family}`, batch of {count}, N₀ {'given' if noise else 'estimated'}"
            print_line(label, duration(hybrid), duration(digital), judged(hybrid / digital, 5))

    print_header("`auto` on pooled groups", "T = 128", "T = 1,280")
    asf = FAMILIES["cdl"](rng, 1)
    for name, codebook in (("a new combiner each time", None), ("a codebook of 16", 16)):
        cells = []
        for n_snapshots in (128, 1280):
            call = partial(auto, observe_array(asf, Array(1, 64), n_snapshots, 10, 8, codebook=codebook)[0])
            (seconds,) = in_turns(call)
            tracemalloc.start()
            call()
            cells.append(f"{duration(seconds)}, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()
        print_line(name, *cells)


BENCHMARKS = {"hybrid": accuracy, "hybrid-time": speed}
