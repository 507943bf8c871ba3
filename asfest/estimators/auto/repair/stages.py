"""An imperfect array, for an estimator that assumes a perfect one: undo its errors, and put them back."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asfest.answers import covariance_of
from asfest.contract import Estimate, Observations
from asfest.estimators.auto.repair import posterior
from asfest.estimators.auto.repair.gain_test import has_gain_errors
from asfest.estimators.auto.repair.response import Likelihood
from asfest.estimators.auto.repair.self_calibration import (
    PortCovariance,
    SelfCalibration,
    self_calibrate,
    shows_errors,
)
from asfest.kernels.imperfections.receiver_noise import receiver_noise
from asfest.kernels.likelihood.steps import STEP_NOISE_FLOOR
from asfest.kernels.likelihood.toeplitz import LEAST_NOISE
from asfest.model.covariance import without_noise


class Repair(NamedTuple):
    """`observations` are what a perfect array would have observed, where the `gain_error` (B,) is above 0.

    calibrations: by row, every one that was fitted, whether it was undone or not.
    """

    observations: Observations
    gain_error: np.ndarray
    calibrations: dict[int, SelfCalibration]


def repaired(observations: Observations) -> Repair:
    """Undo the errors of a line, where they can be told from its ASF."""
    rows, gain_error = np.flatnonzero(observations.total_power > 0), np.zeros(len(observations))
    if not (observations.is_digital_line and len(rows)):
        return Repair(observations, gain_error, {})
    suspects = rows[has_gain_errors(at_unit_power(observations[rows])[0])]
    calibrations = {row: self_calibrate(_recording(observations, row)) for row in suspects}
    credible = {row: calibration for row, calibration in calibrations.items() if calibration.credible}
    gain_error[list(credible)] = [calibration.gain_error for calibration in credible.values()]
    return Repair(_corrected(observations, credible), gain_error, calibrations)


def as_received(
    observations: Observations,
    repair: Repair,
    estimate: Estimate,
    refit: Callable[[Observations, np.ndarray], Estimate],
) -> Estimate:
    """The `estimate` that was made from the `repair`, with the covariance of what the array receives.

    A covariance stays as it is unless the data speak against it. `refit` estimates from corrected data,
    given their gain errors.
    """
    uplink, downlink = (np.array(covariance_of(estimate, observations, which)) for which in (False, True))
    calibrations, power = dict(repair.calibrations), observations.total_power
    for row in set(np.flatnonzero(power > 0).tolist()) - set(calibrations):
        recording, signal = _recording(observations, row), uplink[row] / power[row]
        likelihood = Likelihood(recording.covariance, signal, recording.noise)
        if (
            recording.dead.any()
            or posterior.fails(likelihood, recording.n_snapshots)
            or shows_errors(likelihood, recording)
        ):
            calibrations[row] = self_calibrate(recording)

    if not_undone := {row: fit for row, fit in calibrations.items() if not repair.gain_error[row]}:
        rows = np.array(list(not_undone))
        corrected = _corrected(observations, not_undone)[rows]
        again = refit(corrected, np.array([fit.gain_error for fit in not_undone.values()]))
        credible = np.array([fit.credible for fit in not_undone.values()])
        uplink[rows] = covariance_of(again, corrected)
        downlink[rows[credible]] = np.asarray(covariance_of(again, corrected, downlink=True))[credible]

    for row, calibration in calibrations.items():
        recording, signal = _recording(observations, row), calibration.received(uplink[row] / power[row])
        likelihood = Likelihood(recording.covariance, signal, calibration.noise)
        if posterior.fails(likelihood, recording.n_snapshots):
            signal = posterior.posterior_mean(
                recording.covariance, recording.n_snapshots, signal, likelihood.noise
            )
        uplink[row] = signal * power[row]

    # One realisation passes any test of a white model. Then only the data say what the array receives.
    if (scrambled := observations.scrambled) is not None:
        static = observations[scrambled]
        uplink[scrambled] = without_noise(static.received, receiver_noise(static))
    return replace(estimate, covariance=uplink, downlink_covariance=downlink)


def at_unit_power(observations: Observations) -> tuple[Observations, np.ndarray]:
    """With the noise raised to `STEP_NOISE_FLOOR` if it is less. Also returns the power (B,) of that unit."""
    total = observations.total_power
    covariance, given = observations.covariance * (1 / total)[:, None, None], observations.noise_power / total
    noise = np.clip(given, STEP_NOISE_FLOOR, 1.5)
    np.einsum("bmm->bm", covariance)[:] += np.maximum(noise - given, 0)[:, None]
    grown = np.einsum("bmm->b", covariance).real / observations.antennas
    covariance *= (1 / grown)[:, None, None]
    unit = replace(observations, covariance=covariance, noise_power=noise / grown)
    return unit, total * grown


def _recording(observations: Observations, row: int) -> PortCovariance:
    one, ports = observations[row : row + 1], observations.antennas
    power = one.total_power[0]
    noise = min(receiver_noise(one)[0] / power, 1.5)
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
