"""The network of `auto` on panels and hybrid arrays: its loss, its recipe and its weights."""

import json
from dataclasses import replace

import numpy as np
import pytest

from asfest.estimators.auto.arrays.fit import auto_on_array
from asfest.learning.arrays.blend import ARRAY_WEIGHTS
from asfest.learning.arrays.mix import draw_recordings
from asfest.learning.arrays.recipe import ArraysRecipe
from asfest.learning.weights import load_weights
from asfest.metrics.distances import matrix_nmse
from asfest.model.exact import exact_covariance

torch = pytest.importorskip("torch")

from asfest.learning.arrays import training  # noqa: E402
from asfest.learning.training.loop import train  # noqa: E402
from asfest.learning.training.torch_layers import TorchLayers  # noqa: E402


def shipped_loss(task, group):
    weights = {
        name: torch.tensor(values) for name, values in load_weights(ARRAY_WEIGHTS, "arrays")[0].items()
    }
    batch = [torch.tensor(np.array(part), dtype=torch.float32) for part in training.stacked([group])]
    return float(task.loss(TorchLayers(weights), batch, 0.0))


@pytest.mark.parametrize("layout", [(1, 12, 1), (2, 4, 1), (2, 3, 2)])
def test_the_loss_in_torch_is_that_of_the_covariances_which_auto_returns(layout, monkeypatch):
    monkeypatch.setattr("asfest.estimators.auto.arrays.fit.anchored", lambda power, *_: power)
    observations, asf = draw_recordings(np.random.default_rng(3), layout, 8)
    estimate = auto_on_array(replace(observations, wants_covariance=True, carrier_ratio=1.1))
    means = []
    for fitted, ratio in ((estimate.covariance, 1.0), (estimate.downlink_covariance, 1.1)):
        means.append(matrix_nmse(fitted, exact_covariance(asf, observations.array, ratio)).mean())
    true, noise = exact_covariance(asf, observations.array), observations.noise_power[:, None, None]
    noise, identity = np.maximum(noise, 1e-4 * observations.total_power[:, None, None]), np.eye(len(true[0]))

    def lmmse_error(assumed):
        gain = assumed @ np.linalg.inv(assumed + noise * identity)
        error = (identity - gain) @ true @ (identity - gain).conj().mT + noise * gain @ gain.conj().mT
        return np.trace(error / noise, axis1=1, axis2=2).real.mean()

    means.append(lmmse_error(estimate.covariance) - lmmse_error(true))
    task, group = training.ArraysTask(ArraysRecipe()), training.draw_group(np.random.default_rng(3), layout)
    expected = np.log(means) @ training.IMPORTANCE
    assert shipped_loss(task, group) == pytest.approx(expected, abs=0.01)
    for axis in (0, 1):  # the network is only nearly symmetric, and a wrong sign costs far more
        assert shipped_loss(task, training.mirrored(*group, axis)) == pytest.approx(expected, abs=0.4)


def test_the_default_recipe_made_the_shipped_weights_and_still_runs(tmp_path, monkeypatch):
    shipped, recipe = load_weights(ARRAY_WEIGHTS, "arrays")
    assert recipe == json.loads(ArraysRecipe().model_dump_json())
    monkeypatch.setattr(training, "LAYOUTS", {(2, 4, 1): 1.0})
    monkeypatch.setattr(training, "_VALIDATION_LAYOUTS", [(2, 2, 1)])
    path, curve = tmp_path / "arrays.safetensors", tmp_path / "curve.csv"
    train(ArraysRecipe(steps=12, groups=1), path, curve, checkpoint=tmp_path / "checkpoint")
    trained = load_weights(path, "arrays")[0]
    assert {name: w.shape for name, w in trained.items()} == {name: w.shape for name, w in shipped.items()}
    losses = np.loadtxt(curve, delimiter=",", skiprows=1)[:, 1]
    assert losses[-3:].mean() < losses[:3].mean() - 0.05
