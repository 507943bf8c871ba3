"""Noise that differs from port to port by known factors, as a calibration leaves it."""

from dataclasses import replace
from itertools import islice

import numpy as np

from asfest.contract import Observations
from asfest.estimators.auto.repair.response import recoloured
from asfest.kernels.arrays.front_end import Combined
from asfest.kernels.arrays.likelihood_steps import likelihood_steps, sharp_start
from asfest.kernels.arrays.outputs import each_recording
from asfest.kernels.imperfections.receiver_noise import noise_from_eigenvalues

_DOUBT = 1.5  # a given N₀ may be meant before the gains or after them, and so be off by this factor
_STEPS = 8  # enough to tell where the signal lies under the noise, which is all that matters here


def with_white_noise(observations: Observations) -> Observations:
    """What the array would have observed with the noise power N₀ at every port."""
    if (port_noise := observations.port_noise) is None or observations.hybrid is not None:
        return observations
    array, fading = observations.array, observations.fading
    operators = array.operators(array.grids())
    observations = replace(observations, noise_power=_noise_power(observations, port_noise))
    maps = np.tile(np.eye(array.ports, dtype=np.complex128), (len(observations), 1, 1))
    for row, outputs in each_recording(observations):
        gains = port_noise[row] ** -0.5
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


def _noise_power(observations: Observations, port_noise: np.ndarray) -> np.ndarray:
    """A given N₀ (B,), moved towards what the eigenvalues show if they leave room for noise alone."""
    given, gains, fading = observations.noise_power, port_noise**-0.5, observations.fading
    if not observations.noise_known:
        return given
    white, counts = (
        observations.covariance * gains[:, None] * gains[..., None],
        [observations.n_snapshots] * len(given),
    )
    if fading is not None:
        counts = np.rint(fading.count).astype(int).tolist()
    shown = np.concatenate(
        [noise_from_eigenvalues(r[None], n)[0] for r, n in zip(white, counts, strict=True)]
    )
    return np.where((given / _DOUBT < shown) & (shown < given * _DOUBT), shown, given)
