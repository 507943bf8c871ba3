from functools import cache
from types import SimpleNamespace

import pytest

import asfest
from asfest.estimators.registry import find_method
from asfest.learning.recipes import DnnRecipe
from asfest.learning.weights import save_weights
from asfest.model.grid import Grid


def training_draws(family, antennas, most):
    """What a study gives a training function, but with no more trials than `most`."""

    def trials(count):
        return [asfest.simulate(family, antennas=antennas, trials=min(count, most), purpose="training")]

    return SimpleNamespace(antennas=antennas, grid=Grid(), seed=0, trials=trials)


@pytest.fixture(scope="session")
def draws_of():
    return training_draws


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The options with which an estimator runs: briefly trained weights if it learns, and otherwise none."""

    @cache
    def options(name, antennas):
        fit = find_method(name).description.train
        if not (fit or name == "dnn"):
            return {}
        path = tmp_path_factory.mktemp(name) / "weights.safetensors"
        if fit:
            save_weights(path, name, fit(training_draws("rect", antennas, 1000)), {})
        else:
            pytest.importorskip("torch")  # `make test-lowest` first tests the library alone
            from asfest.learning.training.loop import train

            ranges = {"snr_db": (10, 30), "ratios": (1, 8)}
            recipe = DnnRecipe(
                seed=0, antennas=antennas, grid=64, steps=400, batch=64, samples=2000, **ranges
            )
            train(recipe, path, path.with_suffix(".csv"), checkpoint=path.with_suffix(".checkpoint"))
        return {"weights": path}

    return options
