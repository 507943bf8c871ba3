"""What a trial costs: the cases that have a limit, and every estimator against M."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from asfest.contract import AsfestWarning
from asfest.estimators.registry import find_method, snapshot_methods
from asfest.files import written_whole
from asfest.learning.dnn.dense import layer_sizes
from asfest.learning.weights import save_weights
from benchmarks.measure import draw, duration, print_header, print_line, time_method

ANTENNAS = (8, 16, 32, 64, 128, 256)
SECONDS_A_POINT = 0.25
# name, M, G, trials, options, seconds
LIMITS: tuple[tuple[str, int, int, int, dict[str, int], float], ...] = (
    ("gnnls", 256, 1024, 20, {"p0": 32}, 20e-3),
    ("cnn", 64, 128, 200, {}, 1e-3),
    ("ml", 64, 128, 60, {}, 30e-3),
)


def limits() -> None:
    """Print the time of each case beside its limit."""
    print_header("estimator", "M", "G", "a trial", "limit", "converged")
    for name, antennas, cells, count, options, limit in LIMITS:
        seconds, estimate = time_method(name, draw(count, antennas, cells)[0], **options)
        title = ", ".join([f"`{name}`", *(f"{option} = {value}" for option, value in options.items())])
        verdict = duration(limit) + ("" if seconds <= limit else " (missed)")
        converged = f"{np.sum(estimate.converged)} of {count}"
        print_line(title, str(antennas), str(cells), duration(seconds), verdict, converged)


def scaling(plot: Path) -> None:
    """Print and draw each estimator's time with its default options, at G = 2M."""
    print_header("estimator", *(f"M = {antennas}" for antennas in ANTENNAS))
    costs = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=AsfestWarning),
    ):
        for name in (name for name in snapshot_methods() if not find_method(name).description.train):
            costs[name] = [_cost(name, antennas, Path(folder)) for antennas in ANTENNAS]
            print_line(f"`{name}`", *map(duration, costs[name]))
    _draw(costs, plot)
    print(f"\nThe plot is in {plot}.")


def _cost(name: str, antennas: int, folder: Path) -> float:
    options = {"weights": _untrained_network(antennas, folder)} if name == "dnn" else {}
    observations, _ = draw(50, antennas, 2 * antennas)
    find_method(name)(observations[:1], **options)
    seconds, _ = time_method(name, observations[:2], **options)
    count = min(50, int(SECONDS_A_POINT / max(seconds, 1e-6)))
    return time_method(name, observations[:count], **options)[0] if count > 2 else seconds


def _untrained_network(antennas: int, folder: Path) -> Path:
    """Random weights, which take as long to apply as trained ones."""
    rng, tensors, path = np.random.default_rng(0), {}, folder / f"dnn-{antennas}.safetensors"
    for layer, (outputs, inputs, _) in layer_sizes(antennas, 2 * antennas).items():
        tensors[f"{layer}.weight"] = rng.normal(0, inputs**-0.5, (outputs, inputs)).astype(np.float32)
        tensors[f"{layer}.bias"] = np.zeros(outputs, dtype=np.float32)
    save_weights(path, "dnn", tensors, {"antennas": antennas, "grid": 2 * antennas})
    return path


def _draw(costs: dict[str, list[float]], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from asfest.report.figures.style import RC, assign_styles

    styles = assign_styles([*costs, "gnnls[p0=16]"])
    with rc_context(RC):
        figure = Figure(figsize=(4.6, 3.0), layout="constrained")
        axes = figure.subplots()
        for name in sorted(costs, key=lambda name: -costs[name][-1]):
            style = styles["gnnls[p0=16]" if name == "gnnls" else name]
            axes.loglog(ANTENNAS, 1e3 * np.array(costs[name]), label=name, **style.keywords())
        axes.set_xticks(ANTENNAS, map(str, ANTENNAS))
        axes.set_xticks([], minor=True)
        axes.set(xlabel="antennas $M$, with $G = 2M$ cells", ylabel="milliseconds a trial")
        axes.grid()
        figure.legend(loc="outside right center")
        with written_whole(path) as partial:
            figure.savefig(partial, dpi=200)


BENCHMARKS = {"limits": limits, "scaling": scaling}
