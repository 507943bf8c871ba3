"""The responses over pilots and elements together, with beam squint. Data have the shape (S, N, E)."""

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from asfest.kernels.ofdm.beams import Beams
from asfest.kernels.ofdm.delays import Comb, Delays, Profile, mean_power, phasors

_LEAST_POWER = 5.0  # of a delay over the noise, from which its directions show


def total(terms: Iterable[np.ndarray]) -> np.ndarray:
    """Their sum, in the place of the first."""
    return reduce(operator.iadd, terms)


@dataclass(frozen=True, eq=False)
class Squint:
    """A response over the band, as a polynomial through its values at L frequencies. Without squint L is 1.

    ratios: those frequencies over the carrier, (L,). They are Chebyshev's points.
    """

    ratios: np.ndarray
    carrier: float = math.inf

    @classmethod
    def over(cls, frequencies: np.ndarray, carrier: float | None, lead: float, tolerance: float) -> "Squint":
        """With enough points to hold the error under `tolerance`, for leads of up to `lead` wavelengths."""
        if carrier is None:
            return cls(np.ones(1))
        low, high = 1 + frequencies.min() / carrier, 1 + frequencies.max() / carrier
        count, phase = 1, np.pi * lead * (high - low) + 1e-30
        while count * math.log(phase / 2) - math.lgamma(count + 1) > math.log(tolerance):
            count += 1
        return cls((high + low) / 2 + (high - low) / 2 * np.polynomial.chebyshev.chebpts1(count), carrier)

    def __len__(self) -> int:
        return len(self.ratios)

    @cached_property
    def centre(self) -> float:
        """The ratio at the band's middle."""
        return float(self.ratios.mean())

    def weights(self, frequencies: np.ndarray) -> np.ndarray:
        """Lagrange's, of each point at each of the `frequencies`: shape (L, len(frequencies))."""
        if len(self) == 1:
            return np.ones((1, len(frequencies)), dtype=np.float32)
        scale = np.polynomial.chebyshev.chebpts1(len(self))[-1] / (self.ratios[-1] - self.centre)
        own, wanted = (
            np.polynomial.chebyshev.chebvander((ratios - self.centre) * scale, len(self) - 1).T
            for ratios in (self.ratios, 1 + frequencies / self.carrier)
        )
        return np.linalg.solve(own, wanted).astype(np.float32)

    def vectors(self, leads: np.ndarray, moduli: np.ndarray) -> np.ndarray:
        """The responses (L, K, E) of waves with these `leads` and `moduli`, both (K, E)."""
        return phasors(self.ratios[:, None, None] * leads) * moduli


@dataclass(frozen=True, eq=False)
class Band:
    """What turns directions and delays into responses.

    squint, product: interpolate one response over the band, and the product of two.
    """

    comb: Comb
    beams: Beams
    squint: Squint = Squint(np.ones(1))
    product: Squint = Squint(np.ones(1))

    @cached_property
    def weights(self) -> np.ndarray:
        """Those of `squint` at the pilots, (L, N, 1)."""
        return self.squint.weights(self.comb.frequencies)[..., None]

    @cached_property
    def product_weights(self) -> np.ndarray:
        return self.product.weights(self.comb.frequencies)[..., None]

    @cached_property
    def deviation(self) -> float:
        """The rms distance of the pilots from their mean, in Hz."""
        return float(self.comb.frequencies.std())

    @cached_property
    def slope(self) -> np.ndarray:
        """How the pilots' phases change with the delay, (N, 1), with a mean square of 1."""
        frequencies = self.comb.frequencies
        return ((frequencies.mean() - frequencies) / self.deviation).astype(np.float32)[:, None]

    @cached_property
    def vectors(self) -> np.ndarray:
        """The beams' responses, (L, G, E)."""
        return self.squint.vectors(self.beams.leads, np.abs(self.beams.vectors))

    def scan(self, data: np.ndarray, delays: Delays) -> np.ndarray:
        """The correlation of `data` with each delay and beam, (S, D, G)."""
        terms = zip(self.weights, self.vectors, strict=True)
        sums = total(delays.scan(data * w if len(self.squint) > 1 else data).conj() @ a.T for w, a in terms)
        return np.conjugate(sums, out=sums)

    def sum(self, gains: np.ndarray, delays: Delays) -> np.ndarray:
        """The adjoint of `scan`."""
        return total(delays.sum(gains @ a) * w for w, a in zip(self.weights, self.vectors, strict=True))

    def directivity(self, layer: np.ndarray, profile: Profile) -> float:
        """The strongest beam at the strongest delay of a `layer` (N, E), over what random phases would give.

        Of G beams, that is ln G times their mean. It is NaN where the noise hides the directions. A wide
        band also resolves the time that a wave takes to cross the array, so those delays count too.
        """
        if profile.power.max() < _LEAST_POWER:
            return math.nan
        seconds, crossing = profile.delays.seconds, np.abs(self.beams.leads).max() / self.squint.carrier
        delays = profile.delays[np.abs(seconds - seconds[profile.power.argmax()]) <= crossing]
        per_element = np.mean(np.abs(delays.scan(layer)) ** 2, axis=1).max()
        shown = mean_power(self.scan(layer[None], delays))
        return float((shown.max() - 1) / max(per_element - 1, 1) / math.log(shown.size + 1))
