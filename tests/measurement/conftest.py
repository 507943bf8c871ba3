import warnings

import numpy as np
import pytest

import asfest
from asfest.measurement.findings import Kind
from asfest.model.sampling import complex_normal


@pytest.fixture
def white(rng):
    return lambda *shape: complex_normal(rng, shape)


@pytest.fixture
def wave():
    """The steering vector (M, 1) of an angle in degrees."""
    return lambda antennas, angle: np.exp(1j * np.pi * np.sin(np.radians(angle)) * np.arange(antennas))[
        :, None
    ]


@pytest.fixture
def warnings_of():
    def caught_in(snapshots, **arguments):
        with warnings.catch_warnings(record=True, action="always") as caught:
            asfest.estimate(snapshots, **arguments)
        messages = [str(warning.message) for warning in caught]
        return [text for text in messages if text != Kind.OFDM.value]  # it only follows another warning

    return caught_in


@pytest.fixture
def warned(warnings_of):
    """The same with the quickest method that suits any array. The warnings do not depend on it."""
    return lambda snapshots, **arguments: warnings_of(snapshots, method="bartlett", **arguments)


@pytest.fixture
def paths_on_panel(white):
    """Snapshots (rows, columns, P, T) of paths at (η, ξ) with d_v = 0.8, and their covariance."""

    def draw(shape, eta, xi, n_snapshots=200, noise_power=0.01):
        row, column = np.indices(shape[:2])[..., None]
        polarisation = white(shape[2], len(xi)) if shape[2] == 2 else np.ones((1, len(xi)))

        def steering(ratio):
            elements = np.exp(2j * np.pi * ratio * (0.8 * row * np.array(eta) + 0.5 * column * np.array(xi)))
            return (
                elements[:, :, None] * polarisation / np.linalg.norm(polarisation, axis=0) / np.sqrt(len(xi))
            )

        def covariance(ratio=1.0, order=(0, 1, 2)):
            flat = steering(ratio).transpose(*order, 3).reshape(-1, len(xi))
            return flat @ flat.conj().T

        noise = np.sqrt(noise_power) * white(*shape, n_snapshots)
        return steering(1.0) @ white(len(xi), n_snapshots) + noise, covariance

    return draw


@pytest.fixture
def nmse():
    return lambda estimate, truth: np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2)
