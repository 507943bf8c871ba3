"""Fit the power laws of the classical estimators' default options, and compare them with the shipped ones.

At each random point, every trial is estimated on a ladder of option values. The laws' constants then minimise
the mean over the points of the `l1` error, read off those ladders, over that of the point's best fixed value.
The search starts from laws without exponents. It takes from the shipped laws only which properties they name
and their limits. Both sets of constants are then run on other points. Standard errors come from resampling
the points. No file is changed.
"""

import argparse
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from asfest.contract import Observations
from asfest.estimators import bartlett, burg, capon, gnnls, l2
from asfest.estimators.registry import find_method
from asfest.kernels.least_squares.design import gram_scale
from asfest.kernels.spectra.defaults import PowerLaw, raised
from asfest.metrics import l1
from asfest.model.families import FAMILIES
from asfest.model.grid import Grid
from asfest.model.sampling import draw_covariances, noise_power_at
from asfest.seeds import generator
from benchmarks.measure import print_header, print_line

FAMILY_NAMES = ("rect", "gaussian", "laplacian", "mixed")
ON_PAPER = ("gnnls", "l2")  # every other point of theirs has the paper's family and its T/M of 2 to 8
TRIALS = 4  # at each point


@dataclass(frozen=True)
class Point:
    """Trials with their true cell powers, and the options that are drawn rather than fitted."""

    observations: Observations
    truth: np.ndarray
    options: dict[str, int]


@dataclass(frozen=True)
class Option:
    """An option's shipped law, the law's values to try, and how a value becomes the option's."""

    name: str
    law: PowerLaw
    ladder: np.ndarray
    convert: Callable[[Observations, float], Any] = lambda observations, value: value
    further: dict[str, float] = field(default_factory=dict)  # exponents that stand outside the law

    @property
    def exponents(self) -> dict[str, float]:
        return {**self.law.exponents, **self.further}

    @property
    def shipped(self) -> np.ndarray:
        """The constants as they are fitted: the factor's logarithm, then the exponents."""
        return np.array([math.log(self.law.factor), *self.exponents.values()])

    def logarithms(self, point: Point) -> np.ndarray:
        """The matrix (trials, constants) that maps the constants to the logarithm of the law's value."""
        observations = point.observations
        columns = [
            8 * point.options["p0"] / observations.grid.cells
            if name == "p0"
            else raised(observations, name, 1)
            for name in self.exponents
        ]
        return np.log(np.column_stack(np.broadcast_arrays(np.full(len(observations), math.e), *columns)))


def _times_gram_scale(observations: Observations, value: float) -> float:
    return value * gram_scale(observations)


def _order(observations: Observations, share: float) -> int:
    return math.ceil(share * (observations.antennas - 1))


OPTIONS = {
    "gnnls": [
        Option(
            "penalty",
            gnnls.PENALTY,
            np.geomspace(1e-6, 10, 15),
            _times_gram_scale,
            {"p0": gnnls.WIDTH_EXPONENT},
        )
    ],
    "l2": [Option("epsilon", l2.EPSILON, np.geomspace(1e-4, 10, 11), _times_gram_scale)],
    "burg": [
        Option("order", burg.ORDER_SHARE, np.linspace(0.125, 1, 8), _order),
        Option("margin", burg.BURG_MARGIN, np.geomspace(0.01, 10, 7)),
    ],
    "capon": [
        Option("loading", capon.LOADING, np.geomspace(1e-3, 100, 7)),
        Option("margin", capon.CAPON_MARGIN, np.geomspace(0.1, 100, 10)),
    ],
    "bartlett": [Option("margin", bartlett.BARTLETT_MARGIN, np.geomspace(0.02, 200, 25))],
}


def draw_point(method: str, purpose: str, index: int, most_antennas: int = 256) -> Point:
    """The SNR in dB is drawn evenly over its range, and the sizes evenly in their logarithm."""
    rng = generator(0, "defaults", purpose, index)

    def size(low: float, high: float) -> int:
        return round(low * (high / low) ** rng.random())

    antennas, cells, n_snapshots = size(8, most_antennas), size(64, 512), size(1, 4096)
    family, noise = FAMILY_NAMES[rng.integers(4)], np.full(TRIALS, noise_power_at(rng.uniform(-10, 30)))
    if method in ON_PAPER and index % 2:
        family, n_snapshots = "rect", size(2 * antennas, 8 * antennas)
    ensemble = FAMILIES[family](rng, TRIALS)
    covariance = draw_covariances(rng, ensemble.lags(antennas), noise, n_snapshots)
    options = {"p0": size(cells / 32, cells / 2)} if method == "gnnls" else {}
    return Point(
        Observations(covariance, n_snapshots, noise, Grid(cells)), ensemble.cell_powers(cells), options
    )


def errors_at(method: str, point: Point, values: Sequence[float], rows: slice = slice(None)) -> np.ndarray:
    """The `l1` errors of the trials in `rows`, at one value of each law."""
    chosen = {o.name: o.convert(point.observations, v) for o, v in zip(OPTIONS[method], values, strict=True)}
    return l1(
        find_method(method)(point.observations[rows], **point.options, **chosen).power, point.truth[rows]
    )


def tabulate(method: str, point: Point) -> np.ndarray:
    """Errors (trials, rungs of each ladder…) over the mean error at the point's best fixed value."""
    ladders = [option.ladder for option in OPTIONS[method]]
    errors = np.column_stack([errors_at(method, point, values) for values in itertools.product(*ladders)])
    return errors.reshape(-1, *map(len, ladders)) / errors.mean(axis=0).min()


def split(options: list[Option], constants: np.ndarray) -> list[np.ndarray]:
    """Each option's part of the constants."""
    return np.split(constants, np.cumsum([len(option.shipped) for option in options])[:-1])


def loss(
    constants: np.ndarray, options: list[Option], logarithms: list[np.ndarray], table: np.ndarray
) -> float:
    """The mean of each trial's row of `table`, interpolated at the laws' values."""
    rungs = [
        np.interp(matrix @ part, np.log(option.ladder), np.arange(len(option.ladder)))
        for option, matrix, part in zip(options, logarithms, split(options, constants), strict=True)
    ]
    return float(map_coordinates(table, [np.arange(len(table)), *rungs], order=1, mode="nearest").mean())


def fit(options: list[Option], logarithms: list[np.ndarray], table: np.ndarray) -> np.ndarray:
    """The constants of least `loss`, searched from the best fixed value over all points."""
    best = np.unravel_index(table.mean(axis=0).argmin(), table.shape[1:])
    start = np.concatenate(
        [
            np.eye(len(option.shipped))[0] * np.log(option.ladder[np.clip(rung, 1, len(option.ladder) - 2)])
            for option, rung in zip(options, best, strict=True)
        ]
    )
    data = (options, logarithms, table)
    near = minimize(loss, start, data, "BFGS", options={"gtol": 1e-4, "eps": 1e-3}).x
    return minimize(loss, near, data, "Powell").x  # BFGS can stall at a rung, where the loss has a kink


def errors_of_law(method: str, point: Point, constants: np.ndarray) -> np.ndarray:
    """The `l1` error of each trial, from the estimator itself."""
    options = OPTIONS[method]
    values = [
        np.clip(np.exp(option.logarithms(point) @ part), option.law.limits[0], min(option.law.limits[1], 1e6))
        for option, part in zip(options, split(options, constants), strict=True)
    ]
    return np.concatenate(
        [errors_at(method, point, v, slice(i, i + 1)) for i, v in enumerate(np.transpose(values))]
    )


def compare(method: str, count: int, most_antennas: int, resamples: int) -> tuple[list[list[str]], list[str]]:
    """One method's rows of the table of constants, and its row of the table of errors."""
    options = OPTIONS[method]
    points = [draw_point(method, "fit", index, most_antennas) for index in range(count)]
    table = np.concatenate([tabulate(method, point) for point in points])
    logarithms = [np.vstack([option.logarithms(point) for point in points]) for option in options]
    fitted, shipped = fit(options, logarithms, table), np.concatenate([option.shipped for option in options])

    picks = generator(0, "defaults", "resample").integers(count, size=(resamples, count, 1))
    samples = (TRIALS * picks + np.arange(TRIALS)).reshape(resamples, -1)
    spread = np.std([fit(options, [x[rows] for x in logarithms], table[rows]) for rows in samples], 0, ddof=1)
    names = [(option.name, name) for option in options for name in ("ln factor", *option.exponents)]
    constants = [
        [f"`{method}`", f"`{option}`", name, f"{old:.2f}", f"{new:.2f} ± {error:.2f}"]
        for (option, name), old, new, error in zip(names, shipped, fitted, spread, strict=True)
    ]

    ratios = []
    for index in range(count):
        point = draw_point(method, "check", index, most_antennas)
        default = l1(find_method(method)(point.observations, **point.options).power, point.truth)
        ratios.append(errors_of_law(method, point, fitted).mean() / default.mean())
    losses = [f"{loss(both, options, logarithms, table):.3f}" for both in (shipped, fitted)]
    logs = np.log(ratios)
    ratio = f"{np.exp(logs.mean()):.3f} ± {logs.std(ddof=1) / math.sqrt(count):.3f}"
    return constants, [f"`{method}`", *losses, ratio]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fit_defaults", description=__doc__)
    parser.add_argument(
        "methods", nargs="*", metavar="METHOD", help=f"any of {', '.join(OPTIONS)} (default: all)"
    )
    parser.add_argument(
        "--points", type=int, default=200, help="to fit on, and as many to check on (default: 200)"
    )
    parser.add_argument(
        "--small", action="store_true", help="only try it out: at most 12 points and 16 antennas"
    )
    given = parser.parse_args(arguments)
    for method in set(given.methods) - set(OPTIONS):
        parser.error(f"unknown method {method!r}; the methods are: {', '.join(OPTIONS)}")
    if given.points < 2:
        parser.error(f"--points must be at least 2, not {given.points}")
    size = (min(given.points, 12), 16, 2) if given.small else (given.points, 256, 20)

    print_header("estimator", "option", "constant", "shipped", "fitted ± standard error")
    errors = []
    for method in given.methods or OPTIONS:
        with threadpool_limits(1):
            constants, row = compare(method, *size)
        errors.append(row)
        for line in constants:
            print_line(*line)
    print_header("estimator", "loss, shipped", "loss, fitted", "`l1` on other points, fitted over shipped")
    for row in errors:
        print_line(*row)


if __name__ == "__main__":
    main()
