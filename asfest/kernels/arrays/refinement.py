"""Likelihood steps on an array of any shape, on points that crowd where the power is.

A few steps on coarse patches show where the power is. Then, stage by stage, the strong patches are split, and
those that hold next to nothing keep their power and leave the steps. So a step handles a few hundred
steering vectors, and a strong path still finds one within a small part of a beam.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import numpy as np

from asfest.kernels.arrays.cells import at_signal_power
from asfest.kernels.arrays.likelihood_steps import likelihood_steps, loaded_step, stepped
from asfest.kernels.arrays.outputs import Outputs
from asfest.kernels.arrays.scans import bartlett_scan
from asfest.kernels.likelihood.toeplitz import LEAST_NOISE
from asfest.model import stokes
from asfest.model.geometry import FEWEST_PER_BEAM, MOST_TABLE_ENTRIES, Geometry
from asfest.model.patches import Patches
from asfest.model.table import TableOperators

# The values were chosen for the least LMMSE loss on the simulated rays of `learning.auto.path_mix`.
_PER_BEAM, _PER_DEPTH = 1.8, 1.3  # of coarse patches. Finer ones only cost time
_SHARPNESS = 4  # the start is Bartlett's scan to this power, since the steps remove side lobes only slowly
_LEAST_START = 1e-7  # of the peak
_COARSE_STEPS = 3
_COARSE_LOADING = 6e-4  # of the total power. It hides the misfit of a path between two patches
_STAGE_STEPS = (3, 6)  # up to T = 2M. More would fit the sampling error
_STEP_GROWTH, _MOST_GROWTH = 0.3, 5  # the steps and the points grow as (T/2M)^0.3, up to fivefold
_EXPONENTS = (2.0, 1.2)  # of a step down and up. What must fall is weak, so that a long step cannot overshoot
_MISSED_DEVIATIONS = 4.0  # standard errors by which the data must exceed the model where a path is added
_LEAST_EVIDENCE = 0.03  # the power, in standard errors, that a beam full of such patches would hold
_NEW_POINTS = (15, 45, 45)  # in a stage, over √elements, by the array's dimensions. Distances double them
_CROWDING = 0.55  # a patch's share of them is its power times its size squared, to this exponent
_LOADING = 0.02  # of the total power, in the last steps, which give the strong paths their measured power
_SINGLE_NOISE = 2e-5  # over an output's power and M. Below it, single precision would blur the scans


@dataclass(frozen=True)
class Refined:
    """A fit in the outputs' unit.

    patches: where its `power` (1 or 4, 1, G) lies, or None for the columns of the array's own table.
    lags: those of that power.
    """

    patches: Patches | None
    power: np.ndarray
    lags: np.ndarray
    noise: float


class _Active(TableOperators):
    """The operators on the `active` rows (G,) of a table. The others add their fixed `power` to the lags."""

    def __init__(self, whole: TableOperators, active: np.ndarray, power: np.ndarray) -> None:
        super().__init__(whole.polarisations, whole.table[active], whole.dtype)
        self._fixed = whole.lags(power * ~active)

    def lags(self, parameters: np.ndarray) -> np.ndarray:
        return super().lags(parameters) + self._fixed


def refined_fit(outputs: Outputs, array: Geometry) -> Refined:
    """It fits N₀ too unless that is known."""
    outputs, (patches, whole) = replace(outputs, noise=max(outputs.noise, LEAST_NOISE)), _coarse(array)
    growth = float(np.clip((outputs.snapshots_per_port / 2) ** _STEP_GROWTH, 1, _MOST_GROWTH))
    exact, single_noise = outputs.covariance, _SINGLE_NOISE * array.ports
    if len(exact) == 1:  # many small groups would gain nothing
        outputs = replace(outputs, covariance=exact.astype(np.complex64))
    power, operators = _coarse_fit(outputs, whole), whole
    active = np.ones(power.shape[-1], dtype=bool)
    for steps in _STAGE_STEPS:
        if outputs.noise < single_noise:
            operators = whole = TableOperators(array.polarisations, whole.table, np.complex128)
            outputs, active, single_noise = replace(outputs, covariance=exact), np.ones_like(active), 0.0
        scans = whole.scan(outputs.slopes(operators.lags(power[..., active]), outputs.noise).sums)
        to_a_beam = max(len(active) / array.ports, 1) if patches is None else patches.density
        power, active = _surveyed(power, scans, to_a_beam, outputs.n_snapshots)
        if patches is not None:
            counts = _parts(patches, power[0, 0] * active, growth)
            patches, whole = _split(patches, whole, counts)
            power, active = np.repeat(power / counts, counts, axis=-1), np.repeat(active, counts)
        operators, start = _Active(whole, active, power), stokes.of_eigenvalues(np.log, power[..., active])
        least_noise = max(single_noise / 2, LEAST_NOISE)
        path = likelihood_steps(outputs, operators, start, exponents=_EXPONENTS, least_noise=least_noise)
        last = next(islice(path, round(steps * growth) - 1, None))
        power[..., active], outputs = last.power, replace(outputs, noise=last.noise)
    for _ in range(round(growth)):
        power[..., active] = loaded_step(outputs, operators, power[..., active], _LOADING)[0]
    return Refined(patches, power, operators.lags(power[..., active]), outputs.noise)


@lru_cache(maxsize=2)
def _coarse(array: Geometry) -> tuple[Patches | None, TableOperators]:
    if array.table is not None:
        return None, array.operators(dtype=np.complex64)
    patches = Patches.covering(array.aperture, array.nearest, _PER_BEAM, _PER_DEPTH)
    if len(patches.density) * array.elements > MOST_TABLE_ENTRIES:
        patches = Patches.covering(array.aperture, array.nearest, FEWEST_PER_BEAM, _PER_DEPTH)
    return patches, TableOperators(
        array.polarisations, array.aperture.table(patches.directions, np.complex64)
    )


def _coarse_fit(outputs: Outputs, operators: TableOperators) -> np.ndarray:
    scan = bartlett_scan(outputs, operators)
    start = stokes.of_eigenvalues(lambda values: values**_SHARPNESS + _LEAST_START, scan / scan[0].max())
    log_power = stokes.of_eigenvalues(np.log, at_signal_power(start, outputs, operators))
    loaded = replace(outputs.loaded(_COARSE_LOADING), noise_known=True)
    path = likelihood_steps(loaded, operators, log_power, exponents=_EXPONENTS)
    return next(islice(path, _COARSE_STEPS - 1, None)).power


def _surveyed(
    power: np.ndarray, scans: np.ndarray, to_a_beam: np.ndarray | float, n_snapshots: int
) -> tuple[np.ndarray, np.ndarray]:
    """The power after a step on all points, of which there are so many `to_a_beam`, and those that matter.

    A weak path that the start has missed would take many steps to grow. So where the data clearly show
    more than the model, a beam gets the power (N − D)/D² that a lone path needs, less that margin.
    """
    power, (seen, expected) = stepped(power, scans), np.maximum(scans[:, 0, 0], 1e-9)
    excess = np.maximum(seen / expected - 1 - _MISSED_DEVIATIONS / np.sqrt(n_snapshots), 0)
    power[0, 0] += excess * np.maximum(1 / (expected * to_a_beam) - power[0, 0], 0)
    evidence = power[0, 0] * to_a_beam * seen * np.sqrt(n_snapshots)
    return power, evidence >= min(_LEAST_EVIDENCE, evidence.max())


def _parts(patches: Patches, power: np.ndarray, growth: float) -> np.ndarray:
    """How many parts each patch is split into. The misfit of a path in it grows with its size squared."""
    total = growth * _NEW_POINTS[patches.aperture.dimensions - 1] * np.sqrt(len(patches.aperture.positions))
    total *= 2 if patches.nearest else 1
    shares = (power * patches.sizes**2) ** _CROWDING
    # Only the patches that come out at over one part use up any of the total.
    ordered = np.sort(shares)[::-1]
    scale = np.min((total + np.arange(1, len(shares) + 1)) / np.cumsum(ordered))
    return np.maximum(np.rint(scale * shares), 1).astype(np.int64)


def _split(patches: Patches, operators: TableOperators, counts: np.ndarray) -> tuple[Patches, TableOperators]:
    parts, table = patches.split(counts), np.repeat(operators.table, counts, axis=0)
    new = np.repeat(counts > 1, counts)
    table[new] = parts.aperture.table(parts.directions[new], table.dtype)
    return parts, TableOperators(operators.polarisations, table, operators.dtype)
