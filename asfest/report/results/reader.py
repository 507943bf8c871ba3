"""A study's result files, read at the point of its grid where the report looks."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from asfest.axes import AXES, PAPER_RATIOS
from asfest.model.checks import auto_cells
from asfest.provenance import check_format
from asfest.report.results.decibels import DB_PER_NEPER, SHOWN_IN_DB, decibels
from asfest.report.results.labels import Label
from asfest.report.results.outline import Outline
from asfest.report.results.references import DIGITAL, digital_twin, reference_labels

BEST_AT_ONE = ("error_variance_ratio",)

_SUMMARY_VARIABLES = ("mean", "ci_low", "ci_high", "median", "trials", "failed")


@dataclass(frozen=True)
class Results:
    """`errors` stays on disk and is read a point at a time. The summaries are small, and in memory."""

    folder: Path
    errors: xr.Dataset
    summary: xr.Dataset
    references: xr.Dataset | None = None

    @cached_property
    def outline(self) -> Outline:
        return Outline.stored(self.errors.attrs, self.values)

    @property
    def config(self) -> Mapping[str, Any]:
        """The resolved config of the study."""
        return self.outline.config

    @property
    def smoke(self) -> bool:
        return bool(self.config["smoke"])

    @property
    def antennas(self) -> list[int]:
        return self.outline.antennas

    @property
    def point(self) -> dict[str, Any]:
        return self.outline.point

    @property
    def processors(self) -> list[str]:
        """The kinds of processor that timed the estimates, if the files say."""
        return json.loads(self.errors.attrs.get("processors", "[]"))

    @property
    def curves(self) -> dict[tuple[str, int], Path]:
        """The training curve of each method and array size that has one."""
        pairs = itertools.product(dict.fromkeys(self.methods.values()), self.antennas)
        paths = {(name, size): self.folder / "weights" / f"{name}_M{size}.csv" for name, size in pairs}
        return {pair: path for pair, path in paths.items() if path.exists()}

    @cached_property
    def labels(self) -> dict[str, Label]:
        """The estimators, and after them the references and the limits."""
        others = list(self._references.values())
        others += [DIGITAL] * any("rf_chains" in label.swept for label in self.outline.families.values())
        return self.outline.estimators | {label.text: label for label in others}

    @cached_property
    def _references(self) -> dict[str, Label]:
        names = [] if self.references is None else self.references["estimator"].values.tolist()
        return reference_labels(self.outline, names)

    @cached_property
    def headline_metric(self) -> str:
        """The metric that the study tuned for, unless no estimator has it."""
        return self.first_metric(self.outline.ranked)

    def first_metric(self, labels: list[str], least: int = 1) -> str:
        """From `tune_for` on, the first that `least` estimators have, one of `labels` among them.

        The report's own family decides. Where `labels` have nothing to compare on it, the next one does.
        """
        means = self.summary["mean"].sel(estimator=self.outline.ranked)
        has = means.notnull().any(["antennas", "snr_db", "ratio"])
        shared = has.sel(estimator=labels).any("estimator") & (has.sum("estimator") >= least)
        candidates = self.outline.headline_candidates
        pairs = itertools.product([self.point["family"], *self.outline.families], candidates)
        return next((metric for f, metric in pairs if shared.sel(family=f, metric=metric)), candidates[0])

    @cached_property
    def methods(self) -> dict[str, str]:
        """The method of each estimator label, in the order of every legend and table."""
        return {text: label.name for text, label in self.outline.estimators.items()}

    @cached_property
    def p0(self) -> dict[str, float]:
        """The p0 of each label that has one."""
        return {text: label.p0 for text, label in self.outline.estimators.items() if label.p0}

    def paper_p0(self, antennas: int) -> int:
        """G/M, rounded up: the least p0 that the paper recommends."""
        return math.ceil(self.config["grid"] / antennas)

    def cells(self, label: str, antennas: int) -> int:
        """G of the grid that an estimator works on."""
        if recorded := self.labels[label].cells.get(str(antennas)):
            return recorded
        grid = self.labels[label].options.get("grid")
        if grid == "auto":
            return auto_cells(antennas)
        return grid if isinstance(grid, int) and grid > 1 else self.config["grid"]

    @cached_property
    def on_cells(self) -> list[str]:
        """The estimators that answer on a grid of angles."""
        if self.outline.is_ofdm or not self.outline.is_uniform:
            return []
        errors = self.summary["mean"].sel(metric="l1")
        with_asf = errors.notnull().any([axis for axis in errors.dims if axis != "estimator"])
        recorded = not self.outline.has_truth  # then no error shows who has an ASF
        return [x for x in self.methods if with_asf.sel(estimator=x) or (recorded and self.labels[x].cells)]

    def values(self, coordinate: str) -> list[Any]:
        """The values of a coordinate, as plain Python objects."""
        return self.errors.variables[coordinate].values.tolist()

    @property
    def paper_ratios(self) -> list[float]:
        """Those of the paper's T/M that the study has. It may have none."""
        return [ratio for ratio in PAPER_RATIOS if ratio in self.values("ratio")]

    @property
    def headline_ratios(self) -> list[float]:
        return self.paper_ratios or [self.point["ratio"]]

    def trials(self, variable: str, **where: Any) -> np.ndarray:
        """One value a trial, NaN where it failed or is empty. Other axes are held at `point`."""
        places = {axis: self.values(axis).index(value) for axis, value in (self.point | where).items()}
        return self.errors.variables[variable].isel(places).to_numpy().astype(float)

    def users(self, family: str) -> np.ndarray:
        """The user of each trial. Trials of one user share an ASF, so an interval counts them once."""
        if "user" not in self.errors.variables:
            return np.arange(self.errors.sizes["trial"])
        return self.errors["user"].sel(family=family).to_numpy()

    def statistics(self, metric: str, **where: Any) -> pd.DataFrame:
        """Rows of the summary in the report's order, then those of the references and the limits.

        `where` gives an axis one value or a list. Axes left out are held at `point`, but for
        `antennas` and `estimator`, which are whole. An empty cell has no row, and neither has a bound that
        is infinite. An estimator that failed every trial has one. A metric of `SHOWN_IN_DB` comes in dB.
        """
        chosen = {"antennas": self.antennas, "estimator": list(self.methods), **self.point, **where}
        parts = [_rows(self.summary, metric, chosen)]
        if self.references is not None and metric in self.references["metric"]:
            others = _rows(self.references, metric, {**chosen, "estimator": list(self._references)})
            parts.append(others.assign(estimator=[self._references[e].text for e in others["estimator"]]))
        if DIGITAL.text in self.labels and metric != "seconds":
            parts += self._digital_limit(metric, parts[0])
        rows = pd.concat([parts[0], *filter(len, parts[1:])])
        rows = _in_decibels(rows) if metric in SHOWN_IN_DB else rows
        all_failed = (rows["failed"] == rows["trials"]) & (rows["failed"] > 0)
        return rows[np.isfinite(rows["mean"]) | all_failed].reset_index(drop=True)

    def at_every_point(self, metric: str) -> pd.DataFrame:
        """`statistics` of the whole study. Recordings have no SNR, so theirs come once."""
        rows = self.statistics(metric, **{axis: self.outline.values(axis) for axis in self.point})
        recorded = [text for text, label in self.outline.families.items() if label.recorded]
        return rows[~rows["family"].isin(recorded) | (rows["snr_db"] == self.point["snr_db"])]

    def _digital_limit(self, metric: str, rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """For each point of `rows`, the best estimator's row with an RF chain for each antenna."""
        for point in (
            rows[[axis for axis in AXES if axis != "estimator"]].drop_duplicates().to_dict("records")
        ):
            if twin := digital_twin(self.outline, point["family"], point["antennas"]):
                digital = _rows(self.summary, metric, point | {"family": twin, "estimator": [*self.methods]})
                yield self.ranking(digital, metric)[:1].assign(family=point["family"], estimator=DIGITAL.text)

    def ranking(self, rows: pd.DataFrame, metric: str) -> pd.DataFrame:
        """The rows that compete, best first: no reference, no limit, and no mean that lacks failed trials."""
        ranked = rows["estimator"].isin(self.outline.ranked) & (rows["failed"] == 0) & rows["mean"].notna()
        means = rows.loc[ranked, "mean"]
        badness = np.log(means).abs() if metric in BEST_AT_ONE else self.outline.sign(metric) * means
        return rows.loc[badness.sort_values(kind="stable").index]

    def singular(self, metric: str) -> list[str]:
        """The families on which a bound of this metric is infinite at some point."""
        if self.references is None or metric not in self.references["metric"]:
            return []
        infinite = self.references["mean"].sel(metric=metric) == np.inf
        return [family for family in self.outline.families if infinite.sel(family=family).any()]

    def conditions(self, *varied: str, **where: Any) -> str:
        """Words for the axes of `point` that are not `varied`, to close a caption with."""
        held = {axis: value for axis, value in {**self.point, **where}.items() if axis not in varied}
        count, words = self.errors.sizes["trial"], self.outline.place(**held)
        if not self.outline.families[held.get("family", self.point["family"])].recorded:
            words += self.outline.fixed_settings()
        words.append(f"{count:,} trial{'s' * (count != 1)} a point")
        for family in [held["family"]] if "family" in held else self.outline.first_settings:
            if (users := len(np.unique(self.users(family)))) < count:
                whose = "" if "family" in held else f" of {self.outline.families[family].title}"
                words.append(f"counted as {users:,} user{'s' * (users != 1)}{whose}")
        return ", ".join(words)


def _rows(summary: xr.Dataset, metric: str, where: Mapping[str, Any]) -> pd.DataFrame:
    lists = {axis: where[axis] if isinstance(where[axis], list) else [where[axis]] for axis in AXES}
    variables = summary.variables
    labels = {axis: variables[axis].values.tolist() for axis in (*AXES, "metric")}
    places = np.ix_(*([labels[axis].index(value) for value in lists[axis]] for axis in AXES))
    cells = (*places, labels["metric"].index(metric))
    columns = {name: variables[name].transpose(*AXES, "metric").values[cells] for name in _SUMMARY_VARIABLES}
    columns = {
        axis: variables[axis].values[place] for axis, place in zip(AXES, places, strict=True)
    } | columns
    return pd.DataFrame(
        dict(zip(columns, map(np.ravel, np.broadcast_arrays(*columns.values())), strict=True))
    )


def _in_decibels(rows: pd.DataFrame) -> pd.DataFrame:
    """The interval is by the delta method, since that of the ratio may reach below zero."""
    level, half = decibels(rows["mean"]), DB_PER_NEPER * (rows["ci_high"] / rows["mean"] - 1)
    return rows.assign(mean=level, ci_low=level - half, ci_high=level + half, median=decibels(rows["median"]))


@contextmanager
def open_checked(path: Path) -> Iterator[xr.Dataset]:
    """Open a result file without reading its variables, and refuse a foreign or newer one."""
    with xr.open_dataset(path, engine="netcdf4", cache=False, decode_timedelta=False) as dataset:
        check_format(dataset.attrs, path)
        yield dataset


@contextmanager
def open_results(folder: Path) -> Iterator[Results]:
    """The results in a study's output folder, with the references if it has any."""
    with open_checked(folder / "errors.nc") as errors:
        references = folder / "references.nc"
        yield Results(
            folder,
            errors,
            _loaded(folder / "summary.nc"),
            _loaded(references) if references.exists() else None,
        )


def _loaded(path: Path) -> xr.Dataset:
    with open_checked(path) as dataset:
        return dataset.load()
