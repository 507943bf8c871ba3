"""The rows that stand beside a study's estimators: those of references.nc, and the digital array."""

from collections.abc import Iterable
from dataclasses import replace

from asfest.report.results.labels import Label
from asfest.report.results.outline import Outline

DIGITAL = Label("digital_array", "digital_array", "Digital array", limit=True)

_SAME_AS = {"sample_covariance": "sample", "toeplitz_average": "toeplitz"}


def reference_labels(outline: Outline, names: Iterable[str]) -> dict[str, Label]:
    """By their names in references.nc. One that the study also lists as an estimator is shown once."""
    listed = {label.name for label in outline.estimators.values() if not label.own}
    labels = {}
    for name in names:
        label = outline.references.get(name) or Label(name, name, name.replace("_", " ").capitalize())
        if _SAME_AS.get(name) not in listed:
            labels[name] = replace(label, text=f"{name} (reference)") if name in outline.estimators else label
    return labels


def digital_twin(outline: Outline, family: str, antennas: int) -> str | None:
    """The family that differs from this one only in having an RF chain for each antenna."""
    own = outline.families[family]
    for text, label in outline.families.items():
        digital = "rf_chains" in label.swept and label.options["rf_chains"] in (antennas, None)
        if digital and label.apart_from("rf_chains") == own.apart_from("rf_chains"):
            return text
    return None
