"""Each stage beside its baseline, at M = 64, G = 128, T/M = 4 and 20 dB."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

import asfest
from asfest.contract import Observations
from asfest.estimators.burg import default_order
from asfest.estimators.registry import find_method
from asfest.kernels.least_squares.pulses import solve_structured
from asfest.metrics import unit_power
from asfest.model.covariance import toeplitz
from asfest.model.sampling import draw_covariances
from benchmarks import plain
from benchmarks.measure import Row, draw, largest_distance, time_method, timed

BATCH = 600
# p0, the penalty that tuning picks at this point, the baseline's trials, and the two targets
PULSES = ((1, 0.0, 600, 8, 6), (4, 30.0, 300, 50, 30), (16, 100.0, 100, 150, 80))
EPSILON = 1000.0
SPICE_GAP = 1e-3


def least_squares() -> Iterator[Row]:
    """The solver alone, from b, and then through the public function, from R̂."""
    observations, _ = draw(BATCH)
    b = _data_vectors(observations)
    for p0, penalty, count, solver_target, api_target in PULSES:
        pulses = plain.dictionary(128, p0)
        dense = plain.augmented(plain.design(64, 128), pulses, penalty)
        theirs, alpha = _time_loop(partial(plain.nnls, dense), b[:count])
        row = partial(Row, against="`scipy.optimize.nnls`", baseline_seconds=theirs, tolerance=1e-6)
        name, options = ("nnls", {}) if p0 == 1 else ("gnnls", {"p0": p0, "penalty": penalty})
        title = "`nnls`" if p0 == 1 else f"`gnnls`, p0 = {p0}"

        weights = np.full(count, penalty), np.zeros(count)
        ours, (power, optimal) = timed(partial(solve_structured, observations.grid, b[:count], p0, *weights))
        distance = largest_distance(power, alpha @ pulses.T) if optimal.all() else np.inf
        yield row(f"{title}: solver", seconds=ours / count, target=solver_target, difference=distance)

        call = partial(
            asfest.estimate_from_covariance, observations.covariance, observations.n_snapshots, name
        )
        ours, result = timed(partial(call, noise_power=observations.noise_power, **options))
        distance = largest_distance(result.power.values[:count], alpha @ pulses.T)
        yield row(
            f"{title}: API, {BATCH} trials", seconds=ours / BATCH, target=api_target, difference=distance
        )


def l2() -> Iterator[Row]:
    observations, _ = draw(200)
    dense = plain.augmented(plain.design(64, 128), np.eye(128), ridge=EPSILON)
    theirs, power = _time_loop(partial(plain.nnls, dense), _data_vectors(observations))
    ours, estimate = time_method("l2", observations, epsilon=EPSILON)
    against = "`scipy.optimize.nnls`, ridge rows added"
    yield Row("`l2`", against, ours, theirs, 5, largest_distance(estimate.power, power), 1e-6)


def scans() -> Iterator[Row]:
    """With the floor at N₀. Burg's baseline runs on R̂'s Cholesky factor, which is quicker than on Y."""
    observations, _ = draw(200)
    noise, ratio, order = observations.noise_power[0], 1 / 4, int(np.median(default_order(observations)))
    matrix, vectors = plain.design(64, 128), plain.steering(64, 128, points=4)

    def burg(covariance: np.ndarray) -> np.ndarray:
        taps = plain.burg_filter(np.linalg.cholesky(covariance), order)
        return plain.above(plain.burg_spectrum(taps, 128), noise / (2 * covariance.trace().real))

    def capon(covariance: np.ndarray) -> np.ndarray:
        loading = covariance.trace().real / 64
        half = (loading + noise * (1 - ratio)) / 2
        floor = half + np.sqrt(half**2 + ratio * noise * loading)
        return plain.above(plain.capon(covariance, loading, vectors, 128), floor)

    def bartlett(covariance: np.ndarray) -> np.ndarray:
        return plain.above(plain.bartlett(covariance, matrix), noise)

    for baseline, options, tolerance in (
        (burg, {"order": order}, 1e-4),
        (capon, {"loading": 1.0}, 1e-9),
        (bartlett, {}, 1e-9),
    ):
        theirs, power = _time_loop(baseline, observations.covariance)
        ours, estimate = time_method(baseline.__name__, observations, margin=0.0, **options)
        distance = largest_distance(unit_power(estimate.power), power)
        yield Row(f"`{baseline.__name__}`", "NumPy, a trial at a time", ours, theirs, 5, distance, tolerance)


def spice() -> Iterator[Row]:
    """The difference is the largest excess of either side's objective over the optimum.

    The textbook iteration is told the optimum, and stops as soon as it is near. asfest's `tolerance` is a
    proven bound, which it beats, so it gets the loosest one that brings every trial as near.
    """
    for antennas, count, baseline, against, target in (
        (64, 30, textbook_spice, "the textbook iteration in NumPy", 10),
        (16, 4, _cvxpy_spice, "CVXPY with SCS", 100),
    ):
        observations, _ = draw(count, antennas)
        vectors, best = plain.steering(antennas, 128), spice_objectives(observations, SPICE_GAP / 100)
        problems = observations.covariance, repeat(observations.n_snapshots), repeat(vectors)
        theirs, reached = timed(partial(_each, baseline, *problems, best * (1 + SPICE_GAP)), repeats=2)
        for tolerance in (0.02, 0.01, 0.007, 0.005, 0.003, 0.002, SPICE_GAP):
            excess = np.abs(np.array([reached, spice_objectives(observations, tolerance)]) / best - 1).max()
            if excess <= SPICE_GAP:
                break
        ours, _ = time_method("spice", observations, tolerance=tolerance)
        stage = f"`spice`, M = {antennas}, `tolerance` {tolerance:g}"
        yield Row(stage, against, ours, theirs / count, target, excess, SPICE_GAP)


def spice_objectives(observations: Observations, tolerance: float) -> np.ndarray:
    """The objective (B,) that asfest's `spice` reaches, worked out by the plain formula."""
    fit = find_method("spice")(observations, tolerance=tolerance, noise_floor=0.0, max_iterations=50_000)
    assert fit.noise_power is not None
    vectors = plain.steering(observations.antennas, observations.grid.cells)
    trials = zip(observations.covariance, fit.power, fit.noise_power, strict=True)
    return np.array([plain.spice_objective(r, observations.n_snapshots, vectors, p, n) for r, p, n in trials])


def textbook_spice(covariance: np.ndarray, n_snapshots: int, vectors: np.ndarray, goal: float) -> float:
    """The first objective of the plain iteration that is no more than `goal`, or else its 1,000th."""
    steps = enumerate(plain.spice_steps(covariance, n_snapshots, vectors), start=1)
    return next(value for step, value in steps if value <= goal or step == 1000)


def _cvxpy_spice(covariance: np.ndarray, n_snapshots: int, vectors: np.ndarray, _goal: float) -> float:
    """min tr X + tr X⁻¹ for X = L⁻¹RL⁻ᴴ and R̂ = LLᴴ. So whitened, the problem is well scaled for SCS."""
    import cvxpy as cp

    antennas = len(covariance)
    whiten, identity = np.linalg.inv(np.linalg.cholesky(covariance)), np.eye(antennas)
    white = whiten @ vectors
    atoms = np.column_stack(
        [(white[:, None] * white.conj()).reshape(antennas**2, -1), (whiten @ whiten.conj().T).ravel()]
    )
    prices = atoms[:: antennas + 1].real.sum(axis=0)
    shares, bound = cp.Variable(len(prices), nonneg=True), cp.Variable((antennas, antennas), hermitian=True)
    model = cp.reshape((atoms / prices) @ shares, (antennas, antennas), order="C")
    objective = cp.Minimize(cp.sum(shares) + cp.real(cp.trace(bound)))
    cp.Problem(objective, [cp.bmat([[bound, identity], [identity, model]]) >> 0]).solve(
        cp.SCS, eps=SPICE_GAP / 10
    )
    powers = np.maximum(np.array(shares.value), 0) / prices
    return plain.spice_objective(covariance, n_snapshots, vectors, powers[:-1], powers[-1])


def sampling() -> Iterator[Row]:
    """The difference is how far either side's mean of T‖R̂ − R‖²/(tr R)² lies from 1, after whitening by R."""
    count, n_snapshots, noise, rng = 200, 8 * 64, 0.01, np.random.default_rng(0)
    lags = draw(count)[1].lags(64)
    theirs, slow = _time_loop(lambda row: plain.sample_covariance(rng, row, noise, n_snapshots), lags)
    ours, fast = timed(lambda: draw_covariances(rng, lags, noise, n_snapshots))
    whiten = np.linalg.inv(np.linalg.cholesky(toeplitz(lags) + noise * np.eye(64)))
    errors = [whiten @ draws @ whiten.conj().swapaxes(1, 2) - np.eye(64) for draws in (slow, fast)]
    distance = max(abs(n_snapshots * np.mean(np.abs(error) ** 2) - 1) for error in errors)
    yield Row("drawing R̂, T/M = 8", "drawing the snapshots in NumPy", ours / count, theirs, 4, distance, 1e-2)


def _data_vectors(observations: Observations) -> np.ndarray:
    return np.array(list(map(plain.data_vector, observations.covariance, observations.noise_power)))


def _time_loop(solve: Callable[[np.ndarray], np.ndarray], trials: np.ndarray) -> tuple[float, np.ndarray]:
    seconds, results = timed(partial(_each, solve, trials))
    return seconds / len(trials), np.array(results)


def _each(solve: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    return list(map(solve, *arguments))


BENCHMARKS = {"nnls": least_squares, "spice": spice, "l2": l2, "scans": scans, "sampling": sampling}
