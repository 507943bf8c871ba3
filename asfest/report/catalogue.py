"""The files that a study's report consists of. The Snakefile imports this, so it loads nothing heavy."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from asfest.axes import PAPER_FAMILY, PAPER_METHODS
from asfest.report.results.labels import Label
from asfest.report.results.outline import Outline

TABLE_NAMES = ("gains", "accuracy", "metrics", "families", "claims")
STYLES_FILE = "styles.json"
PUBLISHED_SUFFIX = "_published"  # ends the name of a baseline's published form

_LONGEST_WORD = 48
_OF_SIMULATIONS = {  # these need a truth or an SNR, which recordings lack
    *("comparison", "own_grids", "cluster_confusion", "covariance", "downlink", "ambiguity"),
    *("error_vs_snr", "heatmap"),
}


@dataclass(frozen=True)
class Chart:
    """One figure. `subject` is a swept option or a user's estimator, and `metric` is not the headline one."""

    kind: str
    antennas: int = 0  # if it is drawn for each array size
    subject: str = ""
    metric: str = ""

    @property
    def name(self) -> str:
        """The stem of its files, such as "heatmap_M64" or "sweep-phase_error_deg-lmmse_loss_db"."""
        size = f"_M{self.antennas}" if self.antennas else ""
        return "-".join([self.kind + size, *(_file_word(t) for t in (self.subject, self.metric) if t)])


def kind_of(name: str) -> str:
    """The kind of the figure that has this name."""
    return re.sub(r"(_M\d+)?(-.*)?$", "", name, count=1)


def charts(outline: Outline, *, training: bool) -> dict[str, Chart]:
    """A study's figures by name, in the order of the page. `training` says that it leaves training curves."""
    estimators = outline.estimators.values()

    def each_size(kind: str) -> list[Chart]:
        return [Chart(kind, size) for size in outline.antennas]

    listed = [Chart("gain", subject=subject) for subject in subjects(outline)]
    listed += [*each_size("comparison"), Chart("error_vs_snr"), Chart("error_vs_ratio"), Chart("families")]
    listed += _sweeps(outline)
    listed += each_size("own_grids") * ("grid" in varied_options(estimators))
    listed += [Chart("error_vs_p0")] * any(label.p0 for label in estimators)
    listed += [*each_size("heatmap"), Chart("error_distribution"), Chart("error_vs_time")]
    listed += [*each_size("cluster_confusion"), Chart("covariance"), Chart("downlink")]
    listed += _of_other_metrics(outline)
    listed += each_size("paper_comparison") * _has_the_papers_comparison(outline)
    listed += [Chart("training")] * training + [Chart("ambiguity")]
    return {chart.name: chart for chart in listed if outline.has_truth or chart.kind not in _OF_SIMULATIONS}


def subjects(outline: Outline) -> list[str]:
    """Whose gain the report opens with: the names of the user's own estimators, or "" for the best one."""
    ranked = [outline.estimators[text] for text in outline.ranked]
    own = dict.fromkeys(label.name for label in ranked if label.own)
    return [] if len(ranked) < 2 else list(own) or [""]


def varied_options(labels: Iterable[Label]) -> list[str]:
    """The options that some estimator or family takes at two values or more."""
    first: dict[tuple[str, str], object] = {}
    varied = [
        option
        for label in labels
        for option in label.swept
        if first.setdefault((label.name, option), label.options.get(option)) != label.options.get(option)
    ]
    return list(dict.fromkeys(varied))


def _sweeps(outline: Outline, metric: str = "") -> Iterator[Chart]:
    for option in varied_options(outline.families.values()):
        yield Chart("sweep", subject=option, metric=metric)
    if "grid" in varied_options(outline.estimators.values()):
        yield Chart("error_vs_grid", metric=metric)


def _of_other_metrics(outline: Outline) -> Iterator[Chart]:
    """A figure for each axis along which the study varies, and at least one."""
    kinds = ["error_vs_snr"] * (len(outline.config["snr_db"]) > 1 and outline.has_truth)
    kinds += ["error_vs_ratio"] * (len(outline.config["ratios"]) > 1)
    several = len(outline.first_settings) > 1
    kinds += ["families"] * (several or not kinds)
    others = [metric for metric in outline.metrics if metric != outline.tuned_metric]
    for metric in ("covariance_nmse", "downlink_nmse"):
        yield from [Chart("families", metric=metric)] * (
            several and outline.has_truth and metric != outline.tuned_metric
        )
    for metric in others:
        yield from (Chart(kind, metric=metric) for kind in kinds)
        yield from _sweeps(outline, metric)


def _has_the_papers_comparison(outline: Outline) -> bool:
    methods = {
        label.name.removesuffix(PUBLISHED_SUFFIX) for label in outline.estimators.values() if not label.own
    }
    return methods >= set(PAPER_METHODS) and outline.families[outline.point["family"]].name == PAPER_FAMILY


def _file_word(text: str) -> str:
    """A user's text for a file name and a LaTeX label. If it had to change, a hash keeps it distinct."""
    word = re.sub(r"[^a-z0-9_]+", "_", text.lower())[:_LONGEST_WORD]
    return word if word == text else f"{word.strip('_')}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
