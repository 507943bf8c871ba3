"""The paper's five classical estimators over the default study's grid, beside a plain loop."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.estimators.registry import find_method
from asfest.metrics import unit_power
from asfest.model.grid import Grid
from asfest.model.sampling import noise_power_at
from asfest.seeds import generator
from asfest.study.config.entries import open_entry
from asfest.study.config.labels import families
from asfest.study.running import trials
from asfest.study.running.family import DEFAULT_SPLIT
from asfest.study.running.outcomes import Solver, attempt
from asfest.study.running.scoring import Scorer
from benchmarks import plain
from benchmarks.measure import Row, largest_distance, timed
from benchmarks.stages import SPICE_GAP, spice_objectives, textbook_spice

ANTENNAS, SNR_DB, RATIOS = (32, 64), (-10, 0, 10, 20, 30), (0.5, 1, 2, 4, 8)
P0, CELLS = (1, 2, 4, 8, 16, 32), 128
PLAIN_TRIALS = 2  # at each point; the study's code runs one whole block
(RECT,) = families(*open_entry("family", "rect"), {}, {}, DEFAULT_SPLIT)

Settings = dict[str, list[dict[str, Any]]]


def study_loop() -> Iterator[Row]:
    """Seconds for one trial at one point: drawing it, the ten estimates, and their errors.

    Neither side tunes. The study's code draws anew for each estimator and works out every metric;
    the loop draws once, works out `l1` alone, and has its matrices built. Its SPICE needs no stopping rule:
    it is told asfest's objective, and stops on reaching it or, in the second row, within 1e-3 of it.
    """
    design, ours, theirs, distance = trials.Design(0, CELLS, 1.1), [], [], 0.0
    for block, (antennas, snr_db, ratio) in enumerate(itertools.product(ANTENNAS, SNR_DB, RATIOS)):
        point = trials.Point(antennas, snr_db, round(ratio * antennas))
        settings = _settings(point)
        seconds, apart = _plain_loop(point, settings, block)  # its check also compiles the kernels
        theirs.append(seconds)
        distance = max(distance, apart)
        jobs = [[Solver(partial(_solve, name, o)) for o in own] for name, own in settings.items()]
        score = partial(_score, design=design, point=point, block=block)
        ours.append(sum(timed(partial(score, solvers), repeats=1)[0] for solvers in jobs) / trials.BLOCK)
    equal, early = np.mean(theirs, axis=0)
    row = partial(Row, seconds=float(np.mean(ours)), difference=distance, tolerance=1e-3)
    yield row("the study, five estimators", "a loop in NumPy and SciPy", baseline_seconds=equal, target=20)
    yield row("the same", "that loop, with SPICE cut short at 1e-3", baseline_seconds=early, target=None)


def _score(solvers: list[Solver], design: trials.Design, point: trials.Point, block: int) -> None:
    drawn = trials.draw_block(design, RECT, point, "test", block)
    for solver in solvers:
        Scorer(attempt(solver, drawn), drawn).variables()


def _solve(name: str, options: dict[str, Any], observations: Observations, _truth: object) -> Estimate:
    return find_method(name)(observations, **options)


def _settings(point: trials.Point) -> Settings:
    """The options of each label: the middle one of the values that tuning would try."""

    def middle(name: str, **fixed: Any) -> dict[str, Any]:
        candidates = find_method(name).candidates(point.antennas, point.n_snapshots, fixed)
        return fixed | candidates[len(candidates) // 2]

    return {
        "nnls": [{}],
        "gnnls": [middle("gnnls", p0=p0) for p0 in P0],
        "l2": [middle("l2")],
        "burg": [middle("burg", margin=0.0)],
        "spice": [{"tolerance": SPICE_GAP}],
    }


def _plain_loop(point: trials.Point, settings: Settings, block: int) -> tuple[list[float], float]:
    """Both loops' seconds a trial, and the largest distance of their other estimates from asfest's."""
    antennas, noise = point.antennas, noise_power_at(point.snr_db)
    ensemble = RECT.block(0, "test", block)[:PLAIN_TRIALS]
    lags, truth = ensemble.lags(antennas), ensemble.cell_powers(CELLS)
    matrix, vectors = plain.design(antennas, CELLS), plain.steering(antennas, CELLS)
    labels = [(name, options) for name in ("nnls", "gnnls", "l2", "burg") for options in settings[name]]
    dictionaries = [plain.dictionary(CELLS, options.get("p0", 1)) for _, options in labels[:-1]]
    problems = [
        (pulses, plain.augmented(matrix, pulses, options.get("penalty", 0.0), options.get("epsilon", 0.0)))
        for pulses, (_, options) in zip(dictionaries, labels, strict=False)
    ]

    def draw(trial: int) -> np.ndarray:
        return plain.sample_covariance(generator(block, "loop", trial), lags[trial], noise, point.n_snapshots)

    def run(trial: int, goal: float) -> tuple[np.ndarray, np.ndarray]:
        covariance = draw(trial)
        b = plain.data_vector(covariance, noise)
        powers = [pulses @ plain.nnls(dense, b) for pulses, dense in problems]
        root = np.linalg.cholesky(covariance + 1e-11 * np.eye(antennas))  # R̂ is singular for T < M
        spectrum = plain.burg_spectrum(plain.burg_filter(root, settings["burg"][0]["order"]), CELLS)
        powers.append(plain.above(spectrum, noise * antennas / covariance.trace().real / CELLS))
        textbook_spice(covariance, point.n_snapshots, vectors, goal)
        shares = np.array([power / (power.sum() or 1.0) for power in powers])
        return shares, np.abs(shares - truth[trial]).sum(axis=1)

    def loop(goals: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return [run(trial, goal) for trial, goal in enumerate(goals)]

    covariances = np.array([draw(trial) for trial in range(PLAIN_TRIALS)])
    observations = Observations(covariances, point.n_snapshots, np.full(PLAIN_TRIALS, noise), Grid(CELLS))
    reached = spice_objectives(observations, SPICE_GAP)
    goals = reached, reached * (1 + SPICE_GAP)
    ours = np.stack(
        [unit_power(find_method(name)(observations, **options).power) for name, options in labels], 1
    )
    runs = [timed(partial(loop, goal), repeats=1) for goal in goals]
    theirs = unit_power(np.array([shares for shares, _ in runs[0][1]]))
    distance = largest_distance(ours.reshape(-1, CELLS), theirs.reshape(-1, CELLS))
    return [seconds / PLAIN_TRIALS for seconds, _ in runs], distance


BENCHMARKS = {"study": study_loop}
