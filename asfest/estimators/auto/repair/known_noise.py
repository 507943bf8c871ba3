"""Noise that differs from port to port by known factors, as a calibration leaves it."""

from dataclasses import replace
from itertools import islice

import numpy as np

from asfest.contract import Observations
from asfest.estimators.auto.repair.response import recoloured
from asfest.kernels.arrays.front_end import Combined
from asfest.kernels.arrays.likelihood_steps import likelihood_steps, sharp_start
from asfest.kernels.arrays.outputs import each_recording

_STEPS = 8  # enough to tell where the signal lies under the noise, which is all that matters here


def with_white_noise(observations: Observations) -> Observations:
    """What the array would have observed with the noise power N₀ at every port."""
    if observations.port_noise is None or observations.hybrid is not None:
        return observations
    array, fading = observations.array, observations.fading
    operators = array.operators(array.grids())
    maps = np.tile(np.eye(array.ports, dtype=np.complex128), (len(observations), 1, 1))
    for row, outputs in each_recording(observations):
        gains = observations.port_noise[row] ** -0.5
        white = replace(
            outputs,
            front_end=Combined(array, np.diag(gains + 0j)[None], outputs.shares),
            covariance=outputs.covariance * np.outer(gains, gains),
        )
        fit = next(
            islice(likelihood_steps(white, operators, sharp_start(white, operators)), _STEPS - 1, None)
        )
        signal = array.from_lags(operators.lags(fit.power))
        maps[row] = recoloured(signal, fit.noise, np.diag(1 / gains), np.argsort(-gains)) * gains

    def mapped(matrices: np.ndarray) -> np.ndarray:
        return maps @ matrices @ maps.conj().mT

    if fading is not None:
        fading = replace(fading, steady=(maps @ fading.steady[..., None])[..., 0], split=mapped(fading.split))
    return replace(observations, covariance=mapped(observations.covariance), fading=fading, port_noise=None)
