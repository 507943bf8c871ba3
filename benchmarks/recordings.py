"""What a user's recording can expect: the cost of an unknown noise power, and the right warnings."""

import itertools
import os
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import asfest
from asfest.io.paths import read_paths
from asfest.metrics import covariance_nmse, l1
from asfest.model import impairments
from asfest.model.asf import Ensemble
from asfest.model.covariance import sample_covariance
from asfest.model.families import FAMILIES, rect
from asfest.model.geometry import AnyArray, Geometry
from asfest.model.sampling import complex_normal, draw_snapshots, noise_power_at
from asfest.seeds import generator
from benchmarks.faults import faults
from benchmarks.measure import draw, print_header, print_line

PATH_FILES = Path(os.environ.get("ASFEST_PATH_FILES", Path(__file__).resolve().parents[2] / "shared/data"))
NOISE_ROWS = (("gnnls", "rect", 1000), ("cnn", "rect", 1000), ("ml", "rect", 300), ("gnnls", "cdl", 1000))


def unknown_noise() -> None:
    """Print how the mean l1 changes when N₀ is estimated, at M = 64 and T/M = 2."""
    print_header("method", "family", "trials", "change in `l1` at 20 dB", "at 0 dB")
    for method, family, trials in NOISE_ROWS:
        changes = []
        for snr_db in (20, 0):
            data, truth = draw(trials, ratio=2, snr_db=snr_db, family=family)
            known, unknown = (
                asfest.estimate_from_covariance(data.covariance, data.n_snapshots, method, noise_power=noise)
                for noise in (data.noise_power, None)
            )
            before, after = (l1(e.power.values, truth.cell_powers(128)).mean() for e in (known, unknown))
            changes.append(f"{after / before - 1:+z.1%}")
        print_line(f"`{method}`", f"`{family}`", f"{trials:,}", *changes)


def false_warnings() -> None:
    """Print the warnings that sound, faulty and wideband recordings draw, and what the remedies gain."""
    _sound_recordings()
    _faulty_recordings()
    with warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
        _static_panel()
        _subcarriers()
        _remedies()


def _estimated(snapshots: np.ndarray, **arguments: Any) -> tuple[int, list[str]]:
    """One recording's effective snapshots and warnings. Neither depends on the method."""
    with warnings.catch_warnings(record=True, action="always", category=asfest.AsfestWarning) as caught:
        effective = int(asfest.estimate(snapshots, "bartlett", grid=8, **arguments).effective_snapshots)
    return effective, [str(w.message) for w in caught if issubclass(w.category, asfest.AsfestWarning)]


def _sound_recordings() -> None:
    rng, total, dependent, messages = generator(1, "benchmark", "sound"), 0, 0, Counter[str]()
    sizes = {4: 10, 8: 15, 32: 15, 64: 10, 256: 1}  # trials by M
    for family, antennas, snr_db in itertools.product(FAMILIES, sizes, (-10, 0, 20, 40)):
        for count in (1, antennas // 2, 2 * antennas, 8 * antennas, 256):
            lags = FAMILIES[family](rng, sizes[antennas]).lags(antennas)
            for snapshots in draw_snapshots(rng, lags, noise_power_at(snr_db), count):
                effective, warned = _estimated(snapshots)
                total, dependent = total + 1, dependent + (effective != count)
                messages.update(
                    f"M = {antennas}, T = {count}, {snr_db} dB: {text[:60]}" for text in warned[:1]
                )
    print(
        f"\nOf {total:,} sound recordings, {messages.total()} drew a warning; {dependent} seemed dependent."
    )
    for message, count in messages.items():
        print(f"- {count} at {message}")


def _faulty_recordings(trials: int = 100) -> None:
    rng, outcomes = generator(0, "benchmark", "faults"), dict[str, Counter[str]]()
    for _ in range(trials):
        for name, words, snapshots, arguments in faults(rng):
            warned = _estimated(snapshots, **arguments)[1]
            outcome = "none" if not warned else "right" if all(words in text for text in warned) else "other"
            outcomes.setdefault(name, Counter()).update([outcome])
    print_header(f"fault, {trials} recordings each", "named", "another cause named", "no warning")
    for fault, counts in outcomes.items():
        print_line(fault, *(str(counts[outcome]) for outcome in ("right", "other", "none")))


def _static_panel(trials: int = 2000) -> None:
    """One source on 8 × 8 ports, whose phase turns slowly over 100 snapshots."""
    rng, (row, column) = generator(0, "benchmark", "panel"), np.indices((8, 8)).reshape(2, 64, 1)
    source = np.exp(1j * np.pi * (0.1 * row + 0.5 * column) + 0.02j * np.arange(100))
    print_header(f"8 × 8 panel, {trials:,} recordings", "warned, along the rows", "along both")
    for name, spread in (("calibrated", 0), ("random phases", 2 * np.pi)):
        phases = np.exp(1j * spread * rng.random((trials, 64, 1)))
        snapshots = phases * source + 0.05 * complex_normal(rng, (trials, 64, 100))
        estimates = (
            asfest.estimate(snapshots, "bartlett", grid=8, ports="rows=8,columns=8", along=along)
            for along in ("rows", "both")
        )
        print_line(name, *(f"{int((~estimate.fits_array).sum()):,}" for estimate in estimates))


def _drawn(asf: Ensemble, array: AnyArray | int = 64, **channel: float) -> np.ndarray:
    """Snapshots at T = 128 and 20 dB."""
    rng, array_rng = (generator(0, "benchmark", name) for name in ("snapshots", "array"))
    settings = impairments.Channel.model_validate(channel)
    snapshots = impairments.draw(
        settings, rng, array_rng, asf, array, 128, 0.01, with_snapshots=True
    ).snapshots
    assert snapshots is not None
    return snapshots


def _other_arrays(path: Path) -> None:
    """The users of one path file, on arrays that are described rightly, and on a panel that is not."""
    users, turns, ports = read_paths(path), 2 * np.pi * np.arange(32) / 32, "rows=4,columns=8,polarisations=2"
    ring = 2.5 * np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    combiners = np.exp(2j * np.pi * generator(0, "benchmark", "combiners").random((128, 8, 32)))
    cells: dict[str, list[str]] = {}
    for channel in ({}, {"bandwidth_mhz": 20.0}):
        panel, line = _drawn(users, asfest.Array(4, 8, 2), **channel), _drawn(users, 32, **channel)
        sionna = panel.reshape(-1, 4, 8, 2, 128).transpose(0, 3, 2, 1, 4).reshape(panel.shape)
        rows: dict[str, tuple[np.ndarray, str, dict[str, Any]]] = {
            "a 4 × 8 × 2 panel": (panel, "", {"ports": ports, "along": "both"}),
            "a ring of 32": (_drawn(users, Geometry(ring), **channel), "", {"positions": ring}),
            "8 chains on a line of 32": (
                np.einsum("tcm,bmt->bct", combiners, line),
                "",
                {"combiners": combiners},
            ),
            "that panel in Sionna's order, named": (
                sionna,
                "they fit --ports polarisations=2,columns=8,rows=4 ",
                {"ports": ports, "along": "both"},
            ),
        }
        for name, (batch, words, arguments) in rows.items():
            warned = sum(any(words in text for text in _estimated(one, **arguments)[1]) for one in batch)
            cells.setdefault(name, []).append(f"{warned} of {len(users)}")
    print_header(path.stem, "warned, independent", "warned, subcarriers")
    for name, counts in cells.items():
        print_line(name, *counts)


def _subcarriers() -> None:
    files = sorted(PATH_FILES.glob("*_paths.npz"))
    if not files:
        print("\nNo path files: set ASFEST_PATH_FILES to a folder with some, named *_paths.npz.")
        return
    print_header(
        "users",
        "warned, independent",
        "warned, subcarriers",
        "effective snapshots",
        "`cnn`'s downlink NMSE",
        "if told T",
    )
    for path in files:
        users = read_paths(path)
        independent, subcarriers = _drawn(users), _drawn(users, bandwidth_mhz=20)
        warned = [[_estimated(snapshots) for snapshots in batch] for batch in (independent, subcarriers)]
        estimates = (
            asfest.estimate(subcarriers, "cnn", noise_power=0.01, grid="auto"),
            asfest.estimate_from_covariance(
                sample_covariance(subcarriers), 128, "cnn", noise_power=0.01, grid="auto"
            ),
        )
        lags = (asfest.downlink_covariance(estimate, 1.1)[..., 0] for estimate in estimates)
        print_line(
            path.stem,
            *(f"{sum(bool(texts) for _, texts in batch)} of {len(users)}" for batch in warned),
            f"{np.median([effective for effective, _ in warned[1]]):g}",
            *(f"{covariance_nmse(estimate, users.lags(64, 1.1)).mean():.3f}" for estimate in lags),
        )
    for path in files:
        _other_arrays(path)


def _remedies(arrays: int = 12, users: int = 16) -> None:
    """Each array has its own errors and users. The first user is a source at 30°, and is not scored."""
    rng, errors = generator(0, "benchmark", "remedies"), dict[str, list[np.ndarray]]()
    for _ in range(arrays):
        asf = rect(rng, users - 1)
        signal = draw_snapshots(
            rng, np.vstack([Ensemble.flat([0.5], [0], [1]).lags(64), asf.lags(64)]), 1e-9, 128
        )
        noise = 0.1 * complex_normal(rng, signal.shape)
        gains = 10 ** (rng.normal(0, 2, (64, 1)) / 20) * np.exp(2j * np.pi * rng.random((64, 1)))
        impaired = gains * signal + noise
        cases = {
            "perfect": (signal + noise, None),
            "any phases and 2 dB": (impaired, None),
            "the same, calibrated": (impaired, asfest.calibrate(impaired, reference_angle_deg=30)),
            "four dead antennas": (signal * (rng.permutation(64) >= 4)[:, None] + noise, None),
        }
        for name, (snapshots, calibration) in cases.items():
            power = asfest.estimate(snapshots[1:], "cnn", calibration=calibration).power.values
            errors.setdefault(name, []).append(l1(power, asf.cell_powers(128)))
    print_header("array", "`cnn`'s `l1`")
    for name, values in errors.items():
        print_line(name, f"{np.mean(values):.4f}")


BENCHMARKS = {"noise": unknown_noise, "warnings": false_warnings}
