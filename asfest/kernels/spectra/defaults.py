"""The form that the classical estimators' default options take.

Each default is a power law whose exponents minimise the mean `l1` error, relative to the best fixed value,
over draws from the seed path "defaults": the families rect, gaussian, laplacian and mixed, M from 8 to 256,
G from 64 to 512, T from 1 to 4,096 and SNR from −10 to 30 dB. For `gnnls` and `l2` the paper's family and
its range of T/M count most. `python -m benchmarks.fit_defaults` fits them again, and
`python -m benchmarks defaults` compares the defaults with tuned values. A refit of the 36 constants on other
draws takes three core-minutes on an AMD EPYC (Zen 3). It gives other constants, with 0.97 to 1.02 times the
error, so a single exponent has no meaning.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from asfest.contract import Observations
from asfest.kernels.least_squares.design import noise_share, power_unit, signal_lags
from asfest.model.covariance import lag_counts

MOST_SNAPSHOTS = 4096  # beyond it the grid limits the accuracy, and more snapshots change nothing


@dataclass(frozen=True)
class PowerLaw:
    """`factor` times properties of each trial, each raised to its exponent, and kept within `limits`."""

    factor: float
    exponents: Mapping[str, float]
    limits: tuple[float, float] = (0.0, math.inf)

    def __call__(self, observations: Observations) -> np.ndarray:
        """The value for each trial, shape (B,)."""
        product = np.ones(len(observations))
        for name, exponent in self.exponents.items():
            product *= raised(observations, name, exponent)
        return np.clip(self.factor * product, *self.limits)


def raised(observations: Observations, name: str, exponent: float) -> np.ndarray | float:
    """A property of each trial to the power of `exponent`: shape (B,), or one value for all.

    aperture: the array's length over that of 64 antennas at half a wavelength.
    snapshots: T/128.
    noise_share: N₀ / total power.
    noise: exp(N₀ / total power), from 1 without noise to e without signal.
    concentration: ‖b‖²/8M at unit total power: 1/8 for an even spread, M/8 for one point source.
    coarseness: 1 + the cells' width over the beam's.
    detail: 1 + the energy of the longer half of the lags over what sampling error alone would put there.
        It is large where the data resolve sharp features, which smoothing would blur.
    """
    antennas, grid = observations.antennas, observations.grid
    length, count = antennas * grid.span, min(observations.n_snapshots, MOST_SNAPSHOTS)
    match name:
        case "aperture":
            return (length / 64) ** exponent
        case "snapshots":
            return (count / 128) ** exponent
        case "noise_share":
            return noise_share(observations) ** exponent
        case "noise":
            return np.exp(exponent * noise_share(observations))
        case "concentration":
            return (np.maximum((signal_lags(observations) ** 2).sum(axis=1) / antennas, 1e-3) / 8) ** exponent
        case "coarseness":
            return (1 + length / grid.cells) ** exponent
        case "detail":
            energy = lag_counts(antennas) * np.abs(observations.lags / power_unit(observations)[:, None]) ** 2
            sampling_error = 2 * np.maximum(energy.sum(axis=1) / antennas, 1.0) / count
            return (1 + energy[:, antennas // 2 :].mean(axis=1) / sampling_error) ** exponent
    raise ValueError(f"a trial has no property {name!r}")


def ladder(centre: float, factor: float, count: int) -> list[float]:
    """`count` values to tune over, each `factor` times the one before, rounded to two digits."""
    return [float(f"{centre * factor ** (step - (count - 1) / 2):.2g}") for step in range(count)]
