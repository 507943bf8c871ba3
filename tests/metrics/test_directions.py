import numpy as np
import pytest

import asfest
from asfest import Estimate

COUNTS = ["angle_error_deg", "missed_sources", "false_sources"]


def trials_of(paths, **settings):
    def family(rng, count):
        return {name: np.tile(values, (count, 1)) for name, values in paths.items()}

    return asfest.simulate(family, trials=1, **{"antennas": 16} | settings)


def angle_scores(estimate, trials):
    return asfest.score(estimate, trials, "angle_error_deg")[COUNTS].to_array().values[:, 0]


def test_paths_are_matched_off_the_grid_with_misses_and_false_ones_apart():
    trials = trials_of({"xi": np.sin(np.radians([10, 14, -40])), "power": [1, 1, 1]})
    paths = {"xi": np.sin(np.radians([[13.9, 60, 10.3, -5, -40]])), "power": np.array([[1, 1, 1, 1, 0.001]])}
    np.testing.assert_allclose(angle_scores(Estimate(paths=paths), trials), [0.2, 1, 2])
    far = {"xi": np.array([[0.9]]), "power": np.ones((1, 1))}
    np.testing.assert_array_equal(angle_scores(Estimate(paths=far), trials), [np.nan, 3, 1])
    assert np.isnan(angle_scores(trials.true_covariance, trials)).all()


def test_on_a_panel_the_error_is_the_angle_between_directions():
    trials = trials_of({"azimuth_deg": [20.0], "zenith_deg": [100.0], "power": [1]}, array={"rows": 4})
    zenith = np.radians([[103.0]])
    paths = {"xi": np.sin(zenith) * np.sin(np.radians(20)), "eta": np.cos(zenith), "power": np.ones((1, 1))}
    np.testing.assert_allclose(angle_scores(Estimate(paths=paths), trials), [3, 0, 0])


@pytest.mark.parametrize("array", [{}, {"spacing": 0.8}, {"rows": 4, "vertical_spacing": 1.0}], ids=str)
def test_the_true_cells_give_the_true_clusters_even_across_the_seam(array):
    clusters = {
        "xi": [0.6, -0.2],
        "eta": [0.48, 0],
        "width": [0.2, 0.1],
        "eta_width": [0.2, 0.1],
        "power": [2, 1],
    }
    trials = trials_of(clusters, array=array, grid=256)
    np.testing.assert_allclose(angle_scores(trials.true_power, trials), [0, 0, 0], atol=0.05)


def test_rays_are_scored_by_their_clusters():
    trials = asfest.simulate("cdl", antennas=16, trials=1)
    np.testing.assert_allclose(angle_scores(trials.true_power, trials), 0, atol=1e-6)


@pytest.mark.parametrize(("link", "ratio"), [("uplink", 1.0), ("downlink", 1.1)])
def test_sgcs_of_one_path_is_the_arrays_pattern(link, ratio):
    trials = trials_of({"xi": [0.3], "power": [1]})
    estimate = Estimate(paths={"xi": np.array([[0.35]]), "power": np.full((1, 1), 7.0)})
    expected = np.abs(np.exp(1j * np.pi * ratio * 0.05 * np.arange(16)).mean()) ** 2
    assert asfest.score(estimate, trials, "sgcs", {"sgcs": {"link": link}}).sgcs.item() == pytest.approx(
        expected
    )
