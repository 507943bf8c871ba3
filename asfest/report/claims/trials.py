"""The trials on which the paper's claims are judged: its ensemble, its SNR and its methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asfest.axes import PAPER_FAMILY, PAPER_SNR_DB
from asfest.model.impairments import Channel
from asfest.report.claims import effects
from asfest.report.claims.effects import Effect
from asfest.report.results.reader import Results

_LIMITS = {"l1": (0.0, 2.0), "leakage": (0.0, 1.0), "support_iou": (0.0, 1.0)}


class NotTestedError(Exception):
    """The study lacks something that a comparison needs."""


@dataclass(frozen=True)
class PaperTrials:
    """The trials of one array size at the paper's conditions. An estimator is a method or a label."""

    results: Results
    antennas: int

    def label(self, estimator: str) -> str:
        """The label that stands for a method: on the study's grid, and for gnnls at the paper's p0."""
        methods, p0 = self.results.methods, self.results.paper_p0(self.antennas)
        labels = [label for label, method in methods.items() if estimator in (label, method)]
        if estimator == "gnnls":
            labels = [label for label in labels if self.results.p0.get(label) == p0]
            estimator = f"gnnls at p0 = {p0}"
        if not labels:
            raise NotTestedError(estimator)
        labels = [label for label in labels if self._on_the_studys_grid(label)]
        if not labels:
            raise NotTestedError(f"{estimator} on the study's grid")
        if len(labels) > 1:  # to pick among swept settings would be to tune on the test trials
            raise NotTestedError(f"one setting of {estimator}")
        return labels[0]

    def wider_pulses(self) -> list[str]:
        """The labels of gnnls on the study's grid with a p0 beyond the paper's."""
        results = self.results
        wider = [label for label, p0 in results.p0.items() if p0 > results.paper_p0(self.antennas)]
        return [x for x in wider if results.methods[x] == "gnnls" and self._on_the_studys_grid(x)]

    def read(self, variable: str, estimator: str, ratios: Sequence[float] = ()) -> np.ndarray:
        """Shape (ratios, trials), by default at those of the paper's T/M that the study has."""
        results, ratios = self.results, ratios or self.results.paper_ratios
        if self._family is None or results.point["snr_db"] != PAPER_SNR_DB:
            raise NotTestedError(f"family {PAPER_FAMILY} at {PAPER_SNR_DB:g} dB, with no imperfection")
        if not ratios or not set(ratios) <= set(results.paper_ratios):
            raise NotTestedError(f"T/M = {ratios[0]:g}" if ratios else "T/M = 2, 4 or 8")
        where = {"antennas": self.antennas, "family": self._family, "estimator": self.label(estimator)}
        values = np.array([results.trials(variable, ratio=ratio, **where) for ratio in ratios])
        failed = np.array([results.trials("failed", ratio=ratio, **where) for ratio in ratios])
        return np.where(failed > 0, np.nan, values)

    def excess(
        self, metric: str, first: str, second: str, confidence: float, relative: bool = False
    ) -> Effect:
        pair = self.read(metric, first), self.read(metric, second)
        return effects.difference(*pair, _LIMITS[metric], confidence, relative)

    def support_ratio(self, estimator: str, confidence: float) -> Effect:
        limits = (0, self.results.config["grid"])
        return effects.mean(self.read("support_ratio", estimator), limits, confidence)

    def extra_clusters(self, estimator: str, confidence: float) -> Effect:
        extra = self.read("clusters", estimator) - self.read("true_clusters", estimator)
        most = self.results.config["grid"] / 2
        return effects.mean(extra, (-most, most), confidence)

    def support_overlap(self, confidence: float) -> Effect:
        return effects.mean(self.read("support_iou", "gnnls", [8.0]), _LIMITS["support_iou"], confidence)

    def counted_right(self, ratio: float, confidence: float) -> Effect:
        return effects.share_without_error(self.read("cluster_error", "dnn", [ratio])[0], confidence)

    def slower_than_dnn(self, estimator: str, confidence: float) -> Effect:
        return effects.time_ratio(self.read("seconds", estimator), self.read("seconds", "dnn"), confidence)

    @cached_property
    def _family(self) -> str | None:
        """The label of the paper's ensemble on the paper's channel, which has no imperfection."""
        perfect = dict(Channel())
        for label in self.results.outline.families.values():
            if label.name == PAPER_FAMILY and not label.own and label.options.items() <= perfect.items():
                return label.text
        return None

    def _on_the_studys_grid(self, label: str) -> bool:
        return self.results.cells(label, self.antennas) == self.results.config["grid"]
