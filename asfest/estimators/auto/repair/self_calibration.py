"""Fit an array's gains and coupling to one user's sample covariance, together with that user's ASF.

Likelihood steps on the ASF alternate with Fisher scoring on the response. The amplitudes and the phases each
have a normal prior whose width is chosen by the evidence (MacKay's update), and the coupling is 0 unless it
is significant. So whatever the data do not show falls back to that of a perfect array.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from asfest.estimators.auto.repair.phases import starting_phases
from asfest.estimators.auto.repair.response import Response, ResponseLikelihood, neighbours, recoloured
from asfest.kernels.arrays.likelihood_steps import Ascent
from asfest.kernels.filters import FilterScore
from asfest.model import stokes
from asfest.model.array import Array
from asfest.model.checks import MAX_CELLS
from asfest.model.covariance import energy_of, inverse_and_log_det
from asfest.model.geometry import AnyArray
from asfest.model.grid import Grid

_AMPLITUDE, _PHASE, _COUPLING, _DEAD = range(4)  # the kinds of parameter
_PRIOR_WIDTHS = np.array([0.1, 0.1, 0.1, 2.0])  # the first two are only a start
_LONGEST_STEPS = np.array([0.7, 0.7, 0.2, 0.7])  # beyond these the linearised response misleads
_SIGNIFICANT = 4.0  # standard deviations
_LONG_ARRAY = 64  # elements. Up to here the lags double the power of the test for coupling, at no false alarm
_MOST_ADDED_GAINS = 0.05  # what a coupling may add to the gains' prior cost, as a share of its evidence
_CELLS_PER_ELEMENT = 16  # so fine that a point source between two cells does not pass for gain errors
_MOST_ROUNDS = 10  # a cap on the time: `_LEAST_ROUND_GAIN` ends most fits
_LEAST_ROUND_GAIN = 0.2  # of the log-likelihood, for each port
_NEGLIGIBLE_ERROR, LARGEST_ERROR = 0.03, 0.5  # rms log gains: under 2°, which harm nothing, and about 30°
_LEAST_IRREGULARITY = 0.15  # the median of the gains' spectrum over its mean. Independent errors give 0.69
_GAUGE_WEIGHT = 1e3  # far above a snapshot's information, so that those changes stay 0


@dataclass(frozen=True)
class PortCovariance:
    """One R̂ (M, M) of an array, at unit power, with its `dead` ports (M,) as they were measured."""

    covariance: np.ndarray
    n_snapshots: int
    noise: float
    any_array: AnyArray
    dead: np.ndarray

    @property
    def array(self) -> Array:
        """Only a uniform one is calibrated."""
        assert self.any_array.is_uniform
        return self.any_array

    def scored(self, model: np.ndarray) -> FilterScore:
        """The filter of a `model` on this recording."""
        return FilterScore(model[None], self.covariance[None], self.n_snapshots, self.noise, self.any_array)

    @cached_property
    def kinds(self) -> np.ndarray:
        """The kind of each real parameter of the response."""
        coupling = [_COUPLING] * len(neighbours(self.array))
        return np.concatenate(
            [[*np.where(self.dead, _DEAD, kind), *coupling] for kind in (_AMPLITUDE, _PHASE)]
        )

    @cached_property
    def gauge(self) -> np.ndarray:
        """A penalty on the changes that the ASF could take up: a common gain, and ramps in phase."""
        array = self.array
        *places, port = np.indices((array.rows, array.columns, array.polarisations)).reshape(3, -1)
        common = np.eye(array.polarisations)[:, port]
        ramps = [(place - place.mean()) / (place.std() or 1) for place in places]
        padding = np.zeros((array.ports, len(neighbours(array))))
        live = np.hstack([np.diag(~self.dead), padding])
        changes = linalg.block_diag(common @ live, np.vstack([common, *ramps]) @ live)
        return _GAUGE_WEIGHT * changes.T @ changes


@dataclass(frozen=True)
class SelfCalibration:
    """A fitted `response` C, with the covariance `perfect` and the `noise` power that were fitted with it.

    blur: what the gains' uncertainty does to each entry of a covariance, on average: factors (M, M).
    log_gains: those of the response, but 0 at the dead ports.
    """

    response: Response
    perfect: np.ndarray
    noise: float
    blur: np.ndarray
    log_gains: np.ndarray

    @property
    def gain_error(self) -> float:
        """The rms of the working ports' log gains."""
        return float(np.sqrt(np.mean(np.abs(self.log_gains) ** 2)))

    @property
    def credible(self) -> bool:
        """Whether the gains are the array's. Those that mimic coherent paths are large, or a few waves."""
        spectrum = np.abs(np.fft.fft(self.log_gains)) ** 2
        irregular = np.median(spectrum) > _LEAST_IRREGULARITY * spectrum.mean()
        return self.gain_error < (LARGEST_ERROR if irregular else _NEGLIGIBLE_ERROR)

    def corrected(self, recording: PortCovariance) -> np.ndarray:
        """The R̂ that a perfect array would have given.

        A dead port's noise stands for what the ports before it could not predict. Dead ports come last, so
        that this noise reaches no working port.
        """
        inverse = np.linalg.inv(self.response.times(np.eye(len(self.perfect))))
        correction = recoloured(self.perfect, self.noise, inverse, np.argsort(recording.dead, kind="stable"))
        return correction @ recording.covariance @ correction.conj().T

    def received(self, perfect: np.ndarray, recording: PortCovariance) -> np.ndarray:
        """The posterior mean of C·R·Cᴴ, for the covariance R of a perfect array.

        As far as one path dominates, it gets T/(T + 1) of the power that R̂ shows, which errs least.
        """
        model, count = self.response.forward(perfect) * self.blur, recording.n_snapshots
        energy, trace = max(float(energy_of(model)), 1e-300), float(model.trace().real)
        measured = max(np.vdot(model, recording.covariance).real - self.noise * trace, 0) / energy
        return model * (1 + (energy / max(trace**2, energy)) ** 2 * (measured * count / (count + 1) - 1))


def shows_errors(likelihood: ResponseLikelihood, recording: PortCovariance) -> bool:
    """The score test of a perfect array's fit against gain errors, and against coupling.

    On a long array, the fit's own faults in the lags would pass for a coupling, so only its ends count.
    """
    slopes = [adjacent @ likelihood.signal for adjacent in neighbours(recording.array).values()]
    if recording.array.columns > _LONG_ARRAY:
        slopes = [slope - recording.array.block_toeplitz(slope) for slope in slopes]
    score, fisher = likelihood.score_and_fisher(slopes)
    return any(
        recording.n_snapshots * score[part] @ score[part] - fisher.diagonal()[part].sum()
        > _SIGNIFICANT * np.sqrt(2) * np.linalg.norm(fisher[part][:, part])
        for part in (recording.kinds != _COUPLING, recording.kinds == _COUPLING)
    )


def self_calibrate(recording: PortCovariance) -> SelfCalibration:
    """The most probable response."""
    array, noise, widths = recording.array, recording.noise, _PRIOR_WIDTHS.copy()
    phases = starting_phases(recording.covariance, array)
    widths[_PHASE] = max(widths[_PHASE], phases.std())
    weak = np.log(np.clip(recording.covariance.diagonal().real - noise, 1e-4, 1)) / 2
    response = Response.of_gains(array, weak * recording.dead + 1j * phases)
    asf = _Asf(array, response.adjoint(recording.covariance), noise)

    for done in range(_MOST_ROUNDS):
        costs = []
        for _ in range(2):
            perfect = asf.covariance()
            likelihood = ResponseLikelihood.of(recording.covariance, response.forward(perfect), noise)
            asf.step(likelihood, response)
            costs.append(likelihood.cost)
        # A new coupling comes with the ASF that offsets its pattern, so only the array's ends speak for it.
        pattern, behind = 1 + asf.cosines @ response.coupling, response.times(perfect).conj().T
        slopes = [
            response.gains[:, None] * (adjacent @ behind)
            - response.forward(asf.covariance((asf.cosines[..., k] / pattern).real))
            for k, adjacent in enumerate(neighbours(array).values())
        ]
        response, widths, posterior, gain = _scoring_step(
            likelihood, slopes, response, widths, recording, done == 0
        )
        asf.ascent.scale(np.abs(pattern / (1 + asf.cosines @ response.coupling)) ** 2)
        if gain + abs(costs[0] - costs[1]) * recording.n_snapshots < _LEAST_ROUND_GAIN * array.ports:
            break
    log_gains = response.log_gains * ~recording.dead
    return SelfCalibration(response, asf.covariance(), noise, gain_blur(posterior, array.ports), log_gains)


class _Asf:
    """An ASF on cells that cover every phase step, on its way up the likelihood with Nesterov's momentum.

    cosines: 2cos(πu_k) of each cell and axis. Away from the array's ends, coupling multiplies a steering
        vector by the pattern 1 + Σ c_k·2cos(πu_k).
    """

    def __init__(self, array: Array, covariance: np.ndarray, noise: float) -> None:
        sizes = (min(_CELLS_PER_ELEMENT * n, MAX_CELLS) if n > 1 else 1 for n in (array.rows, array.columns))
        vertical, horizontal = map(Grid, sizes)
        self._array, self._operators = array, array.operators((vertical, horizontal))
        steps = np.meshgrid(vertical.centres, horizontal.centres, indexing="ij")
        self.cosines = 2 * np.cos(np.pi * np.stack([steps[axis] for axis in neighbours(array)], axis=-1))
        scan = self._operators.scan(array.lag_sums(covariance)) / (array.rows * array.columns)
        power = stokes.of_eigenvalues(lambda values: np.maximum(values - noise, 0.1 * noise), scan)
        power *= max(1 - noise, 0.01 * noise) / power[0].sum()
        self.ascent = Ascent(stokes.of_eigenvalues(np.log, power))

    def covariance(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """That of a perfect array, with each cell's power times its weight."""
        return self._array.from_lags(self._operators.lags(weights * self.ascent.power))

    def step(self, likelihood: ResponseLikelihood, response: Response) -> None:
        both = np.stack([response.adjoint(likelihood.seen), response.adjoint(likelihood.precision)])
        self.ascent.step(self._operators.scan(self._array.lag_sums(both)), float(likelihood.cost))


def _scoring_step(
    likelihood: ResponseLikelihood,
    slopes: list[np.ndarray],
    response: Response,
    widths: np.ndarray,
    recording: PortCovariance,
    first: bool,
) -> tuple[Response, np.ndarray, np.ndarray, float]:
    """The next response and widths, the real parameters' posterior covariance, and the likelihood gained.

    The `first` step leaves the coupling at 0, because the ASF is still too rough to tell even its sign.
    """
    score, fisher = likelihood.score_and_fisher(slopes)
    now, kinds = np.append(response.parameters.real, response.parameters.imag), recording.kinds
    prior, precision = widths[kinds] ** -2, recording.n_snapshots * (fisher + recording.gauge)
    precision.flat[:: len(now) + 1] += prior + 1e-12 * precision.diagonal().max()
    posterior, slope = inverse_and_log_det(precision)[0], recording.n_snapshots * score - prior * now
    chance = np.inf if first else _SIGNIFICANT**2 * max(likelihood.dispersion(recording.n_snapshots), 1)
    best = _with_supported_coupling(
        now + posterior @ slope, now, prior, posterior, kinds == _COUPLING, chance
    )

    widths = widths.copy()
    for kind in (_AMPLITUDE, _PHASE):
        determined = np.sum((1 - prior * posterior.diagonal())[kinds == kind])
        widths[kind] = np.clip(np.linalg.norm(best[kinds == kind]) / np.sqrt(max(determined, 1e-9)), 1e-4, 2)
    step, longest = best - now, _LONGEST_STEPS[kinds]
    gain = abs(step @ slope) / 2
    step = np.clip(step / np.abs(step / longest)[kinds < _COUPLING].max(initial=1), -longest, longest)
    real, imaginary = np.split(now + step, 2)
    return Response(response.array, real + 1j * imaginary), widths, posterior, gain


def _with_supported_coupling(
    best: np.ndarray,
    now: np.ndarray,
    prior: np.ndarray,
    posterior: np.ndarray,
    coupling: np.ndarray,
    chance: float,
) -> np.ndarray:
    """The `best` parameters, given a coupling that is 0 unless its evidence exceeds `chance`.

    On one sharp source, a coupling and the gains at the array's ends offset each other, and together they
    can hide the ASF's finite resolution. A true coupling needs no larger gains, so one that does is 0 too.
    """
    weights = np.linalg.inv(posterior[np.ix_(coupling, coupling)])

    def given(shares: np.ndarray) -> np.ndarray:
        parameters = best + posterior[:, coupling] @ weights @ (shares - best[coupling])
        parameters[coupling] = shares
        return parameters

    without, reach = given(np.zeros(len(weights))), _LONGEST_STEPS[_COUPLING]
    added_gains = np.sum((prior * (best**2 - without**2))[~coupling])
    evidence = best[coupling] @ weights @ best[coupling]
    if evidence < chance or added_gains > _MOST_ADDED_GAINS * evidence:
        return without
    return given(np.clip(best[coupling], now[coupling] - reach, now[coupling] + reach))


def gain_blur(posterior: np.ndarray, ports: int) -> np.ndarray:
    """The correlation of the gains' log-normal errors."""
    size = len(posterior) // 2
    amplitude, phase = slice(ports), slice(size, size + ports)
    mixed = posterior[phase, amplitude]
    logs = posterior[amplitude, amplitude] + posterior[phase, phase] + 1j * (mixed - mixed.T)
    return np.exp(logs - np.add.outer(logs.diagonal().real, logs.diagonal().real) / 2)
