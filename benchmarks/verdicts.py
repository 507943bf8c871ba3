"""Whether the verdicts on the paper's claims depend on asfest's choices. Run `make paper` first.

Each choice is changed alone. The study's own trials are estimated again, and the claims judged again.
"""

import argparse
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import asfest
from asfest.csv_files import read_csv
from asfest.estimators.registry import find_method
from asfest.learning.recipes import DnnRecipe
from asfest.learning.training.loop import train
from asfest.learning.weights import load_weights
from asfest.metrics import clusters
from asfest.report.claims.trials import PaperTrials
from asfest.report.claims.verdicts import PUBLISHED, judge_jointly, least_favourable
from asfest.report.results.reader import Results, open_results
from benchmarks.measure import print_header, print_line

Changes = Mapping[str, Mapping[str, Any]]  # options, by estimator

OPTIONS: list[tuple[str, dict[str, Any], tuple[int, ...]]] = [  # each with the claims that it could sway
    ("spice_published", {"tolerance": 1e-3}, (1, 4, 6)),
    ("spice_published", {"equal_noise": False}, (1, 4, 6)),
    ("burg_published", {"order": 16}, (2, 4, 6)),
    ("burg_published", {"fit": "lags"}, (2, 4, 6)),
    ("burg_published", {"fit": "biased_lags"}, (2, 4, 6)),
    ("burg_published", {"integrate": False}, (2, 4, 6)),
    ("burg_published", {"subtract_noise": True}, (2, 4, 6)),
    ("l2_published", {"iterations": 10}, (2, 4, 6)),
    ("l2_published", {"iterations": 1000}, (2, 4, 6)),
    ("l2_published", {"extrapolate": False}, (2, 4, 6)),
    ("l2_published", {"lags": "noisy"}, (2, 4, 6)),
    ("gnnls", {"p0": 32}, (2, 3, 4, 6)),
    ("gnnls", {"penalty_factor": 0.25}, (2, 3, 4, 6)),  # of the penalty that the study tuned
    ("gnnls", {"penalty_factor": 4}, (2, 3, 4, 6)),
]
CLUSTER_RULES = {"OCCUPIED_LEVEL": (0.03, 0.3), "LEAST_CLUSTER_SHARE": (0.003, 0.03)}
SHORTER_BY = (64, 16, 4)
SAMPLES_A_STEP = 5  # of the shorter runs' training sets


class Rerun:
    """The first trials of one array size of a study, to be estimated with other options."""

    def __init__(self, results: Results, antennas: int, count: int) -> None:
        errors = results.errors.sel(antennas=[antennas]).isel(trial=slice(count)).load()
        self.paper = PaperTrials(replace(results, errors=errors), antennas)
        self.weights = results.folder / f"weights/dnn_M{antennas}.safetensors"
        self.tuning = read_csv(results.folder / "tuning.csv")
        point = {key: results.config[key] for key in ("seed", "grid")} | {"trials": errors.sizes["trial"]}
        self.trials = {
            ratio: asfest.simulate(antennas=antennas, n_snapshots=round(ratio * antennas), **point)
            for ratio in results.paper_ratios
        }
        self.estimate = cache(self._estimate)

    def changed(self, changes: Changes) -> PaperTrials:
        """The trials with these estimators run and scored again."""
        errors = self.paper.results.errors.copy(deep=True)
        for (method, options), (ratio, trials) in product(changes.items(), self.trials.items()):
            scores = asfest.score(self.estimate(method, json.dumps(options), ratio), trials)
            for name, values in scores.items():
                errors[name].loc[{"estimator": self.paper.label(method), "ratio": ratio}] = values
        return replace(self.paper, results=replace(self.paper.results, errors=errors))

    def _estimate(self, method: str, given: str, ratio: float) -> np.ndarray:
        options = json.loads(given)
        if method == "gnnls":
            p0 = options.setdefault("p0", self.paper.results.paper_p0(self.paper.antennas))
            options["penalty"] = options.pop("penalty_factor", 1) * self._tuned_penalty(p0, ratio)
        if method == "dnn":
            options["weights"] = Path(options.get("weights", self.weights))
        return find_method(method)(self.trials[ratio].observations, **options).power

    def _tuned_penalty(self, p0: int, ratio: float) -> float:
        labels = [self.paper.label("gnnls"), *self.paper.wider_pulses()]
        label = next(label for label in labels if self.paper.results.p0[label] == p0)
        rows = self.tuning[self.tuning["chosen"] & (self.tuning["estimator"] == label)]
        return float(rows.set_index(["antennas", "ratio"]).loc[(self.paper.antennas, ratio), "value"])


def verdict(claim: int, paper: PaperTrials) -> str:
    """A claim's verdict, and the effect that decides it."""
    judged = judge_jointly(claim, paper, PUBLISHED)
    row = least_favourable(judged).iloc[0]
    return f"{row['verdict']} ({row['effect']:.3g})"


def choices(results: Results, count: int) -> None:
    """Print the verdicts that each choice could sway, as they are and with that choice changed."""
    reruns = [Rerun(results, antennas, count) for antennas in results.antennas]

    def show(choice: str, changes: Changes, claims: Iterable[int]) -> None:
        papers = [rerun.changed(changes) for rerun in reruns]
        for claim in claims:
            print_line(choice, str(claim), *(verdict(claim, paper) for paper in papers))

    print_header("choice", "claim", *(f"M = {antennas}" for antennas in results.antennas))
    show("none changed", {}, range(1, 8))
    for method, options, claims in OPTIONS:
        show(f"`{method}`: {json.dumps(options)}", {method: options}, claims)
    for name, values in CLUSTER_RULES.items():
        for value in values:
            with mock.patch.object(clusters, name, value):
                unchanged: Changes = {method: {} for method in ("nnls", "gnnls", "dnn", "spice_published")}
                show(f"{name} = {value}", unchanged, (1, 3, 7))


def training_length(results: Results, antennas: int) -> None:
    """Print the DNN's error and its claims after finished runs of several lengths, which it trains."""
    rerun = Rerun(results, antennas, results.errors.sizes["trial"])
    recipe = DnnRecipe(**load_weights(rerun.weights, "dnn")[1])
    print_header("steps", *(f"`l1`, T/M = {ratio:g}" for ratio in rerun.trials), "claim 6", "claim 7")
    for steps in (recipe.steps // factor for factor in (*SHORTER_BY, 1)):
        weights = rerun.weights
        if steps < recipe.steps:
            weights = results.folder / f"work/shorter/dnn_M{antennas}_{steps}.safetensors"
            shorter = recipe.model_copy(update={"steps": steps, "samples": SAMPLES_A_STEP * steps})
            if not weights.exists() or DnnRecipe(**load_weights(weights, "dnn")[1]) != shorter:
                train(
                    shorter,
                    weights,
                    weights.with_suffix(".csv"),
                    checkpoint=weights.with_suffix(".checkpoint"),
                )
        paper = rerun.changed({"dnn": {"weights": str(weights)}})
        errors = (f"{error:.4f}" for error in paper.read("l1", "dnn").mean(axis=1))
        print_line(f"{steps:,}", *errors, verdict(6, paper), verdict(7, paper))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts", description=__doc__)
    parser.add_argument("part", choices=["choices", "training"])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results-paper"))
    parser.add_argument("--trials", type=int, default=500, help="for choices (default: %(default)s)")
    parser.add_argument("--antennas", type=int, default=64, help="for training (default: %(default)s)")
    arguments = parser.parse_args()
    with open_results(arguments.folder) as results:
        if arguments.part == "choices":
            choices(results, arguments.trials)
        else:
            training_length(results, arguments.antennas)


if __name__ == "__main__":
    main()
