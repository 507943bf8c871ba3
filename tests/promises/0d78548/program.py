"""A user's program, written against the docs of commit 0d78548. Do not edit it.

It runs in a folder with plugins.py, paths.npz, users.npy and estimate.nc, and prints its results as JSON.
"""

import json
import subprocess
import sys
import warnings

import numpy as np
import plugins
import xarray as xr

import asfest

CHANNELS = {
    "errors": {"phase_error_deg": 5, "gain_error_db": 0.5, "coupling": 0.1},
    "dead": {"dead_antennas": 1},
    "unknown noise": {"noise_known": False},
    "correlated": {"snapshot_correlation": 0.5},
    "wideband": {"bandwidth_mhz": 20},
}


def command(arguments):
    return subprocess.check_output([sys.executable, "-m", "asfest", *arguments.split()], text=True)


def notebook():
    sizes = {"antennas": 8, "n_snapshots": 32, "snr_db": 15, "trials": 3, "seed": 2, "grid": 32}
    trials = asfest.simulate(plugins.two_rings, options={"width": 0.2}, carrier_ratio=1.2, **sizes)
    names = [
        "snapshots",
        "covariance",
        "noise_power",
        "true_power",
        "true_covariance",
        "true_downlink_covariance",
    ]
    results = {f"trials.{name}": getattr(trials, name) for name in names}
    for name in ("auto", "music_em", "spice_published", "burg_published", "l2_published"):
        estimate = asfest.estimate(trials.snapshots, name, grid=32, noise_power=trials.noise_power)
        results[name] = estimate.power
    results |= {
        name: estimate[name] for name in ("effective_snapshots", "signal_found", "fits_array", "snr_db")
    }
    results["gain_error"] = asfest.estimate(
        trials.snapshots, "auto", noise_power=trials.noise_power
    ).gain_error

    metrics = ["lmmse_loss_db", "beamforming_loss_db", "own_grid_l1", plugins.diagonal_error]
    options = {"beamforming_loss_db": {"beams": 2}, "diagonal_error": {"lag": 2}}
    fine = asfest.estimate(trials.snapshots, "burg", grid="auto", noise_power=trials.noise_power)
    for kind, answer in {"dataset": fine, "array": plugins.tapered(trials.observations)}.items():
        results |= {
            f"{name} of {kind}": v for name, v in asfest.score(answer, trials, metrics, options).items()
        }
    for name, channel in CHANNELS.items():
        drawn = asfest.simulate("paths.npz", channel=channel, purpose="validation", **sizes)
        results[name] = np.concatenate([drawn.snapshots[..., 0].ravel(), drawn.noise_power, drawn.user])
    return results


def recordings():
    users = np.load("users.npy")
    calibration = asfest.calibrate(users, reference_angle_deg=30, full_output=True)
    results = {
        name: getattr(calibration, name) for name in ("gains", "recordings", "misfit_after", "phase_se_deg")
    }
    results["calibrated"] = asfest.estimate(users[1], "burg", calibration=calibration.gains, grid=32).power
    results["no mean"] = asfest.estimate(users[1] + 1, "burg", remove_dc=True, grid=32).power
    for along in ("rows", "columns"):
        results[along] = asfest.estimate(users[1], "bartlett", ports="rows=2,columns=4", along=along).power
    results["downlink"] = asfest.downlink_covariance(xr.load_dataset("estimate.nc"), 1.1)[1]

    command("calibrate users.npy --batch-axis 0 --reference-angle 30 -o gains.npy")
    printed = command(
        "estimate users.npy --batch-axis 0 --calibration gains.npy --method burg --grid 32 -o again.nc --json"
    )
    return results | {"command": xr.load_dataset("again.nc").power}, json.loads(printed)


def main():
    warnings.simplefilter("ignore", asfest.AsfestWarning)
    results, printed = recordings()
    numbers = {
        name: np.ravel([np.real(values), np.imag(values)] if np.iscomplexobj(values) else values).tolist()
        for name, values in (results | notebook()).items()
    }
    print(
        json.dumps({"numbers": numbers, "printed": printed, "methods": json.loads(command("methods --json"))})
    )


if __name__ == "__main__":
    main()
