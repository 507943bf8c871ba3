"""Examine recordings for reasons to doubt their estimates. Each is judged alone, whatever its batch."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from asfest.contract import Observations
from asfest.kernels.imperfections.dead_antennas import FALSE_ALARM
from asfest.measurement import snapshot_faults
from asfest.measurement.coverage import unseen_directions
from asfest.measurement.detection import has_offset, noise_chances
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.misfits import find_misfits
from asfest.measurement.moments import Moments
from asfest.measurement.noise import excess_noise
from asfest.measurement.preparation import Prepared
from asfest.measurement.receiver import Receiver
from asfest.measurement.wrong_combiners import combiner_fault
from asfest.model.covariance import energy_of

Faults = defaultdict[Kind, np.ndarray]

_MOST_OVERSAMPLING = 8  # of noise; snapshots that are more alike than that hold a signal
_AMPLE_DATA = 1100  # T·√M, from which a wide signal at −10 dB would show
_CLEAR_DIRECTION = 1e-6  # the chance of noise, under which single snapshots need no look
_MAJORITY, _MOST_VOTES = 3, 5  # recordings of a batch that decide the cause of a misfit
_LEAST_NOISE_SHARE = 0.02  # of the total power; a smaller N₀ takes little of the signal
_SCREENED_PORTS = 12
_FEW_ANTENNAS = 8  # fewer predict a missing one so roughly that it may not fit
_MISFIT = Kind.UNCALIBRATED  # stands for all its causes until the votes are counted
_SPOIL_THE_FIT = Kind.IDENTICAL, Kind.FEW_DOMINATE, Kind.PHASE_JUMPS
_FILLED_IN = Kind.DEAD, Kind.NOISY


@dataclass
class Diagnosis:
    """Findings gathered over the parts of a batch of `items` recordings, to be reported once."""

    receiver: Receiver
    items: int
    counts: Counter[Kind] = field(default_factory=Counter)
    ports: defaultdict[Kind, set[int]] = field(default_factory=lambda: defaultdict(set))
    votes: defaultdict[Kind, list[Finding]] = field(default_factory=lambda: defaultdict(list))
    unseen: list[Finding] | None = None

    def examine(self, moments: Moments, prepared: Prepared, energy: np.ndarray) -> dict[str, np.ndarray]:
        """Recordings as they were measured, with their ‖R̂‖²_F (B,), and as they were `prepared`.

        Returns their `signal_found` and `fits_array` (B,).
        """
        observations, effective = prepared.observations, prepared.effective_snapshots
        if not np.may_share_memory(observations.covariance, moments.covariance):
            energy = energy_of(observations.covariance)
        reliable = _reliable_snapshots(moments, prepared)
        of_noise = np.maximum(reliable, prepared.count / _MOST_OVERSAMPLING)
        chances, present = noise_chances(observations, energy, of_noise), observations.total_power > 0
        signal = present & (chances.any < np.where(chances.samples < 8, 0.05, 1e-3))  # so few give no more
        faults: Faults = defaultdict(lambda: np.zeros_like(present), {Kind.ALL_ZERO: ~present})
        if observations.hybrid is None:
            self._examine_samples(faults, moments, prepared)
            unclear = chances.direction > _CLEAR_DIRECTION
            waves, aimless = snapshot_faults.lone_waves(moments.sample, unclear, self.receiver)
            signal = (signal | waves) & ~faults[Kind.PHASE_JUMPS]
            misfits, cause = find_misfits(self.receiver, moments, observations, energy, reliable)
            self._note_misfits(faults, signal & (misfits | aimless), cause)
        else:
            self._examine_combiners(faults, observations, chances.direction)
        fits = ~_any_of(faults, _MISFIT, *_SPOIL_THE_FIT)
        faults[Kind.NO_SIGNAL] = (
            present & fits & ~signal & (chances.any > 0.01) & (chances.ample >= _AMPLE_DATA)
        )
        self._examine_noise_power(faults, observations, effective, signal)
        self.counts.update({kind: int(np.count_nonzero(rows)) for kind, rows in faults.items()})
        return {"signal_found": signal, "fits_array": fits}

    def findings(self) -> list[Finding]:
        """One for each kind of fault, with all the ports that have it, or as most recordings show it."""
        detailed = {kind: Finding(kind, (tuple(sorted(ports)),)) for kind, ports in self.ports.items()}
        detailed |= {kind: _typical(votes) for kind, votes in self.votes.items() if votes}
        array = self.receiver.array
        name = "linear array" if array.is_line else "panel" if array.is_uniform else "array of this geometry"
        return [
            replace(detailed.get(kind, Finding(kind)), recordings=(count, self.items), array=name)
            for kind, count in self.counts.items()
            if count
        ] + (self.unseen or [])

    def _examine_samples(self, faults: Faults, moments: Moments, prepared: Prepared) -> None:
        """What a digital array's ports and snapshots show, whatever its geometry."""
        receiver, covariance, sample = self.receiver, moments.covariance, moments.sample
        if sample is not None:
            faults[Kind.FEW_DOMINATE] = snapshot_faults.few_dominate(sample, covariance)
        no_junk = ~faults[Kind.FEW_DOMINATE]  # junk has a mean and uneven powers of its own
        faults[Kind.REAL] = snapshot_faults.is_real(covariance)
        faults[Kind.OFFSET] = no_junk & has_offset(moments, receiver)
        for kind, marked in ((Kind.DEAD, prepared.dead), (Kind.NOISY, prepared.noisy)):
            ports = (
                marked.reshape(len(covariance), -1)[:, np.argsort(receiver.lines.ravel())] & no_junk[:, None]
            )
            if receiver.gains is not None:
                ports[:, receiver.gains == 0] = False  # the user knows of these
            faults[kind] |= ports.any(axis=1)
            self.ports[kind].update(np.flatnonzero(ports.any(axis=0)).tolist())
        for row, sets in snapshot_faults.identical_ports(covariance, moments.count).items():
            faults[Kind.IDENTICAL][row], faults[Kind.OFFSET][row] = True, False
            faults[Kind.REAL][row] &= sample is None or not sample[row].imag.any()
            self.votes[Kind.IDENTICAL].append(Finding(Kind.IDENTICAL, (sets,)))
        if sample is not None:
            unexplained = ~_any_of(faults, *faults)
            faults[Kind.PHASE_JUMPS] = unexplained & snapshot_faults.phases_jump(sample, covariance, receiver)

    def _note_misfits(self, faults: Faults, misfits: np.ndarray, cause: Callable[[int], Finding]) -> None:
        """Those that no fault of the samples explains. Finding a cause is costly, so the first few vote."""
        few = self.receiver.array.ports < _FEW_ANTENNAS
        faults[_MISFIT] = misfits & ~_any_of(faults, Kind.OFFSET, *_SPOIL_THE_FIT, *_FILLED_IN * few)
        votes = self.votes[_MISFIT]
        for row in np.flatnonzero(faults[_MISFIT])[: _MOST_VOTES - len(votes)]:
            if max(Counter(vote.kind for vote in votes).values(), default=0) < _MAJORITY:
                votes.append(cause(row))

    def _examine_combiners(self, faults: Faults, observations: Observations, chance: np.ndarray) -> None:
        if self.unseen is None:
            self.unseen = unseen_directions(observations.groups, observations.array)
        for row in np.flatnonzero(~faults[Kind.ALL_ZERO]):
            if finding := combiner_fault(observations[row : row + 1], chance[row]):
                faults[_MISFIT][row] = True
                self.votes[_MISFIT].append(finding)

    def _examine_noise_power(
        self, faults: Faults, observations: Observations, effective: np.ndarray, signal: np.ndarray
    ) -> None:
        """Where a given N₀ exceeds the power, or what the eigenvalues allow."""
        power, noise, kind = observations.total_power, observations.noise_power, Kind.NOISE_ABOVE_EIGENVALUES
        scatter = 1 - np.log(FALSE_ALARM) / np.sqrt(effective * observations.groups.covariance.shape[-1])
        faults[Kind.NOISE_ABOVE_POWER] = above = (power > 0) & (noise > scatter**2 * power)
        if observations.noise_known and observations.hybrid is None:
            filled = _any_of(faults, *_FILLED_IN)  # a port that was predicted has no noise of its own
            rows = np.flatnonzero(signal & ~above & ~filled & (noise > _LEAST_NOISE_SHARE * power))
            for row in rows[_have_low_eigenvalue(observations, rows, effective[rows])]:
                one = replace(observations[row : row + 1], n_snapshots=int(effective[row]))
                if ratio := float(excess_noise(one)[0]):
                    faults[kind][row] = True
                    self.votes[kind].append(Finding(kind, (round(ratio),)))


def _any_of(faults: Faults, *kinds: Kind) -> np.ndarray:
    return np.logical_or.reduce([faults[kind] for kind in kinds])


def _reliable_snapshots(moments: Moments, prepared: Prepared) -> np.ndarray:
    """The independent snapshots (B,) that a test may count on: half, where their number is only an estimate.

    A steady part counts in full for an estimator, but its paths are coherent: with a share s of the power, it
    leaves the cross terms of 1/s² snapshots.
    """
    effective = prepared.effective_snapshots.astype(np.float64)
    dependent = np.rint(moments.effective_snapshots) < moments.count
    effective[dependent] = np.minimum(effective, moments.effective_snapshots)[dependent]
    if moments.mean is not None and moments.fading is not None and not moments.is_counted:
        power = np.einsum("bmm->b", moments.covariance).real
        share = np.vecdot(moments.mean, moments.mean).real / np.where(power > 0, power, 1.0)
        steady = moments.fading.steady.any(axis=1) & (share > 1e-9)
        effective[steady] = np.minimum(effective[steady], share[steady] ** -2)
    return np.where(effective < prepared.count, effective / 2, effective)


def _have_low_eigenvalue(observations: Observations, rows: np.ndarray, effective: np.ndarray) -> np.ndarray:
    """Whether a few ports have an eigenvalue well under the least that N₀ gives. All ports cost far more."""
    ports = np.clip(effective // 2, 1, min(_SCREENED_PORTS, observations.antennas))
    low = np.zeros(len(rows), dtype=bool)
    for size in np.unique(ports):
        some = rows[own := ports == size]
        bound = 0.7 * observations.noise_power[some] * (1 - np.sqrt(size / effective[own])) ** 2
        shifted = observations.covariance[some, :size, :size] - bound[:, None, None] * np.eye(size)
        try:
            np.linalg.cholesky(shifted)  # clears a sound batch at a tenth of the cost
        except np.linalg.LinAlgError:
            low[own] = np.linalg.eigvalsh(shifted)[:, 0] < 0
    return low


def _typical(votes: list[Finding]) -> Finding:
    """Of the commonest kind, the commonest finding. Among equals, the least: the nearest distance."""
    kind = Counter(vote.kind for vote in votes).most_common(1)[0][0]
    alike = sorted((vote for vote in votes if vote.kind is kind), key=lambda vote: vote.details)
    return Counter(alike).most_common(1)[0][0]
