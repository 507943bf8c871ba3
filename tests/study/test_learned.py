"""Estimators that the study trains."""

import numpy as np
import pytest
import xarray as xr

import asfest
from asfest.learning.weights import load_weights

LEARNER = """
from pathlib import Path

import numpy as np

from asfest import describe


def fit(draws, *, count: int = 100):
    batches = list(draws.trials(count))
    with Path(__file__).with_name("trainings").open("a") as trainings:
        print(draws.antennas, count, file=trainings)
    users = [batch.user for batch in batches if batch.user is not None]
    return {
        "mean": np.concatenate([batch.true_power for batch in batches]).mean(axis=0),
        "users": np.concatenate(users or [[]]),
    }


@describe(train=fit)
def prior(observations, *, weights, count: int = 100, lift: float = 0.0):
    return np.tile(weights["mean"] + lift, (len(observations), 1))
"""


@pytest.fixture
def learner(lab):
    (lab.folder / "learner.py").write_text(LEARNER)
    rng = np.random.default_rng(0)
    np.savez(lab.folder / "city.npz", xi=rng.normal(0.5, 0.1, (40, 9)), power=rng.random((40, 9)))
    return {"estimators": "learner.py:prior", "families": "city.npz", "ratios": 2}


def trainings(lab):
    path = lab.folder / "trainings"
    lines = path.read_text().splitlines() if path.exists() else []
    path.unlink(missing_ok=True)
    return sorted(lines)


def test_training_runs_once_for_each_array_on_training_users_alone(lab, learner):
    config = learner | {"antennas": [4, 8], "options": {"prior": {"lift": [0, 1]}}}
    errors = lab.run(**config)
    assert trainings(lab) == ["4 100", "8 100"]
    networks = lab.plan(**config).networks
    assert list(networks) == ["prior_M4", "prior_M8"]
    arrays, recipe = load_weights(lab.output / networks["prior_M8"], "prior")
    held_out = {
        *errors.user.values.ravel(),
        *asfest.simulate(lab.folder / "city.npz", purpose="validation").user,
    }
    assert len(set(arrays["users"])) == 10 and not held_out & set(arrays["users"])
    assert recipe["families"] == ["city"]
    l1 = errors.l1.mean(["antennas", "trial"]).squeeze()
    assert l1[0] < 1 < l1[1]

    given = lab.run(**learner, options={"prior": {"weights": networks["prior_M8"]}})
    assert trainings(lab) == []
    np.testing.assert_array_equal(given.l1.squeeze(), errors.l1.isel(antennas=1, estimator=0).squeeze())


def test_only_a_users_training_is_planned_with_the_configs_seconds(lab, learner):
    plan = lab.plan(estimators=["gmm", learner["estimators"]])
    seconds = {name: plan.steps[path].seconds for name, path in plan.networks.items()}
    assert seconds["prior_M8"] == 600 and seconds["gmm_M8"] < 10


def test_what_makes_a_training_function_run_again(lab, learner):
    before, file = lab.run(**learner), lab.folder / "learner.py"
    trainings(lab)
    file.write_text(LEARNER.replace("+ lift", "+ 2 * lift"))
    xr.testing.assert_equal(lab.run(**learner, trials=110).isel(trial=slice(60)), before)
    assert trainings(lab) == []
    file.write_text(LEARNER.replace(".mean(axis=0)", ".max(axis=0)"))
    assert not lab.run(**learner).equals(before) and trainings(lab) == ["8 100"]
    swept = learner | {"options": {"prior": {"count": [10, 20]}}}
    lab.run(**swept)
    assert trainings(lab) == ["8 10", "8 20"]
    assert list(lab.plan(**swept).networks) == ["prior_count_10_M8", "prior_count_20_M8"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("list(draws", "lst(draws"), "the training function of prior failed ("),
        (("    users =", "    return None\n    users ="), "must return a dict of arrays"),
        (('"mean": ', '"mean": np.nan * '), "returned 'mean' with values that are not finite"),
    ],
)
def test_a_bad_training_function_is_named(lab, learner, caplog, edit, message):
    (lab.folder / "learner.py").write_text(LEARNER.replace(*edit))
    assert lab.run_steps(**learner) and message in caplog.text


def test_dnn_learns_from_a_path_file(lab, learner):
    training = {"steps": 30, "batch": 16, "samples": 64}
    config = learner | {"estimators": "dnn", "training": training}
    assert not lab.run(**config).failed.any()
    assert load_weights(lab.output / lab.plan(**config).networks["dnn_M8"], "dnn")[1]["families"] == ["city"]


def test_the_example_in_torch_learns(lab):
    config = {"estimators": f"{lab.root}/examples/learned.py:sharpened", "antennas": 16, "ratios": 2}
    l1 = lab.run(**config, options={"sharpened": {"steps": [1, 100]}}).l1.mean("trial").squeeze()
    assert l1[1] < 0.7 * l1[0]
