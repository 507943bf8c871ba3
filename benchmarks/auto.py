"""What `auto` is meant to achieve, each figure beside its target. Rivals always get the same draws."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from asfest.contract import AsfestWarning, Observations
from asfest.estimators.registry import find_method
from asfest.metrics import l1
from asfest.model import impairments
from asfest.model.asf import Ensemble
from asfest.model.families import FAMILIES
from asfest.seeds import generator
from asfest.study.running.genie import fit_true_model
from benchmarks.accuracy import judged, observe
from benchmarks.measure import draw, duration, print_header, print_line, timed
from benchmarks.rivals import on_lines

FAMILY_POINTS = [(snr_db, ratio) for snr_db in (0, 20) for ratio in (0.5, 2, 8)]  # those of full.yaml
FAULTS = {
    "5° and 0.5 dB": impairments.Channel(phase_error_deg=5, gain_error_db=0.5),
    "four dead antennas": impairments.Channel(dead_antennas=4),
}
TRIALS = 1000  # on `cdl`, one trial in a few hundred has 30 times the mean error


def speed() -> None:
    """Print the time of a trial at M = 64, T/M = 4 and 20 dB. The two methods take turns."""
    print_header("family", "`auto`", "`cnn`", "ratio", "limit")
    for family in ("rect", "cdl"):
        observations, _ = draw(96, family=family)
        calls = [partial(find_method(name), observations) for name in ("auto", "cnn")]
        ours, theirs = np.min([[timed(call, 1)[0] for call in calls] for _ in range(4)], axis=0) / 96
        limit = "4×" + (" (missed)" if ours > 4 * theirs else "")
        print_line(f"`{family}`", duration(ours), duration(theirs), f"{ours / theirs:.1f}×", limit)


def accuracy(path_files: Sequence[Path]) -> None:
    """Print the tables of the ASF's error, after that of the covariance on any path files."""
    if path_files:
        on_lines(path_files)
    with warnings.catch_warnings(action="ignore", category=AsfestWarning):
        on_families()
        with_more_data()
        on_faulty_arrays()


def on_families() -> None:
    """Mean l1 on 128 cells over `cnn`'s and, at M = 64 but for `cdl`, over the genie's."""
    print_header("l1 over `cnn`'s / the genie's", *(f"{snr} dB, T/M = {t:g}" for snr, t in FAMILY_POINTS))
    for antennas in (64, 32):
        for family in FAMILIES:
            asf, cells = _asfs(family, TRIALS), []
            for snr_db, ratio in FAMILY_POINTS:
                observations = observe(asf, family, antennas, round(ratio * antennas), snr_db)[0]
                ours = _l1("auto", observations, asf)
                cells.append(_paired(ours, _l1("cnn", observations, asf), 1.0))
                if antennas == 64 and family != "cdl":
                    limit = l1(fit_true_model(observations, asf).power, asf.cell_powers(128))
                    cells[-1] += " / " + _paired(ours, limit, 1.25)
            print_line(f"`{family}`, M = {antennas}", *cells)


def with_more_data() -> None:
    """Mean l1 at M = 64 against T at 20 dB, and against the SNR at T = 2M."""
    by_ratio = {f"T/M = {ratio}": (64 * ratio, 20) for ratio in (2, 16, 128, 1000)}
    by_snr = {f"{snr_db} dB": (128, snr_db) for snr_db in (-10, 0, 10, 20, 30, 40, 60)}
    for points in (by_ratio, by_snr):
        print_header("l1", *points)
        for family in ("rect", "mixed", "cdl"):
            asf = _asfs(family, TRIALS)
            errors = [_l1("auto", observe(asf, family, 64, *point)[0], asf) for point in points.values()]
            print_line(f"`{family}`", *(f"{error.mean():.4f}" for error in errors))


def on_faulty_arrays() -> None:
    """Mean l1 over that on a perfect array, at M = 64, T = 128 and 20 dB."""
    print_header("l1 over a perfect array's: `auto` / `cnn`", *FAULTS)
    for family in ("rect", "mixed", "cdl"):
        asf = _asfs(family, TRIALS)
        arrays = [observe(asf, family, 64, 128, 20, channel)[0] for channel in (None, *FAULTS.values())]
        ours, theirs = ([_l1(name, array, asf) for array in arrays] for name in ("auto", "cnn"))
        cells = (
            f"{_paired(ours[fault], ours[0], 1.5)} / {theirs[fault].mean() / theirs[0].mean():.2f}"
            for fault in range(1, len(arrays))
        )
        print_line(f"`{family}`", *cells)


def _asfs(family: str, count: int) -> Ensemble:
    return FAMILIES[family](generator(0, "benchmark", family), count)


def _l1(name: str, observations: Observations, asf: Ensemble) -> np.ndarray:
    return l1(find_method(name)(observations).power, asf.cell_powers(128))


def _paired(errors: np.ndarray, others: np.ndarray, limit: float) -> str:
    """The ratio of the means and, if it misses the limit, its standard error."""
    ratio = errors.mean() / others.mean()
    standard_error = np.std(errors - ratio * others) / others.mean() / np.sqrt(len(errors))
    return judged(ratio, limit) + (f" ± {standard_error:.2f}" if ratio > limit else "")


BENCHMARKS = {"auto": accuracy, "auto-time": speed}
