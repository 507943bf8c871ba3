"""Reasons to doubt an estimate, found in the data that it was made from."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from asfest.measurement import causes
from asfest.measurement.detection import lag_energies, noise_chance
from asfest.measurement.preparation import Prepared
from asfest.model.covariance import lag_counts

_FALSE_ALARM = 1e-4  # aimed at by each test, for a whole batch
_LEAST_MISFIT = 0.05  # phase errors of about 9° rms; any real array has smaller ones
_LEAST_PORTS_MISFIT = 0.01
_MOST_EXAMINED = 7  # recordings of a batch that vote on the cause of a misfit
_MOST_OVERSAMPLING = 8  # of noise; snapshots that are more alike than that hold a signal
_AMPLE_DATA = 1100  # T·√M, from which a wide signal at −10 dB would show

NO_SIGNAL = (
    "no signal stands out from the noise, so the estimate means nothing: check that the source was on and "
    "that this is the right array and axis, or record more snapshots"
)
OFFSET = (
    "the samples have a constant offset, which shows as a false cluster, mostly at 0°: take it off with "
    "--remove-dc (remove_dc=True), unless it is a path that does not change"
)
_TEXTS = {
    "zero": "the data are all zero: check that this is the right array",
    "real": "the data are real-valued, so +θ and −θ cannot be told apart and the estimate is symmetric: give "
    "complex (I/Q) samples. For audio, take one frequency of each channel's short-time Fourier transform",
    "offset": OFFSET,
    "silent": NO_SIGNAL,
    "noise": "the given noise power exceeds the whole power of the data: give it per antenna, in "
    "the data's units squared, not in dB",
}


def misfit(lags: np.ndarray, energy: np.ndarray, n_snapshots: np.ndarray) -> np.ndarray:
    """The share of `energy`, ‖R̂‖²_F, that neither a Toeplitz matrix nor sampling explains, shape (B,).

    Uncorrelated far-field paths give a calibrated array a Toeplitz covariance R, and T independent
    snapshots give E‖R̂ − R‖²_F = (tr R)²/T. Under that model T times the result exceeds x with a
    probability of about exp(−x − 2) at most; two equal point sources are the worst case.
    """
    antennas = lags.shape[-1]
    toeplitz_energy = np.abs(lags) ** 2 @ lag_counts(antennas)
    sampling = (antennas * lags[:, 0].real) ** 2 / n_snapshots
    return (energy - toeplitz_energy - sampling) / np.where(energy > 0, energy, 1.0)


@dataclass
class Diagnosis:
    """Findings gathered over the chunks of a batch of `items` recordings, to be told once."""

    items: int
    ports_given: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    dead: set[int] = field(default_factory=set)
    causes: Counter[str] = field(default_factory=Counter)

    @property
    def false_alarm(self) -> float:
        """The chance that a test may take for each recording."""
        return _FALSE_ALARM / self.items

    def add(
        self, prepared: Prepared, energy: np.ndarray, dead: np.ndarray, offset: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Examine one chunk, given which have an `offset`. Returns `signal_found` and `fits_array` (B,)."""
        observations = prepared.observations
        antennas, lags, power = observations.antennas, observations.lags, observations.total_power
        noise_worth = np.maximum(_least_worth(prepared), prepared.count / _MOST_OVERSAMPLING)
        level = np.where(noise_worth < 8, 0.05, 1e-3)  # so few snapshots could never give more certainty
        chance = noise_chance(observations, energy, noise_worth)
        signal = (power > 0) & (chance < level)
        real = lags[:, 1:].real.any(axis=1) & ~lags[:, 1:].imag.any(axis=1)
        scatter = 1 - np.log(self.false_alarm) / np.sqrt(prepared.effective_snapshots * antennas)
        found = {
            "zero": power == 0,
            "real": real,
            "offset": offset,
            "dead": dead.any(axis=1),
            "misfit": self._misfits(prepared, energy, lags, signal & ~offset),
            "silent": (power > 0) & (chance > 0.01) & (noise_worth * np.sqrt(antennas) >= _AMPLE_DATA),
            "noise": (power > 0) & (observations.noise_power > scatter**2 * power),
        }
        self.counts.update({kind: int(rows.sum()) for kind, rows in found.items()})
        self.dead.update(np.flatnonzero(dead.any(axis=0)).tolist())
        return {"signal_found": signal, "fits_array": ~found["misfit"]}

    def messages(self) -> list[str]:
        """One line for each kind of finding."""
        texts = _TEXTS | {"dead": dead_warning(sorted(self.dead))}
        texts["misfit"] = self._cause
        return [
            texts[kind] + (f" (in {count} of {self.items} recordings)" if self.items > 1 else "")
            for kind, count in self.counts.items()
            if count
        ]

    @property
    def _cause(self) -> str:
        return max(self.causes, key=self.causes.__getitem__, default="")

    def _misfits(
        self, prepared: Prepared, energy: np.ndarray, lags: np.ndarray, examined: np.ndarray
    ) -> np.ndarray:
        """Which of the `examined` recordings are not of a calibrated line. Their causes are noted."""
        dependent = prepared.effective_snapshots < prepared.count
        worth = _least_worth(prepared)
        share = misfit(lags, energy, worth)
        beyond_chance = examined & (share > (-np.log(self.false_alarm) - 2) / worth)
        plain = beyond_chance & (share > _LEAST_MISFIT)
        slight = beyond_chance & (share > _LEAST_PORTS_MISFIT) & (not self.ports_given)
        scrambled = examined & dependent & _scrambled(prepared, energy, lags)
        interleaved = examined & _interleaved(lags, worth) & (not self.ports_given)
        found = plain | scrambled | interleaved
        # A slight misfit is within any real array's errors, and counts only if a layout of ports explains it.
        for trial in np.flatnonzero(found | slight)[: max(_MOST_EXAMINED - self.causes.total(), 0)]:
            covariance = prepared.observations.covariance[trial]
            if scrambled[trial] and 2 * prepared.count[trial] <= len(covariance):
                cause = causes.TRANSPOSED
            elif interleaved[trial]:
                cause = causes.ports_warning(causes.best_layout(covariance, interleaved=True)[0])
            elif beyond_chance[trial]:
                cause = causes.likeliest_cause(covariance, worth[trial], self.ports_given)
            else:
                cause = causes.UNCALIBRATED
            found[trial] |= "--ports" in cause
            self.causes.update([cause] if found[trial] else [])
        return found | (slight & ("--ports" in self._cause))


def dead_warning(antennas: list[int]) -> str:
    """What to tell a user of the antennas that were left out."""
    listed = ", ".join(map(str, antennas[:12])) + ", ..." * (len(antennas) > 12)
    return (
        f"dead or weak antenna at index {listed} (counted from 0), left out of the fit: "
        "check its cable and receiver"
    )


def _least_worth(prepared: Prepared) -> np.ndarray:
    """The worth that a test may rely on: half of it, where it is only an estimate."""
    return np.where(
        prepared.effective_snapshots < prepared.count,
        prepared.effective_snapshots / 2,
        prepared.effective_snapshots,
    )


def _scrambled(prepared: Prepared, energy: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Whether the antennas are correlated, but with phases as good as random: (B,).

    Data that are worth few snapshots may lie far from Toeplitz on any array. Even so their power comes from
    some directions more than from others, so that the entries of a diagonal add up.
    """
    antennas = lags.shape[1]
    powers = np.einsum("bmm->bm", prepared.observations.covariance).real
    correlation = energy - np.sum(powers**2, axis=1)
    strong = correlation > powers.sum(axis=1) ** 2 * np.maximum(2 / antennas, 2 / prepared.count)
    aimless = antennas * lag_energies(lags).sum(axis=1) < (1 + 2.5 / np.sqrt(antennas)) * correlation
    return strong & aimless & (antennas >= 24)


def _interleaved(lags: np.ndarray, n_snapshots: np.ndarray) -> np.ndarray:
    """Whether every second port belongs to another polarisation, so that the odd lags vanish: (B,).

    Equal sources at ±30° do the same. They are given the benefit of the doubt, since two polarisations would
    put their source at endfire.
    """
    if lags.shape[1] < 8 or lags.shape[1] % 2:
        return np.zeros(len(lags), dtype=bool)
    energies = lag_energies(lags)
    odd, even = energies[:, ::2].sum(axis=1), energies[:, 1::2].sum(axis=1)
    chance = lags.shape[1] / 2 * lags[:, 0].real ** 2 / n_snapshots
    # The fewer the lags, the likelier it is that two clusters cancel the odd ones by chance.
    allowed = np.minimum(0.02 + 4 / n_snapshots, 0.05) * min(1, lags.shape[1] / 32)
    return (
        (odd - chance < allowed * even)
        & (even > 20 * chance)
        & (n_snapshots * lags.shape[1] >= 512)
        & (np.abs(np.angle(lags[:, 2])) < 0.9 * np.pi)
    )
