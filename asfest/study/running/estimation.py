"""Fill one shard of test trials for some of an estimator's labels, which share the draws.

Every metric is computed while a block's answer is at hand, because matrices are too large to keep for all
trials. Answers that are small enough are kept, and a metric that comes later is computed from those.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from asfest.axes import BLOCK
from asfest.study.plugins import Options, PluginError
from asfest.study.running.metric import Metric
from asfest.study.running.outcomes import Arrays, Outcome, Solver, attempt, joined
from asfest.study.running.scoring import Scorer
from asfest.study.running.store import Store
from asfest.study.running.tasks import warm_solvers
from asfest.study.running.trials import Point
from asfest.study.shards import Contents, Shard


@dataclass
class Gap:
    """What one label's shard lacks, counted in blocks, and then what a worker has computed for it.

    scored: the blocks whose `VARIABLES` are stored.
    metrics: the further metrics that are not whole, each with its new values by block.
    first: the first block that any of those lacks.
    """

    place: tuple[str, Point, int]
    tuned: Options
    scored: int
    metrics: list[tuple[Metric, list[np.ndarray]]]
    first: int
    scores: list[Contents] = field(default_factory=list)
    new_answers: dict[int, Arrays] = field(default_factory=dict)
    errors: list[PluginError] = field(default_factory=list)

    @classmethod
    def find(
        cls, store: Store, place: tuple[str, Point, int], tuned: Options, metrics: Sequence[Metric], size: int
    ) -> "Gap":
        """The gap of a shard that is to hold `size` blocks. There is none if `first` is at least that."""
        scored = _blocks_in(store.scores(*place))
        lacking = [(m, done) for m in metrics if (done := _blocks_in(store.metric(*place, m))) < size]
        first = min([scored, *(done for _, done in lacking)])
        return cls(place, tuned, scored, [(metric, []) for metric, _ in lacking], first)

    def save(self, store: Store, made_on: str) -> None:
        """Write what is new behind what was stored."""
        if self.new_answers:
            answers = _kept_answers(store, self) | self.new_answers
            arrays = {f"{block}\t{key}": part for block, own in answers.items() for key, part in own.items()}
            store.estimates(*self.place).write(np.empty(0), arrays=arrays)
        _extend(store.scores(*self.place), self.scored, self.scores, made_on)
        for metric, blocks in self.metrics:
            parts = [Contents(values[None], [], [], {}, {}) for values in blocks]
            _extend(store.metric(*self.place, metric), self.first, parts, made_on)


def filling(store: Store, gaps: list[Gap], blocks: range, keep_bytes: float) -> Callable[[], list[Gap]]:
    """The work that fills gaps which start at the same block. A block's answer is kept up to `keep_bytes`."""
    point, wanted = gaps[0].place[1], set(range(gaps[0].first, len(blocks)))
    answers = [_kept_answers(store, gap) for gap in gaps]
    unanswered = [gap for gap, own in zip(gaps, answers, strict=True) if not own.keys() >= wanted]
    settings = [(gap.place[0], gap.tuned) for gap in unanswered]
    solvers = warm_solvers(store, point, settings, "test") if settings else []
    by_label = {label: solver for (label, _), solver in zip(settings, solvers, strict=True)}
    return partial(_fill, store, gaps, answers, by_label, blocks, keep_bytes)


def _fill(
    store: Store,
    gaps: list[Gap],
    answers: list[dict[int, Arrays]],
    solvers: dict[str, Solver],
    blocks: range,
    keep_bytes: float,
) -> list[Gap]:
    for number in range(gaps[0].first, len(blocks)):
        block = store.draw(gaps[0].place[1], "test", blocks[number])
        for gap, kept in zip(gaps, answers, strict=True):
            outcome = Outcome(kept[number]) if number in kept else attempt(solvers[gap.place[0]], block)
            if number not in kept and sum(part.nbytes for part in outcome.parts.values()) < keep_bytes:
                gap.new_answers[number] = {
                    k: v for k, v in outcome.arrays.items() if k not in outcome.details
                }
            score = Scorer(outcome, block)
            if number >= gap.scored:
                notes = {"traceback": outcome.traceback}
                gap.scores.append(Contents(score.variables(), [*outcome.reasons], [], outcome.details, notes))
            for metric, values in list(gap.metrics):
                try:
                    values.append(score(metric))
                except PluginError as error:  # the job ends with it, once all else is saved
                    gap.errors.append(PluginError(str(error)))
                    gap.metrics = [pair for pair in gap.metrics if pair[0] is not metric]
    return gaps


def _kept_answers(store: Store, gap: Gap) -> dict[int, Arrays]:
    """By block. An answer serves only beside its scores, which hold its details and its reasons to fail."""
    answers: dict[int, Arrays] = {}
    stored = store.estimates(*gap.place).read_if_sound() if gap.scored else None
    for name, values in stored.arrays.items() if stored else ():
        block, _, key = name.partition("\t")
        if int(block) < gap.scored:
            answers.setdefault(int(block), {})[key] = values
    return answers


def _blocks_in(shard: Shard) -> int:
    stored = shard.read_if_sound()
    return stored.values.shape[1] // BLOCK if stored else 0


def _extend(shard: Shard, done: int, parts: list[Contents], made_on: str) -> None:
    """Write trials behind the first `done` blocks of a shard."""
    if not parts:
        return
    parts = [shard.read().first(done * BLOCK), *parts] if done else parts
    shard.write(
        np.hstack([part.values for part in parts]),
        [reason for part in parts for reason in part.reasons],
        [made_on, *parts[0].processors],
        joined([part.arrays for part in parts], [part.values.shape[1] for part in parts]),
        next((part.notes for part in parts if any(part.notes.values())), {}),
    )
