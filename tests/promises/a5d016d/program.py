"""A user's program, written against the docs of commit a5d016d. Do not edit it.

It runs in a folder with plugins.py, panel.npy, outputs.npy, combiners.npy and estimate.nc, and prints its
results as JSON. `errors` are those of `auto`.
"""

import json
import subprocess
import sys
import warnings

import numpy as np
import plugins
import xarray as xr

import asfest

SIZES = {"antennas": 16, "n_snapshots": 32, "snr_db": 10, "seed": 4, "grid": 16}
PORTS = {"rows": 2, "columns": 4, "polarisations": 2}
PANEL = {"rows": 2, "polarisations": 2, "vertical_spacing": 0.8}
LINK = ["absolute_nmse", "absolute_downlink_nmse", "lmmse_loss_db", "beamforming_loss_db"]


def command(arguments):
    return subprocess.check_output([sys.executable, "-m", "asfest", *arguments.split()], text=True)


def named(prefix, scores):
    return {f"{prefix}: {name}": values for name, values in scores.items()}


def covariances():
    trials = asfest.simulate("mixed", trials=2, **SIZES)
    y, noise = trials.snapshots, trials.noise_power
    results = {
        name: asfest.channel_covariance(y, name, noise_power=noise)[:, 3]
        for name in ("sample", "shrinkage", "toeplitz", "burg")
    }
    results["downlink"] = asfest.channel_covariance(y, "burg", noise_power=noise, carrier_ratio=1.1)[:, 3]
    results["sbl"] = asfest.estimate(y, "sbl", noise_power=noise, grid=32, tolerance=1e-3).power
    metrics = [*LINK, "sgcs", "angle_error_deg"]
    results |= named(
        "matrix", asfest.score(asfest.channel_covariance(y, "sample", noise_power=noise), trials, LINK)
    )
    results |= named("paths", asfest.score(plugins.strongest_path(trials.observations), trials, metrics))
    results["own matrix"] = asfest.channel_covariance(y, plugins.half_sample, noise_power=noise)[:, 3]
    results["own paths"] = asfest.estimate(y, plugins.strongest_path, noise_power=noise).path_xi
    cluster = {"power": [[1]], "xi": [[0.3]], "width": [[0.1]]}
    results["bound"] = asfest.cramer_rao_bound(cluster, 16, n_snapshots=32, snr_db=10)
    return results


def panel():
    trials = asfest.simulate("rect", trials=2, array=PANEL, **SIZES)
    array = {"ports": PORTS, "vertical_spacing": 0.8, "noise_power": trials.noise_power}
    results = {"snapshots": trials.snapshots[..., 0], "true_power": trials.true_power}
    for name in ("bartlett", "capon", "em"):
        estimate = asfest.estimate(trials.snapshots, name, along="both", grid=16, **array)
        results[name] = estimate.power
    results |= {name: estimate[name] for name in ("eta", "elevation_deg", "polarisation")}
    results["nnls"] = asfest.channel_covariance(trials.snapshots, "nnls", **array)[:, 3]
    results |= named("operators", asfest.score(plugins.squared_scan(trials.observations), trials, LINK))
    results["steering"] = asfest.Array(2, 4, 1, 0.5, 0.8).steering_vector(np.array([0.3]), np.array([-0.2]))
    results["stored"] = asfest.downlink_covariance(xr.load_dataset("estimate.nc"), 1.1)[3]
    return named("panel", results)


def hybrid():
    trials = asfest.simulate("cdl", trials=1, array={"rf_chains": 4}, **SIZES)
    settings = {"combiners": trials.combiners[0], "noise_power": trials.noise_power[0]}
    results = {"outputs": trials.snapshots[..., 0], "combiners": trials.combiners[0, 0]}
    for name in ("bartlett", "em", "covariance_omp"):
        results[name] = asfest.estimate(trials.snapshots[0], name, grid=32, **settings).power
    results["ls_covariance"] = asfest.channel_covariance(trials.snapshots[0], "ls_covariance", **settings)[3]
    results |= named("operators", asfest.score(plugins.squared_scan(trials.observations), trials, LINK))
    printed = command(
        "estimate outputs.npy --combiners combiners.npy --antenna-axis 0 --noise-power 0.1 --method em "
        "--grid 32 --covariance --downlink 1.1 -o again.npz --json"
    )
    with np.load("again.npz") as file:
        results |= {name: file[name] for name in ("power", "channel_covariance", "downlink_covariance")}
    return named("hybrid", results), json.loads(printed)


def errors_of_auto():
    cases = {
        "line": ({}, {}),
        "imperfect line": ({"channel": {"phase_error_deg": 10, "gain_error_db": 1}}, {}),
        "panel": ({"array": PANEL}, {"ports": PORTS, "vertical_spacing": 0.8}),
        "hybrid": ({"array": {"rf_chains": 4}}, {}),
    }
    results = {}
    for case, (drawn, array) in cases.items():
        trials = asfest.simulate("cdl", trials=30, **drawn, **SIZES)
        combiners = trials.combiners if case == "hybrid" else [None] * 30
        answers = [
            asfest.channel_covariance(y, noise_power=noise, combiners=combiner, **array)
            for y, noise, combiner in zip(trials.snapshots, trials.noise_power, combiners, strict=True)
        ]
        metrics = ["absolute_nmse", "lmmse_loss_db"]
        results |= named(case, asfest.score(np.array(answers), trials, metrics)[metrics])
    return results


def as_lists(results):
    return {
        name: np.ravel([np.real(values), np.imag(values)] if np.iscomplexobj(values) else values).tolist()
        for name, values in results.items()
    }


def main():
    warnings.simplefilter("ignore", asfest.AsfestWarning)
    results, printed = hybrid()
    output = {
        "numbers": as_lists(results | covariances() | panel()),
        "errors": as_lists(errors_of_auto()),
        "printed": printed,
        "methods": json.loads(command("methods --json")),
    }
    print(json.dumps(output))


if __name__ == "__main__":
    main()
