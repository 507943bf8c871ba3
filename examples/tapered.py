"""An estimator of your own."""

import numpy as np

from asfest import Estimate, Observations, tunable


@tunable(floor=[0.0, 0.01, 0.03, 0.1])
def tapered(observations: Observations, *, taper: float = 1.0, floor: float = 0.03) -> Estimate:
    """The Fourier transform of the tapered lags, less a floor."""
    antennas = observations.antennas
    lags = observations.lags * (1 - np.arange(antennas) / antennas) ** taper  # shape (trials, M)
    lags[:, 0] = (lags[:, 0] - observations.noise_power) / 2  # every other lag stands for two
    spectrum = (lags @ observations.grid.lags(antennas).conj()).real  # shape (trials, G)
    spectrum = np.maximum(spectrum - floor * spectrum.max(axis=1, keepdims=True), 0)
    return Estimate(observations.with_signal_power(spectrum))
