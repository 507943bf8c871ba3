"""Burg's prediction-error filter, and the exact integral of its spectrum over each cell."""

import numpy as np

from asfest.contract import Observations

FILTER_LOADING = 1e-11  # of the total power: keeps the filter stable on data without noise
QUADRATURE_STEP = 0.6  # of `_cumulative`, whose error falls as exp(−π²/step)


def burg_filters(observations: Observations, orders: np.ndarray) -> np.ndarray:
    """A and Ψ of `lattice.fit_filters` for `orders` (B,): shape (B, 2, largest order + 1)."""
    from asfest.kernels.spectra.lattice import fit_filters  # importing Numba is slow

    filters = np.zeros((len(observations), 2, orders.max(initial=0) + 1), dtype=np.complex128)
    fit_filters(
        np.ascontiguousarray(observations.covariance), observations.lags, orders, FILTER_LOADING, filters
    )
    return filters


def spectrum_shares(observations: Observations, orders: np.ndarray) -> np.ndarray:
    """The share of the total power that the spectrum of `orders` (B,) has in each cell: (B, G)."""
    filters = burg_filters(observations, orders)
    return observations.grid.integrate(lambda u: _cumulative(filters, orders, u))


def _cumulative(filters: np.ndarray, orders: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The share of the power below each u, up to a constant: shape (B, len(u)).

    The spectrum is the real part of H(z) = Ψ(z)/A(z) at z = exp(−jπu), for the two `filters` A and Ψ.
    Its peaks can be too narrow for any sampling. But H has no pole inside the unit circle, so the integral
    can go through the centre instead of along the circle: u/2 − ∫ Im H(z·exp(−t)) dt / 2π over t > 0.
    In log t that integrand is smooth however sharp the peaks are, and the trapezoid rule converges fast.
    """
    t = np.exp(np.arange(2.6, -13.0, -QUADRATURE_STEP))
    weights = QUADRATURE_STEP * t
    weights[-1] /= 1 - np.exp(-QUADRATURE_STEP)  # stands for all later nodes too
    degree = np.arange(filters.shape[-1])
    damping, phases = np.exp(-np.outer(t, degree)), np.exp(-1j * np.pi * np.outer(degree, u))
    radial = np.empty((len(filters), len(u)))
    for trial, size in enumerate(orders + 1):
        damped = filters[trial, :, None, :size] * damping[:, :size]
        denominator, numerator = (damped.reshape(-1, size) @ phases[:size]).reshape(2, len(t), -1)
        radial[trial] = weights @ (numerator / denominator).imag
    return u / 2 - radial / (2 * np.pi)
