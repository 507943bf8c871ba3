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
from asfest.model.geometry import Geometry
from asfest.model.patches import Patches
from asfest.model.table import TableOperators

_PER_BEAM, _PER_DEPTH = 1.8, 1.3  # coarse patches. No path loses over a quarter of its power between them
_SHARPNESS = 6  # the start is Bartlett's scan to this power, since the steps remove side lobes only slowly
_LEAST_START = 1e-7  # of the peak. A path that is 70 dB stronger than its start takes only a step or two more
_COARSE_STEPS = 3
_COARSE_LOADING = 0.002  # of the total power. It hides the misfit of a path between two patches
_STAGE_STEPS = (3, 7)  # at T ≤ 2M. More would fit the sampling error
_STEP_GROWTH = 0.3
_EXPONENTS = (2.0, 1.0)  # power that must fall takes double steps: it is small, so that they cannot overshoot
_LEAST_EVIDENCE = 0.01  # in standard errors, for a beam full of such patches
_NEW_POINTS = (20, 58, 58)  # in a stage, over √elements, by the number of coordinates that the array tells
_CROWDING = 0.55  # a patch's share of them is its power times its size squared, to this exponent
_LOADING = 0.02  # of the total power
_LOADED_STEPS = 1
_SINGLE_NOISE = 2e-6  # over an output's power and M. Below it, single precision would blur the scans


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
        super().__init__(whole.polarisations, whole.table[active])
        self._fixed = whole.lags(power * ~active)

    def lags(self, parameters: np.ndarray) -> np.ndarray:
        return super().lags(parameters) + self._fixed


def refined_fit(outputs: Outputs, array: Geometry) -> Refined:
    """It fits N₀ too unless that is known."""
    patches, whole = _coarse(array)
    outputs = replace(outputs, noise=max(outputs.noise, LEAST_NOISE))
    power = _coarse_fit(outputs, whole)
    lags, growth = whole.lags(power), np.clip(outputs.snapshots_per_port / 2, 1, 2000) ** _STEP_GROWTH
    for steps in _STAGE_STEPS:
        if outputs.noise < _SINGLE_NOISE * array.ports and whole.table.dtype == np.complex64:
            whole = TableOperators(array.polarisations, whole.table.astype(np.complex128))
            lags = whole.lags(power)
        scans = whole.scan(outputs.slopes(lags, outputs.noise).sums)
        power = stepped(power, scans)
        evidence = power[0, 0] * scans[0, 0, 0] * np.sqrt(outputs.n_snapshots)
        if patches is None:
            active = evidence >= min(_LEAST_EVIDENCE * array.ports / len(evidence), evidence.max())
        else:
            evidence /= patches.sizes ** len(patches.resolved)
            active = evidence >= min(_LEAST_EVIDENCE, evidence.max())
            counts = _parts(patches, power[0, 0] * active, growth)
            patches, whole = _split(patches, whole, counts)
            power, active = np.repeat(power / counts, counts, axis=-1), np.repeat(active, counts)
        operators, start = _Active(whole, active, power), stokes.of_eigenvalues(np.log, power[..., active])
        least_noise = _SINGLE_NOISE * array.ports / 2 if whole.table.dtype == np.complex64 else LEAST_NOISE
        path = likelihood_steps(outputs, operators, start, exponents=_EXPONENTS, least_noise=least_noise)
        last = next(islice(path, round(steps * growth) - 1, None))
        power[..., active], outputs = last.power, replace(outputs, noise=last.noise)
        lags = operators.lags(last.power)
    for _ in range(round(_LOADED_STEPS * growth)):
        power[..., active] = loaded_step(outputs, operators, power[..., active], _LOADING)[0]
    return Refined(patches, power, operators.lags(power[..., active]), outputs.noise)


@lru_cache(maxsize=2)
def _coarse(array: Geometry) -> tuple[Patches | None, TableOperators]:
    if array.table is not None:
        return None, TableOperators(1, array.table.T.astype(np.complex64))
    patches = Patches.covering(array.aperture, array.nearest, _PER_BEAM, _PER_DEPTH)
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


def _parts(patches: Patches, power: np.ndarray, growth: float) -> np.ndarray:
    """How many parts each patch is split into. The misfit of a path in it grows with its size squared."""
    total = growth * _NEW_POINTS[len(patches.resolved) - 1] * np.sqrt(len(patches.aperture.positions))
    shares = (power * patches.sizes**2) ** _CROWDING
    return np.maximum(np.rint(total * shares / shares.sum()), 1).astype(np.int64)


def _split(patches: Patches, operators: TableOperators, counts: np.ndarray) -> tuple[Patches, TableOperators]:
    parts, table = patches.split(counts), np.repeat(operators.table, counts, axis=0)
    new = np.repeat(counts > 1, counts)
    table[new] = parts.aperture.table(parts.directions[new], table.dtype)
    return parts, TableOperators(operators.polarisations, table)
