"""`auto` on panels, beside the prototypes and tuned rivals on the same draws."""

import tracemalloc
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from asfest.estimators.auto import auto
from asfest.kernels.arrays.likelihood_steps import likelihood_steps, sharp_start
from asfest.kernels.arrays.outputs import each_recording
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.families import cdl
from asfest.seeds import generator
from benchmarks.accuracy import judged
from benchmarks.array_draws import cell, in_turns, observe_array, users_of
from benchmarks.contest import on_array
from benchmarks.measure import duration, print_header, print_line
from benchmarks.prototypes import kronecker_then_steps, polarised_steps

PANELS = {1: Array(4, 8, 1, 0.5, 0.8), 2: Array(4, 8, 2, 0.5, 0.8)}  # by their polarisations, as below
POINTS = {1: ((16, 20), (64, 0), (64, 20)), 2: ((16, 20), (64, 0), (128, 20))}  # T, SNR in dB
PROTOTYPES = {
    1: [kronecker_then_steps],
    2: [partial(polarised_steps, unpolarised=True), polarised_steps, partial(polarised_steps, steps=30)],
}
RIVALS = ("sbl", "sample", "toeplitz")
LIMITS = (0.95, 0.95, 0.8)
OTHER_PANELS = (Array(2, 12, 2, 0.5, 0.7), Array(8, 6, 1, 0.5, 0.6))


def accuracy(path_files: Sequence[Path]) -> None:
    """Print uplink NMSE / downlink NMSE / loss in dB. Users who have a polarisation get two ports."""
    users = users_of(path_files)
    print_header("4 × 8, T, SNR", "`auto`", "best prototype", "ratio", *(f"`{name}`" for name in RIVALS))
    ratios = []
    for name, asf in users.items():
        ports = 1 if asf.polarisation is None else 2
        for point in POINTS[ports]:
            contest = on_array(asf, PANELS[ports], *point)
            best = np.min([contest.prototype(prototype) for prototype in PROTOTYPES[ports]], axis=0)
            ours = contest.tuned("auto")
            ratios.append(ours / best)
            cells = map(cell, (ours, best, ratios[-1], *map(contest.tuned, RIVALS)))
            print_line(f"{name}, {point[0]}, {point[1]} dB", *cells)
    means = np.exp(np.log(ratios).mean(axis=0))
    print_line("geometric mean", "", "", " / ".join(map(judged, means, LIMITS)), *[""] * len(RIVALS))

    rng = generator(0, "benchmark", "panels")
    mixed_users, sight = list(users.values())[-1][:30], _line_of_sight(rng, 30)
    cases = [
        ("line of sight", sight, PANELS[1], True),
        ("line of sight", sight, PANELS[2], True),
        *((list(users)[-1], mixed_users, array, True) for array in OTHER_PANELS),
        (f"{list(users)[-1]}, N₀ estimated", mixed_users, PANELS[2], False),
    ]
    points = ((16, 10), (128, 30), (4096, 20), (65536, 20))
    print_header(
        "`auto` over the better of `sample` and `toeplitz`", *(f"T = {t}, {snr} dB" for t, snr in points)
    )
    for name, asf, array, known in cases:
        cells = []
        for point in points:
            contest = on_array(asf, array, *point, noise_known=known)
            ours, *baselines = map(contest.tuned, ("auto", "sample", "toeplitz"))
            cells.append(" / ".join(judged(ratio, 1.05) for ratio in ours / np.min(baselines, axis=0)))
        print_line(f"{name}, {array.rows} × {array.columns} × {array.polarisations}", *cells)


def speed() -> None:
    """Print times at T = 128 and 20 dB as ratios, and the memory of large panels."""
    array, asf = PANELS[2], cdl(generator(0, "benchmark", "panels"), 8)
    observations, _ = observe_array(asf, array, 128, 20)
    (_, outputs), operators = next(each_recording(observations)), array.operators(array.grids(64))
    steps, matrix = (
        likelihood_steps(outputs, operators, sharp_start(outputs, operators)),
        outputs.covariance[0],
    )
    step, algebra, ours, asf_alone, prototype = in_turns(
        lambda: list(islice(steps, 20)),
        lambda: [(inverse := np.linalg.inv(matrix)) @ matrix @ inverse for _ in range(20)],
        lambda: auto(observations),
        lambda: auto(replace(observations, wants_covariance=False)),
        lambda: [polarised_steps(observations[row : row + 1], 30) for row in range(len(asf))],
        rounds=15,
    ) / [20, 20, *[len(asf)] * 3]
    print_header("4 × 8 × 2", "time", "against", "time", "ratio")
    print_line(
        "a step", duration(step), "its inverse and two products", duration(algebra), judged(step / algebra, 3)
    )
    for name, seconds in (("`auto`", asf_alone), ("`auto` with covariances", ours)):
        print_line(
            name,
            duration(seconds),
            "30 steps in NumPy",
            duration(prototype),
            judged(seconds / prototype, 0.2),
        )

    print_header("`auto` with covariances, T = 128", "time", "peak of its arrays")
    for large in (Array(8, 16, 2, 0.5, 0.8), Array(16, 32, 2, 0.5, 0.8)):
        observations, _ = observe_array(asf[:1], large, 128, 20)
        tracemalloc.start()
        (seconds,) = in_turns(partial(auto, observations), rounds=1)
        print_line(
            f"{large.ports} ports", duration(seconds), f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        )
        tracemalloc.stop()


def _line_of_sight(rng: np.random.Generator, count: int) -> Ensemble:
    """One polarised path with 99.9% of the power, between the points of an even grid, and a weak one."""
    xi, eta = (rng.integers(-24, 24, (count, 2)) + 0.5) / 32, (rng.integers(-12, 12, (count, 2)) + 0.5) / 25.6
    zero, field = np.zeros((count, 2)), np.broadcast_to([0.6, 0.8j], (count, 2, 2))
    return Ensemble(xi, zero, zero + np.array([0.999, 0.001]), zero.astype(np.int8), None, eta, zero, field)


BENCHMARKS = {"panels": accuracy, "panels-time": speed}
