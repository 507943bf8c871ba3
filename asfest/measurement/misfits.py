"""Which recordings of a digital array do not fit it, and why."""

from collections.abc import Callable

import numpy as np

from asfest.measurement import layouts, structure
from asfest.measurement.causes import Suspect, likeliest_cause
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.gain_fit import without_gains
from asfest.measurement.moments import Moments
from asfest.measurement.ports import line_covariances
from asfest.measurement.preparation import Prepared
from asfest.measurement.receiver import Receiver
from asfest.measurement.structure import Fit
from asfest.model.array import Array
from asfest.model.covariance import sample_covariance


def reliable_snapshots(effective: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Half of the `effective` ones, where those are only an estimate."""
    return np.where(np.rint(effective) < count, effective / 2, count)


def find_misfits(
    receiver: Receiver, moments: Moments, prepared: Prepared, energy: np.ndarray
) -> tuple[np.ndarray, Callable[[int], Finding]]:
    """Which recordings (B,) do not fit, and a function that names the cause in one of them.

    moments: as they were measured.
    energy: ‖R̂‖²_F of the prepared covariances, (B,).
    """
    observations, array, count = prepared.observations, receiver.array, moments.count
    covariance, pooled = observations.covariance, len(receiver.lines) > 1
    ports = (
        moments.covariance if receiver.gains is None else without_gains(moments.covariance, receiver.gains)
    )
    n_snapshots, start = (
        reliable_snapshots(prepared.effective_snapshots, prepared.count),
        Fit.of(covariance, energy),
    )
    lags = observations.lags if array.is_line else None
    scrambled, interleaved, reordered = np.zeros((3, len(count)), dtype=bool)
    if (few := np.flatnonzero(np.rint(moments.effective_snapshots) < count)).size:
        vouched = np.minimum(structure.snapshots_by_evenness(covariance[few], array, start[few]), count[few])
        n_snapshots[few] = np.maximum(n_snapshots[few], vouched)
        copies = line_covariances(ports[few], receiver.lines) if pooled else covariance[few, None]
        scrambled[few] = structure.has_scrambled_phases(copies, array, count[few])
    fit, poor = structure.fit_to(array, covariance, start, n_snapshots, lags)

    if (sizes := layouts.whole_panel(receiver.layout)) and array.is_uniform:
        whole = layouts.fit_in_order(ports, Fit.of(ports), sizes) if pooled else fit
        reliable, noise = reliable_snapshots(moments.effective_snapshots, count), observations.noise_power
        reordered = layouts.in_another_order(ports, whole, sizes, reliable, count, noise)
    elif lags is not None and receiver.layout is None:
        interleaved = structure.looks_interleaved(lags, n_snapshots)
        reordered = layouts.hides_a_panel(covariance, fit, n_snapshots, ~poor & ~interleaved)

    def cause(row: int) -> Finding:
        if reordered[row] and sizes:
            return Finding(Kind.OTHER_LAYOUT, layouts.best_layout(ports[row], layouts.other_orders(sizes))[0])
        if reordered[row] or interleaved[row]:
            panels = layouts.any_panel(array.ports, interleaved[row])
            return Finding(Kind.PANEL, layouts.best_layout(covariance[row], panels)[0])
        if (
            scrambled[row]
            and array.is_line
            and 2 * count[row] <= array.ports
            and _is_line_in_time(moments, row)
        ):
            return Finding(Kind.TRANSPOSED)
        sampled = n_snapshots[row] if poor[row] else count[row]
        suspect = Suspect(receiver, covariance[row], fit[row], sampled, ports[row])
        return likeliest_cause(suspect) or Finding(Kind.UNCALIBRATED)

    return poor | scrambled | interleaved | reordered, cause


def _is_line_in_time(moments: Moments, row: int) -> bool:
    """Whether the snapshots could be the antennas of a line. It takes a sample that holds them all."""
    if moments.sample is None or moments.sample.shape[2] != moments.count[row]:
        return True
    snapshots = moments.sample[row].T
    covariance = sample_covariance(snapshots)
    fit = Fit.of(covariance).on_lags(covariance, Array(1, len(covariance)))
    return bool(fit.rest < fit.allowed(np.array(snapshots.shape[1])) < fit.correlation)
