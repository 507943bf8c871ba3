"""The Wiener filter and its training gradient against dense matrices."""

import json

import numpy as np
import pytest

from asfest.kernels.ofdm.band import Band, Squint
from asfest.kernels.ofdm.beams import beams_of
from asfest.kernels.ofdm.delays import Comb
from asfest.kernels.ofdm.paths import Paths
from asfest.kernels.ofdm.scatter import Scatter
from asfest.learning.ofdm.prior import OFDM_WEIGHTS
from asfest.learning.ofdm.recipe import OfdmRecipe
from asfest.learning.weights import load_weights
from asfest.measurement.ofdm.signs import looks_like_ofdm
from asfest.model.array import Array


@pytest.mark.parametrize(("carrier", "delays"), [(None, 8), (None, 110), (200.0, 8)])
def test_the_filter_is_the_dense_one(ofdm, carrier, delays):
    comb, beams, at = Comb(np.r_[-30.0:-2, 2:30]), beams_of(Array(1, 4)), np.linspace(-30, 30, 7)
    band = Band(comb, beams, *(Squint.over(at, carrier, lead, 1e-6) for lead in (0.75, 1.5)))
    paths = Paths(
        band, np.array([1, 5]), 0.9 * beams.leads[[1, 5]], np.array([0.013, 0.05]), np.array([300.0, 40])
    )
    grid = comb.grid(2, -0.02)[np.arange(delays)]
    scatter = Scatter(paths, grid, ofdm.rng.exponential(2, (delays, len(beams))).astype(np.float32))

    def responses(f):
        leads = np.r_[paths.leads, np.tile(beams.leads, (delays, 1))]
        seconds = np.r_[paths.delay, grid.seconds.repeat(len(beams))]
        turns = (1 + f / (carrier or np.inf))[:, None, None] * leads.T - (f + 30)[:, None, None] * seconds
        return np.exp(2j * np.pi * turns).reshape(-1, len(seconds)) / np.sqrt(4 * len(comb))

    known, power = responses(comb.frequencies), np.r_[paths.power, scatter.power.ravel()]
    data = ofdm.noisy(np.zeros((1, len(comb), 4)), 4.0).astype(np.complex64)
    white = np.linalg.solve(known * power @ known.conj().T + np.eye(data.size), data.ravel())
    solution = scatter.solve(data, 1e-9)
    np.testing.assert_allclose(solution.residual.ravel(), white, atol=2e-3)
    np.testing.assert_allclose(solution.seen.ravel(), (known.conj().T @ white)[2:], atol=2e-3)
    wanted = responses(at) * power @ known.conj().T @ white
    np.testing.assert_allclose(scatter.channel(solution, at).ravel(), wanted, atol=2e-3)


def test_the_shipped_weights_are_the_recipes_and_training_lowers_the_error(tmp_path):
    assert load_weights(OFDM_WEIGHTS, "ofdm")[1] == json.loads(OfdmRecipe().model_dump_json())
    pytest.importorskip("torch")
    from asfest.learning.layers import Layers
    from asfest.learning.ofdm.training import OfdmTask
    from asfest.learning.training.loop import train

    recipe, path = OfdmRecipe(steps=6), tmp_path / "weights.safetensors"
    train(recipe, path, tmp_path / "curve.csv", checkpoint=tmp_path / "checkpoint")
    task, trained = OfdmTask(recipe), load_weights(path, "ofdm")[0]
    untrained = {name: 0 * weight for name, weight in trained.items()}
    assert task.validation_l1(Layers(trained)) < task.validation_l1(Layers(untrained))


def test_subcarriers_look_like_ofdm_and_snapshots_over_time_do_not(ofdm):
    frequencies = 60e3 * np.arange(256)
    assert looks_like_ofdm(ofdm.noisy(ofdm.channel(ofdm.line, frequencies)[..., 0]))
    jakes = np.c_[ofdm.rng.uniform(-60, 60, (99, 2)), np.zeros(99), np.ones(99), 0.05 * np.cos(np.arange(99))]
    for paths in (jakes, jakes[:1], jakes * [1, 1, 1, 1, 1e4]):
        assert not looks_like_ofdm(
            ofdm.noisy(ofdm.channel(ofdm.line, [0.0], np.arange(256), paths=paths)[:, 0])
        )
