"""The scenario of Sionna Bench, rebuilt from Sionna's parts: its users, grid and LMMSE estimator."""

from dataclasses import dataclass

import numpy as np

from asfest.model.covariance import toeplitz
from asfest.model.sampling import complex_normal

CARRIER, SPACING, SUBCARRIERS, SYMBOLS, PREFIX = 2.6e9, 15e3, 624, 14, 44
COMB, PILOT_SYMBOLS = 4, [2, 11]  # four users share the pilot symbols
FREQUENCIES = SPACING * (np.arange(SUBCARRIERS) - SUBCARRIERS // 2)
TIMES = np.arange(SYMBOLS) * (1 + PREFIX / SUBCARRIERS) / SPACING
NOISE = 0.130  # of a pilot's least-squares estimate at an Eb/N₀ of 0 dB, with 16-QAM at the rate 0.6
PANEL = {"ports": "columns=4,rows=4", "first_row": "top"}


@dataclass(frozen=True)
class Users:
    """Impulse responses: `gains` (users, 16, taps, symbols) and `delays` (users, taps)."""

    gains: np.ndarray
    delays: np.ndarray

    def __len__(self):
        return len(self.gains)

    def channels(self, first, count=COMB):
        """Those of the users from `first` on, (count, 16, subcarriers, symbols)."""
        rows = slice(first, first + count)
        waves = np.exp(-2j * np.pi * FREQUENCIES[:, None] * self.delays[rows, None, None])
        return waves.astype(np.complex64) @ self.gains[rows]


def draw_users(count, seed, speed_kmh=3.0):
    """Uplink UMi users of TR 38.901 V19.2, with neither path loss nor shadowing."""
    from sionna.phy import config
    from sionna.phy.channel import gen_single_sector_topology, tr38901

    config.seed = seed
    station = tr38901.AntennaArray(4, 4, "single", "V", "38.901", CARRIER)
    handset = tr38901.Antenna("single", "V", "omni", CARRIER)
    model = tr38901.UMi(CARRIER, "low", handset, station, "uplink", False, False, spec_version="19.2")
    gains, delays, speed = [], [], speed_kmh / 3.6
    for _ in range(-(-count // 16)):
        topology = gen_single_sector_topology(4, COMB, "umi", min_ut_velocity=speed, max_ut_velocity=speed)
        model.set_topology(*topology)
        a, tau = (part.numpy() for part in model(SYMBOLS, 1 / TIMES[1]))
        gains += list(a[:, 0, :, :, 0].swapaxes(1, 2).reshape(16, 16, -1, SYMBOLS))
        delays += list(tau.reshape(16, -1))
    taps = max(map(len, delays))
    return Users(
        np.array([np.pad(g, [(0, 0), (0, taps - g.shape[1]), (0, 0)]) for g in gains[:count]]),
        np.array([np.pad(d, (0, taps - len(d))) for d in delays[:count]], dtype=np.float64),
    )


def noisy_pilots(rng, channels, noise):
    """The least-squares estimates (4, 16, 156, 2) of four users. User u's comb starts at subcarrier u."""
    clean = np.array([h[:, user::COMB][..., PILOT_SYMBOLS] for user, h in enumerate(channels)])
    return clean + np.sqrt(noise) * complex_normal(rng, clean.shape)


def ensemble_covariances(users):
    """Over time, frequency and space, as Sionna's LMMSE estimator takes them."""
    count, power = len(users) * 16, np.mean(np.abs(users.gains) ** 2, axis=(1, 3)).ravel()
    by_time, by_port = users.gains.reshape(-1, SYMBOLS), users.gains.swapaxes(0, 1).reshape(16, -1)
    by_time, by_port = by_time.astype(np.complex128), by_port.astype(np.complex128)
    lags = np.exp(-2j * np.pi * np.outer(FREQUENCIES - FREQUENCIES[0], users.delays)) @ power / len(users)
    return (
        by_time.T @ by_time.conj() / count,
        toeplitz(lags),
        by_port @ by_port.conj().T / (len(users) * SYMBOLS),
    )


def sionna_lmmse(covariances):
    """Sionna's estimator, as a function from the pilots of a user on the first comb to the channel."""
    import torch
    from sionna.phy.ofdm import LMMSEChannelEstimator, PilotPattern, ResourceGrid

    torch.set_num_threads(1)
    mask = np.zeros((1, 1, SYMBOLS, SUBCARRIERS), bool)
    mask[:, :, PILOT_SYMBOLS, ::COMB] = True
    pattern = PilotPattern(mask, np.ones((1, 1, mask.sum()), np.complex64))
    grid = ResourceGrid(SYMBOLS, SUBCARRIERS, SPACING, cyclic_prefix_length=PREFIX, pilot_pattern=pattern)
    estimator = LMMSEChannelEstimator(grid, *map(torch.from_numpy, covariances), order="t-f-s")

    def estimate(pilots, noise):
        received = np.zeros((1, 1, len(pilots), SYMBOLS, SUBCARRIERS), np.complex64)
        received[0, 0][:, PILOT_SYMBOLS, ::COMB] = pilots.mT
        return estimator(torch.from_numpy(received), torch.tensor(noise))[0][0, 0, :, 0, 0].numpy().mT

    return estimate


def lmmse_filters(covariances, noise, first):
    """The same estimator in the order t-f-s, for the comb that starts at subcarrier `first`, as a function.

    Sionna builds a filter for every antenna of every user, which takes seconds. At one noise power they are
    all alike, so here they are built once, by the equations in its documentation.
    """
    in_time, in_frequency, in_space = covariances
    by_time, variance = _pass(in_time, np.array(PILOT_SYMBOLS), np.array([noise]))
    by_frequency, variance = _pass(in_frequency, np.arange(first, SUBCARRIERS, COMB), variance[0])
    by_frequency = by_frequency.astype(np.complex64)
    values, beams = np.linalg.eigh(in_space)
    gains = values[:, None, None] / (values[:, None, None] + variance.T)

    def estimate(pilots):
        smoothed = (
            by_frequency
            @ (np.tensordot(beams.conj().T, pilots, 1) @ by_time[0].T).T.astype(np.complex64, order="C")
        ).T
        return np.tensordot(beams, smoothed * gains, 1)

    return estimate


def _pass(covariance, known, noises):
    """The filters (len(noises), n, len(known)) along an axis, scaled for the next pass, and their errors."""
    power, loading = covariance.diagonal().real, np.finfo(np.float32).eps * len(known)
    noisy = covariance[np.ix_(known, known)] + noises[:, None, None] * np.eye(len(known))
    loaded = noisy + loading * (power.mean() + noises[:, None, None]) * np.eye(len(known))
    filters = covariance[:, known] @ np.linalg.inv(loaded)
    error = power - np.vecdot(covariance[:, known], filters).real
    own = np.vecdot(filters, filters @ noisy).real
    scale = 2 * power / (power - error + own)
    return scale[..., None] * filters, scale * (scale - 1) * own + (1 - scale) * power + scale * error
