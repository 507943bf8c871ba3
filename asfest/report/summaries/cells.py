"""What a caption says of the estimators' grids: their G, and whom they hold back."""

from collections.abc import Iterable, Sequence

from asfest.report.results.labels import Label
from asfest.report.results.reader import Results
from asfest.report.text import listing

# These are scored on cells. Every other metric is taken to need a covariance, which wants finer ones.
OF_THE_ASF = {
    *("l1", "wasserstein", "leakage", "support_iou", "support_ratio", "cluster_error"),
    *("own_grid_l1", "smoothed_l1", "seconds"),
}
MOST_NAMED = 4


def about_cells(results: Results, labels: Iterable[str], sizes: Sequence[int], metrics: Iterable[str]) -> str:
    """Sentences on these estimators at these M, for a figure or table of these metrics."""
    shown = [results.labels[label] for label in dict.fromkeys(labels) if label in results.on_cells]
    if {metric.partition("[")[0] for metric in metrics} <= OF_THE_ASF:
        return _sizes_of_grids(results, shown, sizes)
    shown = [label for label in shown if label.own or label.name != "auto"]  # its covariance needs no cells
    return f"{_sizes_of_grids(results, shown, sizes)} {_held_back(shown, sizes)}".strip()


def _sizes_of_grids(results: Results, labels: list[Label], sizes: Sequence[int]) -> str:
    """The usual G and its exceptions. A swept grid stands in the estimator's name."""
    names: dict[str, dict[str, None]] = {}
    for label in labels:
        if "grid" not in label.swept:
            cells = [f"{results.cells(label.text, size):,}" for size in sizes]
            text = cells[0] if len({*cells}) == 1 else listing([*map("{} at M = {}".format, cells, sizes)])
            names.setdefault(text, {})[label.shown("p0")] = None
    if not names:
        return ""
    usual, *others = sorted(names, key=lambda text: -len(names[text]))
    exceptions = "".join(f"; for {listing([*names[text]])} it is {text}" for text in others)
    return f"The number of cells is G = {usual}{exceptions}."


def _held_back(labels: list[Label], sizes: Sequence[int]) -> str:
    limited = [label for label in labels if {*label.limited} & {*sizes}]
    if not limited:
        return ""
    where = [str(size) for size in sizes if any(size in label.limited for label in limited)]
    names = [*dict.fromkeys(label.shown("p0") for label in limited)]
    whom = (
        "the estimators that work on it" if limited == labels and len(names) > MOST_NAMED else listing(names)
    )
    return f"At M = {listing(where)}, the set grid limits {whom}: finer cells give a better covariance."
