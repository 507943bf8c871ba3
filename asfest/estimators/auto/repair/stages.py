"""An imperfect array, for a fit that assumes a perfect one: undo its errors, and put them back."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from itertools import compress

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.estimators.auto.repair import posterior
from asfest.estimators.auto.repair.gain_test import has_gain_errors
from asfest.estimators.auto.repair.response import ResponseLikelihood
from asfest.estimators.auto.repair.self_calibration import (
    LARGEST_ERROR,
    PortCovariance,
    SelfCalibration,
    self_calibrate,
    shows_errors,
)
from asfest.kernels.imperfections.receiver_noise import receiver_noise
from asfest.kernels.likelihood.steps import STEP_NOISE_FLOOR
from asfest.kernels.likelihood.toeplitz import LEAST_NOISE

Fit = Callable[[Observations, np.ndarray], Estimate]  # of a perfect array, given the gain errors undone

_COVARIANCES = ("covariance", "downlink_covariance")
# Beyond so many antennas only the quick test looks for errors. The others would take longer than the fit,
# and a coupling of 0.2 that they find costs just 0.2 dB.
_LONG_LINE = 512
_MOST_NOISE = 1.5  # over the total power, which scatters round N₀ where there is no signal


class Errors(Enum):
    """Which of the array's errors are sought."""

    NONE = auto()
    OF_ASF = auto()  # the gains that can be told from the ASF
    ALL = auto()  # also what only the covariance needs, which is coupling and gains of any size


class Repair:
    """The calibrations of a batch, by row: all that were `fitted`, and those of them that are `undone`."""

    def __init__(self, observations: Observations) -> None:
        self.observations, self.power = observations, observations.total_power
        self.rows: list[int] = np.flatnonzero(self.power > 0).tolist()
        self.is_long = observations.is_digital_line and observations.antennas > _LONG_LINE
        self.fitted: dict[int, SelfCalibration] = {}
        self.undone: dict[int, SelfCalibration] = {}
        self._recordings: dict[int, PortCovariance] = {}

    @property
    def gain_error(self) -> np.ndarray:
        """That of the calibrations that are undone, or 0: (B,)."""
        errors = np.zeros(len(self.power))
        errors[list(self.undone)] = [calibration.gain_error for calibration in self.undone.values()]
        return errors

    def corrected(self) -> Observations:
        """What a perfect array would have observed."""
        if not self.undone:
            return self.observations
        covariance, noise = self.observations.covariance.copy(), self.observations.noise_power.copy()
        for row, calibration in self.undone.items():
            covariance[row] = self.power[row] * calibration.corrected(self.recording(row))
            noise[row] = self.power[row] * calibration.noise
        return replace(
            self.observations, covariance=covariance, noise_power=noise, dead=None, unrepaired=None
        )

    def undo_line_gains(self) -> "Repair":
        """A line has a quick test for gain errors, which needs no fit."""
        if self.rows:
            suspects = has_gain_errors(at_unit_power(self.observations[np.array(self.rows)])[0])
            self.fitted = {row: self_calibrate(self.recording(row)) for row in compress(self.rows, suspects)}
            self.undone = {row: each for row, each in self.fitted.items() if each.credible}
        return self

    def test(self, estimate: Estimate) -> None:
        """Calibrate the other rows too, where the data speak against the `estimate` of a perfect array."""
        for row in set(self.rows) - set(self.fitted):
            own = self.recording(row)
            if own.dead.any() or (not self.is_long and self._speaks_against(estimate, row)):
                self.fitted[row] = self_calibrate(own)

    def _speaks_against(self, estimate: Estimate, row: int) -> bool:
        own = self.recording(row)
        likelihood = ResponseLikelihood.of(own.covariance, self._model(estimate, row), own.noise)
        return posterior.fails(likelihood, own.n_snapshots) or shows_errors(likelihood, own)

    def is_real(self, row: int, estimate: Estimate) -> bool:
        """Whether the row's gains are small, or may leave the floor of power all round that large ones do.

        Without it they only mimic coherent paths or the near field, and would not fit the next snapshot.
        """
        if self.fitted[row].gain_error < LARGEST_ERROR:
            return True
        return not self.recording(row).scored(self._model(estimate, row)).lacks_floor

    def refit(self, estimate: Estimate, rows: list[int], fit: Fit, fields: tuple[str, ...]) -> None:
        """Undo these `rows` too, and write their new fit into those `fields` of the `estimate`.

        The downlink follows only credible gains, since the others may have turned all angles.
        """
        if not rows:
            return
        self.undone |= {row: self.fitted[row] for row in rows}
        places, credible = np.array(rows), np.array([self.fitted[row].credible for row in rows])
        again = fit(replace(self.corrected()[places], wants_covariance=True), self.gain_error[places])
        for name in fields:
            if (values := getattr(estimate, name)) is not None:
                taken = credible | (name != "downlink_covariance")
                values[places[taken]] = getattr(again, name)[taken]

    def _model(self, estimate: Estimate, row: int) -> np.ndarray:
        return np.asarray(estimate.covariance)[row] / self.power[row]

    def recording(self, row: int) -> PortCovariance:
        """One row as it was received, at unit power. It is kept, since its noise power costs O(M³)."""
        if row in self._recordings:
            return self._recordings[row]
        one, ports = self.observations[row : row + 1], self.observations.antennas
        noise = min(receiver_noise(one)[0] / self.power[row], _MOST_NOISE)
        covariance = one.received[0] / self.power[row] + max(LEAST_NOISE - noise, 0) * np.eye(ports)
        dead = np.zeros(ports, dtype=bool) if one.dead is None else one.dead[0]
        noise = max(noise, LEAST_NOISE)
        # The model gives every port its noise, and the correction relies on that. One that reads 0 lacks it.
        covariance[dead, dead] = np.maximum(covariance[dead, dead].real, noise)
        self._recordings[row] = PortCovariance(covariance, one.n_snapshots, noise, one.array, dead)
        return self._recordings[row]


def as_received(observations: Observations, fit: Fit, errors: Errors, lean_on_data: bool = False) -> Estimate:
    """The ASF for a perfect array and, if it is wanted, the covariance of what this array receives.

    lean_on_data: leave the model where the evidence of independent snapshots speaks against it.
    """
    repair, is_digital = Repair(observations), observations.hybrid is None
    if not (observations.array.is_uniform and is_digital):  # gains start from the lags that ports share
        errors = Errors.NONE
    if errors is Errors.NONE:
        estimate = fit(observations, repair.gain_error)
    elif observations.is_digital_line:
        estimate = fit(repair.undo_line_gains().corrected(), repair.gain_error)
    else:
        estimate = fit(replace(observations, wants_covariance=True), repair.gain_error)
        repair.test(estimate)
        credible = [row for row, calibration in repair.fitted.items() if calibration.credible]
        repair.refit(estimate, credible, fit, ("power", "polarisation", *_COVARIANCES))
    details = {**estimate.details, "gain_error": ((), repair.gain_error)}
    if not (observations.wants_covariance and is_digital):
        return replace(estimate, details=details)

    if errors is Errors.ALL:
        if observations.is_digital_line:  # its quick test looks for no coupling
            repair.test(estimate)
        more = [row for row in repair.fitted if row not in repair.undone and repair.is_real(row, estimate)]
        repair.refit(estimate, more, fit, _COVARIANCES)
    perfect, uplink = np.asarray(estimate.covariance), np.array(covariance_of(estimate, observations))
    distrusted = np.zeros(len(uplink), dtype=bool)
    doubted = repair.rows if errors is Errors.NONE or repair.is_long else repair.fitted
    for row, calibration in repair.undone.items():  # a weak port's gain is part of the calibration
        uplink[row] = repair.power[row] * calibration.received(
            perfect[row] / repair.power[row], repair.recording(row)
        )
    for row in doubted if lean_on_data else ():
        signal, distrusted[row] = posterior.reconciled(uplink[row] / repair.power[row], repair.recording(row))
        uplink[row] = signal * repair.power[row]
    return replace(estimate, covariance=uplink, details=details | {"distrusted": ((), distrusted)})


def at_unit_power(observations: Observations) -> tuple[Observations, np.ndarray]:
    """With the noise raised to `STEP_NOISE_FLOOR` if it is less. Also returns the power (B,) of that unit."""
    total = observations.total_power
    covariance, given = observations.covariance * (1 / total)[:, None, None], observations.noise_power / total
    noise = np.clip(given, STEP_NOISE_FLOOR, _MOST_NOISE)
    np.einsum("bmm->bm", covariance)[:] += np.maximum(noise - given, 0)[:, None]
    grown = np.einsum("bmm->b", covariance).real / observations.antennas
    covariance *= (1 / grown)[:, None, None]
    unit = replace(observations, covariance=covariance, noise_power=noise / grown)
    return unit, total * grown
