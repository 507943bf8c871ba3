"""`auto`'s covariance on imperfect lines, beside `sample` and `shrinkage` on the same draws."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import asfest
from asfest.estimators.auto.repair.response import ResponseLikelihood
from asfest.estimators.auto.repair.self_calibration import gain_blur
from asfest.estimators.registry import find_method
from asfest.io.paths import read_paths
from asfest.learning.auto.path_mix import ray_clusters
from asfest.model import impairments
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.families import FAMILIES
from asfest.model.impairments import Channel
from asfest.seeds import generator
from benchmarks.accuracy import judged, link_errors, observe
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
        print_line("loss over `sample`'s, geometric mean", *map(judged, means, limits))
        if snr_db == 20:
            small = ARRAYS["5°, 0.5 dB"][0]
            floors = [_floor(asf, name, small, *size, 20) for name, asf in users.items() for size in SIZES]
            floor = np.exp(np.log(floors / errors[:, 1, 1, 0]).mean())
            print_line("the same for a fit that is told the ASF", "", f"{floor:.3g}", "", "", "")
        worst = (errors[:, :, :1] / errors[:, :, 1:]).max(axis=(0, 2, 3))
        print_line("worst ratio to a baseline", *(judged(ratio, 1.05) for ratio in worst))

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
            ratio = judged(covariance / estimate, 2 if channel.perfect_array else 4)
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


def _errors(asf: Ensemble, name: str, channel: Channel, *point: int) -> np.ndarray:
    """For each of `METHODS`, the LMMSE loss of the mean errors and the mean NMSE, with nothing rescaled."""
    observations, truth = observe(asf, name, *point, channel=channel)
    observations = replace(observations, wants_covariance=True)
    return np.array([link_errors(find_method(method)(observations).covariance, truth) for method in METHODS])


def _floor(asf: Ensemble, name: str, channel: Channel, *point: int) -> float:
    """The loss of the posterior mean for one who is told the true ASF and the spread of the gain errors."""
    observations, truth = observe(asf, name, *point, channel=channel)
    antennas, n_snapshots, noise = observations.antennas, observations.n_snapshots, truth.noise_power[0]
    widths = channel.gain_error_db * np.log(10) / 20, np.radians(channel.phase_error_deg)
    prior, means = np.repeat(widths, antennas) ** -2, []
    for sampled, perfect, response in zip(
        observations.received, toeplitz(truth.lags), truth.response, strict=True
    ):
        logs = np.log(response.diagonal())
        for _ in range(3):
            signal = perfect * np.exp(np.add.outer(logs, logs.conj()))
            score, fisher = ResponseLikelihood.of(sampled, signal, noise).score_and_fisher([])
            posterior = np.linalg.inv(n_snapshots * fisher + np.diag(prior))
            step = posterior @ (n_snapshots * score - prior * np.append(logs.real, logs.imag))
            logs = logs + step[:antennas] + 1j * step[antennas:]
        means.append(perfect * np.exp(np.add.outer(logs, logs.conj())) * gain_blur(posterior, antennas))
    return link_errors(np.array(means), truth)[0]


BENCHMARKS = {"arrays": accuracy, "arrays-time": speed}
