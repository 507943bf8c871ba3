"""The paths of one user at one array, and their sum over subcarriers and symbols."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

# A path is spread over this many taps at twice the Nyquist rate, which leaves an error of −135 dB.
_TAPS = 8
_SHARPNESS = 2.3 * _TAPS  # Barnett, Magland and af Klinteberg's β for that rate
_VALUES_AT_ONCE = 2**17  # so that the taps stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Multipath:
    """K paths. With the gain g_k, one gives g_k·a_k(f)·exp(−j2π·f·τ_k)·exp(j2π·ν_k·t).

    power, xi, delay, doppler: shape (K,), the last two as τ in seconds and ν in Hz.
    lead: how many wavelengths before the array's centre it reaches each element, shape (elements, K).
    ports: its field at an element's ports, shape (K, 1 or 2).
    response: the receiver's C (M, M), or None.
    """

    power: np.ndarray
    xi: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    lead: np.ndarray
    ports: np.ndarray
    response: np.ndarray | None = None

    @property
    def mean_power(self) -> float:
        """At a port, over the paths' phases."""
        if self.response is None:
            return float(self.power @ np.mean(np.abs(self.ports) ** 2, axis=1))
        return float(np.mean(np.abs(self.steering()) ** 2, axis=0) @ self.power)

    def steering(self, carrier_ratio: float = 1.0) -> np.ndarray:
        """a_k at a frequency that is this many times the carrier, shape (M, K)."""
        vectors = np.exp(2j * np.pi * carrier_ratio * self.lead)[:, None] * self.ports.T
        vectors = vectors.reshape(-1, len(self.power))
        return vectors if self.response is None else self.response @ vectors

    def channel(
        self, gains: np.ndarray, at: np.ndarray, times: np.ndarray, carrier: float | None, out: np.ndarray
    ) -> None:
        """Write the sum of the paths to `out` (M, F, S), for F even subcarriers with 0 at F // 2.

        Beam squint is each element's own delay, τ − lead/carrier. A non-uniform FFT takes any delays: it
        spreads each path over a few even taps, transforms these, and divides by the spread's spectrum.
        """
        size = fft.next_fast_len(max(2 * len(at), 2 * _TAPS))
        bins = np.arange(len(at)) - len(at) // 2
        offsets = np.arange(-_TAPS // 2, _TAPS // 2 + 1)
        spectrum = np.cos(2 * np.pi * np.outer(bins, offsets) / size) @ _spread(offsets)
        in_time = gains[:, None] * np.exp(2j * np.pi * np.outer(self.doppler, times))
        columns = (self.ports[:, :, None] * in_time[:, None]).reshape(len(gains), -1)
        by_element = out.reshape(len(self.lead), -1, *out.shape[1:])
        step = max(_VALUES_AT_ONCE // (size * columns.shape[1]), 1)
        for first in range(0, len(self.lead), step):
            lead = self.lead[first : first + step].T
            delay = self.delay[:, None] - (lead / carrier if carrier else 0)
            taps = _onto_taps(delay * (at[1] - at[0]) * size, np.exp(2j * np.pi * lead), size) @ columns
            waves = fft.fft(taps.reshape(-1, size, *by_element.shape[1::2]), axis=1, overwrite_x=True)
            np.multiply(
                waves[:, bins].swapaxes(1, 2), 1 / spectrum[:, None], by_element[first : first + step]
            )
        if self.response is not None:
            out[:] = np.tensordot(self.response, out, 1)


def _spread(offset: np.ndarray) -> np.ndarray:
    """The share of a path that a tap takes, so many taps away."""
    return np.exp(_SHARPNESS * (np.sqrt(np.maximum(1 - (2 / _TAPS * offset) ** 2, 0)) - 1))


def _onto_taps(place: np.ndarray, phasor: np.ndarray, size: int) -> sparse.csc_array:
    """The map (elements·size, K) from paths to taps, for places and phasors (K, elements)."""
    paths, elements = phasor.shape
    nearest = np.ceil(place - _TAPS / 2).astype(np.int64)[..., None] + np.arange(_TAPS)
    values = phasor[..., None] * _spread(nearest - place[..., None])
    rows = nearest % size + size * np.arange(elements)[:, None]
    starts = np.arange(paths + 1) * elements * _TAPS
    return sparse.csc_array((values.ravel(), rows.ravel(), starts), shape=(elements * size, paths))
