"""What the API and the command share: from the moments of recordings to the estimators' answers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from asfest.contract import Estimate, Observations
from asfest.estimators.registry import Method
from asfest.measurement.diagnostics import Diagnosis
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.moments import Moments
from asfest.measurement.preparation import Prepared, prepare
from asfest.measurement.receiver import Receiver
from asfest.model import checks

Choice = tuple[Method, Mapping[str, Any]]
Facts = dict[str, np.ndarray]

_MOST_CELLS_AT_ONCE = 2**20  # estimators keep several working copies of their answer


def answer_of(method: Method, options: Mapping[str, Any], observations: Observations) -> Estimate:
    """The method's estimate. An impossible ASF is an error here, where a study counts a failed trial."""
    estimate = method(observations, **options)
    power = estimate.power if estimate.paths is None else estimate.paths["power"]
    if power is not None and not 0 <= power.min() + 1e-9 * power.max() < np.inf:
        raise ValueError(f"{method.name} returned an ASF that holds NaN, infinity or negative power")
    return estimate


class Pipeline:
    """Prepares and examines a batch of recordings that arrives flattened, in order and in parts.

    choices: each method with its options. One that does not suit the array is refused at once.
    cells, noise_power, effective_snapshots: the API's arguments, where `cells` is named `grid`.
    """

    def __init__(
        self,
        receiver: Receiver,
        batch: tuple[int, ...],
        choices: Sequence[Choice],
        cells: int | str,
        noise_power: ArrayLike | None,
        effective_snapshots: ArrayLike | None = None,
    ) -> None:
        self.receiver, self.batch, self.grids = receiver, batch, receiver.grids(cells)
        self.choices = [(method, method.check_options(options)) for method, options in choices]
        for method, _ in choices:
            method.check_data(pilots=False)
            method.check_array(receiver.array, receiver.is_hybrid)
        self.noise_power = None
        if noise_power is not None:
            known = checks.in_range(noise_power, "noise_power", 0, checks.POWERS[1])
            self.noise_power = checks.per_item(known, "noise_power", batch)
        self.effective_snapshots = None
        if effective_snapshots is not None:
            given = checks.in_range(effective_snapshots, "effective_snapshots", 1, 1e15)
            self.effective_snapshots = checks.per_item(given, "effective_snapshots", batch)
        self.diagnosis, self.done = Diagnosis(receiver, math.prod(batch)), 0
        self._snapshot_methods = [m.name for m, _ in choices if "snapshots" in m.description.needs]
        self.needs_snapshots = bool(self._snapshot_methods)

    def observations(self, moments: Moments) -> Iterator[tuple[np.ndarray, Observations, Facts]]:
        """The next part in batches for an estimator: their places in the whole, and what is known of them."""
        if self.needs_snapshots and moments.snapshots is None:
            raise ValueError(f"{self._snapshot_methods[0]} needs the snapshots, not a covariance")
        places = self.done + np.arange(len(moments.count))
        self.done += len(places)
        noise_power = None if self.noise_power is None else self.noise_power[places]
        if self.effective_snapshots is not None:
            if np.any((given := self.effective_snapshots[places]) > moments.count):
                raise ValueError(
                    f"effective_snapshots cannot exceed the {moments.count.min():g} snapshots that there are"
                )
            moments = moments.counted_as(given)
        covariance, energy = checks.checked_covariances(moments.covariance)
        measured = replace(moments, covariance=covariance)
        prepared = self._prepared(measured, noise_power)
        facts = {"effective_snapshots": prepared.effective_snapshots}
        facts |= self.diagnosis.examine(measured, prepared, energy)
        cells = self.receiver.array.polarisations**2 * self.grids[0].cells * self.grids[1].cells
        for rows, observations in prepared.batches(max(_MOST_CELLS_AT_ONCE // cells, 1)):
            yield places[rows], observations, {name: values[rows] for name, values in facts.items()}

    def findings(self) -> list[Finding]:
        """The reasons to doubt the estimates so far."""
        grid, findings = self.grids[1], self.diagnosis.findings()
        if self.receiver.array.is_uniform and grid.sector < 1:
            findings.append(Finding(Kind.SECTOR, (grid.spacing, math.degrees(math.asin(grid.sector)))))
        return findings

    def _prepared(self, moments: Moments, noise_power: np.ndarray | None) -> Prepared:
        receiver, (vertical, grid) = self.receiver, self.grids
        lines = receiver.lines if len(receiver.lines) > 1 else None
        vertical_grid = vertical if vertical.cells > 1 else None
        return prepare(receiver.corrected(moments), grid, noise_power, receiver.panel, vertical_grid, lines)
