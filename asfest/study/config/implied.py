"""The keys that follow from others: M from the positions, and for OFDM T/M and the defaults."""

import logging
from collections.abc import Collection
from typing import Any

from asfest.axes import PAPER_FAMILY
from asfest.estimators.registry import find_method, method_names
from asfest.metrics.optional import OF_CHANNEL
from asfest.model.ofdm import Ofdm
from asfest.study.config.labels import section
from asfest.study.config.schema import Study
from asfest.study.running.layout import ArrayLayout

_OFDM_FAMILIES = ["cdl"]
_OFDM_ESTIMATORS = ["auto", "ls", "dft", "kronecker", "lmmse", "genie"]

log = logging.getLogger(__name__)


def with_implied(study: Study, stated: Collection[str]) -> Study:
    """stated: the keys that the user has laid over the default study's."""
    implied: dict[str, Any] = {}
    ports = ports_of(ArrayLayout(**section("array", ArrayLayout, study.array).settings[0]))
    if ports and "array" in stated and "antennas" not in stated:
        implied["antennas"] = [ports]
    if study.ofdm is None:
        return study.model_copy(update=implied)

    pilots = Ofdm(**section("ofdm", Ofdm, study.ofdm).settings[0]).n_pilots
    implied["ratios"] = [pilots / implied.get("antennas", study.antennas)[0]]
    if "ratios" in stated and study.ratios != implied["ratios"]:
        log.warning("`ratios` has no effect beside `ofdm`, where the pilots set T.")
    if "tune_for" not in study.model_fields_set:
        implied["tune_for"] = OF_CHANNEL[0]
    if "families" not in stated and study.families == [PAPER_FAMILY]:
        implied["families"] = _OFDM_FAMILIES
    if "estimators" not in stated and all(
        name == "genie" or (name in method_names() and not find_method(name).needs_pilots)
        for name in study.estimators
    ):
        implied["estimators"] = _OFDM_ESTIMATORS
    return study.model_copy(update=implied)


def ports_of(layout: ArrayLayout) -> int | None:
    """M, if the layout decides it."""
    try:
        return layout.geometry.ports if layout.geometry else None
    except ValueError as error:
        raise ValueError(f"array.positions: {error}") from None
