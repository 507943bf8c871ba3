"""The plain NumPy prototypes that `auto` has to beat on panels and hybrid arrays. N₀ is known.

Each takes one recording and returns the covariance at the uplink and at the downlink.
"""

import numpy as np

from asfest.contract import Observations
from asfest.estimators.auto import auto
from asfest.model.array import Array
from asfest.model.grid import Grid


class Points(Grid):
    """A grid whose power lies at the cells' centres."""

    def lags(self, antennas: int, carrier_ratio: float = 1.0) -> np.ndarray:
        return np.exp(1j * np.pi * carrier_ratio * np.outer(np.arange(antennas), self.centres))


def kronecker_then_steps(one: Observations, steps: int = 10) -> list[np.ndarray]:
    """The product of `auto`'s ASFs along the columns and the rows, then likelihood steps."""
    array, grids = one.array, _grids(one.array, 32)
    blocks = one.covariance[0].reshape(2 * (array.rows, array.columns))
    pooled = np.einsum("rcsc->rs", blocks) / array.columns, np.einsum("rcrd->cd", blocks) / array.rows
    count = one.n_snapshots * array.ports
    vertical, horizontal = (
        auto(Observations(line[None], count // len(line), one.noise_power, Grid(**vars(grid)))).power
        for line, grid in zip(pooled, grids, strict=True)
    )
    power = vertical.T * horizontal / one.signal_power
    power += 1e-3 * power.mean()
    for _ in range(steps):
        seen, expected = _scans(one, power, grids)
        power *= seen / expected
    return _covariances(one, power, grids)


def polarised_steps(one: Observations, steps: int = 10, unpolarised: bool = False) -> list[np.ndarray]:
    """P ← G·P·Gᴴ with G = (D⁻¹N)^½, or P = γ·I, from the square of Bartlett's scan."""
    grids, identity = _grids(one.array, 8), np.eye(2)
    scan = np.einsum("ppeg->eg", one.array.adjoint(one.covariance[0], grids)).real ** 2
    power = (one.signal_power * scan / scan.sum())[..., None, None] * identity
    for _ in range(steps):
        seen, expected = np.moveaxis(_scans(one, np.moveaxis(power, (2, 3), (0, 1)), grids), (1, 2), (3, 4))
        if unpolarised:
            power *= (np.einsum("egpp->eg", seen) / np.einsum("egpp->eg", expected)).real[..., None, None]
            continue
        ratio = np.linalg.solve(expected, seen)
        root = np.sqrt(ratio[..., :1, :1] * ratio[..., 1:, 1:] - ratio[..., :1, 1:] * ratio[..., 1:, :1])
        gain = (ratio + root * identity) / np.sqrt(ratio[..., :1, :1] + ratio[..., 1:, 1:] + 2 * root)
        power = gain @ power @ gain.conj().mT
    return _covariances(one, np.moveaxis(power, (2, 3), (0, 1)), grids)


def hybrid_steps(one: Observations, steps: int = 20) -> list[np.ndarray]:
    """Likelihood steps from a flat ASF."""
    grids = _grids(one.array, 16)
    power = np.full((1, grids[1].cells), one.signal_power[0] / grids[1].cells)
    for _ in range(steps):
        seen, expected = _scans(one, power, grids)
        power *= seen / expected
    return _covariances(one, power, grids)


def _grids(array: Array, per_element: int) -> tuple[Grid, Grid]:
    vertical = per_element * array.rows if array.rows > 1 else 1
    return Points(vertical, array.row_spacing), Points(per_element * array.columns, array.spacing)


def _scans(one: Observations, power: np.ndarray, grids: tuple[Grid, Grid]) -> np.ndarray:
    """N and D, the adjoints of R⁻¹R̂R⁻¹ and R⁻¹, summed over the groups of a hybrid array."""
    model = one.array.forward(power, grids) + one.noise_power[0] * np.eye(one.antennas)
    if one.hybrid is None:
        inverse = np.linalg.inv(model)
        return one.array.adjoint(np.stack([inverse @ one.covariance[0] @ inverse, inverse]), grids)
    combiners, weights = one.hybrid.combiners[0], one.hybrid.n_snapshots[:, None, None]
    stacked = combiners.reshape(-1, one.antennas)
    inverse = np.linalg.inv((stacked @ model).reshape(combiners.shape) @ combiners.conj().mT)
    middles = weights * np.stack([inverse @ one.hybrid.covariance[0] @ inverse, inverse])
    return one.array.adjoint(stacked.conj().T @ (middles @ combiners).reshape(2, -1, one.antennas), grids)


def _covariances(one: Observations, power: np.ndarray, grids: tuple[Grid, Grid]) -> list[np.ndarray]:
    return [one.array.forward(power, grids, ratio) for ratio in (1.0, one.carrier_ratio)]
