"""All that an estimator's author meets: what it is given, what it returns, and what it may declare."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from asfest.model.array import Array
from asfest.model.checks import AsfestWarning as AsfestWarning
from asfest.model.combiners import Groups
from asfest.model.covariance import average_lags
from asfest.model.fading import Fading
from asfest.model.geometry import AnyArray
from asfest.model.grid import Grid

Function = TypeVar("Function", bound=Callable[..., Any])
Candidates = Sequence[Any] | Callable[..., Sequence[Any]]
Need = Literal["snapshots", "line", "uniform", "digital", "pilots"]

_BATCHED = (
    "covariance",
    "noise_power",
    "hybrid",
    "snapshots",
    "dead",
    "unrepaired",
    "fading",
    "port_noise",
)


@dataclass(frozen=True)
class Observations:
    """A batch of B sample covariances: everything that an estimator may know.

    covariance: R̂, complex128, shape (B, M, M). Estimators must not write to it. A hybrid array has no
        sample covariance, and this is then the back-projection of its `groups`.
    n_snapshots: T, or fewer where the snapshots depend on each other. It is the same for the whole batch.
    noise_power: N₀ per antenna, shape (B,).
    grid: the cells in ξ on which the answer is wanted.
    noise_known: False where `noise_power` is itself an estimate, which an estimator may refine.
    panel: the `array`, unless that is a uniform line.
    vertical_grid: the cells in η, where the array has several rows.
    hybrid: the `groups`, unless the array is digital.
    snapshots: shape (B, M, T), for an estimator that declares that it needs them.
    dead: the ports, (B, M), whose entries in `covariance` were filled in from the others, if there are any.
    unrepaired: `received`, if there are such ports.
    carrier_ratio: ν, the downlink's carrier over the uplink's, for an estimate's `downlink_covariance`.
    wants_covariance: False where only the ASF will be used, so that an estimator may save the work.
    fading: how the snapshots differ from independent Gaussian ones, if any recording's do.
    port_noise: each port's noise power over N₀, (B, M), where they are known to differ.
    """

    covariance: np.ndarray
    n_snapshots: int
    noise_power: np.ndarray
    grid: Grid = field(default_factory=Grid)
    noise_known: bool = True
    panel: AnyArray | None = None
    vertical_grid: Grid | None = None
    hybrid: Groups | None = None
    snapshots: np.ndarray | None = None
    dead: np.ndarray | None = None
    unrepaired: np.ndarray | None = None
    carrier_ratio: float = 1.0
    wants_covariance: bool = False
    fading: Fading | None = None
    port_noise: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.covariance)

    def __getitem__(self, rows: slice | np.ndarray) -> "Observations":
        batched = {
            name: value for name, value in vars(self).items() if name in _BATCHED and value is not None
        }
        part = replace(self, **{name: value[rows] for name, value in batched.items()})
        if "lags" in vars(self):  # they have been computed already
            vars(part)["lags"] = self.lags[rows]
        return part

    @property
    def received(self) -> np.ndarray:
        """R̂ with its dead or weak ports as they were measured, shape (B, M, M)."""
        return self.covariance if self.unrepaired is None else self.unrepaired

    @property
    def antennas(self) -> int:
        """M."""
        return int(self.covariance.shape[-1])

    @property
    def array(self) -> AnyArray:
        """The antennas' layout, with their steering vector, the forward operator and its adjoint."""
        return self.panel or Array(1, self.antennas, spacing=self.grid.spacing)

    @property
    def uniform_array(self) -> Array:
        """The `array`, for code that needs its rows, columns or lags."""
        if not (array := self.array).is_uniform:
            raise ValueError(f"lags need a uniform array in the far field, not {array.summary}")
        return array

    @property
    def is_digital_line(self) -> bool:
        """Whether R̂ is that of a line of antennas, for which there are faster kernels."""
        return self.array.is_line and self.hybrid is None

    @property
    def grids(self) -> tuple[Grid, Grid]:
        """The cells in η and in ξ, as the array's operators take them."""
        return self.vertical_grid or Grid(1), self.grid

    @property
    def cells(self) -> tuple[int, ...]:
        """The shape of one ASF: (G,), or (G_η, G) on several rows. A geometry's G are its directions."""
        return (self.vertical_grid.cells, self.grid.cells) if self.vertical_grid else (self.grid.cells,)

    @property
    def groups(self) -> Groups:
        """The snapshots pooled by combiner. A digital array has one group, with W = I."""
        if self.hybrid is not None:
            return self.hybrid
        identity = np.broadcast_to(np.eye(self.antennas), self.covariance.shape)
        return Groups(identity[:, None], self.covariance[:, None], np.array([self.n_snapshots]))

    @cached_property
    def lags(self) -> np.ndarray:
        """Means of R̂'s lower diagonals, noise included: shape (B, M)."""
        _ = self.uniform_array  # any other array has no lags
        return average_lags(self.covariance)

    @property
    def total_power(self) -> np.ndarray:
        """tr R̂ / M, shape (B,)."""
        return np.einsum("bmm->b", self.covariance).real / self.antennas

    @property
    def signal_power(self) -> np.ndarray:
        """Total power less N₀, shape (B,), but at least 0.1% of the total: a shape needs some power."""
        return np.maximum(self.total_power - self.noise_power, 1e-3 * self.total_power)

    def with_signal_power(self, spectrum: np.ndarray) -> np.ndarray:
        """Scale each non-negative `spectrum` (B, ...) so that it sums to an element's signal power."""
        sums = spectrum.sum(axis=tuple(range(1, spectrum.ndim)), keepdims=True)
        signal = self.array.polarisations * self.signal_power
        return spectrum / np.where(sums > 0, sums, 1.0) * signal.reshape(sums.shape)


@dataclass(frozen=True)
class Estimate:
    """An estimator's answer for a batch: an ASF (`power` or `paths`), a covariance, or both.

    power: the power in each cell in the data's units, shape (B, *observations.cells). With two
        polarisations it is the sum over both.
    converged: shape (B,), or one value for the whole batch.
    noise_power: shape (B,), if the estimator fitted it.
    details: further results by name, each as (names of the axes after the batch axis, values).
    covariance: that of what the array receives, without noise: shape (B, M, M).
    downlink_covariance: that of the propagation on a perfect array at `observations.carrier_ratio`.
    paths: an ASF off the grid, with the names of a path file: `xi` and `power`, and on a panel `eta`,
        each (B, paths). A path that is not used has power 0. With positions the names are `azimuth_deg`,
        `elevation_deg`, `power` and, for near paths, `distance`.
    polarisation: how each cell's `power` falls on an element's two ports, as a Hermitian matrix of trace 1:
        shape (B, 2, 2, *observations.cells). Without it the power is unpolarised.
    channel: what an estimator that needs "pilots" makes of them, shape (B, M, len(at), len(at_times)).
    error_variance: the mean square error that it expects of each entry of `channel`, of the same shape.
    """

    power: np.ndarray | None = None
    converged: np.ndarray | bool = True
    noise_power: np.ndarray | None = None
    details: Mapping[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    covariance: np.ndarray | None = None
    downlink_covariance: np.ndarray | None = None
    paths: Mapping[str, np.ndarray] | None = None
    polarisation: np.ndarray | None = None
    channel: np.ndarray | None = None
    error_variance: np.ndarray | None = None


def tunable(**candidates: Candidates) -> Callable[[Function], Function]:
    """Name the options that a study tunes on validation draws, with the values to try.

    Each is a list, or a function ``(antennas, n_snapshots, options) -> list``, where `options`
    holds the options that are already fixed.
    """

    def mark(function: Function) -> Function:
        function.candidates = candidates  # type: ignore[attr-defined]
        return function

    return mark


@dataclass(frozen=True)
class Cost:
    """A trial takes about array_ms·(M/64)^exponent + grid_ms·(G/512)² milliseconds.

    It takes `crowded` times that on a family other than the paper's, which has few and flat clusters.
    """

    array_ms: float = 3.0
    exponent: float = 2.0
    grid_ms: float = 3.0
    crowded: float = 1.0

    def __call__(self, antennas: int, cells: int) -> float:
        """Seconds on the paper's family."""
        of_array = self.array_ms * (max(antennas, 16) / 64) ** self.exponent
        return 1e-3 * (of_array + self.grid_ms * (cells / 512) ** 2)


@dataclass(frozen=True)
class Description:
    """What a function declares about itself. `describe` explains the fields."""

    title: str = ""
    cost: Cost = Cost()
    files: tuple[Path, ...] = ()
    train: Callable[..., Mapping[str, Any]] | None = None
    needs: tuple[Need, ...] = ()


def describe(
    *,
    title: str = "",
    cost: float | Cost = Description.cost,
    files: Sequence[str | PathLike[str]] = (),
    train: Callable[..., Mapping[str, Any]] | None = None,
    needs: Need | Sequence[Need] = (),
) -> Callable[[Function], Function]:
    """Tell a study about a function. Nothing has to be declared.

    title: its name in figures and tables. The default is the function's own name.
    cost: the seconds that a trial takes. It only sizes the jobs and their time limits.
    files: data files that the code opens, from its own folder. An edit to one counts as an edit to the code.
    train: a function ``(draws) -> {name: array}``. A study runs it once for each M, keeps the arrays, and
        gives them to the estimator as its argument `weights`.
    needs: what an estimator cannot do without. With "snapshots" it gets `observations.snapshots`. With
        "digital" it is refused on a hybrid array, with "uniform" on an array of any shape, and with "line"
        on both and on a panel, before any work starts. With "pilots" it estimates an OFDM channel.
    """
    needed = (needs,) if isinstance(needs, str) else tuple(needs)
    for need in set(needed) - set(get_args(Need)):
        raise ValueError(f"needs takes {', '.join(map(repr, get_args(Need)))}, not {need!r}")
    if not isinstance(cost, Cost):
        if not cost > 0:
            raise ValueError(f"cost must be a positive number of seconds, not {cost!r}")
        cost = Cost(1e3 * cost, exponent=0.0, grid_ms=0.0)

    def mark(function: Function) -> Function:
        folder = Path(inspect.getfile(inspect.unwrap(function))).parent
        paths = tuple(folder / file for file in ([files] if isinstance(files, str | PathLike) else files))
        function.description = Description(title, cost, paths, train, needed)  # type: ignore[attr-defined]
        return function

    return mark
