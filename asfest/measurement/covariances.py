"""The channel covariances of a batch of recordings."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from asfest.answers import covariance_of
from asfest.measurement.downlink import checked_carrier_ratio
from asfest.measurement.findings import ARRAY_ERRORS, Finding, Kind
from asfest.measurement.moments import Moments
from asfest.measurement.pipeline import Choice, Pipeline, answer_of
from asfest.measurement.receiver import Receiver
from asfest.measurement.structure import toeplitz_energy
from asfest.model.covariance import energy_of
from asfest.model.geometry import AnyArray


class CovariancePipeline(Pipeline):
    """Fills in `covariances`, one array (*batch, ports, ports) for each method, in the data's port order."""

    def __init__(
        self,
        receiver: Receiver,
        batch: tuple[int, ...],
        choices: Sequence[Choice],
        noise_power: ArrayLike | None,
        carrier_ratio: float = 1.0,
        effective_snapshots: ArrayLike | None = None,
    ) -> None:
        super().__init__(receiver, batch, choices, "auto", noise_power, effective_snapshots)
        self.carrier_ratio, ports = checked_carrier_ratio(carrier_ratio), receiver.array.ports
        self.covariances = [np.empty((*batch, ports, ports), dtype=np.complex128) for _ in choices]
        self.ideal: set[str] = set()  # the methods that gave faulty data a perfect array's covariance
        self.reused: set[str] = set()  # those that gave the uplink's for another carrier
        self.distrusted = np.zeros(math.prod(batch), dtype=bool)  # where a model failed its check

    def add(self, moments: Moments) -> None:
        """Estimate the next part of the batch."""
        uplink, array = self.carrier_ratio == 1, self.receiver.array
        for places, prepared, facts in self.observations(moments):
            observations = replace(prepared, carrier_ratio=self.carrier_ratio, wants_covariance=True)
            for (method, options), result in zip(self.choices, self.covariances, strict=True):
                estimate = answer_of(method, options, observations)
                covariance = covariance_of(estimate, observations, downlink=not uplink)
                if covariance is None:
                    raise ValueError(
                        f"{method.name} gives neither an ASF nor a covariance at the "
                        f"{'uplink' if uplink else 'downlink'}: choose another method, such as auto"
                    )
                if not np.isfinite(covariance).all():
                    raise ValueError(f"{method.name} returned an ASF whose covariance is not finite")
                self.distrusted[places] |= estimate.details.get("distrusted", ((), False))[1]
                if covariance is estimate.covariance:
                    self.reused.add(method.name)
                if any(_is_toeplitz(answer, array) for answer in covariance[~facts["fits_array"]][:1]):
                    self.ideal.add(method.name)
                result.reshape(-1, *result.shape[-2:])[places] = self.receiver.restored(covariance, uplink)

    def findings(self) -> list[Finding]:
        """What spoils only the angles is no reason to doubt an uplink covariance that follows the data."""
        findings = super().findings()
        if self.carrier_ratio != 1:
            return findings + [Finding(Kind.UPLINK_REUSED, (name,)) for name in sorted(self.reused)]
        ideal = [
            replace(
                finding, kind=Kind.IDEAL_COVARIANCE, details=(name, "sample" if name == "auto" else "auto")
            )
            for finding in findings
            for name in sorted(self.ideal)
            if finding.kind in ARRAY_ERRORS
        ]
        if count := np.count_nonzero(self.distrusted):
            ideal.append(Finding(Kind.DISTRUSTED, recordings=(int(count), len(self.distrusted))))
        return [finding for finding in findings if finding.kind not in (*ARRAY_ERRORS, Kind.SECTOR)] + ideal


def _is_toeplitz(covariance: np.ndarray, array: AnyArray) -> bool:
    return array.is_uniform and math.isclose(
        toeplitz_energy(covariance, array), energy_of(covariance), rel_tol=1e-3
    )
