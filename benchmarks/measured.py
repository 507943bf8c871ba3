"""Filters that are estimated on some subcarriers of a measured channel, and scored on others.

White noise is added to each recording, and the recording itself is the truth.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import asfest
from asfest.model.sampling import complex_normal, noise_power_at
from asfest.seeds import generator
from benchmarks.accuracy import judged
from benchmarks.measure import print_header, print_line

METHODS = ("shrinkage", "sample", "auto")
SNRS_DB = (0, 10, 20)
_ROOM_BINS, _ROOM_RATE_HZ, _ROOM_STEP_M, _SOUND_M_PER_S = 128, 11_250, 0.03, 343

Recording = tuple[np.ndarray, dict]  # the channel (M, subcarriers), and the arguments that describe its array


def recordings(folder: Path) -> Iterator[tuple[str, list[Recording]]]:
    """The sets of docs/auto.md that the folder holds, and any other file (M, subcarriers) in it as a line."""
    for name, array in {"ULA": {}, "URA": {"ports": "rows=8,columns=8"}}.items():
        if files := sorted(folder.glob(f"kuleuven/{name}/channel_*.npy")):
            yield f"Leuven {name}", [(np.load(file), array | {"spacing": 0.61}) for file in files]
    for file in sorted(folder.glob("*.npy")):
        yield file.stem, [(np.load(file), {})]
    for file in sorted(folder.glob("riris/*RIR.mat")):
        responses = loadmat(file, simplify_cells=True)["out"]["image"]
        spectrum, bin_hz, bands = np.fft.rfft(responses, axis=0).T, _ROOM_RATE_HZ / len(responses), []
        for centre_hz in (1000, 2000, 3000):
            first = round(centre_hz / bin_hz) - _ROOM_BINS // 2
            spacing = _ROOM_STEP_M * centre_hz / _SOUND_M_PER_S
            bands.append((spectrum[:, first : first + _ROOM_BINS], {"spacing": spacing}))
        yield file.stem.removesuffix("RIR"), bands


def errors_db(channels: list[Recording], snr_db: float, spread: bool) -> np.ndarray:
    """The error of no filter and of each of `METHODS`, over the channel's power.

    The filter comes from the lower half of the band and is used on the upper half. Or, if `spread`, it comes
    from 16 subcarriers all over the band, and is used on the others.
    """
    noise, errors = noise_power_at(snr_db), []
    for number, (channel, array) in enumerate(channels):
        channel, count = channel / np.sqrt(np.mean(np.abs(channel) ** 2)), channel.shape[1]
        noisy = channel + np.sqrt(noise) * complex_normal(generator(0, "measured", number), channel.shape)
        seen = np.zeros(count, dtype=bool)
        seen[np.linspace(0, count - 1, 16).astype(int) if spread else slice(count // 2)] = True
        filtered = [noisy[:, ~seen]]
        for method in METHODS:
            with warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
                covariance = asfest.channel_covariance(noisy[:, seen], method, noise_power=noise, **array)
            filtered.append(
                covariance @ np.linalg.solve(covariance + noise * np.eye(len(noisy)), filtered[0])
            )
        errors.append(np.mean(np.abs(filtered - channel[:, ~seen]) ** 2, axis=(1, 2)))
    return 10 * np.log10(np.mean(errors, axis=0))


def measured(folder: Path) -> None:
    """Print the held-out errors on every set, with `auto`'s margin beside them."""
    if not (sets := dict(recordings(folder))):
        raise SystemExit(f"{folder} holds no recordings: docs/auto.md says where they come from")
    for spread in (False, True):
        task = "16 spread subcarriers → the others" if spread else "lower half → upper half"
        margin = "`auto` over no filter" if spread else "`auto` over the best of those"
        print_header(f"{task}, error in dB", "SNR", "no filter", *(f"`{name}`" for name in METHODS), margin)
        for name, channels in sets.items():
            for snr_db in SNRS_DB:
                errors = errors_db(channels, snr_db, spread)
                over = (
                    judged(errors[-1] - errors[0], -1)
                    if spread
                    else judged(errors[-1] - errors[:-1].min(), 0.5)
                )
                print_line(name, f"{snr_db} dB", *(f"{error:.1f}" for error in errors), over)


BENCHMARKS = {"measured": measured}
