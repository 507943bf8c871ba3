"""The shipped weights keep their accuracy: on fixed draws, a mean error may not rise by a tenth."""

import numpy as np
import pytest

from asfest.estimators.registry import find_method
from asfest.learning.auto.path_mix import reflections
from asfest.metrics import covariance_nmse, l1
from asfest.model.families import gaussian, mixed, rect

ALLOWED = 1.1


def cell_error(power, truth, observations):
    """Cut off, or a point source in the next cell would outweigh all other trials."""
    errors = l1(power, truth.cell_powers(observations.grid.cells))
    return np.minimum(errors, 4 * np.median(errors))


def downlink_error(power, truth, observations):
    antennas = observations.antennas
    return covariance_nmse(power @ observations.grid.lags(antennas, 1.1).T, truth.lags(antennas, 1.1))


# The estimator, a family, M, T, the SNR in dB, the cells, an error, and its mean with the shipped weights.
CASES = [
    ("cnn", rect, 64, 128, 20.0, 128, cell_error, 0.027),
    ("cnn", mixed, 32, 64, 0.0, 128, cell_error, 0.288),
    ("cnn", gaussian, 16, 256, 30.0, 128, cell_error, 0.0668),
    ("auto", rect, 64, 512, 20.0, 128, cell_error, 0.0112),
    ("auto", gaussian, 32, 64, 20.0, 128, cell_error, 0.0547),
    ("auto", mixed, 32, 256, 0.0, 128, cell_error, 0.135),
    ("auto", reflections, 32, 64, 10.0, 512, downlink_error, 0.0213),
]


@pytest.mark.parametrize(
    ("name", "family", "antennas", "count", "snr_db", "cells", "error", "shipped"), CASES
)
def test_the_error_is_still_that_of_the_shipped_weights(
    name, family, antennas, count, snr_db, cells, error, shipped, observe, rng
):
    truth = family(rng, 96)
    observations = observe(truth, antennas, count, snr_db, cells)
    assert error(find_method(name)(observations).power, truth, observations).mean() < ALLOWED * shipped
