"""The files that a study's report consists of. The Snakefile imports this, so it loads nothing heavy."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from asfest.axes import PAPER_FAMILY, PAPER_METHODS
from asfest.report.results.labels import Label
from asfest.report.results.outline import Outline

TABLE_NAMES = ("gains", "accuracy", "metrics", "families", "claims")
STYLES_FILE = "styles.json"
PUBLISHED_SUFFIX = "_published"  # ends the name of a baseline's published form
RESCALED = ("covariance_nmse", "downlink_nmse")  # the metrics of every study that need no ASF

_LONGEST_WORD = 48
_OF_SIMULATIONS = {  # these need a truth or an SNR, which recordings lack
    *("comparison", "own_grids", "cluster_confusion", "covariance", "downlink", "ambiguity"),
    *("error_vs_snr", "heatmap", "angle_delay"),
}
_OF_UNIFORM_ARRAYS = {"own_grids", "cluster_confusion", "ambiguity"}
_OF_OFDM = {"gain", "angle_delay", "error_vs_snr", "families", "sweep", "error_distribution", "error_vs_time"}


@dataclass(frozen=True)
class Chart:
    """One figure. `subject` is a swept option or a user's estimator, and `metric` is not the headline one.

    spare: it adds nothing to the others, mostly since its axis has one value. It stays off the page, and
        its files are made only because a paper or a script may name them.
    """

    kind: str
    antennas: int = 0  # if it is drawn for each array size
    subject: str = ""
    metric: str = ""
    spare: bool = False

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
    listed += [Chart("error_vs_snr"), Chart("error_vs_ratio"), *_sweeps(outline), Chart("families")]
    listed += each_size("angle_delay" if outline.is_ofdm else "comparison")
    listed += each_size("own_grids") * ("grid" in varied_options(estimators))
    listed += [Chart("error_vs_p0")] * any(label.p0 for label in estimators)
    listed += [*each_size("heatmap"), Chart("error_distribution"), Chart("error_vs_time")]
    listed += [*each_size("cluster_confusion"), Chart("covariance"), Chart("downlink")]
    listed += _of_other_metrics(outline)
    listed += each_size("paper_comparison") * _has_the_papers_comparison(outline)
    listed += [Chart("training")] * training + [Chart("ambiguity")]
    marked = (replace(chart, spare=_is_spare(outline, chart)) for chart in listed)
    return {chart.name: chart for chart in marked if _applies(outline, chart)}


def tabulated(outline: Outline) -> dict[str, Chart]:
    """The curves that also come as a table of the same name. `accuracy` is that of the curve against T/M."""
    return {
        name: chart
        for name, chart in charts(outline, training=False).items()
        if chart.kind in ("error_vs_snr", "sweep") and not (chart.metric or chart.spare)
    }


def _applies(outline: Outline, chart: Chart) -> bool:
    if chart.kind in _OF_SIMULATIONS and not outline.has_truth:
        return False
    if outline.is_ofdm:
        return chart.kind in _OF_OFDM and not chart.spare
    return outline.is_uniform or not (chart.spare or chart.kind in _OF_UNIFORM_ARRAYS)


def _is_spare(outline: Outline, chart: Chart) -> bool:
    curves = _curves(outline)
    match chart.kind:
        case "gain":
            return not (curves or "family" in outline.varied)
        case "error_vs_snr" | "error_vs_ratio":
            return chart.kind not in curves
        case "heatmap":
            return len(curves) < 2
        case "covariance" | "downlink":  # as `families-METRIC` shows it
            return "error_vs_ratio" not in curves and len(outline.first_settings) > 1
        case "families":  # as a curve shows it, at every value of its axis
            options = varied_options(outline.families.values())
            return len(outline.first_settings) == 1 and len(options) < 2 and bool(curves or options)
        case "error_vs_p0":
            return len({label.p0 for label in outline.estimators.values()} - {None}) < 2
        case "ambiguity":  # it explains the errors of an ASF
            return outline.tuned_metric != "l1"
    return False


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


def _curves(outline: Outline) -> list[str]:
    """The kinds of curve whose axis has several values."""
    against_snr = "snr_db" in outline.varied and outline.has_truth
    return ["error_vs_snr"] * against_snr + ["error_vs_ratio"] * ("ratio" in outline.varied)


def _of_other_metrics(outline: Outline) -> Iterator[Chart]:
    """A figure for each axis along which the study varies, and at least one."""
    kinds = _curves(outline)
    several = len(outline.first_settings) > 1
    kinds += ["families"] * (several or not kinds)
    others = [metric for metric in outline.metrics if metric != outline.tuned_metric]
    for metric in RESCALED:
        yield from [Chart("families", metric=metric)] * (
            several and outline.has_truth and not outline.is_ofdm and metric != outline.tuned_metric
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
