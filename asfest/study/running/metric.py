"""A metric with its options set."""

from dataclasses import dataclass

import numpy as np

from asfest.metrics import Answer, Truth, Unavailable
from asfest.study.fingerprints import by_content, digest
from asfest.study.plugins import Options, Plugin, PluginError, blamed_on
from asfest.study.running.reference import OF_THE_TRUTH


@dataclass(frozen=True)
class Metric(Plugin):
    """A function ``(answer, truth, *, option=default, ...) -> one value a trial``.

    limit: the label in references.nc, if this is a limit of the metric `label`, which reads only the truth.
    """

    label: str
    options: Options
    higher_is_better: bool = False
    limit: str = ""

    def scores(self, label: str) -> bool:
        """Whether it is computed for that label of an estimator."""
        return not self.limit or label == OF_THE_TRUTH

    @property
    def identity(self) -> str:
        """A name for everything about it that can change its values."""
        return digest(self.name, self.version, by_content(self.options))

    @property
    def meaning(self) -> str:
        return self.loaded.summary.rstrip(".") or self.name

    @property
    def settings(self) -> Options:
        """Its options, with the defaults of a built-in metric. A user's defaults may not be JSON."""
        fields = {} if self.source.is_own else self.loaded.options.model_fields
        return {name: field.default for name, field in fields.items()} | self.options

    def __call__(self, answer: Answer, truth: Truth) -> np.ndarray:
        """Shape (B,), and finite if the metric is a user's. It may raise `Unavailable`."""
        culprit = f"the metric {self.label}"
        with blamed_on(culprit, but=Unavailable):
            values = np.asarray(
                self.loaded.function(answer, truth, **self.loaded.check_options(self.options))
            )
        if values.shape != (len(truth),) or values.dtype.kind not in "biuf":
            raise PluginError(
                f"{culprit} must return one real number a trial, shape ({len(truth)},), "
                f"not {values.dtype} of shape {values.shape}"
            )
        if self.source.is_own and not np.isfinite(values).all():
            raise PluginError(f"{culprit} returned NaN or infinity")
        return values.astype(float)
