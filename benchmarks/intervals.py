"""Whether `ml`'s standard errors and goodness of fit mean what they say."""

import numpy as np

from asfest.estimators.ml import ml
from asfest.intervals import half_width
from benchmarks.measure import draw, print_header, print_line

POINTS = (
    ("rect", 64, 2, 20, 1000),
    ("rect", 64, 8, 20, 1000),
    ("rect", 32, 2, 20, 1000),
    ("rect", 32, 8, 20, 1000),
    ("rect", 32, 0.5, 0, 1000),
    ("gaussian", 64, 2, 20, 100),
    ("laplacian", 64, 2, 20, 100),
    ("cdl", 64, 2, 20, 100),
)


def intervals() -> None:
    """Print how often K is right, how often the centres' 95% intervals then cover, and how often it warns."""
    print_header("family, M, T/M, SNR", "trials", "K right", "centres covered", "`fit_ok` false")
    for family, antennas, ratio, snr_db, trials in POINTS:
        observations, truth = draw(trials, antennas, 128, ratio, snr_db, family)
        found = {name: values for name, (_, values) in ml(observations).details.items()}
        cells = ["", ""]
        if family == "rect":
            right = found["n_clusters"] == truth.n_clusters
            slots = slice(truth.centre.shape[1])  # both list their clusters from left to right
            z = (found["cluster_centre"][:, slots] - truth.centre) / found["cluster_centre_se"][:, slots]
            trial, cluster = np.nonzero(right[:, None] & (truth.power > 0))
            covered = np.abs(z[trial, cluster]) < 1.96
            # The clusters of one trial share its snapshots, so the trial is the unit.
            cells = [f"{right.mean():.1%}", f"{covered.mean():.1%} ± {half_width(covered, trial):.1%}"]
        point = f"`{family}`, {antennas}, {ratio:g}, {snr_db} dB"
        print_line(point, f"{trials:,}", *cells, f"{1 - found['fit_ok'].mean():.1%}")


BENCHMARKS = {"intervals": intervals}
