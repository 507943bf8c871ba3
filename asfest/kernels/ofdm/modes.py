"""Symbols and polarisations as uncorrelated layers, which share one power over delay and angle."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from asfest.kernels.ofdm.delays import noise_limit

ALIKE = 4.0  # the ratio of powers within which layers share one filter
_MOST_CELLS = 256  # whose change over time is studied
_INDEPENDENT_SHARE = 0.5  # of those cells, since neighbours repeat each other
# Doppler spreads times the symbols' least distance. At 0.5, neighbours are uncorrelated.
_FASTEST, _SPREADS = 0.5, 32
# Pilots are spaced for their channel, so faster spreads are rare beforehand, and so is no order at all.
_USUAL, _ERRATIC_RARITY = 0.26, 6.0
_SLOWEST = 1e-4  # times the distance of the outermost symbols: a change of −67 dB
_FAINTEST = 1e-9  # of the strongest layer


@dataclass(frozen=True, eq=False)
class Doppler:
    """A Doppler spectrum: flat within ± each of the `spreads`, mixed by their `shares`, round `shift` Hz.

    One user's spectrum is not the ensemble's, and Jakes's would promise too small an error between symbols.

    erratic: the share of the power that changes from symbol to symbol at random, as a packet's phase does.
    """

    shift: float
    spreads: np.ndarray
    shares: np.ndarray
    erratic: float

    def covariance(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """E[h(t)·conj(h(t′))] at unit power, for the times in `rows` and `columns`."""
        lags = rows[:, None] - columns
        fading = sum(w * np.sinc(2 * f * lags) for f, w in zip(self.spreads, self.shares, strict=True))
        return fading * np.exp(2j * np.pi * self.shift * lags) + self.erratic * (lags == 0)


@dataclass(frozen=True, eq=False)
class Layers:
    """L uncorrelated mixtures of the symbols and the ports of an element.

    data: shape (L, N, E), in units of the noise.
    scales: their channels' powers over the mean power of a symbol at a port, (L,).
    ports: the eigenvectors over an element's ports, as columns (P, P), and their `shares` of the power.
    symbols: how each mode over the symbols continues to the wanted times, (T, L / P). None stands for I.
    unforeseen: the share of the power at each wanted time that noiseless pilots would not tell, (T,).
    """

    data: np.ndarray
    scales: np.ndarray
    ports: np.ndarray
    shares: np.ndarray
    symbols: np.ndarray | None
    unforeseen: np.ndarray
    doppler: Doppler | None

    def joined(self, channels: np.ndarray, unit: float, out: np.ndarray) -> None:
        """Write the layers' `channels` (L, F, E), times `unit`, to `out` (M, F, T)."""
        _, count, elements = channels.shape
        modes = channels.reshape(len(self.ports), -1, count, elements)
        if len(self.ports) > 1:
            modes = np.tensordot(self.ports.astype(np.complex64), modes, 1)
        modes = modes.transpose(3, 0, 2, 1)
        if self.symbols is None:
            np.multiply(modes, np.float64(unit), out=out.reshape(modes.shape))
        else:
            rows = np.ascontiguousarray(modes, dtype=np.complex128).reshape(-1, modes.shape[-1])
            np.matmul(rows, unit * self.symbols.T, out=out.reshape(len(rows), -1))

    @property
    def leading(self) -> np.ndarray:
        """The numbers of the strongest layer and of those like it, the strongest first."""
        order = np.argsort(-self.scales, kind="stable")
        return order[ALIKE * self.scales[order] > self.scales.max()]

    @property
    def over_ports(self) -> np.ndarray:
        """The covariance over an element's ports, with a mean diagonal of 1."""
        return (self.ports * self.shares) @ self.ports.conj().T

    def covariance(self, times: np.ndarray) -> np.ndarray:
        """That over the wanted `times`, with a diagonal of 1."""
        return np.eye(len(times)) if self.doppler is None else self.doppler.covariance(times, times)

    def over_time(self, errors: np.ndarray) -> np.ndarray:
        """The error variance (T,) at a port, from those of the layers (L,)."""
        modes = errors.reshape(len(self.ports), -1).mean(axis=0)
        return modes if self.symbols is None else np.abs(self.symbols) ** 2 @ modes


def layers_of(
    pilots: np.ndarray, polarisations: int, times: np.ndarray | None, at_times: np.ndarray
) -> Layers:
    """Those of `pilots` (M, N, S), whose noise has the power 1."""
    _, count, symbols = pilots.shape
    data = (
        pilots.reshape(-1, polarisations, count, symbols)
        .transpose(1, 3, 2, 0)
        .astype(np.complex64, order="C")
    )
    by_port, shares, by_symbol, values = np.ones((1, 1)), np.ones(1), None, np.ones(symbols)
    unforeseen, doppler = np.zeros(len(at_times)), None
    cells = _strongest_cells(data) if polarisations > 1 or times is not None else None
    if cells is not None and polarisations > 1:
        rows = cells.reshape(polarisations, -1)
        shares, by_port = np.linalg.eigh(rows @ rows.conj().T / rows.shape[1])
        shares = np.maximum(shares - 1, rows.shape[1] ** -0.5)
        shares /= shares.mean()
        data = np.tensordot(by_port.conj().T.astype(np.complex64), data, 1)
    if cells is not None and times is not None:
        doppler = _fitted_doppler(np.hstack(list(cells)).astype(np.complex128), times)
        values, modes = np.linalg.eigh(doppler.covariance(times, times))
        values, modes = values[values > _FAINTEST * values[-1]], modes[:, values > _FAINTEST * values[-1]]
        by_symbol = doppler.covariance(at_times, times) @ modes / values
        unforeseen = np.maximum(1 - np.abs(by_symbol) ** 2 @ values, 0)
        data = modes.conj().T.astype(np.complex64) @ data.reshape(polarisations, symbols, -1)
    scales = np.outer(shares, values).ravel()
    return Layers(
        data.reshape(len(scales), count, -1), scales, by_port, shares, by_symbol, unforeseen, doppler
    )


def _strongest_cells(data: np.ndarray) -> np.ndarray:
    """The terms (P, S, J) of the transform over pilots and elements that hold most of the channel's power."""
    cells = fft.fft2(data, norm="ortho").reshape(*data.shape[:2], -1)
    power = np.mean(np.abs(cells) ** 2, axis=(0, 1))
    order = np.argsort(-power)[:_MOST_CELLS]
    looks = data.shape[0] * data.shape[1]
    excess = np.maximum(power[order] - noise_limit(looks, np.log(len(power))), 0)
    return cells[..., order[: np.searchsorted(np.cumsum(excess), 0.95 * excess.sum()) + 1]]


def _fitted_doppler(cells: np.ndarray, times: np.ndarray) -> Doppler:
    """The mean of the spreads under the likelihood of the `cells` (S, J), each of which has its own power."""
    if len(times) == 1:
        return Doppler(0.0, np.zeros(1), np.ones(1), 0.0)
    steps = np.diff(times)
    nearest = steps < 1.01 * steps.min()
    turn = np.angle(np.vdot(cells[:-1][nearest], cells[1:][nearest]))
    shift = turn / (2 * np.pi * steps[nearest].mean())
    spreads = np.geomspace(_SLOWEST / (times[-1] - times[0]), _FASTEST / steps.min(), _SPREADS)
    kinds = np.sinc(2 * spreads[:, None, None] * (times[:, None] - times))
    values, modes = np.linalg.eigh(np.r_[kinds, np.eye(len(times))[None]])
    steady = cells * np.exp(-2j * np.pi * shift * (times - times[0]))[:, None]
    power = np.maximum(np.mean(np.abs(cells) ** 2, axis=0) - 1, 1e-3)
    variance = 1 + np.maximum(values, 0)[..., None] * power
    cost = np.sum(np.abs(modes.mT @ steady) ** 2 / variance + np.log(variance), axis=(1, 2))
    rarity = np.append((spreads * steps.min() / _USUAL) ** 4, _ERRATIC_RARITY)
    shares = special.softmax(-_INDEPENDENT_SHARE * cost - rarity)
    likely = shares[:-1] > 1e-6
    return Doppler(shift, spreads[likely], shares[:-1][likely], 1 - shares[:-1][likely].sum())
