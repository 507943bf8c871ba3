import numpy as np
import pytest
import xarray as xr

import asfest
from asfest.estimators.registry import find_method
from asfest.metrics.bound import uplink_bound
from asfest.metrics.distances import matrix_nmse
from asfest.model.families import FAMILIES
from asfest.study.running.genie import genie

PANEL = {"rows": 2, "polarisations": 2, "vertical_spacing": 0.8}
RECEIVERS = {
    "perfect": {},
    "phases": {"channel": {"phase_error_deg": 5, "gain_error_db": 0.5, "coupling": 0.1}},
    "dead": {"channel": {"dead_antennas": 2, "noise_known": False}},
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
    trials = asfest.simulate(family, antennas=16, n_snapshots=32, trials=12, **RECEIVERS[receiver])
    block = trials.blocks[0][:12]
    told, blind = genie(block.observations, block.truth), find_method("auto").function(block.observations)
    metrics = ["absolute_nmse", "absolute_downlink_nmse", "lmmse_loss_db", "smoothed_l1"]
    ours, theirs = (asfest.score(answer, trials, metrics).mean() for answer in (told, blind))
    assert [name for name in ["l1", "covariance_nmse", *metrics] if not ours[name] <= theirs[name]] == []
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


@pytest.mark.parametrize("receiver", ["perfect", "phases", "panel", "hybrid"])
def test_the_genie_reaches_the_cramer_rao_bound_as_t_grows(receiver):
    count = 200 if receiver == "hybrid" else 100_000
    trials = asfest.simulate(
        two_clusters, antennas=8, n_snapshots=count, snr_db=5, trials=100, **RECEIVERS[receiver]
    )
    errors = [
        matrix_nmse(genie(b.observations, b.truth).covariance, b.truth.covariance) for b in trials.blocks
    ]
    assert np.mean(errors) == pytest.approx(uplink_bound(None, trials.blocks[0].truth[:10]).mean(), rel=0.2)


def test_a_study_draws_the_limits_of_its_metrics(lab):
    metrics = ["absolute_nmse", "spectral_efficiency"]
    errors = lab.run(estimators=["sample", "genie"], metrics=metrics, antennas=16, ratios=2, trials=50).mean()
    limits = xr.load_dataset(lab.output / "references.nc").mean("trial").squeeze()
    print(errors, limits)
