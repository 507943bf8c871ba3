"""Examine recordings for reasons to doubt their estimates. Each is judged alone, whatever its batch."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from asfest.contract import Observations
from asfest.kernels.imperfections.dead_antennas import FALSE_ALARM
from asfest.measurement import causes
from asfest.measurement.coverage import unseen_directions
from asfest.measurement.detection import has_offset, noise_chance
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.moments import Moments
from asfest.measurement.noise import excess_noise
from asfest.measurement.ports import line_covariances, longest_lines, pooled_lines
from asfest.measurement.preparation import Prepared
from asfest.measurement.receiver import Receiver
from asfest.measurement.structure import has_scrambled_phases, looks_interleaved, misfit, toeplitz_energy
from asfest.model.covariance import energy_of

_LEAST_MISFIT = 0.05  # phase errors of about 9° rms; any real array has smaller ones
_LEAST_PORTS_MISFIT = 0.01
_LEAST_NOISE_SHARE = 0.02  # of the total power; a smaller N₀ takes little of the signal
_MOST_EXAMINED = 7  # recordings of a batch that vote on the cause of a misfit
_MOST_OVERSAMPLING = 8  # of noise; snapshots that are more alike than that hold a signal
_AMPLE_DATA = 1100  # T·√M, from which a wide signal at −10 dB would show


@dataclass(frozen=True)
class Evidence:
    """What the tests need of B recordings beside their observations. All but `dead` have shape (B,).

    count: the snapshots, those of all pooled lines together.
    energy: ‖R̂‖²_F.
    scrambled: whether they depend on each other, and the phases look random.
    offset: whether they have a constant offset.
    dead: the ports that were found dead, (B, ports), in the data's order.
    """

    count: np.ndarray
    energy: np.ndarray
    scrambled: np.ndarray
    offset: np.ndarray
    dead: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Evidence":
        return Evidence(**{name: values[rows] for name, values in vars(self).items()})


@dataclass
class Diagnosis:
    """Findings gathered over the parts of a batch of `items` recordings, to be reported once."""

    receiver: Receiver
    items: int
    counts: Counter[Kind] = field(default_factory=Counter)
    dead: set[int] = field(default_factory=set)
    causes: Counter[Finding] = field(default_factory=Counter)
    noise_ratios: list[float] = field(default_factory=list)
    unseen: list[Finding] | None = None

    def examine(self, moments: Moments, prepared: Prepared, energy: np.ndarray) -> dict[str, np.ndarray]:
        """Examine some recordings. Returns their `signal_found` and `fits_array` (B,)."""
        evidence = self.evidence(moments, prepared, energy)
        facts = {name: np.empty(len(energy), dtype=bool) for name in ("signal_found", "fits_array")}
        for rows, observations in prepared.batches():
            for name, values in self.add(observations, evidence[rows]).items():
                facts[name][rows] = values
        return facts

    def evidence(self, moments: Moments, prepared: Prepared, energy: np.ndarray) -> Evidence:
        """Of recordings as they were measured, with their ‖R̂‖²_F (B,), and as they were `prepared`."""
        receiver, observations = self.receiver, prepared.observations
        if not np.may_share_memory(observations.covariance, moments.covariance):
            energy = energy_of(observations.covariance)
        dead = prepared.dead.reshape(len(energy), -1)[:, np.argsort(receiver.lines.ravel())]
        if receiver.gains is not None:
            dead[:, receiver.gains == 0] = False  # the user knows of these
        scrambled = np.rint(moments.effective_snapshots) < moments.count  # else the misfit shows it
        scrambled &= observations.array.is_uniform
        if scrambled.any():
            copies = observations.covariance[:, None]
            if len(receiver.lines) > 1:
                copies = line_covariances(receiver.corrected(moments).covariance, receiver.lines)
            count = moments.count[scrambled]
            scrambled[scrambled] = has_scrambled_phases(copies[scrambled], observations.array, count)
        return Evidence(prepared.count, energy, scrambled, has_offset(moments), dead)

    def add(self, observations: Observations, evidence: Evidence) -> dict[str, np.ndarray]:
        """Examine some recordings. Returns their `signal_found` and `fits_array` (B,)."""
        power, effective, count = observations.total_power, observations.n_snapshots, evidence.count
        reliable = np.where(effective < count, effective / 2, effective)  # half, where it is only an estimate
        of_noise = np.maximum(reliable, count / _MOST_OVERSAMPLING)
        line, energy, channels = observations, evidence.energy, observations.antennas
        if observations.hybrid is not None:
            channels = observations.hybrid.combiners.shape[2]
            if self.unseen is None:
                self.unseen = unseen_directions(observations.hybrid, observations.array)
        elif observations.panel is not None and observations.panel.is_uniform:
            lines = longest_lines(observations.panel)
            line = replace(observations, covariance=pooled_lines(observations.covariance, lines), panel=None)
            of_noise, energy = of_noise * len(lines), energy_of(line.covariance)
            channels = line.antennas
        chance = noise_chance(line, energy, of_noise)
        signal = (power > 0) & (chance < np.where(of_noise < 8, 0.05, 1e-3))  # so few give no more certainty
        misfits, real = np.zeros((2, len(power)), dtype=bool)
        if observations.hybrid is None and observations.array.is_uniform:
            misfits = self._misfits(observations, evidence, reliable, signal & ~evidence.offset)
            real[:] = line.lags[:, 1:].real.any(axis=1) & ~line.lags[:, 1:].imag.any(axis=1)
        scatter = 1 - np.log(FALSE_ALARM) / np.sqrt(effective * channels)
        too_noisy = (power > 0) & (observations.noise_power > scatter**2 * power)
        ample = of_noise * channels / np.sqrt(line.antennas) >= _AMPLE_DATA
        faults = {
            Kind.ALL_ZERO: power == 0,
            Kind.REAL: real,
            Kind.OFFSET: evidence.offset,
            Kind.DEAD: evidence.dead.any(axis=1),
            Kind.UNCALIBRATED: misfits,  # stands for all their causes
            Kind.NO_SIGNAL: (power > 0) & (chance > 0.01) & ample,
            Kind.NOISE_ABOVE_POWER: too_noisy,
            Kind.NOISE_ABOVE_EIGENVALUES: self._excess_noise(observations, signal & ~too_noisy),
        }
        self.counts.update({kind: int(np.count_nonzero(rows)) for kind, rows in faults.items()})
        self.dead.update(np.flatnonzero(evidence.dead.any(axis=0)).tolist())
        return {"signal_found": signal, "fits_array": ~misfits}

    def findings(self) -> list[Finding]:
        """One for each kind of fault. A misfit is reported with the cause that most recordings showed."""
        detailed = {Kind.DEAD: Finding(Kind.DEAD, (tuple(sorted(self.dead)),))}
        if self.causes:
            detailed[Kind.UNCALIBRATED] = self.causes.most_common(1)[0][0]
        if self.noise_ratios:
            kind = Kind.NOISE_ABOVE_EIGENVALUES
            detailed[kind] = Finding(kind, (float(np.median(self.noise_ratios)),))
        planar = self.receiver.panel is not None
        return [
            replace(detailed.get(kind, Finding(kind)), recordings=(count, self.items), planar=planar)
            for kind, count in self.counts.items()
            if count
        ] + (self.unseen or [])

    def _excess_noise(self, observations: Observations, examined: np.ndarray) -> np.ndarray:
        """Where the eigenvalues contradict a given N₀. They are costly, so the noisiest must show it."""
        excessive = np.zeros(len(examined), dtype=bool)
        if observations.noise_known and observations.hybrid is None:
            share = examined * observations.noise_power / np.maximum(observations.total_power, 1e-300)
            rows = np.flatnonzero(share > _LEAST_NOISE_SHARE)
            if len(rows) and excess_noise(observations[share.argmax(keepdims=True)]).any():
                ratios = excess_noise(observations[rows])
                excessive[rows] = ratios > 0
                self.noise_ratios += ratios[ratios > 0].tolist()
        return excessive

    def _misfits(
        self, observations: Observations, evidence: Evidence, n_snapshots: np.ndarray, examined: np.ndarray
    ) -> np.ndarray:
        """Which of the `examined` recordings are not of a calibrated array. Their causes are noted."""
        covariance, array, no_layout = observations.covariance, observations.array, not self.receiver.layout
        structured = toeplitz_energy(covariance, array, observations.lags if array.is_line else None)
        share = misfit(structured, evidence.energy, array.ports * observations.total_power, n_snapshots)
        beyond_chance = examined & (share > (-np.log(FALSE_ALARM) - 2) / n_snapshots)
        scrambled, interleaved = examined & evidence.scrambled, examined & no_layout
        if no_layout:
            interleaved &= looks_interleaved(observations.lags, n_snapshots)
        misfits = (beyond_chance & (share > _LEAST_MISFIT)) | scrambled | interleaved

        def cause(trial: int) -> Finding:
            if scrambled[trial] and 2 * evidence.count[trial] <= array.ports and array.is_line:
                return Finding(Kind.TRANSPOSED)
            if interleaved[trial]:
                return Finding(Kind.PANEL, (causes.best_layout(covariance[trial], interleaved=True)[0],))
            if not array.is_line:
                return causes.cause_on_panel(covariance[trial], n_snapshots[trial], self.receiver)
            if beyond_chance[trial]:
                return causes.cause_on_line(covariance[trial], n_snapshots[trial], not no_layout)
            return Finding(Kind.UNCALIBRATED)

        # A slight misfit is within any real array's errors, and counts only if a layout of ports explains it.
        slight = np.flatnonzero(beyond_chance & ~misfits & (share > _LEAST_PORTS_MISFIT) & no_layout)
        if len(slight):
            for trial in slight[causes.may_be_panel(covariance[slight], n_snapshots[slight], share[slight])]:
                misfits[trial] = cause(trial).kind is Kind.PANEL
        self.causes.update(
            map(cause, np.flatnonzero(misfits)[: _MOST_EXAMINED - self.causes.total()].tolist())
        )
        return misfits
