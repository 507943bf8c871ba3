"""Check a whole config, and load the estimators, families and metrics that it names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from asfest.axes import PAPER_FAMILY
from asfest.metrics import RELEASED
from asfest.study.config import labels
from asfest.study.config.entries import KEYS, check_module_names, name_of, open_entry
from asfest.study.config.schema import Study, n_snapshots
from asfest.study.config.values import explained, merged, unknown
from asfest.study.plugins import Kind, Source, built_in_names
from asfest.study.running.estimator import DNN, Estimator
from asfest.study.running.family import Family
from asfest.study.running.metric import Metric

_NOT_ERRORS = ("support_iou", "support_ratio", "clusters", "true_clusters")  # less is not better
_HELD_OUT = "cdl"  # the test of generalisation: trained on only where `training.families` names it


@dataclass(frozen=True)
class PluginSet:
    """A study's plug-ins. `metrics` are those that it asks for, beside the ones that every study has."""

    estimators: list[Estimator]
    families: list[Family]
    training_families: list[Family]
    metrics: list[Metric]
    tune_for: Metric

    @property
    def labels(self) -> dict[str, dict[str, Any]]:
        """What each label stands for, as the result files tell the report."""
        return {
            "estimator": {label: e.about(own) for e in self.estimators for label, own in e.variants.items()},
            "family": {f.label: f.about(f.options | f.impairments) for f in self.families},
            "metric": {m.label: m.about(m.options) for m in self.metrics},
        }


def resolve(layers: Sequence[Mapping[Any, Any]], folders: Sequence[Path] = ()) -> Study:
    """Check the config that results from laying each mapping over the ones before it.

    A user's file is looked for in the working directory, and then in `folders`.
    """
    with explained():
        study = Study.model_validate(merged(layers), context={"folders": folders})
        load_plugins(study)
    return study


def load_plugins(study: Study) -> PluginSet:
    """Load a study's plug-ins and check their options."""
    options = _options_by_kind(study)

    def opened(kind: Kind, entry: str) -> tuple[Source, str, Mapping[str, Any]]:
        source, version = open_entry(kind, entry)
        return source, version, options[kind].get(source.name.lower(), {})

    def families(entries: Sequence[str]) -> list[Family]:
        labelled = (labels.families(*opened("family", e), study.channel, study.split.shares) for e in entries)
        folder = str(Path(study.output, "work/ensembles").absolute())
        return [replace(family, folder=folder) for own in labelled for family in own]

    estimators = [
        labels.estimator(*opened("estimator", entry), study.tune.get(name_of("estimator", entry).lower(), {}))
        for entry in study.estimators
    ]
    tested = families(study.families)
    trained = families(
        study.training.families or [e for e in study.families if e != _HELD_OUT] or [PAPER_FAMILY]
    )
    metrics = [
        metric for entry in _metric_entries(study) for metric in labels.metrics(*opened("metric", entry))
    ]
    check_module_names([plugin.source for plugin in (*estimators, *tested, *trained, *metrics)])
    asked = [metric for metric in metrics if metric.label not in RELEASED]
    plugins = PluginSet(estimators, tested, trained, asked, _tuning_metric(study.tune_for, metrics))
    _check_fit(study, plugins)
    return plugins


def _metric_entries(study: Study) -> list[str]:
    """`metrics`, and a built-in metric that only `tune_for` names."""
    name = study.tune_for.partition("[")[0].lower()
    return study.metrics + [name] * (name in built_in_names("metric") and name not in study.metrics)


def _options_by_kind(study: Study) -> dict[Kind, dict[str, Mapping[str, Any]]]:
    """The sections of `options` for each kind. A name that two kinds share is the earlier kind's."""
    entries: dict[Kind, list[str]] = {
        "estimator": study.estimators,
        "family": study.families + (study.training.families or []),
        "metric": _metric_entries(study),
    }
    listed = {kind: [name_of(kind, entry).lower() for entry in entries[kind]] for kind in KEYS}
    allowed = {kind: dict.fromkeys(built_in_names(kind) + listed[kind]) for kind in KEYS}
    for key in ("tune", "seconds_per_trial"):
        for name in getattr(study, key).keys() - allowed["estimator"].keys():
            raise ValueError(f"{key}: {unknown('estimator', name, allowed['estimator'])}")
    every = [name for names in allowed.values() for name in names]
    for name in study.options.keys() - set(every):
        raise ValueError(f"options: {unknown('estimator', name, every)}")
    if "p0" in {option.lower() for option in (*study.options.get("gnnls", ()), *study.tune.get("gnnls", ()))}:
        raise ValueError("p0: is a key of its own, not one of gnnls's options or tuned values")
    left = study.options | {"gnnls": {"p0": study.p0, **study.options.get("gnnls", {})}}
    return {kind: {name: left.pop(name) for name in listed[kind] if name in left} for kind in KEYS}


def _tuning_metric(wanted: str, metrics: Sequence[Metric]) -> Metric:
    by_label = {metric.label.lower(): metric for metric in metrics}
    label = (wanted if "[" in wanted else wanted.rpartition(":")[2]).lower()
    if label in _NOT_ERRORS:
        raise ValueError(f"tune_for: {label} is no error, so its least value is not its best")
    if label not in by_label:
        swept = {metric.name for metric in metrics if metric.swept}
        names = [name for name in built_in_names("metric") if name not in (*_NOT_ERRORS, *swept)]
        raise ValueError(f"tune_for: {unknown('metric', wanted, dict.fromkeys([*names, *by_label]))}")
    return by_label[label]


def _check_fit(study: Study, plugins: PluginSet) -> None:
    """Refuse now what would stop a job later."""
    purposes = ["test"] + ["validation"] * any(estimator.tunes for estimator in plugins.estimators)
    sizes = [(m, n_snapshots(m, max(study.ratios))) for m in study.antennas]
    for family in plugins.families:
        family.check(study.seed, purposes, sizes)
    if learners := [estimator for estimator in plugins.estimators if estimator.needs_training]:
        for family in plugins.training_families:
            family.check(study.seed, ["training"], sizes if any(e.name != DNN for e in learners) else ())
    if any(estimator.name == DNN for estimator in learners):
        with explained("training"):
            study.dnn_recipe(min(study.antennas), [PAPER_FAMILY])
    for estimator in plugins.estimators:
        for options in estimator.variants.values() if estimator.name == "gnnls" else ():
            if options["p0"] > (cells := estimator.cells(options, min(study.antennas)) or study.grid):
                raise ValueError(f"p0: {options['p0']} is wider than the grid; allowed: 1 to {cells}")
