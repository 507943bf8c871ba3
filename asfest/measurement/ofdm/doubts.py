"""Reasons to doubt a channel estimate, or the angles and delays that come with it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from asfest.contract import Estimate
from asfest.kernels.ofdm.delays import Comb, noise_limit
from asfest.kernels.ofdm.noise import pilot_noise_power
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.receiver import Receiver
from asfest.pilots import AngleDelay, PilotObservations, PilotPattern

_ALIASED = (
    "the channel's delays fill most of the comb's period of {:.3g} s, so they may be too long for it. "
    "Delays then alias, and the channel between the pilots may be far off: use a denser comb"
)
_UNCALIBRATED = (
    "the pilots do not fit the array as it was described: their strongest delay comes from no direction. The "
    "channel is still sound, but the angles may be wrong. Check the calibration, the layout, and for a wide "
    "band the carrier. Scattering from all sides looks the same"
)
_WRONG_NOISE = (
    "the given noise power is {:.3g} times what the pilots show: give that of one least-squares estimate at "
    "one port, in the data's units squared, or leave it out to have it estimated"
)
_LEAST_DIRECTIVITY = 1.4  # finds 7 of 8 simulated users on an uncalibrated array, and under 1% of the others
_FEWEST_ELEMENTS = 16  # on fewer, a cluster spreads over the beams as evenly
_SURPRISE = 7.0
_MOST_NOISE_RATIO = 4.0
_TAIL = 0.005  # of the power at each end of the delays
_BLUR = 2.0  # cells, by which a single path spreads
_FULLEST = 0.6  # of the period. The window is then a guess
_CHECKED_USERS = 16  # for the noise power, which a batch gets from one source


@dataclass
class Doubts:
    """Gathers them over a batch of so many `users`."""

    receiver: Receiver
    pattern: PilotPattern
    users: int
    counts: Counter[str] = field(default_factory=Counter)
    noise_ratios: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.comb = Comb.of(self.pattern.frequencies)

    def add(self, observations: PilotObservations, estimate: Estimate, spectra: Sequence[AngleDelay]) -> None:
        """Examine the next users."""
        noise = observations.noise_power if estimate.noise_power is None else estimate.noise_power
        noise = np.full(len(observations), noise)
        _, directivity = estimate.details.get("directivity", ((), np.full(len(observations), np.nan)))
        is_large = observations.array.elements >= _FEWEST_ELEMENTS
        for row, (pilots, power) in enumerate(
            zip(observations.pilots, observations.total_power, strict=True)
        ):
            if power == 0:
                self.counts[str(Finding(Kind.ALL_ZERO))] += 1
                continue
            if observations.noise_known and len(self.noise_ratios) < _CHECKED_USERS:
                shown = max(pilot_noise_power(pilots, self.comb), 1e-6 * power)
                self.noise_ratios.append(observations.noise_power[row] / shown)
            self.counts[str(Finding(Kind.REAL))] += not pilots.imag.any()
            if power < noise[row] * noise_limit(pilots.size, _SURPRISE):
                continue  # too weak to show the array or the delays
            self.counts[_UNCALIBRATED] += is_large and directivity[row] < _LEAST_DIRECTIVITY
            self.counts[_ALIASED.format(1 / self.comb.spacing)] += self._fills_period(spectra[row])

    def _fills_period(self, spectrum: AngleDelay) -> bool:
        """Delays past the period wrap round, and all that can show of this is that they leave no long gap."""
        if not spectrum.power.sum() > 0:
            return False
        order = np.argsort(spectrum.delay, kind="stable")
        running = np.cumsum(spectrum.power[order])
        first, last = spectrum.delay[order[np.searchsorted(running / running[-1], [_TAIL, 1 - _TAIL])]]
        return bool((last - first - _BLUR / self.comb.bandwidth) * self.comb.spacing > _FULLEST)

    def warnings(self) -> list[str]:
        """One sentence for each, which in a batch says how many users it concerns."""
        texts = [
            text + f" ({count} of {self.users} users)" * (self.users > 1)
            for text, count in self.counts.items()
            if count
        ]
        # The pilots' own figure is too high where the channel fills all delays and angles, but never too low.
        if self.noise_ratios and (ratio := float(np.median(self.noise_ratios))) > _MOST_NOISE_RATIO:
            texts.append(_WRONG_NOISE.format(ratio))
        array = self.receiver.array
        if array.is_uniform and (sector := array.grids()[1].sector) < 1:
            texts.append(str(Finding(Kind.SECTOR, (array.spacing, math.degrees(math.asin(sector))))))
        return texts
