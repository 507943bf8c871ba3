"""Multiplicative likelihood steps on any array.

With N and D the scans of what the data show and of what the model expects (see `Slopes`), a step multiplies
the power in each direction by N/D. For a polarised P it is P ← G·P·Gᴴ with G = (D⁻¹N)^½. The likelihood is
stationary where N = D. Momentum acts on the matrix logarithm of P, so that P stays positive definite.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asfest.kernels.arrays.cells import at_signal_power
from asfest.kernels.arrays.outputs import Outputs, Slopes
from asfest.kernels.arrays.scans import bartlett_scan
from asfest.kernels.jit import kernel
from asfest.kernels.likelihood.toeplitz import LEAST_NOISE
from asfest.model import stokes
from asfest.model.array import Operators

_DAMPING = 0.1  # keeps a step within reach of the next, where few snapshots leave deep nulls


class Iterate(NamedTuple):
    """The Stokes parameters of P and of log P, the noise power, and the slopes that led to them."""

    power: np.ndarray
    log_power: np.ndarray
    noise: float
    slopes: Slopes


def stepped(power: np.ndarray, scans: np.ndarray) -> np.ndarray:
    """P after one step, from the Stokes parameters of P and of N and D: (1 or 4, G_η, G_ξ) each."""
    seen, expected = (scans[0] + _DAMPING * scans[1]) / (1 + _DAMPING), scans[1]
    unseen = 1e-13 * expected[0].max()  # directions that no combiner sees stay as they are
    if len(power) == 1:
        return power * np.maximum(seen, unseen) / np.maximum(expected, unseen) + 1e-100
    flat, seen, expected = (np.ascontiguousarray(part).reshape(4, -1) for part in (power, seen, expected))
    return _polarised_step(flat, seen, expected, unseen).reshape(power.shape)


def loaded_step(
    outputs: Outputs, operators: Operators, power: np.ndarray, loading: float
) -> tuple[np.ndarray, np.ndarray]:
    """P after a step with diagonal loading, and that step's lag sums.

    The step gives each strong path the power that the data show, and leaves the weak ones alone.
    """
    loaded = outputs.loaded(loading)
    sums = loaded.slopes(operators.lags(power), loaded.noise).sums
    return stepped(power, operators.scan(sums)), sums


def sharp_start(outputs: Outputs, operators: Operators) -> np.ndarray:
    """The Stokes parameters of log P, for the fourth power of Bartlett's scan at the signal power."""
    scan = bartlett_scan(outputs, operators)
    power = stokes.of_eigenvalues(lambda values: np.square(values**2) + 1e-6, scan / scan[0].max())
    return stokes.of_eigenvalues(np.log, at_signal_power(power, outputs, operators))


class Ascent:
    """P on its way up the likelihood. Each `step` takes the slopes at `power`, whoever computes them.

    power: where the next slopes are wanted. With Nesterov's `momentum` that is ahead of the last step's end.
    log_power: log P at that end.
    exponents: the share of each step that is taken, where the power falls and where it rises.
    """

    def __init__(
        self, log_power: np.ndarray, momentum: bool = True, exponents: tuple[float, float] = (1, 1)
    ) -> None:
        self.log_power, self.power = log_power, stokes.of_eigenvalues(np.exp, log_power)
        self._momentum, self._exponents, self._cost, self._run = momentum, exponents, np.inf, 0

    def step(self, scans: np.ndarray, cost: float) -> np.ndarray:
        """P after a step, from the scans N and D and the cost at `power`."""
        before, power = self.log_power, stepped(self.power, scans)
        self.log_power = stokes.of_eigenvalues(np.log, power)
        if self._exponents != (1, 1):
            start, (falling, rising) = stokes.of_eigenvalues(np.log, self.power), self._exponents
            move = stokes.of_eigenvalues(
                lambda x: np.where(x < 0, falling, rising) * x, self.log_power - start
            )
            self.log_power = start + move
            power = stokes.of_eigenvalues(np.exp, self.log_power)
        run = self._run + 1 if self._momentum and cost < self._cost < np.inf else 0  # until it overshoots
        self.power, self._cost, self._run = power, cost, run
        if run:
            self.power = stokes.of_eigenvalues(
                np.exp, self.log_power + run / (run + 3) * (self.log_power - before)
            )
        return power

    def scale(self, factors: np.ndarray) -> None:
        """Multiply the power in each cell by its factor, (G_η, G_ξ)."""
        self.power, self.log_power = self.power * factors, self.log_power.copy()
        self.log_power[0] += np.log(factors)


def likelihood_steps(
    outputs: Outputs,
    operators: Operators,
    log_power: np.ndarray,
    momentum: bool = True,
    exponents: tuple[float, float] = (1, 1),
    least_noise: float = LEAST_NOISE,
) -> Iterator[Iterate]:
    """The models after each step from `log_power`, without end. They fit N₀ too unless it is known."""
    noise, ascent = max(outputs.noise, LEAST_NOISE), Ascent(log_power, momentum, exponents)
    while True:
        cost, sums = slopes = outputs.slopes(operators.lags(ascent.power), noise)
        power = ascent.step(operators.scan(sums), cost)
        if not outputs.noise_known:
            seen, expected = outputs.front_end.array.traces(sums)
            noise = max(noise * seen / expected, least_noise)
        yield Iterate(power, ascent.log_power, noise, slopes)


def maximise(outputs: Outputs, operators: Operators, tolerance: float, limit: int) -> tuple[np.ndarray, bool]:
    """Plain steps until one gains under `tolerance` times the gain since the third, or False at `limit`."""
    costs, converged = [], False
    for step in likelihood_steps(outputs, operators, sharp_start(outputs, operators), momentum=False):
        costs.append(step.slopes.cost)
        converged = len(costs) > 4 and not costs[-2] - costs[-1] > tolerance * (costs[3] - costs[-1]) + 1e-12
        if converged or len(costs) == limit:
            break
    return at_signal_power(step.power, outputs, operators), converged


def settle(
    outputs: Outputs, operators: Operators, exponent: float, tolerance: float, steps: tuple[int, int]
) -> tuple[np.ndarray, bool]:
    """Plain steps until one moves at most `tolerance` of the power, within the fewest and most `steps`."""
    start = sharp_start(outputs, operators)
    power, converged = stokes.of_eigenvalues(np.exp, start), False
    for number, step in enumerate(
        likelihood_steps(outputs, operators, start, False, (exponent, exponent)), 1
    ):
        change, power = np.abs(step.power[0] - power[0]).sum(), step.power
        converged = number >= steps[0] and change <= tolerance * max(power[0].sum(), step.noise / 100)
        if converged or number == steps[1]:
            break
    return at_signal_power(power, outputs, operators), converged


Stokes = tuple[float, float, float, float]


@kernel
def _polarised_step(power: np.ndarray, seen: np.ndarray, expected: np.ndarray, unseen: float) -> np.ndarray:
    """G·P·Gᴴ in each of n cells (4, n). At unit determinants G = D⁻¹H, where H is N + D scaled likewise."""
    result = np.empty_like(power)
    for g in range(power.shape[1]):
        n, root_n = _at_unit_determinant((seen[0, g] + unseen, seen[1, g], seen[2, g], seen[3, g]))
        d, root_d = _at_unit_determinant(
            (expected[0, g] + unseen, expected[1, g], expected[2, g], expected[3, g])
        )
        h, _ = _at_unit_determinant((n[0] + d[0], n[1] + d[1], n[2] + d[2], n[3] + d[3]))
        p = _moved(d, h, (power[0, g], power[1, g], power[2, g], power[3, g]))
        polarised, gain = np.sqrt(p[1] ** 2 + p[2] ** 2 + p[3] ** 2), root_n / root_d
        result[0, g] = gain * max(p[0], (1 + 1e-9) * polarised) + 1e-100  # log P needs both eigenvalues
        result[1, g], result[2, g], result[3, g] = gain * p[1], gain * p[2], gain * p[3]
    return result


@kernel
def _at_unit_determinant(x: Stokes) -> tuple[Stokes, float]:
    """X over the root of its determinant, and that root. Rounding may have left X just short of definite."""
    square = x[1] ** 2 + x[2] ** 2 + x[3] ** 2
    determinant = max(x[0] ** 2 - square, 1e-12 * x[0] ** 2)
    scale = 1 / np.sqrt(determinant)
    return (np.sqrt(square + determinant) * scale, x[1] * scale, x[2] * scale, x[3] * scale), 1 / scale


@kernel
def _moved(d: Stokes, h: Stokes, p: Stokes) -> Stokes:
    """G·P·Gᴴ with G = D⁻¹H, where det D = 1.

    G comes first. Where the combiners miss a polarisation, D and H are nearly singular, and applying them in
    turn would square their condition number.
    """
    d00, d10, d11 = d[0] + d[1], complex(d[2], d[3]), d[0] - d[1]
    h00, h10, h11 = h[0] + h[1], complex(h[2], h[3]), h[0] - h[1]
    p00, p10, p11 = p[0] + p[1], complex(p[2], p[3]), p[0] - p[1]
    g00, g01 = d11 * h00 - d10.conjugate() * h10, (d11 * h10 - d10 * h11).conjugate()
    g10, g11 = d00 * h10 - d10 * h00, d00 * h11 - d10 * h10.conjugate()
    x00, x01 = g00 * p00 + g01 * p10, g00 * p10.conjugate() + g01 * p11
    x10, x11 = g10 * p00 + g11 * p10, g10 * p10.conjugate() + g11 * p11
    first = (x00 * g00.conjugate() + x01 * g01.conjugate()).real
    second = (x10 * g10.conjugate() + x11 * g11.conjugate()).real
    cross = x10 * g00.conjugate() + x11 * g01.conjugate()
    return (first + second) / 2, (first - second) / 2, cross.real, cross.imag
