"""Why a covariance is not that of a calibrated array: try each cause, and name the one that fits."""

import itertools
from collections.abc import Iterator

import numpy as np

from asfest.measurement.findings import Finding, Kind
from asfest.measurement.ports import layout_text, lines_of, longest_lines
from asfest.measurement.receiver import Receiver
from asfest.measurement.structure import toeplitz_energy
from asfest.model.array import Array
from asfest.model.covariance import energy_of

_PLAINLY, _PROBABLY = 0.05, 0.4  # the share of a misfit that a layout may leave, and still explain it
_LEAST_PORTS = 8  # fewer fit some layout by chance
_MOST_SWAPPED = 16


def cause_on_line(covariance: np.ndarray, n_snapshots: float, ports_given: bool) -> Finding:
    """For one covariance (M, M) that is further from Toeplitz than sampling explains."""
    unit = covariance / np.linalg.norm(covariance)
    sampling = unit.trace().real ** 2 / n_snapshots
    misfit = _off_toeplitz(unit) - sampling
    layout, rest = ("", np.inf) if ports_given else best_layout(unit)
    if rest - sampling < _PLAINLY * misfit:
        return Finding(Kind.PANEL, (layout,))
    if _is_coherent(unit, misfit):
        return Finding(Kind.COHERENT)
    if len(unit) >= _LEAST_PORTS and _off_toeplitz(_flattened(unit)) - sampling < 0.2 * misfit:
        return Finding(Kind.NEAR_FIELD)
    if rest - sampling < _PROBABLY * misfit:
        return Finding(Kind.PANEL, (layout,))
    if 4 <= len(unit) <= _MOST_SWAPPED:
        pairs = itertools.combinations(range(len(unit)), 2)
        fitting = [
            f"{i} and {j}" for i, j in pairs if _off_toeplitz(_swapped(unit, i, j)) - sampling < 0.02 * misfit
        ]
        if fitting:
            return Finding(Kind.SWAPPED, (", or ".join(fitting),))
    return Finding(Kind.UNCALIBRATED)


def cause_on_panel(covariance: np.ndarray, n_snapshots: float, receiver: Receiver) -> Finding:
    """For one covariance (M, M) that is further from block-Toeplitz than sampling explains."""
    unit = covariance / np.linalg.norm(covariance)
    sampling = unit.trace().real ** 2 / n_snapshots
    misfit = 1 - float(toeplitz_energy(unit, receiver.array)) - sampling
    layout, rest = best_layout(receiver.restored(unit, with_gains=False))
    if misfit > 0 and rest - sampling < _PLAINLY * misfit:
        return Finding(Kind.OTHER_LAYOUT, (layout,))
    lines = [unit[np.ix_(line, line)] for line in longest_lines(receiver.array)]
    lines = [line / np.linalg.norm(line) for line in lines if line.any()]
    coherent = np.mean([_is_coherent(line, _off_toeplitz(line)) for line in lines]) > 0.5
    return Finding(Kind.COHERENT if coherent else Kind.UNCALIBRATED)


def may_be_panel(covariance: np.ndarray, n_snapshots: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Whether any layout of ports explains most of the `misfit` (B,) of covariances (B, M, M) to a line."""
    sampling = np.einsum("bmm->b", covariance).real ** 2 / n_snapshots / energy_of(covariance)
    rests = [np.full(len(misfit), np.inf), *(rest for _, rest, _ in _layout_fits(covariance))]
    return np.min(rests, axis=0) - sampling < _PROBABLY * misfit


def best_layout(covariance: np.ndarray, interleaved: bool = False) -> tuple[str, float]:
    """The simplest layout of ports that fits about as well as any, and the share of ‖R̂‖² that it leaves.

    interleaved: try only layouts whose polarisations alternate.
    """
    fits = [(lags, float(rest), text) for lags, rest, text in _layout_fits(covariance, interleaved)]
    if not fits:
        return "", np.inf
    good_enough = 1.5 * min(rest for _, rest, _ in fits) + 0.005
    _, rest, text = min(fit for fit in fits if fit[1] <= good_enough)
    return text, rest


def _layout_fits(covariance: np.ndarray, interleaved: bool = False) -> Iterator[tuple[int, np.ndarray, str]]:
    """For each layout: its number of lags, the share of ‖R̂‖² (...) outside its pattern, and its text."""
    count, energy = covariance.shape[-1], energy_of(covariance)
    for before, after in [(1, 2)] if interleaved else [(1, 1), (1, 2), (2, 1)]:
        elements, odd = divmod(count, before * after)
        for columns in range(4, min(elements + 1, count)) if count >= _LEAST_PORTS and not odd else ():
            if elements % columns == 0:
                panel = Array(elements // columns, columns, before * after)
                names = "polarisations", "rows", "columns", "polarisations"
                sizes = {
                    name: n
                    for name, n in zip(names, (before, panel.rows, columns, after), strict=True)
                    if n > 1
                }
                (order,) = lines_of(sizes, "both", count)
                inside = toeplitz_energy(covariance[..., order[:, None], order], panel)
                lags = panel.polarisations**2 * (2 * panel.rows - 1) * (2 * columns - 1)
                yield lags, 1 - inside / energy, layout_text(sizes)


def _off_toeplitz(unit: np.ndarray) -> float:
    return float(1 - toeplitz_energy(unit, Array(1, len(unit))))


def _swapped(unit: np.ndarray, i: int, j: int) -> np.ndarray:
    order = np.arange(len(unit))
    order[[i, j]] = j, i
    return unit[np.ix_(order, order)]


def _is_coherent(unit: np.ndarray, misfit: float) -> bool:
    """Coherent paths make the antennas' powers as uneven as the misfit is large, and leave angles empty.

    Errors of gain spread power over all angles, which lifts the least eigenvalues of the subarrays' mean.
    """
    powers, length = unit.diagonal().real, min(len(unit) // 2 + 1, 64)
    if len(unit) < 4 or powers.var() < powers.mean() ** 2 * misfit / 4:
        return False
    smoothed = np.mean([unit[m : m + length, m : m + length] for m in range(len(unit) - length + 1)], axis=0)
    floor = np.linalg.eigvalsh(smoothed + smoothed[::-1, ::-1].conj())[: max(length // 3, 1)].mean() / 2
    noise = np.median(np.linalg.eigvalsh(unit))
    return bool(floor - noise < 0.02 * misfit * (powers.mean() - noise))


def _flattened(unit: np.ndarray) -> np.ndarray:
    """The covariance without the curvature of its wavefront, which makes the phase step change steadily."""
    steps, places = unit.diagonal(-1), np.arange(len(unit))
    slope = np.polyfit(places[1:], np.unwrap(np.angle(steps)), 2)
    phases = np.exp(-1j * np.cumsum(np.polyval(slope, places)))
    return unit * np.outer(phases, phases.conj())
