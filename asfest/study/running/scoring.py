"""Score what came of an estimator's trials."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from asfest.metrics import RELEASED, Answer, Truth, Unavailable
from asfest.study.running.metric import Metric
from asfest.study.running.outcomes import FLAGS, Outcome, Solver, attempt
from asfest.study.running.trials import Block

VARIABLES = (*RELEASED, *FLAGS)
_WORST = {"l1": 2.0, "smoothed_l1": 2.0, "own_grid_l1": 2.0}  # other metrics have no bound


class Scorer:
    """The metrics of one outcome. They are NaN where a trial failed, or a metric lacks what it needs.

    again: gives the whole outcome, where `outcome` holds only the ASF of a larger answer.
    """

    def __init__(self, outcome: Outcome, block: Block, again: Callable[[], Outcome] | None = None) -> None:
        self._outcome = outcome
        whole = (lambda: again().estimate()) if again else None
        answer = Answer(outcome.estimate(), block.observations, block.truth, outcome.failed, whole)
        self._answer = answer if outcome.parts else None

    def __call__(self, metric: Callable[[Answer, Truth], np.ndarray]) -> np.ndarray:
        """Shape (B,)."""
        try:
            values = metric(self._answer, self._answer.truth) if self._answer else np.nan
        except Unavailable:
            values = np.nan
        return np.where(self._outcome.failed, np.nan, values)

    def variables(self) -> np.ndarray:
        """`VARIABLES`, shape (variables, B)."""
        return np.vstack([*map(self, RELEASED.values()), *self._outcome.flags.values()])


def validation_means(
    solvers: Sequence[Solver], blocks: Iterable[Block], metrics: Sequence[Metric]
) -> tuple[Metric, np.ndarray]:
    """The first of `metrics` that the answers can have, and each solver's mean of it.

    A failed trial counts as the worst possible.
    """
    values: list[list[np.ndarray]] = [[] for _ in solvers]
    chosen = None
    for block in blocks:
        for own, solver in zip(values, solvers, strict=True):
            score = Scorer(attempt(solver, block), block)
            chosen = chosen or next((metric for metric in metrics if not np.isnan(score(metric)).all()), None)
            own.append(score(chosen) if chosen else np.full(len(block), np.nan))
    chosen, errors = chosen or metrics[0], np.array([np.concatenate(own) for own in values])
    worst = -np.inf if chosen.higher_is_better else _WORST.get(chosen.name, np.inf)
    return chosen, np.where(np.isnan(errors), worst, errors).mean(axis=1)
