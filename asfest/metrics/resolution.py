"""The l1 error at other resolutions than the study's cells."""

from dataclasses import replace

import numpy as np
from scipy import fft

from asfest.contract import describe
from asfest.metrics.answer import Answer
from asfest.metrics.distances import l1
from asfest.metrics.sharing import kept
from asfest.metrics.truth import Truth, cell_powers
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.exact import exact_lags

_BLUR_LAGS = 2  # for each element. The blur leaves exp(−2π²), or 3·10⁻⁹, of the last one
_POINTS = 16  # for each element, at which the blurred ASFs are compared


@describe(title="Smoothed ℓ₁ error")
def smoothed_l1(answer: Answer, truth: Truth) -> np.ndarray:
    """l1 distance after both ASFs, each at its own resolution, are blurred by a Gaussian of deviation 1/M.

    That is in ξ at half a wavelength, and else in the phase step u. A panel has 1/rows and 1/columns. The
    lags are the Fourier coefficients of an ASF round the circle, so the blur is exact on them.
    """
    array, longer = truth.uniform_array, _longer(truth.uniform_array)
    if answer.paths is not None:
        lags = _exact_lags(answer.paths, longer)
    else:
        vertical, horizontal = answer.own_grids
        power = answer.own_power.reshape(len(truth), vertical.cells, -1)
        up = vertical.lags(longer.rows)
        lags = np.vstack([up[:0:-1].conj(), up]) @ (power @ horizontal.lags(longer.columns).T)
    return l1(_blurred(lags, array), _blurred_truth(truth))


@describe(title="ℓ₁ error on the estimator's grid")
def own_grid_l1(answer: Answer, truth: Truth) -> np.ndarray:
    """l1 distance at unit power on the estimator's own grid."""
    powers = answer.own_power, cell_powers(truth.asf, truth.array, answer.own_grids)
    return l1(*(power.reshape(len(truth), -1) for power in powers))


@kept
def _blurred_truth(truth: Truth) -> np.ndarray:
    return _blurred(_exact_lags(truth.asf, _longer(truth.uniform_array)), truth.uniform_array)


def _longer(array: Array) -> Array:
    """The array that sees every lag which the blur leaves."""
    rows = _BLUR_LAGS * array.rows + 1 if array.rows > 1 else 1
    return replace(array, rows=rows, columns=_BLUR_LAGS * array.columns + 1, polarisations=1)


def _exact_lags(asf: Ensemble, array: Array) -> np.ndarray:
    """Shape (N, 2·rows − 1, columns): the lags along a row start at 0."""
    return exact_lags(asf, array)[..., array.columns - 1 :]


def _blurred(lags: np.ndarray, array: Array) -> np.ndarray:
    """The blurred ASFs at evenly spaced points, in the same order for all: shape (N, points)."""
    up, across = np.arange(lags.shape[1]) - lags.shape[1] // 2, np.arange(lags.shape[2])
    blur = np.exp(-0.5 * np.pi**2 * np.add.outer((up / array.rows) ** 2, (across / array.columns) ** 2))
    spectrum = np.zeros((len(lags), _POINTS * array.rows if array.rows > 1 else 1, len(across)), complex)
    spectrum[:, up] = lags * blur
    return fft.irfft(fft.ifft(spectrum, axis=1), max(_POINTS * array.columns, 256)).reshape(len(lags), -1)
