"""Estimate the ASF of a recording in a file, by one method or several."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from asfest.cli.listing import cluster_variables
from asfest.cli.opening import Input
from asfest.cli.reading import Reading
from asfest.contract import AsfestWarning, Estimate, Observations
from asfest.estimators.registry import method_of
from asfest.measurement.covariances import CovariancePipeline
from asfest.measurement.datasets import AsfPipeline, Variables
from asfest.measurement.downlink import downlink_covariance
from asfest.measurement.findings import ARRAY_ERRORS, Finding, Kind
from asfest.measurement.pipeline import Choice, Facts
from asfest.measurement.receiver import Receiver
from asfest.measurement.seam import source_at_seam
from asfest.provenance import stamp

if TYPE_CHECKING:
    import xarray as xr

_FEW_RECORDINGS = 16  # SciPy solves this many sooner than Numba loads, let alone compiles


class _TablePipeline(AsfPipeline):
    """Adds what the table of clusters needs."""

    asf_required = True

    def variables(self, name: str, estimate: Estimate, observations: Observations, facts: Facts) -> Variables:
        if estimate.power is None and estimate.paths is None and not self.asf_required:
            estimate = replace(estimate, power=np.full((len(observations), *observations.cells), np.nan))
        return super().variables(
            name, estimate, observations, facts | {"seam_xi": source_at_seam(observations)}
        )


@dataclass(frozen=True)
class Wishes:
    """What the user asks for, beside the API's arguments for the array.

    carrier_ratios: those of the channel covariances to estimate, under their names in the output.
    """

    choices: list[Choice]
    cells: int | str
    noise_power: float | None
    effective_snapshots: float | None
    carrier_ratios: Mapping[str, float]


@dataclass(frozen=True)
class FileEstimates:
    """One Dataset a method, with all that the user should be told about them.

    covariances: each method's matrices under their names in the output, with `--covariance`.
    """

    reading: Reading
    estimates: list["xr.Dataset"]
    wishes: Wishes
    covariances: Mapping[str, list[np.ndarray]]
    notes: list[str]
    warnings: list[str]

    def dataset(self, carrier_ratio: float | None) -> "xr.Dataset":
        """Everything in one Dataset to store. Several methods make a leading axis, `estimator`."""
        import xarray as xr

        options = {
            estimate.attrs["method"]: json.loads(estimate.attrs["options"]) for estimate in self.estimates
        }
        joined = self.estimates[0].copy()
        if len(self.estimates) > 1:
            joined = xr.concat(
                self.estimates, "estimator", data_vars="all", coords="minimal", compat="override"
            )
            joined = joined.assign_coords(estimator=list(options))
            del joined.attrs["method"], joined.attrs["options"]
        joined, axes = joined.drop_vars("seam_xi"), (*joined.converged.dims, "row", "column")
        for name, each in self.covariances.items():
            matrices = np.reshape(each, (*joined.converged.shape, *each[0].shape[-2:]))
            joined[name] = axes, matrices.conj() if joined.attrs["conjugate"] else matrices
        if carrier_ratio is not None:
            joined.attrs["carrier_ratio"] = carrier_ratio
            if not self.covariances:
                joined["downlink_covariance"] = axes, downlink_covariance(joined, carrier_ratio)
        given, recording, receiver = self.reading.given, self.reading.recording, self.reading.receiver
        if not receiver.array.is_uniform:
            joined = joined.assign(cluster_variables(joined, self.reading))
        config = {
            "file": given.title,
            "variable": recording.variable.name,
            "antenna_axes": recording.antenna_axes,
            "batch_axes": recording.batch_axes,
            "noise_estimated": self.wishes.noise_power is None,
            "methods": options,
            "ports": receiver.layout,
            "along": given.settings.get("along", "rows"),
            "remove_dc": receiver.remove_dc,
            "wavelength": given.wavelength,
            **dict.fromkeys(("calibration", "combiners")),
            **{name: source.short for name, source in given.sources.items()},
        }
        return joined.assign_attrs(stamp(config), warnings=json.dumps(self.warnings))


def share_options(names: Sequence[str], options: Mapping[str, Any]) -> list[Choice]:
    """Give each option to the methods that have it, or as METHOD.OPTION to that one, and check it."""
    methods = {method.name: method for method in map(method_of, names)}
    if len(methods) < len({name.strip().lower() for name in names}):
        raise ValueError(f"two of the methods {', '.join(names)} have the same name: rename a function")
    shared: dict[str, dict[str, Any]] = {name: {} for name in methods}
    for key, value in options.items():
        owner, _, option = key.rpartition(".")
        owner = owner if owner in methods else owner.lower()
        if owner and owner not in methods:
            raise ValueError(f"the option {key} is for {owner}, which is not among the methods chosen")
        takers = [name for name, method in methods.items() if option in method.options.model_fields]
        for name in [owner] if owner else takers or methods:
            shared[name][option] = value
    return [(methods[name], methods[name].check_options(given)) for name, given in shared.items()]


def estimate_file(given: Input, receiver: Receiver, wishes: Wishes) -> FileEstimates:
    """Read the files once, and run each method with its options."""
    reading, batch = Reading(given, receiver), given.recording.batch
    quick = math.prod(batch) <= _FEW_RECORDINGS and receiver.panel is None and not receiver.is_hybrid
    scipy = {"asfest.estimators.nnls", "asfest.estimators.gnnls"} if quick else set()
    choices = [
        (method, {"solver": "scipy", **options} if method.function.__module__ in scipy else options)
        for method, options in wishes.choices
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AsfestWarning)
        asfs = _TablePipeline(
            receiver, batch, choices, wishes.cells, wishes.noise_power, wishes.effective_snapshots
        )
        asfs.asf_required = not wishes.carrier_ratios
        covariances = {
            name: CovariancePipeline(
                given.receiver(along="both" if receiver.layout else "rows"),  # whatever --along says
                batch,
                choices,
                wishes.noise_power,
                ratio,
                wishes.effective_snapshots,
            )
            for name, ratio in wishes.carrier_ratios.items()
        }
        for moments in reading.moments(asfs.needs_snapshots):
            asfs.add(moments)
            for pipeline in covariances.values():
                pipeline.add(moments)
    counts = np.concatenate(reading.counts).reshape(batch)
    estimates = [
        e.assign(n_snapshots=(e.converged.dims, counts)).assign_attrs(
            conjugate=int(given.recording.conjugate)
        )
        for e in asfs.datasets()
    ]

    notes, findings = [*reading.notes()], asfs.findings()
    uplink = covariances.get("channel_covariance")
    if uplink and not uplink.ideal and any(finding.kind in ARRAY_ERRORS for finding in findings):
        notes.append("channel_covariance is what this array receives, and needs no calibration")
    # The API keeps quiet where the data are too few to rule a signal out. An empty table needs its reason.
    first = estimates[0]
    silent = int((~first.signal_found & first.fits_array & (first.noise_power > 0)).sum())
    if silent and all(finding.kind is not Kind.NO_SIGNAL for finding in findings):
        findings.append(Finding(Kind.NO_SIGNAL, recordings=(silent, math.prod(batch))))
    findings += [finding for pipeline in covariances.values() for finding in pipeline.findings()]
    own = [str(warning.message) for warning in caught if issubclass(warning.category, AsfestWarning)]
    messages = [*reading.warnings(), *dict.fromkeys([*own, *map(str, findings)])]
    messages += [
        f"{estimate.attrs['method']} did not converge" + f" in {failed} recordings" * bool(batch)
        for estimate in estimates
        if (failed := int((~estimate.converged).sum()))
    ]
    matrices = {name: pipeline.covariances for name, pipeline in covariances.items()}
    return FileEstimates(reading, estimates, wishes, matrices, notes, messages)
