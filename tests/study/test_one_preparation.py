"""A study's number is what the API gives on the same snapshots."""

import numpy as np
import pandas as pd
import pytest

import asfest
from asfest.estimators.registry import find_method, snapshot_methods

pytestmark = pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")

FAULTS = {"phase_error_deg": 5, "gain_error_db": 0.5, "dead_antennas": 2, "noise_known": False}
COUNT = 4


def through_the_api(trials, name, options, **settings):
    """The answer of `estimate`, or of `channel_covariance` where the estimator has a matrix of its own."""
    own = find_method(name)(trials.blocks[0].observations[:1], **options)
    settings |= options
    parts = {
        part: asfest.channel_covariance(trials.snapshots, name, carrier_ratio=ratio, **settings)
        for part, ratio in {"covariance": 1, "downlink_covariance": 1.1}.items()
        if getattr(own, part) is not None
    }
    if own.power is None:
        return asfest.Estimate(**parts)
    asf = asfest.estimate(
        trials.snapshots, name, grid=32, along="both" if "ports" in settings else "rows", **settings
    )
    return asfest.Estimate(asf.power, **parts) if parts else asf


def compare(lab, names, channel, array, **settings):
    design = {"antennas": 16, "snr_db": 20, "trials": COUNT, "grid": 32, "channel": channel, "array": array}
    metrics = ["absolute_nmse", "absolute_downlink_nmse"]
    config = design | {"estimators": names, "ratios": 4, "validation_trials": 1, "metrics": metrics}
    config["training"] = {"steps": 2, "batch": 4, "samples": 8}
    config["options"] = {"gmm": {"components": 4}}
    errors, trials = lab.run(**config).squeeze(), asfest.simulate(n_snapshots=64, **design)
    assert not errors.failed.any()
    settings |= {"noise_power": trials.noise_power if channel.get("noise_known", True) else None}
    settings |= {"combiners": None if trials.combiners is None else trials.combiners[0]}
    chosen = pd.read_csv(lab.output / "tuning.csv").query("chosen")
    plan = lab.plan(**config)
    for store in plan.stores(16, plan.plugins.families[0]):
        (label,) = store.estimator.variants
        tuned = chosen[chosen.estimator == label].candidate.tolist() or [0]
        options = store.estimator.options(label) | store.estimator.candidates(label, trials.point)[tuned[0]]
        scores = asfest.score(
            through_the_api(trials, store.estimator.name, options, **settings), trials, metrics
        )
        for metric in ("l1", *metrics):
            np.testing.assert_allclose(
                scores[metric], errors[metric].sel(estimator=label), rtol=1e-3, err_msg=f"{label}: {metric}"
            )
    return trials


@pytest.mark.parametrize("channel", [{}, FAULTS], ids=["perfect", "faulty"])
def test_every_built_in_estimator_on_a_line(lab, channel):
    trials = compare(lab, list(snapshot_methods()), channel, {})
    assert (trials.observations.dead is not None) == bool(channel)


def test_dependent_snapshots_at_another_spacing(lab):
    compare(lab, ["em", "shrinkage"], {"snapshot_correlation": 0.8}, {"spacing": 0.4}, spacing=0.4)


def test_a_polarised_panel(lab):
    array = {"rows": 2, "polarisations": 2, "vertical_spacing": 0.8, "eta_centre": -0.2}
    settings = {"ports": "rows=2,columns=4,polarisations=2", "vertical_spacing": 0.8, "eta_centre": -0.2}
    compare(lab, ["bartlett", "toeplitz"], {"phase_error_deg": 5}, array, **settings)


def test_a_hybrid_array(lab):
    compare(lab, ["bartlett", "ls_covariance"], {}, {"rf_chains": 4, "combiner": "switches"})
