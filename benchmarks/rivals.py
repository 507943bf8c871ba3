"""`auto` beside the strongest classical rivals, each at its best: see `contest`."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asfest.contract import AsfestWarning
from asfest.io.paths import read_paths
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from benchmarks.array_draws import cell, picked
from benchmarks.contest import Contest, on_array, on_line, simulated_users
from benchmarks.measure import print_header, print_line

LINE_RIVALS = ("sbl", "burg", "music_em", "shrinkage", "sample")
LINE_POINTS = (  # M, T, the SNR in dB, and the channel
    (64, 128, 20, {}),
    (64, 32, 0, {}),
    (32, 64, 20, {}),
    (32, 4, 0, {}),
    (64, 128, 20, {"bandwidth_mhz": 20}),
    (256, 128, 20, {"bandwidth_mhz": 20}),
)
LARGE, USERS_WHERE_LARGE = (
    128,
    25,
)  # from this M on there are fewer users, and no `music_em`: it takes seconds
FAULTS = {
    "perfect": {},
    "5° and 0.5 dB": {"phase_error_deg": 5, "gain_error_db": 0.5},
    "uncalibrated": {"phase_error_deg": 360, "gain_error_db": 2, "coupling": 0.2},
}


def on_lines(path_files: Sequence[Path]) -> None:
    """Print downlink NMSE / LMMSE loss in dB, with N₀ known."""
    print_header("users, M, T, SNR", *(f"`{name}`" for name in ("auto", *LINE_RIVALS)))
    for name, asf in _users(path_files).items():
        for *point, channel in LINE_POINTS:
            if channel and asf.delay is None:
                continue
            large = point[0] >= LARGE
            contest = on_line(picked(asf, USERS_WHERE_LARGE) if large else asf, name, *point, **channel)
            cells = [
                "" if large and method == "music_em" else cell(_quietly(contest, method)[1:])
                for method in ("auto", *LINE_RIVALS)
            ]
            print_line("{}, {}, {}, {} dB".format(name, *point) + ", subcarriers" * bool(channel), *cells)


def headline(path_files: Sequence[Path]) -> None:
    """Print the LMMSE loss in dB at T = 128, with N₀ estimated. Polarised users get a panel."""
    print_header("users, array", "`auto`", "best rival", "`sample`")
    for name, asf in _users(path_files).items():
        if asf.polarisation is not None and path_files:
            panel = on_array(picked(asf), Array(4, 8, 2, 0.5, 0.8), 128, 20, noise_known=False)
            _print_best(f"{name}, 4 × 8 × 2, 20 dB", panel, ("sbl", "em", "toeplitz", "shrinkage", "sample"))
            continue
        for fault, channel in FAULTS.items():
            line = on_line(asf, name, 64, 128, 20, noise_known=False, **channel)
            _print_best(f"{name}, a line of 64, {fault}, 20 dB", line, LINE_RIVALS)
        hybrid = on_array(picked(asf), Array(1, 64), 128, 10, 8, noise_known=False)
        _print_best(
            f"{name}, 8 chains of 64, 10 dB", hybrid, ("sbl", "em", "covariance_omp", "ls_covariance")
        )


def _print_best(title: str, contest: Contest, rivals: Sequence[str]) -> None:
    losses = {name: _quietly(contest, name)[-1] for name in ("auto", *rivals)}
    best = min(rivals, key=losses.__getitem__)
    sample = f"{losses['sample']:.2f}" if "sample" in losses else ""
    print_line(title, f"{losses['auto']:.2f}", f"{losses[best]:.2f}, `{best}`", sample)


def _users(path_files: Sequence[Path]) -> dict[str, Ensemble]:
    return {path.name: read_paths(path) for path in path_files} or {"simulated": simulated_users(100, "test")}


def _quietly(contest: Contest, name: str) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=AsfestWarning):
        return contest.tuned(name)


BENCHMARKS = {"rivals": on_lines, "headline": headline}
