"""`auto`'s covariance on imperfect lines, beside `sample` and `shrinkage` on the same draws."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import asfest
from asfest.estimators.registry import find_method
from asfest.io.paths import read_paths
from asfest.learning.auto.path_mix import ray_clusters
from asfest.measurement.moments import Moments
from asfest.measurement.preparation import prepare
from asfest.model import impairments
from asfest.model.asf import Ensemble
from asfest.model.covariance import seen_through, toeplitz
from asfest.model.families import FAMILIES
from asfest.model.grid import Grid
from asfest.model.impairments import Channel
from asfest.model.sampling import noise_power_at
from asfest.seeds import generator
from benchmarks.measure import duration, print_header, print_line, timed

ARRAYS = {  # each with the limit on auto's loss over sample's at 20 dB
    "perfect": (Channel(), 0.025),
    "5°, 0.5 dB": (Channel(phase_error_deg=5, gain_error_db=0.5), 0.06),
    "20°, 1 dB": (Channel(phase_error_deg=20, gain_error_db=1), 0.25),
    "coupling 0.2": (Channel(coupling=0.2), 0.06),
    "uncalibrated": (Channel(phase_error_deg=360, gain_error_db=2, coupling=0.2), 0.55),
}
SIZES = ((64, 128), (32, 16))  # M, T
METHODS = ("auto", "sample", "shrinkage")


def accuracy(path_files: Sequence[Path]) -> None:
    """Print the errors on the users of each path file, or on simulated rays if there is none."""
    rays = ray_clusters(generator(0, "benchmark", "rays"), 50)
    users = {path.name: read_paths(path) for path in path_files} or {"simulated rays": rays}
    for snr_db in (20, 0):
        print_header(f"{snr_db} dB: loss in dB / NMSE of `auto` (`sample`)", *ARRAYS)
        table = []
        for name, asf in users.items():
            for size in SIZES:
                row = [_errors(asf, name, channel, *size, snr_db) for channel, _ in ARRAYS.values()]
                cells = (f"{e[0, 0]:.2f} / {e[0, 1]:.4f} ({e[1, 0]:.2f} / {e[1, 1]:.3f})" for e in row)
                print_line(f"{name}, M = {size[0]}, T = {size[1]}", *cells)
                table.append(row)
        errors = np.array(table)  # (rows, arrays, methods, loss and NMSE)
        means = np.exp(np.log(errors[:, :, 0, 0] / errors[:, :, 1, 0]).mean(axis=0))
        limits = [limit if snr_db == 20 else np.inf for _, limit in ARRAYS.values()]
        print_line("loss over `sample`'s, geometric mean", *map(_judged, means, limits))
        worst = (errors[:, :, :1] / errors[:, :, 1:]).max(axis=(0, 2, 3))
        print_line("worst ratio to a baseline", *(_judged(ratio, 1.05) for ratio in worst))

    print_header("simulated rays, M = 32, 20 dB: loss and NMSE over `sample`'s, and `auto`'s NMSE", *ARRAYS)
    for ratio in (1, 10, 100, 1000):
        row = [_errors(rays, "rays", channel, 32, 32 * ratio, 20) for channel, _ in ARRAYS.values()]
        cells = (f"{e[0, 0] / e[1, 0]:.2f}, {e[0, 1] / e[1, 1]:.2f}, {e[0, 1]:.1e}" for e in row)
        print_line(f"T/M = {ratio}", *cells)


def speed() -> None:
    """Print the time of `channel_covariance` over that of `estimate` by `auto`, and its growth with M."""
    print_header("M = 64, T = 128, 20 dB", "`estimate`", "`channel_covariance`", "ratio")
    for family in ("rect", "cdl"):
        for name, (channel, _) in ARRAYS.items():
            estimate, covariance = _times(family, channel, 64, 32, asfest.estimate, asfest.channel_covariance)
            ratio = _judged(covariance / estimate, 2 if channel.perfect_array else 4)
            print_line(f"`{family}`, {name}", duration(estimate), duration(covariance), ratio)
    sizes = (128, 256, 512, 1024)
    print_header("`channel_covariance`, T = 2M", *(f"M = {antennas}" for antennas in sizes))
    for name in ("perfect", "5°, 0.5 dB"):
        times = (_times("rect", ARRAYS[name][0], m, 1, asfest.channel_covariance)[0] for m in sizes)
        print_line(name, *map(duration, times))


def _times(family: str, channel: Channel, antennas: int, count: int, *functions: object) -> np.ndarray:
    """The seconds that each function takes for a user. They take turns."""
    rng = generator(0, "benchmark", "arrays", family)
    asf = FAMILIES[family](rng, count)
    drawn = impairments.draw(channel, rng, rng, asf, antennas, 2 * antennas, 0.01, with_snapshots=True)
    calls = [partial(function, drawn.snapshots, "auto", noise_power=0.01) for function in functions]
    with warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
        return np.min([[timed(call, 1)[0] for call in calls] for _ in range(2)], axis=0) / count


def _errors(
    asf: Ensemble, name: str, channel: Channel, antennas: int, n_snapshots: int, snr_db: float
) -> np.ndarray:
    """For each of `METHODS`, the LMMSE loss of the mean errors and the mean NMSE, with nothing rescaled."""
    streams = [generator(0, "benchmark", name, antennas, n_snapshots, part) for part in ("data", "array")]
    noise = np.full(len(asf), noise_power_at(snr_db))
    drawn = impairments.draw(channel, *streams, asf, antennas, n_snapshots, noise)
    observations = prepare(Moments.of_covariance(drawn.covariance, n_snapshots), Grid(), noise).observations
    observations = replace(observations, wants_covariance=True)
    true = seen_through(drawn.response, toeplitz(asf.lags(antennas)))

    def lmmse_error(assumed: np.ndarray) -> float:
        missed = noise[0] * np.linalg.inv(assumed + noise[0] * np.eye(antennas))  # I − W
        return np.vdot(missed, missed @ true).real + noise[0] * np.sum(np.abs(np.eye(antennas) - missed) ** 2)

    errors = []
    for method in METHODS:
        covariance = find_method(method)(observations).covariance
        nmse = (np.linalg.norm(covariance - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))) ** 2
        errors.append([10 * np.log10(lmmse_error(covariance) / lmmse_error(true)), nmse.mean()])
    return np.array(errors)


def _judged(ratio: float, limit: float) -> str:
    return f"{ratio:.3g}" + (f" (over {limit:g})" if ratio > limit else "")
