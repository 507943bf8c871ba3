"""Check a whole config, and load the estimators, families and metrics that it names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, get_args

from asfest.axes import PAPER_FAMILY
from asfest.metrics import RELEASED
from asfest.metrics.optional import COMPANIONS, HELD_OUT, OF_CHANNEL
from asfest.study.config import labels
from asfest.study.config.entries import KEYS, check_module_names, name_of, open_entry
from asfest.study.config.implied import with_implied
from asfest.study.config.refusals import check_fit, check_metrics, check_unlisted_options
from asfest.study.config.resolution import needs_fine_cells, warn_of_coarse_cells, with_fine_cells
from asfest.study.config.schema import Study
from asfest.study.config.values import explained, merged, unknown
from asfest.study.plugins import REFERENCE, Kind, Source, built_in_names
from asfest.study.running import reference
from asfest.study.running.estimator import Estimator
from asfest.study.running.family import Family
from asfest.study.running.metric import Metric

# Less is not better in these.
_NOT_ERRORS = ("support_iou", "support_ratio", "clusters", "true_clusters", "error_variance_ratio")
_UNSEEN_FAMILY = "cdl"  # the test of generalisation: trained on only where `training.families` names it


@dataclass(frozen=True)
class PluginSet:
    """A study's plug-ins. `metrics` are those that it asks for, beside the ones that every study has."""

    estimators: list[Estimator]
    families: list[Family]
    training_families: list[Family]
    metrics: list[Metric]
    tune_for: Metric

    @cached_property
    def reference(self) -> Estimator:
        """The estimator behind references.nc, with a label for each kind of reference."""
        variants = {kind: {"kind": kind} for kind in get_args(reference.ReferenceKind)}
        return Estimator(*open_entry("estimator", REFERENCE), (), variants, {})

    @cached_property
    def reference_metrics(self) -> list[Metric]:
        """The further metrics that are built in, and then their limits."""
        built_in = [metric for metric in self.metrics if not metric.source.is_own]
        return built_in + [limit for metric in built_in for limit in labels.limits(metric)]

    @property
    def labels(self) -> dict[str, dict[str, Any]]:
        """What each label stands for, as the result files tell the report."""
        references = {
            kind: self.reference.about({}, limit=kind == reference.OF_THE_TRUTH)
            | {"title": kind.replace("_", " ").capitalize()}
            for kind in self.reference.variants
        } | {m.limit: m.about({}, limit=True) for m in self.reference_metrics if m.limit}
        return {
            "estimator": {
                label: e.about(own, limit=e.source.is_oracle)
                for e in self.estimators
                for label, own in e.variants.items()
            },
            "family": {
                f.label: f.about(
                    f.options | f.impairments | f.array | (f.pilots or {}), recorded=f.is_recorded
                )
                | ({"pilots": f.ofdm.n_pilots} if f.ofdm else {})
                for f in self.families
            },
            "metric": {
                m.label: m.about(m.settings, higher_is_better=m.higher_is_better) for m in self.metrics
            },
            "reference": {label: own | {"name": label, "swept": []} for label, own in references.items()},
        }

    @property
    def leading_metric(self) -> Metric:
        """`tune_for`, or what stands in for it where no family has a truth."""
        recorded = all(family.is_recorded for family in self.families)
        return self.tuning_metrics(self.families[0])[recorded and not needs_fine_cells(self.tune_for)]

    def trained_on(self, estimator: Estimator, family: Family) -> list[Family]:
        """What an estimator learns from for a family's trials. A channel estimator is bound to their grid."""
        if not estimator.method.needs_pilots:
            return self.training_families
        alike = [f for f in self.training_families if (f.pilots, f.array) == (family.pilots, family.array)]
        return [family] if self.training_families == self.families else alike

    def tuning_metrics(self, family: Family) -> tuple[Metric, ...]:
        """`tune_for`, and what stands in for it where an answer has no ASF or the family no truth."""
        names = HELD_OUT[:1] if family.is_recorded else ("absolute_nmse", "absolute_downlink_nmse")
        return self.tune_for, *map(_built_in_metric, OF_CHANNEL[:1] * bool(family.ofdm) + names)


def resolve(layers: Sequence[Mapping[Any, Any]], folders: Sequence[Path] = ()) -> Study:
    """Check the config that results from laying each mapping over the ones before it.

    The first is the default study. A user's file is looked for in the working directory, then in `folders`.
    """
    with explained():
        study = Study.model_validate(merged(layers), context={"folders": folders})
        study = with_implied(study, merged(layers[1:]).keys())
        plugins = load_plugins(study)
        if "grid" not in study.model_fields_set and needs_fine_cells(plugins.leading_metric):
            study = with_fine_cells(study, plugins.estimators)
            plugins = load_plugins(study)
        check_unlisted_options(study, plugins.estimators, plugins.families, plugins.metrics)
        check_metrics(study, plugins.metrics, plugins.families)
        check_fit(study, plugins.estimators, plugins.families, plugins.training_families)
    if metric := next(filter(needs_fine_cells, [plugins.leading_metric, *plugins.metrics]), None):
        warn_of_coarse_cells(study, plugins.estimators, plugins.families, metric)
    return study


def load_plugins(study: Study) -> PluginSet:
    """Load a study's plug-ins and check their options."""
    options = _options_by_kind(study)

    def opened(kind: Kind, entry: str) -> tuple[Source, str, Mapping[str, Any]]:
        source, version = open_entry(kind, entry)
        return source, version, options[kind].get(source.name.lower(), {})

    def families(entries: Sequence[str]) -> list[Family]:
        sections = study.channel, study.split.shares, study.array, study.ofdm
        folder = str(Path(study.output, "work/ensembles").absolute())
        each = [opened("family", entry) for entry in entries]
        return [replace(f, folder=folder) for a, b, c in each for f in labels.families(a, b, c, *sections)]

    estimators = [
        labels.estimator(*opened("estimator", entry), study.tune.get(name_of("estimator", entry).lower(), {}))
        for entry in study.estimators
    ]
    tested = families(study.families)
    trained = [family for family in tested if family.name != _UNSEEN_FAMILY and not family.is_recorded]
    if study.ofdm and not study.training.families:
        trained = tested
    elif study.training.families or not trained:
        trained = families(study.training.families or [PAPER_FAMILY])
    entries = [
        *_metric_entries(study),
        *dict.fromkeys(name for family in tested for name in brought_by(family)),
    ]
    by_label: dict[str, Metric] = {}
    for entry in entries:
        for metric in labels.metrics(*opened("metric", entry)):
            if metric.source.is_own or metric.label not in by_label:  # families bring some that may be listed
                by_label[metric.label] = metric
    metrics = list(by_label.values())
    check_module_names([plugin.source for plugin in (*estimators, *tested, *trained, *metrics)])
    asked = [metric for metric in metrics if metric.label not in RELEASED]
    return PluginSet(estimators, tested, trained, asked, _tuning_metric(study.tune_for, metrics))


def brought_by(family: Family) -> tuple[str, ...]:
    """The metrics that a family has without being asked."""
    return OF_CHANNEL if family.ofdm else HELD_OUT * family.is_recorded


@cache
def _built_in_metric(name: str) -> Metric:
    return labels.metrics(*open_entry("metric", name), {})[0]


def _metric_entries(study: Study) -> list[str]:
    """`metrics` and a built-in metric that only `tune_for` names, but none that another of them brings."""
    name = study.tune_for.partition("[")[0].lower()
    listed = [name_of("metric", entry).lower() for entry in study.metrics]
    entries = study.metrics + [name] * (name in built_in_names("metric") and name not in listed)
    brought = {companion for entry in entries for companion in COMPANIONS.get(entry, ())}
    return [entry for entry in entries if entry not in brought]


def _options_by_kind(study: Study) -> dict[Kind, dict[str, Mapping[str, Any]]]:
    """The sections of `options` for each kind. A name that two kinds share is the earlier kind's."""
    entries: dict[Kind, list[str]] = {
        "estimator": study.estimators,
        "family": study.families + (study.training.families or []),
        "metric": [*_metric_entries(study), *HELD_OUT, *OF_CHANNEL],
    }
    listed = {kind: [name_of(kind, entry).lower() for entry in entries[kind]] for kind in KEYS}
    allowed = {kind: dict.fromkeys(built_in_names(kind) + listed[kind]) for kind in KEYS}
    for key in ("tune", "seconds_per_trial"):
        for name in getattr(study, key).keys() - allowed["estimator"].keys():
            raise ValueError(f"{key}: {unknown('estimator', name, allowed['estimator'])}")
    every = [name for names in allowed.values() for name in names]
    for name in study.options.keys() - set(every):
        raise ValueError(f"options: {unknown('estimator', name, every)}")
    for leader in entries["metric"]:
        for name in study.options.keys() & set(COMPANIONS.get(leader, ())) - set(listed["metric"]):
            raise ValueError(f"options.{name}: it takes the options of {leader}, so give them there")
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
