"""A user's program, written against the docs of format version 1. Do not edit it.

It runs in a folder with recording.mat and weights of both networks, and prints its results as JSON.
"""

import json
import subprocess
import sys
import warnings

import numpy as np
import xarray as xr
from scipy.io import loadmat

import asfest


@asfest.tunable(floor=[0.0, 0.1])
def auto(observations: asfest.Observations, *, grid: int = 1, floor: float = 0.0) -> asfest.Estimate:
    beam = (observations.lags @ observations.grid.lags(observations.antennas).conj()).real
    return asfest.Estimate(observations.with_signal_power(np.maximum(beam, floor) ** grid), True)


def command(arguments):
    return subprocess.check_output([sys.executable, "-m", "asfest", *arguments.split()], text=True)


def main():
    warnings.simplefilter("ignore", asfest.AsfestWarning)
    y = loadmat("recording.mat")["snapshots"]
    estimates = {
        name: asfest.estimate(y, name, noise_power=0.01, grid=32)
        for name in ("nnls", "gnnls", "spice", "burg", "l2", "bartlett", "capon", "em", "cnn", "ml")
    }
    estimates |= {
        name + " weights": asfest.estimate(y, name, weights=f"{name}.safetensors") for name in ("dnn", "cnn")
    }
    estimates["defaults"] = asfest.estimate(y)
    estimates["covariance"] = asfest.estimate_from_covariance(
        y @ y.conj().T / 64, 64, "gnnls", spacing=0.4, p0=4
    )
    results = {name: estimate.power.values for name, estimate in estimates.items()}
    results["ml centre"] = estimates["ml"].cluster_centre.values[: int(estimates["ml"].n_clusters)]
    results["noise"] = estimates["defaults"].noise_power.values
    results["angles"] = estimates["defaults"].theta_deg.values
    results["downlink"] = abs(asfest.downlink_covariance(xr.load_dataset("estimate.nc"), 1.1))

    command("simulate again.npz --family mixed --antennas 8 --n-snapshots 16 --snr-db 10 --seed 4")
    results["simulate"] = abs(np.load("again.npz")["snapshots"])
    printed = command(
        "estimate recording.mat --variable snapshots --antenna-axis 0 --spacing 0.5 --conjugate "
        "--noise-power 0.01 --method gnnls,burg --option gnnls.p0=4 --grid 64 --downlink 1.1 "
        "-o again.mat --json"
    )
    results["command"] = loadmat("again.mat")["power"]
    numbers = {name: np.ravel(values).tolist() for name, values in results.items()}
    print(
        json.dumps(
            {
                "numbers": numbers,
                "printed": json.loads(printed),
                "methods": json.loads(command("methods --json")),
            }
        )
    )


if __name__ == "__main__":
    main()
