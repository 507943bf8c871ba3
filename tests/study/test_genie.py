import numpy as np
import pytest
from scipy import stats

import asfest
from asfest.estimators.registry import find_method
from asfest.metrics import RELEASED, Answer
from asfest.metrics.bound import uplink_bound
from asfest.metrics.distances import matrix_nmse
from asfest.metrics.optional import OPTIONAL
from asfest.model.families import FAMILIES
from asfest.study.running.genie import genie

PANEL = {"rows": 2, "polarisations": 2, "vertical_spacing": 0.8}
RECEIVERS = {
    "perfect": {},
    "faulty": {"channel": {"phase_error_deg": 5, "coupling": 0.1, "dead_antennas": 2, "noise_known": False}},
    "panel": {"array": PANEL},
    "hybrid": {"array": {"rf_chains": 4}},
}


def rays(rng, count):
    centres = rng.uniform(-1, 1, (2, count, 3)).repeat(20, axis=2)
    azimuth, elevation = centres + rng.laplace(0, 0.03, centres.shape)
    return {"power": rng.exponential(size=azimuth.shape), "azimuth": azimuth, "zenith": 1.6 + 0.3 * elevation}


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize("family", [*FAMILIES, rays])
def test_the_genie_is_a_bound(family, receiver):
    """`auto` comes within a few percent of it on a perfect line, so allow for the error of the mean."""
    block = asfest.simulate(family, antennas=32, n_snapshots=48, **RECEIVERS[receiver]).blocks[0][:12]
    observations, truth = block.observations, block.truth
    told, blind = genie(observations, truth), find_method("auto").function(observations)
    for metric in (
        RELEASED["l1"],
        RELEASED["downlink_nmse"],
        OPTIONAL["absolute_nmse"],
        OPTIONAL["lmmse_loss_db"],
    ):
        ours, theirs = (metric(Answer(each, observations, truth), truth) for each in (told, blind))
        assert np.mean(ours - theirs) < 2 * stats.sem(ours - theirs), metric.__name__
    assert told.converged.all()


def two_clusters(rng, count):
    arrays = {
        "xi": [-0.4, 0.3],
        "width": [0.3, 0.2],
        "eta": [0.1, -0.3],
        "eta_width": [0.3, 0.4],
        "power": [1, 2],
    }
    return {name: np.tile(values, (count, 1)) for name, values in arrays.items()}


@pytest.mark.parametrize(
    ("settings", "n_snapshots"),
    [
        ({}, 100_000),
        ({"channel": {"phase_error_deg": 20}}, 100_000),
        ({"array": {"rows": 3}}, 100_000),
        (RECEIVERS["hybrid"], 100),
    ],
    ids=str,
)
def test_the_genie_reaches_the_cramer_rao_bound_as_t_grows(settings, n_snapshots):
    """An NMSE varies by about its mean from trial to trial, so 20% is three standard errors."""
    blocks = asfest.simulate(
        two_clusters, antennas=9, n_snapshots=n_snapshots, snr_db=5, trials=200, **settings
    ).blocks
    errors = [matrix_nmse(genie(b.observations, b.truth).covariance, b.truth.covariance) for b in blocks]
    assert np.mean(errors) == pytest.approx(uplink_bound(None, blocks[0].truth[:10]).mean(), rel=0.2)


def test_a_study_has_the_limits_of_its_metrics(lab):
    metrics = ["absolute_nmse", "spectral_efficiency"]
    errors = lab.run(estimators=["sample"], metrics=metrics, antennas=16, ratios=2, trials=50).mean()
    limits = lab.gathered("references")["mean"].squeeze().to_pandas()
    assert 0 < limits.loc["cramer_rao", "absolute_nmse"] < errors.absolute_nmse
    for rate in ("spectral_efficiency", "spectral_efficiency_mr"):
        assert limits.loc["least_squares", rate] < errors[rate] < limits.loc["perfect_covariance", rate]
