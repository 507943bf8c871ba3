"""Studies of arrays of any shape, and of users in the near field."""

import numpy as np
import pytest

import asfest
from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import resolve
from asfest.study.config.values import ConfigError
from asfest.study.planning.plan import make_plan

TURNS = np.arange(8) * np.pi / 4
RING = 0.6 * np.c_[np.cos(TURNS), np.sin(TURNS), np.zeros(8)]
KEYS = {"array": {"positions": "ring.csv"}, "families": "behind.npz", "ratios": 8, "trials": 4}


@pytest.fixture
def ring(lab):
    np.savetxt(lab.folder / "ring.csv", RING, delimiter=",", header="x,y,z", comments="")
    ones = np.ones((8, 1))
    np.savez(lab.folder / "behind.npz", azimuth_deg=150 * ones, zenith_deg=90 * ones, power=ones)
    return lab


def test_a_ring_finds_a_user_behind_it_as_simulate_and_score_do(ring):
    errors = ring.run(
        estimators="covariance_omp", options={"covariance_omp": {"paths": 1}}, metrics="absolute_nmse", **KEYS
    ).squeeze()
    example = ring.gathered("example").squeeze()
    assert example.truth.idxmax() == 150 and abs(example.power.idxmax() - 150) <= 3

    trials = asfest.simulate(
        ring.folder / "behind.npz", array={"positions": RING}, n_snapshots=64, snr_db=10, trials=4
    )
    wave = np.exp(2j * np.pi * RING @ [np.cos(np.radians(150)), np.sin(np.radians(150)), 0])
    np.testing.assert_allclose(trials.true_covariance[0], np.outer(wave, wave.conj()), atol=1e-9)
    estimate = asfest.estimate(trials.snapshots, "covariance_omp", positions=RING, noise_power=0.1, paths=1)
    scores = asfest.score(estimate, trials, "absolute_nmse")
    np.testing.assert_allclose(scores.absolute_nmse, errors.absolute_nmse, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")
def test_nearest_lets_an_estimator_see_a_near_user():
    errors = []
    for nearest in (None, 5):
        trials = asfest.simulate(
            "near_field", antennas=16, trials=2, array={"nearest": nearest}, options={"distance": 5}
        )
        estimate = asfest.estimate(trials.snapshots, "covariance_omp", nearest=nearest, noise_power=0.01)
        errors.append(asfest.score(estimate, trials).covariance_nmse.mean())
    assert errors[1] < errors[0] / 5


def test_the_positions_set_m_and_count_by_their_contents(ring):
    def plan():
        config = KEYS | {"estimators": "sample", "output": str(ring.output)}
        return make_plan(resolve([read_yaml(ring.root / "config.yaml"), config], [ring.folder]))

    before = plan()
    np.savetxt(ring.folder / "ring.csv", 1.1 * RING, delimiter=",", header="x,y,z", comments="")
    assert before.study.antennas == [8] and before.estimates.keys().isdisjoint(plan().estimates)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"antennas": 16}, "8 positions make 8 ports, but `antennas` has 16"),
        ({"array": {"positions": "none.csv"}}, "there is no file none.csv"),
        ({"array": {"positions": "ring.csv", "rows": 2}}, "rows describes a uniform array"),
        ({"array": {"positions": "ring.csv", "wavelength": 30}}, "ring.csv: neighbouring positions lie"),
        ({"array": {"nearest": 0.1}}, "the least distance is a quarter"),
        ({"estimators": "burg"}, "burg suits only a line"),
    ],
)
def test_an_impossible_array_is_refused(ring, keys, message):
    with pytest.raises(ConfigError, match=message):
        ring.study(**KEYS | keys)
