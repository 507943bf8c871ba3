"""Faults of the samples, whatever the array. A `sample` (B, M, t) of snapshots has zeros for its gaps."""

import numpy as np

from asfest.measurement.coverage import beam_powers
from asfest.measurement.ports import longest_lines
from asfest.measurement.receiver import Receiver
from asfest.measurement.structure import Fit
from asfest.model.covariance import energy_of, sample_covariance
from asfest.model.geometry import AnyArray

_FEWEST_SNAPSHOTS = 16
_SCREENED = 4, 32  # ports and snapshots: all that is read of a sound recording

_SAME = 1e-9  # of a port's power. Two noisy ports differ by more

_LEAST_DOMINANCE = 4.0  # the mean power over the median. Rayleigh fading gives 1.44
_USUAL_POWER = 3.0  # times the median
_LEAST_CORRELATION = 0.1  # the mean square between the usual snapshots' ports
_MOST_FLOOR = 0.05  # of their mean eigenvalue. Noise alone gives a third
_MOST_LIKENESS = 0.8
_SIDE_LOBES = 2.0, 5.0, 40.0  # times the median. A path puts about an eighth of the taps in each range
_LEAST_LOBES = 0.04


_FADE = 0.2  # of the ports' mean power
_LEAST_LOSS = 0.15  # of two neighbours' coherence
_LEAST_AGREEMENT = 6.0  # that loss over the disagreement of their moduli. Gaussian snapshots give 1 to 3

_FEWEST_PORTS = 24
_MOST_SNAPSHOTS = 48
_EVEN_BEYOND_CHANCE = 4.5  # standard deviations


def is_real(covariance: np.ndarray) -> np.ndarray:
    """Whether the correlations (B, M, M) are real. Those of neighbours clear nearly all complex data."""
    real = np.count_nonzero(covariance.diagonal(1, 1, 2).imag, axis=1) == 0
    for row in np.flatnonzero(real):
        real[row] = not covariance[row].imag.any() and np.triu(covariance[row], 1).any()
    return real


def identical_ports(covariance: np.ndarray, count: np.ndarray) -> dict[int, tuple[tuple[int, ...], ...]]:
    """The sets of ports that hold the same samples, for each of the recordings (B, M, M) that has some.

    So do the ports of a simulation without noise, but there the remaining ports are dependent too.
    """
    powers = np.einsum("bmm->bm", covariance).real
    ordered = np.sort(powers, axis=1)
    tied = (np.diff(ordered) <= _SAME * ordered[:, 1:]) & (ordered[:, 1:] > 0)
    found = {}
    for row in np.flatnonzero(tied.any(axis=1) & (count >= 4)):
        own = powers[row]
        same = (own[:, None] + own - 2 * covariance[row].real <= _SAME * own) & (own > 0)
        first = np.where(own > 0, same.argmax(axis=1), -1)
        distinct, sizes = np.unique(first[first >= 0], return_counts=True)
        if sizes.max() > 1:
            rank = np.linalg.matrix_rank(
                covariance[row][np.ix_(distinct, distinct)], hermitian=True, rtol=_SAME
            )
            if rank >= min(len(distinct), count[row] // 2):
                found[int(row)] = tuple(
                    tuple(np.flatnonzero(first == port).tolist()) for port in distinct[sizes > 1]
                )
    return found


def few_dominate(sample: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Whether a few snapshots hold most of the power, while the usual ones show another signal: (B,)."""
    ports = sample.shape[1]
    mean = np.einsum("bmm->b", covariance).real / ports
    some = np.abs(sample[:, :: -(-ports // _SCREENED[0]), :: -(-sample.shape[2] // _SCREENED[1])]) ** 2
    doubtful = np.mean(some.mean(axis=1) < mean[:, None] / 3, axis=1) > 0.5
    for row in np.flatnonzero(doubtful):
        y = sample[row][:, sample[row].any(axis=0)] / np.sqrt(mean[row])
        powers = np.mean(np.abs(y) ** 2, axis=0)
        median = np.median(powers) if len(powers) >= _FEWEST_SNAPSHOTS else 1.0
        doubtful[row] = (
            _LEAST_DOMINANCE * median < 1
            and not _tail_off(powers / median)
            and _shows_another_signal(y[:, powers < _USUAL_POWER * median], covariance[row] / mean[row])
        )
    return doubtful


def _tail_off(powers: np.ndarray) -> bool:
    """Whether `powers`, over their median, fall steadily from a peak, as the taps round a path do."""
    foot, shoulder = np.histogram(powers, _SIDE_LOBES)[0] / len(powers)
    return bool(min(foot, shoulder) > _LEAST_LOBES)


def _shows_another_signal(usual: np.ndarray, covariance: np.ndarray) -> bool:
    """A signal is clear if it correlates the ports, or, as a wide one does, stands far above their floor."""
    own, count = sample_covariance(usual), usual.shape[1]
    fit, apart = Fit.of(own), ~np.eye(len(own), dtype=bool)
    values = np.linalg.eigvalsh(own[: count // 3, : count // 3])
    clear = fit.correlation > fit.products * (_LEAST_CORRELATION + 2 / count)
    clear |= values[len(values) // 8] < _MOST_FLOOR * values.mean()
    shared, other = np.vdot(own * apart, covariance).real, Fit.of(covariance).correlation
    return bool(clear and shared < _MOST_LIKENESS * np.sqrt(abs(fit.correlation * other)))


def phases_jump(sample: np.ndarray, covariance: np.ndarray, receiver: Receiver) -> np.ndarray:
    """Whether the ports' phases jump between snapshots, (B,).

    Neighbours then agree in modulus far better than their coherence allows.
    """
    powers, lines = np.einsum("bmm->bm", covariance).real, _neighbours(receiver)
    first, second = lines[:, :-1], lines[:, 1:]
    squares = np.abs(covariance[:, first, second]) ** 2 / (powers[:, first] * powers[:, second] + 1e-300)
    loss = 1 - np.sqrt(squares.min(axis=(1, 2)))
    rows, some = np.flatnonzero(loss > _LEAST_LOSS), lines[:1, : _SCREENED[0]]
    screened = _on_lines(sample[rows[:, None, None], some, : _SCREENED[1]], powers[rows][:, some])
    jumps = np.zeros(len(sample), dtype=bool)
    for row in rows[loss[rows] > 0.8 * _LEAST_AGREEMENT * _disagreement(screened).mean(axis=(1, 2))]:
        y = sample[row][lines][..., sample[row].any(axis=0)]
        if y.shape[-1] >= 2 * _FEWEST_SNAPSHOTS:
            jumps[row] = _jump(y, powers[row][lines], receiver.array.is_uniform and lines.shape[1] > 2)
    return jumps


def _jump(snapshots: np.ndarray, powers: np.ndarray, evenly_spaced: bool) -> bool:
    """The same for one recording's lines (L, n, t), whose ports have these `powers` (L, n).

    One wave that comes from a new direction each time also keeps the moduli, but its phase steps along an
    `evenly_spaced` line are equal. An echo turns the phase of a port in a fade.
    """
    y = _on_lines(snapshots, powers)
    steps, disagreement = y[:, 1:] * y[:, :-1].conj(), _disagreement(y)
    bar = _LEAST_AGREEMENT + 200 / y.shape[-1]  # few snapshots agree by chance
    loss = 1 - _coherence(steps)
    lost = loss > np.maximum(_LEAST_LOSS, bar * np.maximum(disagreement, disagreement.mean()))
    lost &= np.minimum(powers[:, 1:], powers[:, :-1]) > _FADE * powers.mean()
    if not lost.any() or disagreement.mean() < _SAME:  # hard limiting makes all moduli equal
        return False
    quarters = _coherence(np.abs(steps[lost]) * np.exp(4j * np.angle(steps[lost]))).max() > 0.4
    if not evenly_spaced:
        return bool(quarters)
    unequal = 1 - _coherence(steps[:, 1:] * steps[:, :-1].conj()).min() > 0.7 * loss[lost].max()
    return bool(unequal and (quarters or lost.mean() > 0.5))


def _neighbours(receiver: Receiver) -> np.ndarray:
    """The data's ports (L, n) along lines of one polarisation, which are straight on a uniform array."""
    array = receiver.array
    if not array.is_uniform:
        return receiver.lines.reshape(-1, array.polarisations).T
    return receiver.lines if array.is_line else receiver.lines[0, longest_lines(array)]


def _on_lines(y: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Snapshots (..., L, n, t) without the ports' `powers` (..., L, n), and then without their own."""
    y = y / np.sqrt(np.where(powers > 0, powers, 1.0))[..., None]
    sizes = np.linalg.norm(y, axis=-2, keepdims=True)
    return y / np.where(sizes > 0, sizes, 1.0)


def _disagreement(y: np.ndarray) -> np.ndarray:
    """Of each two neighbours' powers, (..., n − 1): 0 if they are equal, and about 1/3 if independent."""
    powers = np.abs(y) ** 2
    sums = powers[..., 1:, :] + powers[..., :-1, :]
    return np.sum(np.diff(powers, axis=-2) ** 2, axis=-1) / (np.sum(sums**2, axis=-1) + 1e-300)


def _coherence(values: np.ndarray) -> np.ndarray:
    return np.abs(values.sum(axis=-1)) / (np.abs(values).sum(axis=-1) + 1e-300)


def lone_waves(
    sample: np.ndarray | None, rows: np.ndarray, receiver: Receiver
) -> tuple[np.ndarray, np.ndarray]:
    """Where each snapshot holds a strong wave of its own, and where those are not the array's, (B,).

    So it is with one channel estimate from each of many users. Only these `rows` (B,) are examined.
    """
    shares, aimless = np.zeros(len(rows)), np.zeros_like(rows)
    if sample is not None and sample.shape[1] >= _FEWEST_PORTS and rows.any():
        shares[rows] = _least_share(sample[rows, :, :_MOST_SNAPSHOTS])
        gains = np.ones(sample.shape[1]) if receiver.gains is None else receiver.gains
        for row in np.flatnonzero(shares):
            snapshots = (sample[row] / np.where(gains == 0, np.inf, gains)[:, None])[receiver.lines[0]]
            aimless[row] = _strongest_beam(snapshots, receiver.array) < shares[row] / 2
    return shares > 0, aimless


def _least_share(sample: np.ndarray) -> np.ndarray:
    """The share (B,) of a snapshot's power that its strongest wave must hold, or 0 if noise would do.

    Noise has the kurtosis 2 over the ports, and n equal waves have 2 − 1/n, whatever the ports' phases.
    """
    ports, shares = sample.shape[1], np.zeros(len(sample))
    powers = sample.real**2 + sample.imag**2
    for axis in (1, 2, 1):  # neither a snapshot's power counts, nor a port's
        powers /= powers.mean(axis=axis, keepdims=True) + 1e-300
    present = np.maximum(powers.sum(axis=(1, 2)) / ports, 1)
    kurtosis = np.einsum("bmt,bmt->b", powers, powers) / (ports * present)

    def of_noise(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = 2 * ports / (ports + 1) * draws / (draws + 1)
        return mean, mean - _EVEN_BEYOND_CHANCE * 2 / np.sqrt(ports * draws)

    for row in np.flatnonzero((kurtosis < of_noise(present)[1]) & (kurtosis > 1 + _SAME)):
        y = sample[row] / (np.linalg.norm(sample[row], axis=0) + 1e-300)
        alike = energy_of(y.conj().T @ y) - present[row] * (present[row] - 1) / ports
        mean, least = of_noise(present[row] ** 2 / max(alike, present[row]))
        shares[row] = 2 * (1 - kurtosis[row] / mean) * (kurtosis[row] < least)
    return shares


def _strongest_beam(snapshots: np.ndarray, array: AnyArray) -> float:
    """The median share of a snapshot's power, of (M, t), that one direction holds."""
    y = snapshots.T[snapshots.any(axis=0)][:8]
    beams = beam_powers(y[:, :, None] * y[:, None].conj(), array).max(axis=(1, 2))
    return float(np.median(beams / (array.elements * np.vecdot(y, y).real)))
