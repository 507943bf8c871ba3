"""Which recordings of a digital array do not fit it, and why."""

from collections.abc import Callable

import numpy as np

from asfest.contract import Observations
from asfest.measurement import layouts, structure
from asfest.measurement.causes import Suspect, likeliest_cause
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.gain_fit import without_gains
from asfest.measurement.moments import Moments
from asfest.measurement.ports import line_covariances
from asfest.measurement.receiver import Receiver
from asfest.measurement.structure import Fit
from asfest.model.array import Array
from asfest.model.covariance import sample_covariance


def find_misfits(
    receiver: Receiver, moments: Moments, observations: Observations, energy: np.ndarray, reliable: np.ndarray
) -> tuple[np.ndarray, Callable[[int], Finding]]:
    """Which recordings (B,) do not fit, and a function that names the cause in one of them.

    moments: as they were measured.
    energy, reliable: the observations' ‖R̂‖²_F, and their independent snapshots at the least, (B,).
    """
    array, covariance, count = receiver.array, observations.covariance, moments.count
    ports = moments.covariance
    if receiver.gains is not None:
        ports = without_gains(ports, receiver.gains)
    pooled, lags = len(receiver.lines) > 1, observations.lags if array.is_line else None
    scrambled, interleaved, reordered = np.zeros((3, len(count)), dtype=bool)

    start, n_snapshots = Fit.of(covariance, energy), reliable.copy()
    if (few := np.flatnonzero(reliable < count / (1 + pooled))).size:  # pooled lines are always halved
        vouched = structure.snapshots_by_evenness(covariance[few], array, start[few])
        n_snapshots[few] = np.clip(vouched, reliable[few], count[few])
        copies = line_covariances(ports[few], receiver.lines) if pooled else covariance[few, None]
        scrambled[few] = structure.has_scrambled_phases(copies, array, count[few])
    fit, poor = structure.fit_to(array, covariance, start, n_snapshots, lags)

    if (sizes := layouts.whole_panel(receiver.layout)) and array.is_uniform:
        whole = layouts.fit_in_order(ports, Fit.of(ports), sizes) if pooled else fit
        of_whole = np.minimum(reliable, count / 2) if pooled else reliable
        reordered = layouts.in_another_order(ports, whole, sizes, of_whole, count, observations.noise_power)
    elif lags is not None and receiver.layout is None:
        interleaved = structure.looks_interleaved(lags, reliable)
        reordered = layouts.hides_a_panel(covariance, fit, n_snapshots, ~poor & ~interleaved)

    def cause(row: int) -> Finding:
        if reordered[row] and sizes:
            return Finding(Kind.OTHER_LAYOUT, layouts.best_layout(ports[row], layouts.other_orders(sizes))[0])
        if reordered[row] or interleaved[row]:
            panels = layouts.any_panel(array.ports, interleaved[row])
            return Finding(Kind.PANEL, layouts.best_layout(covariance[row], panels)[0])
        if scrambled[row] and array.is_line and _may_be_transposed(moments, row):
            return Finding(Kind.TRANSPOSED)
        sampled = n_snapshots[row] if poor[row] else count[row]
        suspect = Suspect(receiver, covariance[row], fit[row], sampled, ports[row])
        return likeliest_cause(suspect) or Finding(Kind.UNCALIBRATED)

    return poor | scrambled | interleaved | reordered, cause


def _may_be_transposed(moments: Moments, row: int) -> bool:
    """Whether the snapshots are few, and fit a line. That can be tested only if the sample holds them all."""
    count = moments.count[row]
    if 2 * count > moments.covariance.shape[-1]:
        return False
    if moments.sample is None or moments.sample.shape[2] != count:
        return True
    snapshots = moments.sample[row].T
    covariance = sample_covariance(snapshots)
    fit = Fit.of(covariance).on_lags(covariance, Array(1, len(covariance)))
    return bool(fit.rest < fit.allowed(np.array(snapshots.shape[1])) < fit.correlation)
