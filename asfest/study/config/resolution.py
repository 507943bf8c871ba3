"""Keep the estimators' cells from deciding a comparison of covariances.

Shapes are compared on the study's cells, so there all are equal. A covariance is compared with the exact
one, and an estimator that answers on coarse cells loses to one that does not.
"""

import inspect
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from asfest.metrics.optional import OF_CHANNEL
from asfest.study.config.schema import Study
from asfest.study.running.estimator import Estimator
from asfest.study.running.family import Family
from asfest.study.running.metric import Metric

CELLS_A_COLUMN = 16  # a sharp path then keeps 99% of its correlation across the array
_OF_THE_SHAPE = (
    *("l1", "smoothed_l1", "own_grid_l1", "wasserstein", "leakage"),
    *("support_iou", "support_ratio", "cluster_error", "clusters", "true_clusters"),
)

log = logging.getLogger(__name__)


def needs_fine_cells(metric: Metric) -> bool:
    """Whether it looks past the study's cells. A user's metric does if it speaks of covariances or lags."""
    if not metric.source.is_own:
        return metric.name not in (*_OF_THE_SHAPE, *OF_CHANNEL)
    with suppress(OSError, TypeError):
        return any(word in inspect.getsource(metric.loaded.function) for word in ("covariance", "lags"))
    return True


def with_fine_cells(study: Study, estimators: Sequence[Estimator]) -> Study:
    """The study with `grid: auto` for each estimator whose cells the config leaves open.

    Stored weights were trained for some cells, and a function's own option `grid` means something else.
    """
    options = dict(study.options)
    for estimator in (estimator for estimator in estimators if estimator.answers_on_cells):
        given = {option for own in (estimator.tune, *estimator.variants.values()) for option in own}
        if not given & {"grid", "weights"} and "grid" not in estimator.method.options.model_fields:
            name = estimator.name.lower()
            options[name] = options.get(name, {}) | {"grid": "auto"}
    return study.model_copy(update={"options": options})


def about_cells(study: Study, estimator: Estimator, label: str, families: Sequence[Family]) -> dict[str, Any]:
    """A label's `cells` in ξ by M, on the first array, and the M at which it is `limited` on any."""
    cells: dict[str, int] = {}
    limited: dict[int, None] = {}
    grids = [{"grid": grid} for grid in estimator.tune.get("grid", ())] or [estimator.variants[label]]
    for antennas in study.antennas if estimator.answers_on_cells else ():
        for array in (family.layout.array(antennas) for family in families):
            if array.is_uniform:
                count = max(estimator.cells(options, array) or study.grid for options in grids)
                cells.setdefault(str(antennas), count)
                limited |= {antennas: None} if count < CELLS_A_COLUMN * array.columns else {}
    return {"cells": cells, "limited": list(limited)} if cells else {}


def warn_of_coarse_cells(
    study: Study, estimators: Sequence[Estimator], families: Sequence[Family], metric: Metric
) -> None:
    """Name the labels whose cells are too coarse for that metric."""
    about = {label: about_cells(study, e, label, families) for e in estimators for label in e.variants}
    if limited := {label: own for label, own in about.items() if own.get("limited")}:
        sizes = sorted({antennas for own in limited.values() for antennas in own["limited"]})
        remedy = "Take `grid` out of the config" if "grid" in study.model_fields_set else ""
        if study.tune_for.lower() in (*_OF_THE_SHAPE, *OF_CHANNEL) and not all(
            family.is_recorded for family in families
        ):
            remedy = f"{remedy} and set" if remedy else "Set"
            remedy += f" `tune_for: {metric.label}`"
        log.warning(
            "The grid is too coarse for %s at M = %s, and holds back %s. %s `grid: auto` under `options`.",
            metric.label,
            ", ".join(map(str, sizes)),
            ", ".join(
                f"{label} (G = {own['cells'][str(own['limited'][0])]})" for label, own in limited.items()
            ),
            f"{remedy}, or give each" if remedy else "Give each",
        )
