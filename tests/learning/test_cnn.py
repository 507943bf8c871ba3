import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch

from asfest.contract import AsfestWarning
from asfest.estimators.cnn import cnn
from asfest.estimators.registry import find_method
from asfest.learning.cnn import convolutional, spectra
from asfest.learning.cnn.mix import SHARES
from asfest.learning.layers import Layers
from asfest.learning.recipes import CnnRecipe
from asfest.learning.training.torch_layers import TorchLayers
from asfest.learning.weights import load_weights
from asfest.metrics import l1
from asfest.model.families import FAMILIES, rect
from asfest.model.shapes import Shape
from asfest.study.running.genie import fit_true_model


def test_the_shipped_weights_are_small_and_come_from_the_default_recipe():
    assert convolutional.SHIPPED_WEIGHTS.stat().st_size < 2e6
    assert CnnRecipe(**load_weights(convolutional.SHIPPED_WEIGHTS, "cnn")[1]) == CnnRecipe()


def test_nothing_of_cdl_is_in_the_training_mix(rng):
    assert sum(SHARES.values()) == pytest.approx(1)
    assert not any((family(rng, 50).shape == Shape.AZIMUTH).any() for family in SHARES)


@pytest.mark.parametrize("antennas", [3, 8, 21])
def test_numpy_inference_equals_the_torch_network(antennas, rng):
    weights = load_weights(convolutional.SHIPPED_WEIGHTS, "cnn")[0]
    scans = rng.normal(size=(2, 4 * antennas, spectra.N_SPECTRA)).astype(np.float32)
    setting = rng.normal(size=(2, spectra.N_CONDITIONS)).astype(np.float32)
    layers = TorchLayers({name: torch.tensor(weight) for name, weight in weights.items()})
    expected = convolutional.logits(layers, torch.tensor(scans), torch.tensor(setting)).numpy()
    actual = convolutional.logits(Layers(weights), scans, setting)
    np.testing.assert_allclose(actual, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize(("antennas", "n_snapshots"), [(9, 1), (16, 40)])
def test_inputs_are_the_textbook_spectra(antennas, n_snapshots, observe, rng):
    observations = observe(rect(rng, 1), antennas, n_snapshots)
    sample, noise = (
        part[0] / observations.total_power for part in (observations.covariance, observations.noise_power)
    )
    waves = np.exp(
        1j * np.pi * np.outer(np.arange(antennas), (np.arange(4 * antennas) + 0.5) / antennas / 2 - 1)
    )
    expected = [(waves.conj() * (sample @ waves)).sum(axis=0).real / antennas]
    for size in (antennas, (antennas + 1) // 2):
        mean = np.mean([sample[i : i + size, i : i + size] for i in range(antennas - size + 1)], axis=0)
        precision = np.linalg.inv((mean + mean[::-1, ::-1].conj()) / 2 + noise * np.eye(size))
        expected.append(size / (waves[:size].conj() * (precision @ waves[:size])).sum(axis=0).real)
        expected.append(precision[0, 0].real / np.abs(precision[0] @ waves[:size]) ** 2)
    scans = spectra.spectra(observations.covariance, observations.noise_power)[0]
    np.testing.assert_allclose(np.exp(3 * scans[:, [3, 5, 6, 7, 8]]).T, expected, rtol=1e-3)


def test_shifting_the_asf_shifts_the_estimate(observe, rng):
    observations = observe(rect(rng, 4), 32, 64)
    turn = np.exp(2j * np.pi * np.arange(32) * 10 / 128)
    shifted = replace(observations, covariance=observations.covariance * np.outer(turn, turn.conj()))
    np.testing.assert_allclose(cnn(shifted).power, np.roll(cnn(observations).power, 10, axis=1), atol=1e-4)


def test_comes_close_to_the_genie_on_flat_clusters(observe, rng):
    truth = rect(rng, 400)
    observations, cells = observe(truth, 32, 256), truth.cell_powers(128)
    assert (
        l1(cnn(observations).power, cells).mean()
        < 1.7 * l1(fit_true_model(observations, truth).power, cells).mean()
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("antennas", "n_snapshots", "snr_db"), [(8, 64, 30.0), (50, 25, 0.0), (200, 400, 20.0)]
)
def test_one_set_of_weights_beats_gnnls_across_its_range(family, antennas, n_snapshots, snr_db, observe, rng):
    truth = FAMILIES[family](rng, 1600 // antennas)
    observations, cells = observe(truth, antennas, n_snapshots, snr_db), truth.cell_powers(128)
    assert (
        l1(cnn(observations).power, cells).mean() < l1(find_method("gnnls")(observations).power, cells).mean()
    )


@pytest.mark.parametrize(
    ("antennas", "snr_db", "cause"),
    [(4, 20.0, "M is 4"), (300, 20.0, "M is 300"), (32, 50.0, "above"), (32, -20.0, "below")],
)
def test_warns_outside_its_training_range(antennas, snr_db, cause, observe, rng):
    with pytest.warns(AsfestWarning, match=cause):
        cnn(observe(rect(rng, 1), antennas, 4000, snr_db))


@pytest.mark.parametrize("snr_db", [-10.0, 40.0])
@pytest.mark.parametrize("n_snapshots", [1, 16, 1000])
def test_does_not_warn_at_the_ends_of_its_range(snr_db, n_snapshots, observe, rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cnn(observe(rect(rng, 100), 32, n_snapshots, snr_db))
    assert not caught
