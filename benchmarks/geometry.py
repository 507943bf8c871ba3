"""`auto` on arrays of any shape and in the near field, beside plain likelihood steps on a fixed table.

Both see the same snapshots and the true N₀. `auto` is called through `asfest.channel_covariance`.
"""

import tracemalloc
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import asfest
from asfest.io.paths import read_paths
from asfest.learning.auto.path_mix import reflections
from asfest.model.array import Array
from asfest.model.covariance import sample_covariance
from asfest.model.directions import Directions
from asfest.model.geometry import Geometry
from asfest.model.likelihood import Likelihood
from asfest.model.rays import directions
from asfest.model.sampling import complex_normal, noise_power_at
from asfest.seeds import generator
from benchmarks.accuracy import CARRIER_RATIO
from benchmarks.array_draws import cell, in_turns
from benchmarks.measure import duration, print_header, print_line

USERS = 16
POINTS = ((16, 20), (64, 0), (128, 20))  # T, and the SNR in dB
NEAR_POINT, DISTANCES = (64, 10), ((60, 200), (200, 2000))
LINE = Array(1, 128).positions

Users = list[tuple[Directions, np.ndarray]]  # each one's paths and their powers


class Draw(NamedTuple):
    """Snapshots (N, M, T), and the true covariances at both carriers."""

    snapshots: np.ndarray
    noise: float
    uplink: np.ndarray
    downlink: np.ndarray

    def estimated(self, method: str = "auto", **array: Any) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
            return asfest.channel_covariance(self.snapshots, method, noise_power=self.noise, **array)

    def plain(self, table: np.ndarray) -> np.ndarray:
        return np.array([plain_steps(each, table, self.noise) for each in self.snapshots])

    def scores(self, estimate: np.ndarray) -> np.ndarray:
        """The mean NMSE, and the mean LMMSE loss in dB."""
        loss = 10 * np.log10(self._filter_error(estimate) / self._filter_error(self.uplink))
        return np.array([nmse(estimate, self.uplink), loss.mean()])

    def _filter_error(self, assumed: np.ndarray) -> np.ndarray:
        identity = np.eye(assumed.shape[-1])
        missed = self.noise * np.linalg.inv(assumed + self.noise * identity)
        passed = np.linalg.norm(identity - missed, axis=(1, 2)) ** 2
        return np.einsum("nmm->n", missed @ self.uplink @ missed).real + self.noise * passed


def accuracy(path_files: Sequence[Path]) -> None:
    """Print NMSE / loss in dB on the users of the first path file, and in the near field."""
    users, ratios = far_users(path_files), []
    print_header("array, T, SNR", "`sample`", "plain steps", "`auto`", "`auto`'s downlink NMSE over uplink's")
    for name, positions in layouts().items():
        for point in (*POINTS, (100 * len(positions), 20)):
            data = draw(positions, users, *point)
            sample, ours = (data.scores(data.estimated(m, positions=positions)) for m in ("sample", "auto"))
            plain = data.scores(data.plain(plain_table(positions)))
            downlink = nmse(data.estimated(positions=positions, carrier_ratio=CARRIER_RATIO), data.downlink)
            ratios += [ours[1] / plain[1]] * (point in POINTS)
            label = f"{name}, {point[0]}, {point[1]} dB"
            print_line(label, cell(sample), cell(plain), cell(ours), f"{downlink / ours[0]:.2f}")
    print(f"\n`auto`'s loss is {np.exp(np.log(ratios).mean()):.2f} of the plain steps' up to T = 128.")


def near_field(path_files: Sequence[Path]) -> None:
    """Print NMSE / loss in dB on a line of 128, and on uniform arrays that are given by their positions."""
    print_header("users", "`sample`", "`auto`", "plain steps", "`auto` with `nearest`")
    cases = {f"at {low} to {high}": (near_users(low, high), low) for low, high in DISTANCES}
    for name, (users, nearest) in (cases | {"far": (far_users(path_files), DISTANCES[0][0])}).items():
        data = draw(LINE, users, *NEAR_POINT)
        estimates = [data.estimated("sample"), data.estimated(), data.plain(plain_table(LINE, nearest))]
        estimates.append(data.estimated(nearest=nearest))
        print_line(name, *(cell(data.scores(each)) for each in estimates))
    print_header("T = 16, 20 dB", "as `ports`", "as `positions`")
    for array in (Array(1, 32), Array(4, 8)):
        data = draw(array.positions, far_users(path_files), *POINTS[0])
        ways = {"ports": {"rows": array.rows, "columns": array.columns}}, {"positions": array.positions}
        print_line(array.summary, *(cell(data.scores(data.estimated(**way))) for way in ways))


def speed() -> None:
    """Print the time for one user, and the memory with 256 ports."""
    print_header("array", "plain steps", "`auto`", "ratio")
    cases = [("48 scattered", layouts()["48 scattered over a plane"], far_users([]), None, POINTS[2])]
    cases += [
        (f"128 in a line, from {low}", LINE, near_users(low, high), low, NEAR_POINT)
        for low, high in DISTANCES
    ]
    for name, positions, users, nearest, point in cases:
        data = draw(positions, users[: 2 if nearest else 8], *point)
        ours = partial(data.estimated, positions=positions, nearest=nearest)
        seconds = in_turns(partial(data.plain, plain_table(positions, nearest)), ours, rounds=2)
        print_line(name, *map(duration, seconds / len(data.uplink)), f"{seconds[0] / seconds[1]:.1f}×")

    print_header("256 ports, T = 256, N₀ unknown", "directions", "first call", "peak of its arrays")
    scattered = np.c_[np.zeros(256), generator(0, "benchmark", "scattered").uniform(0, 12, (256, 2))]
    large = {"a ring": (ring(256), None), "a line, from 100": (Array(1, 256).positions, 100)}
    for name, (positions, nearest) in (large | {"scattered, from 30": (scattered, 30)}).items():
        snapshots = draw(positions, far_users([])[:1], 256, 10).snapshots
        tracemalloc.start()
        (seconds,) = in_turns(
            partial(asfest.channel_covariance, snapshots, positions=positions, nearest=nearest), rounds=1
        )
        peak, count = tracemalloc.get_traced_memory()[1], len(Geometry(positions, nearest).directions)
        tracemalloc.stop()
        print_line(name, f"{count:,}", duration(seconds), f"{peak / 1e6:.0f} MB")


def line_kernel() -> None:
    """Print what a line's own likelihood saves over the one on matrices."""
    from asfest.kernels.likelihood.steps import line_slopes
    from asfest.kernels.likelihood.toeplitz import trace_form

    print_header("the cost and its slopes", "on matrices", "the line's kernel", "ratio")
    for size in (32, 128, 512):
        array, lags = Array(1, size), 0.9 ** np.arange(size) + 0j
        model = lags[np.abs(np.subtract.outer(range(size), range(size)))]
        sample = sample_covariance(complex_normal(generator(0, "benchmark", size), (size, size)))
        form = trace_form(sample)

        def on_matrices(
            array: Array = array, sample: np.ndarray = sample, model: np.ndarray = model
        ) -> object:
            fit = Likelihood.at(sample, model)
            return fit.cost, array.lag_sums(np.stack([fit.seen, fit.precision]))

        seconds = in_turns(on_matrices, partial(line_slopes, form, lags), rounds=10)
        print_line(f"M = {size}", *map(duration, seconds), f"{seconds[0] / seconds[1]:.0f}×")


def ring(count: int, height: float = 0.0) -> np.ndarray:
    """A level ring with half a wavelength between neighbours."""
    turn = 2 * np.pi * np.arange(count) / count
    return np.c_[count / (4 * np.pi) * np.c_[np.cos(turn), np.sin(turn)], np.full(count, height)]


def layouts() -> dict[str, np.ndarray]:
    rng = generator(0, "benchmark", "layouts")
    return {
        "a ring of 32": ring(32),
        "a cylinder of 3 × 16": np.vstack([ring(16, height) for height in (0, 0.5, 1)]),
        "an uneven line of 32": np.outer(np.cumsum(rng.uniform(0.3, 0.9, 32)), [0, 1, 0]),
        "48 scattered over a plane": np.c_[np.zeros(48), rng.uniform(0, 5, (48, 2))],
    }


def far_users(path_files: Sequence[Path]) -> Users:
    """Evenly picked from the first file, or simulated if there is none."""
    asf = read_paths(path_files[0]) if path_files else reflections(generator(0, "benchmark", "far"), USERS)
    asf = asf[np.linspace(0, len(asf) - 1, USERS).astype(int)]
    paths = directions(asf)
    return [(paths[user], asf.power[user] / asf.power[user].sum()) for user in range(USERS)]


def near_users(low: float, high: float) -> Users:
    """A line of sight with half the power, and three clusters of 20 scatterers."""
    rng, users = generator(0, "benchmark", "near", low), []
    counts = [1, 20, 20, 20]
    for _ in range(USERS // 2):
        azimuth = np.repeat(rng.uniform(-60, 60, 4), counts) + rng.normal(0, 2, 61)
        distance = np.repeat(rng.uniform(low, high, 4), counts) * rng.lognormal(0, 0.05, 61)
        power = np.repeat(np.r_[1, rng.dirichlet([2, 2, 2])] / 2 / counts, counts)
        users.append((Directions.of_angles(azimuth, 0, distance.clip(low)), power))
    return users


def draw(positions: np.ndarray, users: Users, n_snapshots: int, snr_db: float) -> Draw:
    rng, noise = generator(0, "benchmark", len(positions), n_snapshots, snr_db), noise_power_at(snr_db)

    def covariance(paths: Directions, power: np.ndarray, ratio: float) -> np.ndarray:
        responses = Geometry(positions).responses(paths, ratio)
        return responses.T * power @ responses.conj()

    uplink, downlink = (
        np.array([covariance(*user, ratio) for user in users]) for ratio in (1, CARRIER_RATIO)
    )
    root = np.linalg.cholesky(uplink + noise * np.eye(len(positions)))
    return Draw(root @ complex_normal(rng, (*root.shape[:2], n_snapshots)), noise, uplink, downlink)


def nmse(estimate: np.ndarray, true: np.ndarray) -> float:
    return float(
        np.mean((np.linalg.norm(estimate - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))) ** 2)
    )


def plain_table(positions: np.ndarray, nearest: float | None = None) -> np.ndarray:
    """(M, G): 4,000 directions, or on a line 400, in rings that are 1/1,400 apart in 1/distance."""
    array = Geometry(positions)
    if array.aperture.dimensions == 1:
        rings = np.linspace(0, 1 / (nearest or np.inf), 1 + int(1400 / (nearest or np.inf)))[:, None]
        with np.errstate(divide="ignore"):
            points = Directions.of_angles(np.degrees(np.arcsin(np.linspace(-1, 1, 400))), 0, 1 / rings)
    else:
        number = np.arange(4000)
        points = Directions.of_angles(
            180 * (1 + 5**0.5) * number, np.degrees(np.arcsin(1 - (number + 0.5) / 2000))
        )
    return np.ascontiguousarray(array.responses(points).reshape(-1, len(positions)).T)


def plain_steps(snapshots: np.ndarray, table: np.ndarray, noise: float) -> np.ndarray:
    """The covariance after 20 multiplicative steps from the square of Bartlett's scan, in plain NumPy."""
    ports, count = snapshots.shape
    values, vectors = np.linalg.eigh(sample_covariance(snapshots))
    factor = (vectors * np.sqrt(np.maximum(values, 0)))[:, -count:].conj().T
    power = np.sum(np.abs(factor @ table) ** 2, axis=0) ** 2
    power *= max(values.mean() - noise, noise / 1000) / power.sum()
    for _ in range(20):
        filtered = np.linalg.inv((table * power) @ table.conj().T + noise * np.eye(ports)) @ table
        power *= np.sum(np.abs(factor @ filtered) ** 2, axis=0) / np.sum(table.conj() * filtered, axis=0).real
    return (table * power) @ table.conj().T


BENCHMARKS = {
    "geometry": accuracy,
    "near-field": near_field,
    "geometry-time": speed,
    "line-kernel": line_kernel,
}
