"""Simulated recordings with one fault each, and the words with which a warning should name it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from asfest.model.families import rect
from asfest.model.sampling import complex_normal, draw_snapshots

ANTENNAS, SNAPSHOTS, NOISE_POWER = 32, 256, 0.01


class Fault(NamedTuple):
    """A recording (ports, T), and the arguments of `asfest.estimate` that go with it."""

    name: str
    words: str
    snapshots: np.ndarray
    arguments: dict[str, Any]


def faults(rng: np.random.Generator) -> Iterator[Fault]:
    """One recording of each fault."""

    def channel(antennas: int = ANTENNAS, lines: int = 1) -> np.ndarray:
        return draw_snapshots(rng, rect(rng, 1).lags(antennas).repeat(lines, axis=0), 1e-9, SNAPSHOTS)

    def noisy(signal: np.ndarray) -> np.ndarray:
        return signal + np.sqrt(NOISE_POWER) * complex_normal(rng, signal.shape)

    def fault(name: str, words: str, signal: np.ndarray, **arguments: Any) -> Fault:
        return Fault(name, words, noisy(signal.reshape(-1, SNAPSHOTS)), arguments)

    places, symbols = np.arange(ANTENNAS), complex_normal(rng, (SNAPSHOTS,))
    one = (places == rng.integers(ANTENNAS))[:, None]
    yield fault("no signal", "no signal", np.zeros((ANTENNAS, SNAPSHOTS)))
    yield fault("a dead antenna", "dead or weak", channel()[0] * ~one)
    yield fault("an antenna with 23 dB more noise", "noisy antenna", channel()[0] + 2**0.5 * one * symbols)
    yield Fault("an antenna read twice", "identical", noisy(channel()[0])[np.r_[places[:-1], 3]], {})
    yield fault("an offset", "--remove-dc", channel()[0] + 0.3 * complex_normal(rng, (ANTENNAS, 1)))
    yield fault("a noise power 20 times too high", "eigenvalues", channel()[0], noise_power=20 * NOISE_POWER)

    waves = np.exp(1j * np.pi * np.outer(places, rng.uniform(-1, 1, 3)))
    junk = np.tile(np.pad(20 * complex_normal(rng, (ANTENNAS, 9)), ((0, 0), (0, 55))), SNAPSHOTS // 64)
    turns = 1j ** rng.integers(4, size=(ANTENNAS, SNAPSHOTS // 8)).repeat(8, axis=1)
    yield fault("junk on 9 of 64 subcarriers", "a few snapshots", channel()[0] + junk)
    yield fault("one source, with jumps of 90°", "phases jump", waves[:, :1] * symbols * turns)

    errors = np.exp(1j * rng.normal(0, np.pi / 6, (ANTENNAS, 1)))
    distances = np.abs(0.5j * (places - 15.5) - rng.uniform(15, 40) * np.exp(1j * rng.uniform(-0.7, 0.7)))
    yield fault("phase errors of 30°", "--calibration", channel()[0] * errors)
    yield fault("three coherent paths", "are coherent", waves @ complex_normal(rng, (3, 1)) * symbols)
    yield fault(
        "a source 15 to 40 wavelengths away", "--nearest", np.outer(np.exp(-2j * np.pi * distances), symbols)
    )

    rows = np.exp(1j * np.pi * rng.uniform(-0.5, 0) * np.arange(4))[:, None]
    yield fault("two polarisations, interleaved", "--ports", channel(16, 2).swapaxes(0, 1))
    yield fault("two polarisations, in halves", "--ports", channel(16, 2))
    yield fault("4 rows of 8", "--ports", rows[..., None] * channel(8))
    sionna, given = "--ports polarisations=2,columns=8,rows=4 ", "rows=4,columns=8,polarisations=2"
    yield fault("a panel in Sionna's order", sionna, channel(8, 2)[:, :, None] * rows, ports=given)

    combiners = np.exp(2j * np.pi * rng.random((SNAPSHOTS, 8, ANTENNAS)))
    outputs = np.einsum("tcm,mt->ct", combiners, noisy(channel()[0]))
    yield Fault("8 chains, combiners conjugated", "conjugated", outputs, {"combiners": combiners.conj()})
    yield Fault("8 chains, combiners late", "earlier", outputs, {"combiners": np.roll(combiners, 1, axis=0)})
