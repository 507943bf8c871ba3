"""Run estimators on blocks of trials, and score their estimates."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.metrics import RELEASED, Answer
from asfest.model.asf import Ensemble
from asfest.model.grid import Grid
from asfest.provenance import FormatError
from asfest.study.running.metric import Metric
from asfest.study.running.trials import Block

VARIABLES = (*RELEASED, "seconds", "converged", "failed")
_WORST = {"l1": 2.0, "smoothed_l1": 2.0, "own_grid_l1": 2.0}  # other metrics have no bound


@dataclass(frozen=True)
class Solver:
    """An estimator with its options set, and G of its own grid. Only the genie looks at the true ASFs."""

    call: Callable[[Observations, Ensemble], Estimate]
    cells: int | None = None


@dataclass(frozen=True)
class Outcome:
    """What came of B trials. Where one failed, `power` (B, G) is NaN and `reasons` says why."""

    power: np.ndarray
    converged: np.ndarray
    seconds: float
    reasons: frozenset[str]


@dataclass(frozen=True)
class Scores:
    """`VARIABLES` (variables, trials), the estimates (G, trials) if they are kept, and why any failed."""

    values: np.ndarray
    estimates: np.ndarray | None
    reasons: list[str]


def attempt(solver: Solver, block: Block) -> Outcome:
    """Run and time an estimator. If it raises, each trial is tried alone, so only the guilty ones fail."""
    if (block.worth != block.worth[0]).any():  # a batch has one T
        return _in_parts(solver, block, block.worth)
    given = block.observations
    # A copy has no cached lags, and an estimator that writes to its input spoils nothing for the next.
    own = replace(
        given,
        covariance=given.covariance.copy(),
        n_snapshots=int(block.worth[0]),
        noise_power=given.noise_power.copy(),
        grid=Grid(solver.cells or given.grid.cells),
    )
    start = time.perf_counter()
    try:
        estimate = solver.call(own, block.truth.asf)
    except (MemoryError, OSError, ImportError, FormatError):
        raise  # the machine's fault, which must not be stored as the estimator's
    except Exception as error:
        if len(block) > 1:
            return _in_parts(solver, block, np.arange(len(block)))
        nothing, reason = np.full((1, own.grid.cells), np.nan), f"raised {type(error).__name__}: {error}"
        return Outcome(nothing, np.zeros(1, bool), time.perf_counter() - start, frozenset([reason]))
    seconds = time.perf_counter() - start
    power = np.asarray(estimate.power)
    faults = faults_of(power)
    failed = np.any(list(faults.values()), axis=0)
    reasons = frozenset(reason for reason, trials in faults.items() if trials.any())
    return Outcome(np.where(failed[:, None], np.nan, power), estimate.converged & ~failed, seconds, reasons)


def faults_of(power: np.ndarray) -> dict[str, np.ndarray]:
    """Each reason why cell powers (B, G) may be unusable, with the trials (B,) that it holds for."""
    return {
        "returned NaN or infinity": ~np.isfinite(power).all(axis=1),
        "returned negative power": power.min(axis=1) < -1e-9 * np.abs(power).max(axis=1),
    }


def _in_parts(solver: Solver, block: Block, keys: np.ndarray) -> Outcome:
    """One attempt for the trials of each key."""
    rows = [np.flatnonzero(keys == key) for key in np.unique(keys)]
    parts, order = [attempt(solver, block[own]) for own in rows], np.argsort(np.concatenate(rows))
    return Outcome(
        np.concatenate([part.power for part in parts])[order],
        np.concatenate([part.converged for part in parts])[order],
        sum(part.seconds for part in parts),
        frozenset().union(*(part.reasons for part in parts)),
    )


def evaluate(metrics: Iterable[Callable[..., np.ndarray]], power: np.ndarray, block: Block) -> np.ndarray:
    """The metrics (metrics, B) of cell powers (B, G) on any grid. A trial whose power is NaN gets NaN."""
    failed = np.isnan(power).any(axis=1)
    finite = np.where(failed[:, None], 1.0, power)
    answer = Answer.of(finite, Grid(power.shape[1]), block.truth, block.observations.signal_power)
    return np.where(failed, np.nan, [metric(answer, block.truth) for metric in metrics])


def score(solvers: Sequence[Solver], blocks: Iterable[Block], keep_estimates: bool) -> list[Scores]:
    """The scores of each solver."""
    values: list[list[np.ndarray]] = [[] for _ in solvers]
    estimates: list[list[np.ndarray]] = [[] for _ in solvers]
    reasons: list[set[str]] = [set() for _ in solvers]
    for block in blocks:
        for index, solver in enumerate(solvers):
            outcome = attempt(solver, block)
            seconds, failed = np.full(len(block), outcome.seconds / len(block)), np.isnan(outcome.power[:, 0])
            errors = evaluate(RELEASED.values(), outcome.power, block)
            values[index].append(np.vstack([errors, seconds, outcome.converged, failed]))
            estimates[index] += [outcome.power.T] * keep_estimates
            reasons[index].update(outcome.reasons)
    return [
        Scores(np.hstack(own), np.hstack(kept) if kept else None, sorted(why))
        for own, kept, why in zip(values, estimates, reasons, strict=True)
    ]


def mean_errors(solvers: Sequence[Solver], blocks: Iterable[Block], metric: Metric) -> np.ndarray:
    """Each solver's mean of a metric. A failed trial counts as the worst possible."""
    total, count = np.zeros(len(solvers)), 0
    for block in blocks:
        count += len(block)
        for index, solver in enumerate(solvers):
            (errors,) = evaluate([metric], attempt(solver, block).power, block)
            total[index] += np.where(np.isnan(errors), _WORST.get(metric.name, np.inf), errors).sum()
    return total / count
