"""Refuse, before any work starts, what would stop a job later or would silently do nothing."""

import logging
from collections.abc import Sequence

from asfest.axes import PAPER_FAMILY
from asfest.metrics.optional import OF_CHANNEL
from asfest.metrics.spectral_efficiency import user_cells
from asfest.model.checks import scalar
from asfest.study.config.entries import KEYS, open_entry
from asfest.study.config.labels import estimator_options
from asfest.study.config.schema import Study
from asfest.study.config.sweeps import read_options
from asfest.study.config.values import explained
from asfest.study.plugins import Plugin, built_in_names, load
from asfest.study.running.estimator import DNN, Estimator
from asfest.study.running.family import Family
from asfest.study.running.metric import Metric

log = logging.getLogger(__name__)


def check_unlisted_options(study: Study, *listed: Sequence[Plugin]) -> None:
    """A preset may hold options for a built-in plug-in that the study leaves out. They must be its own."""
    names = {plugin.name.lower() for plugins in listed for plugin in plugins}
    for key, sections in {"options": study.options, "tune": study.tune}.items():
        for name in sorted(sections.keys() - names):
            for kind in (kind for kind in KEYS if name in built_in_names(kind)):
                plugin = load(*open_entry(kind, name))
                model = estimator_options(plugin) if kind == "estimator" else plugin.options
                read_options(f"{key}.{name}", model, sections[name])


def check_metrics(study: Study, metrics: Sequence[Metric], families: Sequence[Family]) -> None:
    """The limits on built-in metrics' options that their annotations cannot tell."""
    for metric in (metric for metric in metrics if not metric.source.is_own):
        if metric.name in OF_CHANNEL and not study.ofdm:
            raise ValueError(
                f"metrics: {metric.name} scores an OFDM channel: add the key `ofdm` to the config"
            )
        options = dict(metric.loaded.options(**metric.options))
        try:
            for name in options.keys() & {"beams", "layers"}:
                scalar(options[name], name, 1, min(study.antennas), whole=True)
            if options.get("power") is not None:
                scalar(options["power"], "power", 1e-30, 1e30)
            if "users" in options:
                user_cells(min(f.block_trials(max(study.antennas)) for f in families), **options)
        except ValueError as error:
            raise ValueError(f"options.{metric.name}: {error}") from None


def check_fit(
    study: Study, estimators: Sequence[Estimator], families: Sequence[Family], trained_on: Sequence[Family]
) -> None:
    """Check that the families can be drawn at every point, and that the estimators suit them."""
    purposes = ["test"] + ["validation"] * any(estimator.tunes for estimator in estimators)
    sizes = [(m, round(m * max(study.ratios))) for m in study.antennas]
    for family in families:
        family.check(study.seed, purposes, sizes, any(estimator.needs_snapshots for estimator in estimators))
    _check_arrays(study, estimators, families)
    learners = {estimator.name for estimator in estimators if estimator.needs_training}
    for family in trained_on if learners else ():
        family.check(study.seed, ["training"], sizes if learners - {DNN} else ())
        if family.is_recorded and DNN in learners:
            raise ValueError(f"training.families: dnn learns from true ASFs, and {family.name} has none")
    if DNN in learners:
        with explained("training"):
            study.dnn_recipe(min(study.antennas), [PAPER_FAMILY])
    array = families[0].layout.array(min(study.antennas))
    for estimator in estimators:
        for options in estimator.variants.values() if estimator.name == "gnnls" else ():
            if options["p0"] > (cells := estimator.cells(options, array) or study.grid):
                raise ValueError(f"p0: {options['p0']} is wider than the grid; allowed: 1 to {cells}")


def _check_arrays(study: Study, estimators: Sequence[Estimator], families: Sequence[Family]) -> None:
    """An estimator that suits only some arrays of a sweep has empty cells for the others."""
    refused = []
    for estimator in estimators:
        objections = [estimator.objection(family, m) for family in families for m in study.antennas]
        if all(objections):
            refused.append(f"estimators: {objections[0]}")
        elif any(objections):
            reason = next(filter(None, objections)).partition(": ")[0]  # without the advice to use another
            log.warning("%s, so its cells stay empty there.", reason)
    if refused:
        raise ValueError("\n".join(refused))
