"""Why a covariance does not fit its array: try each explanation, and name the one that leaves the least."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asfest.measurement import layouts
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.near_field import allowed_nearest, near_fit
from asfest.measurement.receiver import Receiver
from asfest.measurement.structure import Fit, unevenness
from asfest.model import stokes
from asfest.model.covariance import energy_of
from asfest.model.geometry import Geometry

# The share of the misfit that an explanation may leave. The more ways it has to fit, the less.
MAY_LEAVE = {
    Kind.PANEL: layouts.MAY_LEAVE,
    Kind.OTHER_LAYOUT: layouts.MAY_LEAVE,
    Kind.NEAR_FIELD: 0.3,
    Kind.COHERENT: 0.1,
    Kind.SWAPPED: 0.02,
}
_SHARPNESS = 4  # the power of Bartlett's scan that leaves little of its side lobes
_NOISE_SPREAD = 0.2  # by which the ports' noise powers may differ, rms
_EXACT = 0.01  # explanations that leave less are ranked by what they may leave
_SWAPPED_PORTS = 8  # so many of the ports that fit worst are tried in pairs


@dataclass(frozen=True)
class Suspect:
    """One recording that does not fit.

    covariance, fit: as the receiver's array has it, (M, M).
    n_snapshots: those that the error of sampling is put down to.
    ports: the covariance of all ports in the data's order, which differs on a panel.
    """

    receiver: Receiver
    covariance: np.ndarray
    fit: Fit
    n_snapshots: np.ndarray
    ports: np.ndarray

    def share_left(self, after: Fit, before: Fit | None = None) -> float:
        """How much of the misfit an explanation leaves."""
        misfit = (before or self.fit).misfit(self.n_snapshots)
        return float(after.misfit(self.n_snapshots) / misfit) if misfit > 0 else np.inf


class Explanation(NamedTuple):
    """A cause, and the share of the misfit that it leaves."""

    finding: Finding
    left: float


def likeliest_cause(suspect: Suspect) -> Finding | None:
    """The explanation that stays furthest under what it may leave, if any does."""
    best, least = None, 1.0
    for explain in (_layout, _swapped_pair, _near_field, _coherent_paths):
        for finding, left in explain(suspect):
            if (score := max(left, _EXACT) / MAY_LEAVE[finding.kind]) < least:
                best, least = finding, score
        if least <= _EXACT / max(MAY_LEAVE.values()):
            break
    return best


def _layout(suspect: Suspect) -> Iterator[Explanation]:
    ports, sizes = suspect.ports, layouts.whole_panel(suspect.receiver.layout)
    if suspect.receiver.array.is_uniform and (panels := layouts.any_panel(len(ports))):
        details, fit = layouts.best_layout(ports, panels)
        before = layouts.fit_in_order(ports, Fit.of(ports), sizes) if sizes else None
        if sizes or suspect.receiver.layout is None:
            finding = Finding(Kind.OTHER_LAYOUT if sizes else Kind.PANEL, details)
            yield Explanation(finding, suspect.share_left(fit, before))


def _swapped_pair(suspect: Suspect) -> Iterator[Explanation]:
    array, covariance = suspect.receiver.array, suspect.covariance
    if not array.is_uniform or not 4 <= array.ports == len(suspect.ports):
        return
    by_port = energy_of((covariance - array.block_toeplitz(covariance))[:, None])
    worst = np.argsort(-by_port)[:_SWAPPED_PORTS]
    if by_port[worst].sum() < by_port.sum() / 4:  # the rows of a swapped pair hold about half
        return
    left = {}
    for i, j in itertools.combinations(worst, 2):
        order = np.arange(array.ports)
        order[[i, j]] = j, i
        pair = tuple(sorted(suspect.receiver.lines[0, [i, j]]))
        left[pair] = suspect.share_left(suspect.fit.on_lags(covariance[np.ix_(order, order)], array))
    fitting = [f"{i} and {j}" for (i, j), share in sorted(left.items()) if share < MAY_LEAVE[Kind.SWAPPED]]
    yield Explanation(Finding(Kind.SWAPPED, (", or ".join(fitting),)), min(left.values()))


def _near_field(suspect: Suspect) -> Iterator[Explanation]:
    array = suspect.receiver.array
    if array.positions is None or array.elements < 8:  # on fewer, a curve fits any phases
        return
    geometry = Geometry(array.positions, None, array.polarisations) if array.is_uniform else array
    fit = near_fit(suspect.covariance, geometry, suspect.n_snapshots)
    if fit and fit.left < MAY_LEAVE[Kind.NEAR_FIELD] and fit.distance < np.inf:
        clause = ", and --conjugate (conjugate the data), since it curves the wrong way" * fit.conjugated
        yield Explanation(
            Finding(Kind.NEAR_FIELD, (allowed_nearest(geometry, fit.distance), clause)), fit.left
        )


def _coherent_paths(suspect: Suspect) -> Iterator[Explanation]:
    """They make the powers as uneven as the misfit is large, and stay in the span of a few directions.

    Errors of gain make the powers uneven too, but spread the misfit over all directions.
    """
    array, covariance = suspect.receiver.array, suspect.covariance
    misfit, noise = suspect.fit.misfit(suspect.n_snapshots), np.median(np.linalg.eigvalsh(covariance))
    uneven = unevenness(covariance, array) - (_NOISE_SPREAD * noise * array.ports) ** 2
    if array.ports < 4 or not uneven > misfit / 4 > 0:
        return
    operators = array.operators(array.grids())
    scan = operators.scan(array.lag_sums(covariance - noise * np.eye(array.ports)))
    occupied = stokes.of_eigenvalues(lambda values: np.maximum(values, 0) ** _SHARPNESS, scan / scan.max())
    empty = np.linalg.eigh(array.from_lags(operators.lags(occupied)))[1][:, : array.ports // 4]
    leak = np.vdot(empty, covariance @ empty).real / empty.shape[1] - noise
    share = leak / (covariance.diagonal().real.mean() - noise)
    yield Explanation(Finding(Kind.COHERENT), float(share * suspect.fit.correlation / misfit))
