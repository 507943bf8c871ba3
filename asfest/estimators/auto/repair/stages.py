"""An imperfect array, for a fit that assumes a perfect one: undo its errors, and put them back."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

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
from asfest.kernels.filters import SLIGHT_FLOOR
from asfest.kernels.imperfections.receiver_noise import receiver_noise
from asfest.kernels.likelihood.steps import STEP_NOISE_FLOOR
from asfest.kernels.likelihood.toeplitz import LEAST_NOISE

Fit = Callable[[Observations, np.ndarray], Estimate]  # of a perfect array, given the gain errors undone

_MOST_NOISE = 1.5  # over the total power, which scatters round N₀ where there is no signal


class Errors(Enum):
    """Which of the array's errors are sought."""

    NONE = auto()
    OF_ASF = auto()  # the gains that can be told from the ASF
    ALL = auto()  # also what only the covariance needs, which is coupling and gains of any size


class Repair(NamedTuple):
    """`observations` are what a perfect array would have observed, in the rows that are `undone`.

    gain_error: that of the calibrations that the ASF follows, or 0: (B,).
    fitted: by row, every calibration that was fitted. Those that are not credible are not undone at first.
    """

    observations: Observations
    gain_error: np.ndarray
    fitted: dict[int, SelfCalibration]
    undone: dict[int, SelfCalibration]


def repaired(observations: Observations) -> Repair:
    """Undo the errors of a line, where they can be told from its ASF. Its quick test needs no fit."""
    rows = np.flatnonzero(observations.total_power > 0)
    if observations.is_digital_line and len(rows):
        rows = rows[has_gain_errors(at_unit_power(observations[rows])[0])]
        return _credible(observations, {row: self_calibrate(_recording(observations, row)) for row in rows})
    return _credible(observations, {})


def as_received(observations: Observations, fit: Fit, errors: Errors, lean_on_data: bool = False) -> Estimate:
    """The ASF for a perfect array and, if it is wanted, the covariance of what this array receives.

    lean_on_data: leave the model where the evidence of independent snapshots speaks against it.
    """
    count, power = len(observations), observations.total_power
    if errors is Errors.NONE:
        estimate, repair = fit(observations, np.zeros(count)), _credible(observations, {})
    else:
        estimate, repair = _repaired_fit(observations, fit)
    details = {**estimate.details, "gain_error": ((), repair.gain_error)}
    if not observations.wants_covariance or observations.hybrid is not None:
        return replace(estimate, details=details)

    undone, doubted = repair.undone, list(repair.fitted)
    if errors is Errors.ALL:
        estimate, undone, doubted = _with_more_errors(observations, estimate, repair, fit)
    perfect, distrusted = np.asarray(estimate.covariance), np.zeros(count, dtype=bool)
    uplink = np.array(covariance_of(estimate, observations))
    for row, calibration in undone.items():  # a weak port's gain is part of the calibration
        uplink[row] = power[row] * calibration.received(
            perfect[row] / power[row], _recording(observations, row)
        )
    for row in (
        () if not lean_on_data else doubted if _can_calibrate(observations) else np.flatnonzero(power > 0)
    ):
        signal, distrusted[row] = posterior.reconciled(
            uplink[row] / power[row], _recording(observations, row)
        )
        uplink[row] = signal * power[row]
    return replace(estimate, covariance=uplink, details=details | {"distrusted": ((), distrusted)})


def _repaired_fit(observations: Observations, fit: Fit) -> tuple[Estimate, Repair]:
    """The estimate for a perfect array, once the errors that can be told from the ASF are undone."""
    if observations.is_digital_line or not _can_calibrate(observations):
        repair = repaired(observations)
        return fit(repair.observations, repair.gain_error), repair
    # A panel's test needs a fit to start from.
    estimate = fit(replace(observations, wants_covariance=True), np.zeros(len(observations)))
    rows = np.flatnonzero(observations.total_power > 0)
    repair = _credible(observations, _calibrations(observations, estimate, rows))
    if len(rows := np.flatnonzero(repair.gain_error)):
        again = fit(replace(repair.observations[rows], wants_covariance=True), repair.gain_error[rows])
        for name in ("power", "polarisation", "covariance", "downlink_covariance"):
            if (values := getattr(estimate, name)) is not None:
                values[rows] = getattr(again, name)
    return estimate, repair


def _with_more_errors(
    observations: Observations, estimate: Estimate, repair: Repair, fit: Fit
) -> tuple[Estimate, dict[int, SelfCalibration], list[int]]:
    """Undo the errors that the ASF does not follow. Returns all that are undone, and all rows in doubt.

    Large gains leave a floor of power in all directions. Without one they only mimic coherent paths or the
    near field, and would not fit the next snapshot. The downlink follows only credible gains.
    """
    fitted, power = dict(repair.fitted), observations.total_power
    if observations.is_digital_line:  # its quick test looks for no coupling
        fitted |= _calibrations(observations, estimate, set(np.flatnonzero(power > 0).tolist()) - set(fitted))
    uplink, downlink = np.array(estimate.covariance), np.array(estimate.downlink_covariance)
    more = {
        row: calibration
        for row, calibration in fitted.items()
        if row not in repair.undone
        and (
            calibration.gain_error < LARGEST_ERROR
            or _recording(observations, row).scored(uplink[row] / power[row]).floor > SLIGHT_FLOOR
        )
    }
    if more:
        rows, credible = np.array(list(more)), np.array([each.credible for each in more.values()])
        again = fit(_corrected(observations, more)[rows], np.array([c.gain_error for c in more.values()]))
        uplink[rows], downlink[rows[credible]] = (
            again.covariance,
            np.asarray(again.downlink_covariance)[credible],
        )
    return (
        replace(estimate, covariance=uplink, downlink_covariance=downlink),
        repair.undone | more,
        list(fitted),
    )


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


def _can_calibrate(observations: Observations) -> bool:
    """The gains start from the lags that several pairs of ports share."""
    return observations.array.is_uniform and observations.hybrid is None


def _calibrations(
    observations: Observations, estimate: Estimate, rows: Iterable[int]
) -> dict[int, SelfCalibration]:
    """For those of the `rows` whose data speak against the `estimate` of a perfect array."""
    calibrations, power = {}, observations.total_power
    for row in rows:
        recording, signal = _recording(observations, row), np.asarray(estimate.covariance)[row] / power[row]
        likelihood = ResponseLikelihood.of(recording.covariance, signal, recording.noise)
        if (
            recording.dead.any()
            or posterior.fails(likelihood, recording.n_snapshots)
            or shows_errors(likelihood, recording)
        ):
            calibrations[row] = self_calibrate(recording)
    return calibrations


def _credible(observations: Observations, fitted: dict[int, SelfCalibration]) -> Repair:
    undone = {row: calibration for row, calibration in fitted.items() if calibration.credible}
    gain_error = np.zeros(len(observations))
    gain_error[list(undone)] = [calibration.gain_error for calibration in undone.values()]
    return Repair(_corrected(observations, undone), gain_error, fitted, undone)


def _recording(observations: Observations, row: int) -> PortCovariance:
    one, ports = observations[row : row + 1], observations.antennas
    power = one.total_power[0]
    noise = min(receiver_noise(one)[0] / power, _MOST_NOISE)
    covariance = one.received[0] / power + max(LEAST_NOISE - noise, 0) * np.eye(ports)
    dead = np.zeros(ports, dtype=bool) if one.dead is None else one.dead[0]
    noise = max(noise, LEAST_NOISE)
    # The model gives every port its noise, and the correction relies on that. One that reads 0 lacks it.
    covariance[dead, dead] = np.maximum(covariance[dead, dead].real, noise)
    return PortCovariance(covariance, one.n_snapshots, noise, one.array, dead)


def _corrected(observations: Observations, calibrations: dict[int, SelfCalibration]) -> Observations:
    if not calibrations:
        return observations
    covariance, noise = observations.covariance.copy(), observations.noise_power.copy()
    for row, calibration in calibrations.items():
        power = observations[row : row + 1].total_power[0]
        covariance[row] = power * calibration.corrected(_recording(observations, row))
        noise[row] = power * calibration.noise
    return replace(observations, covariance=covariance, noise_power=noise, dead=None, unrepaired=None)
