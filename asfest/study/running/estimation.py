"""Fill one shard of test trials for some of an estimator's labels, which share the draws.

Every metric is computed while a block's answer is at hand, because matrices are too large to keep for all
trials. Answers that are small enough are kept, and a metric that comes later is computed from those. Of a
larger answer, a study with further metrics keeps the ASF, and estimates again only for a metric of the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from asfest.study.plugins import Options, PluginError
from asfest.study.running.metric import Metric
from asfest.study.running.outcomes import Arrays, Outcome, Solver, attempt, joined
from asfest.study.running.scoring import Scorer
from asfest.study.running.store import Store
from asfest.study.running.tasks import warm_solvers
from asfest.study.running.trials import Block, Point
from asfest.study.shards import Contents, Shard

_ASF_ONLY = "asf_only"  # marks a kept answer that had more parts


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
        each = store.block_trials(place[1])
        scored = _trials_in(store.scores(*place)) // each
        lacking = [(m, done) for m in metrics if (done := _trials_in(store.metric(*place, m)) // each) < size]
        first = min([scored, *(done for _, done in lacking)])
        return cls(place, tuned, scored, [(metric, []) for metric, _ in lacking], first)

    def add_outcome(self, number: int, outcome: Outcome, block: Block, keep_bytes: float) -> None:
        """Score what has just come of a block, and keep as much of it as there is room for."""
        parts = outcome.parts
        if sum(part.nbytes for part in parts.values()) < keep_bytes:
            self.new_answers[number] = parts | outcome.flags
        elif (self.metrics or self.errors) and "channel" not in parts and (asf := outcome.asf):
            mark = {_ASF_ONLY: np.empty(0)} if len(asf) < len(parts) else {}
            self.new_answers[number] = asf | outcome.flags | mark
        score = Scorer(outcome, block)
        if number >= self.scored:
            notes = {"traceback": outcome.traceback}
            self.scores.append(Contents(score.variables(), [*outcome.reasons], [], outcome.details, notes))
        self.add_metrics(score)

    def add_metrics(self, score: Scorer) -> None:
        """A metric that fails is left out from then on. Its error ends the job once the rest is saved."""
        for metric, values in list(self.metrics):
            try:
                values.append(score(metric))
            except PluginError as error:
                self.errors.append(PluginError(str(error)))
                self.metrics = [pair for pair in self.metrics if pair[0] is not metric]

    def save(self, store: Store, made_on: str) -> None:
        """Write what is new behind what was stored."""
        if self.new_answers:
            answers = _kept_answers(store, self) | self.new_answers
            arrays = {f"{block}\t{key}": part for block, own in answers.items() for key, part in own.items()}
            store.estimates(*self.place).write(np.empty(0), arrays=arrays)
        each = store.block_trials(self.place[1])
        _extend(store.scores(*self.place), self.scored * each, self.scores, made_on)
        for metric, blocks in self.metrics:
            parts = [Contents(values[None], [], [], {}, {}) for values in blocks]
            _extend(store.metric(*self.place, metric), self.first * each, parts, made_on)


def filling(store: Store, gaps: list[Gap], blocks: range, keep_bytes: float) -> Callable[[], list[Gap]]:
    """The work that fills gaps which start at the same block. `keep_bytes` is the limit for a block."""
    point, solvers = gaps[0].place[1], dict[str, Solver]()

    def warm(some: list[Gap]) -> None:
        if tuned := {gap.place[0]: gap.tuned for gap in some if gap.place[0] not in solvers}:
            solvers.update(zip(tuned, warm_solvers(store, point, [*tuned.items()], "test"), strict=True))

    def solve(gap: Gap, block: Block) -> Outcome:
        warm([gap])
        return attempt(solvers[gap.place[0]], block)

    def fill() -> list[Gap]:
        answers = [_kept_answers(store, gap) for gap in gaps]
        for number in range(gaps[0].first, len(blocks)):
            block = store.draw(point, "test", blocks[number])
            for gap, kept in zip(gaps, answers, strict=True):
                if stored := kept.get(number):
                    again = partial(solve, gap, block) if _ASF_ONLY in stored else None
                    gap.add_metrics(Scorer(Outcome(stored), block, again))
                else:
                    gap.add_outcome(number, solve(gap, block), block, keep_bytes)
            del block  # or two blocks of channels would be held at once
        return gaps

    warm([gap for gap in gaps if gap.scored < len(blocks)])
    return fill


def _kept_answers(store: Store, gap: Gap) -> dict[int, Arrays]:
    """By block. An answer serves only beside its scores, which hold its details and its reasons to fail."""
    answers: dict[int, Arrays] = {}
    stored = store.estimates(*gap.place).read_if_sound() if gap.scored else None
    for name, values in stored.arrays.items() if stored else ():
        block, _, key = name.partition("\t")
        if int(block) < gap.scored:
            answers.setdefault(int(block), {})[key] = values
    return answers


def _trials_in(shard: Shard) -> int:
    stored = shard.read_if_sound()
    return stored.values.shape[1] if stored else 0


def _extend(shard: Shard, done: int, parts: list[Contents], made_on: str) -> None:
    """Write trials behind the first `done` of a shard."""
    if not parts:
        return
    parts = [shard.read().first(done), *parts] if done else parts
    shard.write(
        np.hstack([part.values for part in parts]),
        [reason for part in parts for reason in part.reasons],
        [made_on, *parts[0].processors],
        joined([part.arrays for part in parts], [part.values.shape[1] for part in parts]),
        next((part.notes for part in parts if any(part.notes.values())), {}),
    )
