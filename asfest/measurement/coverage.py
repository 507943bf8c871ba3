"""The directions that a hybrid array's combiners leave unobserved or ambiguous."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from asfest.measurement.findings import Finding, Kind
from asfest.model.array import Array
from asfest.model.combiners import Groups
from asfest.model.geometry import AnyArray
from asfest.model.table import TableOperators

_LEAST_GAIN = 0.2  # of the mean over all directions
_MOST_NULLS = 0.2  # of a table's directions may lie between the beams of a codebook
_MOST_LAGS = 2048  # the test of ambiguity solves for all lags at once
_MOST_RANGES = 8
_BEAMS_AT_ONCE = 2**20


def beam_gains(groups: Groups, array: AnyArray) -> tuple[np.ndarray, np.ndarray]:
    """Σ_k T_k·‖W_k·a‖² and Σ_k T_k·‖W_k·a‖⁴ of the first recording, in the shape of `beam_powers`."""
    first = second = np.zeros(1)
    chains, cells = groups.combiners.shape[2], 4 * array.ports if array.is_uniform else array.grids()[1].cells
    for counts, beams in _beams(groups, array, _BEAMS_AT_ONCE // (chains * cells)):
        gains = np.sum(np.abs(beams) ** 2, axis=(1, 4))
        first, second = first + np.tensordot(counts, gains, 1), second + np.tensordot(counts, gains**2, 1)
    return first, second


def beam_powers(covariance: np.ndarray, array: AnyArray) -> np.ndarray:
    """aᴴRa of R (B, M, M), summed over the polarisations.

    A uniform array has two angles a beam, (B, 2·rows − 1, 2·columns), and any other its cells, (B, 1, G).
    """
    sums = array.lag_sums(covariance)
    sums = np.einsum("bpp...->b...", sums) if array.polarisations == 2 else sums
    if not array.is_uniform:
        return TableOperators(1, array.operators(dtype=np.complex64).table).scan(sums)[:, 0]
    sums = fft.ifftshift(np.pad(sums, ((0, 0), (0, 0), (1, 0))), axes=(1, 2))
    return fft.fft2(sums).real


def unseen_directions(groups: Groups, array: AnyArray) -> list[Finding]:
    """At most one finding, on the combiners of the first recording."""
    weights = groups.combiners[0].reshape(len(groups.n_snapshots), -1, array.polarisations)
    by_polarisation = np.linalg.eigvalsh(np.tensordot(groups.n_snapshots, weights.mT @ weights.conj(), 1))
    if by_polarisation[0] < _LEAST_GAIN * by_polarisation.mean():
        return [Finding(Kind.UNOBSERVED, ("one polarisation",))]
    gain = beam_gains(groups, array)[0]
    if not array.is_uniform:
        share = np.mean(gain < _LEAST_GAIN * gain.mean())
        return [Finding(Kind.UNOBSERVED, (f"{share:.0%} of the directions",))] * bool(share > _MOST_NULLS)
    eta, xi = fft.fftfreq(len(gain)) / array.row_spacing, fft.fftfreq(gain.shape[1]) / array.spacing
    visible = np.hypot(eta[:, None], xi) <= 1
    # The nulls between the beams of a codebook are no gap in its coverage.
    unseen = visible & (ndimage.uniform_filter(gain, 3, mode="wrap") < _LEAST_GAIN * gain.mean())
    if unseen.any():
        return [Finding(Kind.UNOBSERVED, (_directions(unseen, visible, eta, xi),))]
    if gain.size > _MOST_LAGS or (gram := _gram_if_deficient(groups, array)) is None:
        return []
    pair = " and ".join(_direction(eta[r], xi[c], array) for r, c in _most_alike(gram, visible))
    return [Finding(Kind.AMBIGUOUS, (_directions(visible, visible, eta, xi), pair))]


def _beams(groups: Groups, array: AnyArray, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """T_k and W_k·a of `size` groups at a time: shapes (k,) and (k, chains, *beams, P)."""
    for start in range(0, len(groups.n_snapshots), max(size, 1)):
        some = slice(start, start + max(size, 1))
        combiners = groups.combiners[0, some]
        if array.is_uniform:
            weights = combiners.reshape(*combiners.shape[:2], array.rows, array.columns, -1)
            beams = fft.ifftn(weights, (2 * array.rows - 1, 2 * array.columns), axes=(2, 3), norm="forward")
        else:
            weights = combiners.reshape(*combiners.shape[:2], 1, array.elements, -1)
            beams = np.tensordot(weights, array.operators(dtype=np.complex64).table, (3, 1)).mT
        yield groups.n_snapshots[some], beams


def _gram_if_deficient(groups: Groups, array: Array) -> np.ndarray | None:
    """The Gram matrix of the outputs' covariances over directions, or None once the combiners suffice.

    They do if they measure half of all lags, and every lag of a filled array with as many ports as chains.
    A nested or a coprime choice of antennas passes, and a regular or a fixed random one does not.
    """
    chains, shape = groups.combiners.shape[2], (2 * array.rows - 1, 2 * array.columns)
    cells = shape[0] * shape[1]
    row, column = (np.abs(np.rint(fft.fftfreq(n) * n)) for n in shape)
    nearest = np.argsort(np.hypot(row[:, None], column), axis=None, kind="stable")
    needed = nearest[: 2 * max(chains // array.polarisations, 1) - 1]
    gram = np.zeros((cells, cells), dtype=np.complex128)
    for _, beams in _beams(groups, array, 4 * cells // chains**2):
        products = np.einsum("kircp,kjrcp->kijrc", beams, beams.conj())
        by_lag = fft.fft2(products).reshape(-1, cells)
        gram += by_lag.conj().T @ by_lag
        weights = gram.diagonal().real
        ridge = 1e-2 * np.median(weights[weights > 1e-9 * weights[0]])
        measured = 1 - ridge * np.linalg.inv(gram + ridge * np.eye(cells)).diagonal().real
        if measured[needed].min() > 0.95 and measured.mean() > 0.45:
            return None
    return fft.fft2(fft.ifft2(gram.reshape(*shape, *shape), axes=(0, 1))).real.reshape(cells, cells)


def _most_alike(gram: np.ndarray, visible: np.ndarray) -> list[tuple[int, int]]:
    """The two cells, more than a beam apart, whose outputs' covariances are most alike."""
    row, column = np.divmod(np.arange(len(gram)), visible.shape[1])
    gaps = [np.abs(index[:, None] - index) for index in (row, column)]
    apart = np.maximum(*(np.minimum(gap, n - gap) for gap, n in zip(gaps, visible.shape, strict=True))) > 2
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    likeness = np.round(gram / np.outer(scale, scale), 9) * apart * np.outer(visible, visible)
    return [divmod(int(cell), visible.shape[1]) for cell in np.unravel_index(likeness.argmax(), gram.shape)]


def _direction(eta: float, xi: float, array: Array) -> str:
    theta, elevation = np.degrees(np.arcsin([xi, eta]))
    return f"{theta:z.0f}°" + f" at an elevation of {elevation:z.0f}°" * (array.rows > 1)


def _directions(marked: np.ndarray, visible: np.ndarray, eta: np.ndarray, xi: np.ndarray) -> str:
    """The `marked` cells in words: the ranges of each angle in which most of them lie."""
    names = {}
    for axis, sines, name in ((0, xi, "the angles"), (1, eta, "the elevations")):
        share = marked.sum(axis=axis) / np.maximum(visible.sum(axis=axis), 1)
        order = np.argsort(sines)[np.abs(np.sort(sines)) <= 1]
        inside, end = share[order] >= 0.5 * share.max(), -sines.min()
        edges = [-end, *(sines[order][1:] + sines[order][:-1]) / 2, end]
        degrees = np.degrees(np.arcsin(np.clip(edges, -1, 1)))
        runs = degrees[np.flatnonzero(np.diff(inside, prepend=False, append=False))].reshape(-1, 2)
        if len(sines) > 1:
            ranges = " and ".join(f"from {run[0]:z.0f}° to {run[-1]:z.0f}°" for run in runs[:_MOST_RANGES])
            names[f"{name} {ranges}" + " and more" * (len(runs) > _MOST_RANGES)] = share.max()
    return " and ".join(text for text, share in names.items() if share >= 0.9 * max(names.values()))
