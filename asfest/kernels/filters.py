"""Score covariances by their LMMSE filters on sample covariances, and make them more cautious.

The thresholds were chosen on simulated channels.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asfest.kernels.imperfections.receiver_noise import above_noise
from asfest.model.geometry import AnyArray

LOADS = np.append(0, np.geomspace(1e-6, 1, 61))  # the shares of the power that `loaded` spreads evenly
SLIGHT_FLOOR = 0.05  # of the signal power: phase errors of about 15°
CLEAR_GAIN = 0.8  # the share of the error that a change to a sound model must stay under

_LEAST_USE = 0.9  # of the error of no filter
_BLUR_GAIN = 0.98  # angles that stand still gain nothing from a blur
_HEDGE, _FREE = 0.2, 1.05  # the share of the power in a precautionary blur, and the error that it may cost
_LEAST_FLOOR = 2e-3  # phase errors of 5° give 6e-3, and 19 of 20 users on a perfect array under 1e-3
_FLOOR_DEVIATIONS = 4.0
_HIGH_FLOOR = 0.15  # phase errors of about 25°
_LEAST_FLATNESS = 0.35  # of the weakest third against the weakest half. Errors give 0.7, and wide walls less


@dataclass(frozen=True)
class FilterScore:
    """The filters of K `models` (K, M, M), each on the R̂ of `n_snapshots` in `samples` (K, M, M).

    The errors are summed over the ports and the models. They are unbiased if no model has seen its sample.
    """

    models: np.ndarray
    samples: np.ndarray
    n_snapshots: float
    noise: float
    array: AnyArray
    blur: float = 0.0
    blurred_share: float = 0.5

    @cached_property
    def covariances(self) -> np.ndarray:
        """The models, blurred."""
        return blurred(self.models, self.array, self.blur, self.blurred_share)

    @cached_property
    def _spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues, weakest first, and the samples' signal power along the eigenvectors: (K, M)."""
        values, vectors = np.linalg.eigh(self.covariances)
        return np.maximum(values, 0), np.vecdot(vectors.mT, (self.samples @ vectors).mT).real - self.noise

    @cached_property
    def missed_and_passed(self) -> np.ndarray:
        """For each of `LOADS`, the signal that the filters miss and the noise that they pass: (2, loads)."""
        values, signal = self._spectra
        levels = values + LOADS[:, None, None] * (values.mean(axis=1, keepdims=True) - values)
        gains = levels / (levels + self.noise)
        return np.sum([(1 - gains) ** 2 * signal, self.noise * gains**2], axis=(2, 3)).clip(0)

    @property
    def errors(self) -> np.ndarray:
        """For each of `LOADS`."""
        return self.missed_and_passed.sum(axis=0)

    @property
    def needs_loading(self) -> bool:
        """Whether loading gains clearly, or the filters as they are gain next to nothing."""
        unfiltered = self.noise * self.samples[..., 0].size
        return bool(self.errors[0] > min(self.errors.min() / CLEAR_GAIN, _LEAST_USE * unfiltered))

    @cached_property
    def _by_one_beam(self) -> "FilterScore":
        return replace(self, blur=1.0)

    def best_blurred(self) -> "FilterScore":
        """Blurred if that helps, as it does where beam squint moves the angles."""
        best = min(replace(self, blur=0.5), self._by_one_beam, key=lambda each: each.errors.min())
        if best.errors.min() > _BLUR_GAIN * self.errors.min():
            return self
        return min(best, replace(self, blur=2.0), key=lambda each: each.errors.min())

    def hedged(self) -> "FilterScore":
        """With some power blurred as widely as costs next to nothing, in case a sharp edge moves later on."""
        wider = (replace(self, blur=blur, blurred_share=_HEDGE) for blur in (2.0, 1.0))
        return next((each for each in wider if each.errors.min() < _FREE * self.errors.min()), self)

    @property
    def floor(self) -> float:
        """The signal power in the third of all directions where the models expect least, over the mean. Or 0.

        An array's errors spread power over all directions. The models are blurred for this, since they also
        fit the peaks and troughs of one draw of that floor.
        """
        third, mean = self._weakest(3), self._weakest(1)
        return third / mean if mean > 0 and third > max(_LEAST_FLOOR * mean, self._hidden_floor) else 0.0

    @property
    def lacks_floor(self) -> bool:
        """Whether the data rule out more than a slight floor. Few weak snapshots cannot."""
        return self._weakest(3) + self._hidden_floor < SLIGHT_FLOOR * self._weakest(1)

    @property
    def _hidden_floor(self) -> float:
        """The power that the noise may add to the weakest third, or hide there."""
        return _FLOOR_DEVIATIONS * self.noise / np.sqrt(self.samples[..., 0].size * self.n_snapshots / 3)

    @property
    def has_even_floor(self) -> bool:
        """Whether the `floor` is as even as errors of the array leave it, or too high to be anything else."""
        return self.floor > _HIGH_FLOOR or (
            self.floor > 0 and self._weakest(3) > _LEAST_FLATNESS * self._weakest(2)
        )

    def _weakest(self, parts: int) -> float:
        """The mean signal power in the weakest of so many `parts` of all directions."""
        signal = self._by_one_beam._spectra[1]
        return float(signal[:, : max(signal.shape[1] // parts, 1)].mean())


def loaded(covariance: np.ndarray, load: float) -> np.ndarray:
    """With this share of its power spread evenly: diagonal loading that keeps the trace."""
    return (1 - load) * covariance + load * covariance.diagonal().real.mean() * np.eye(len(covariance))


def blurred(covariance: np.ndarray, array: AnyArray, beams: float, share: float) -> np.ndarray:
    """With a `share` of its power blurred over angle, by a Gaussian with a deviation in beamwidths.

    That is a covariance matrix taper (Guerci, IEEE Trans. Signal Process. 47(4), 1999). A table of steering
    vectors has no angles, so it is not blurred.
    """
    if not beams or array.positions is None:
        return covariance
    from scipy.spatial.distance import cdist

    places = array.positions.repeat(array.polarisations, axis=0)
    squares = cdist(places, places, "sqeuclidean")
    return covariance * (1 + share * np.expm1(-2 * (np.pi * beams) ** 2 * squares / squares.max()))


def denoised(covariance: np.ndarray, noise: float, n_snapshots: float) -> np.ndarray:
    """R̂'s eigenvalues above the edge of the noise, shrunk as the spiked model has it for the least NMSE.

    See Donoho, Gavish and Johnstone, Ann. Statist. 46(4), 2018.
    """
    values, vectors = above_noise(covariance, noise, n_snapshots)
    aspect = len(covariance) / n_snapshots
    excess = values / noise - 1 - aspect
    spikes = (excess + np.sqrt(excess**2 - 4 * aspect)) / 2
    return vectors * (noise * (spikes**2 - aspect) / (spikes + aspect)) @ vectors.conj().T
