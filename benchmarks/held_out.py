"""Whether the scores of a recorded family rank estimators as the true metrics do."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import asfest
from asfest.metrics.optional import HIGHER_IS_BETTER
from benchmarks.measure import print_header, print_line

METHODS = ("auto", "cnn", "em", "burg", "gnnls", "bartlett", "capon", "toeplitz", "sample", "shrinkage")
PAIRS = (
    ("held_out_likelihood", "lmmse_loss_db"),
    ("held_out_beam_power", "beamforming_loss_db"),
    ("held_out_prediction_nmse", "lmmse_loss_db"),
)
SETTINGS = (  # the family, T, the SNR in dB, and the channel
    ("mixed", 16, 20, {}),
    ("mixed", 64, 0, {}),
    ("cdl", 64, 20, {}),
    ("cdl", 16, 0, {}),
    ("cdl", 64, 20, {"phase_error_deg": 10, "gain_error_db": 1}),
    ("laplacian", 64, 10, {"snapshot_correlation": 0.7}),
)
ANTENNAS, RECORDED_SNAPSHOTS = 32, 400


def rank_correlations() -> None:
    """Spearman's ρ over the methods' means, on 50 simulated users that are saved and read as recordings."""
    warnings.simplefilter("ignore", asfest.AsfestWarning)
    print_header("family", "T", "SNR", "channel", *(f"{score} : {metric}" for score, metric in PAIRS))
    for family, n_snapshots, snr_db, channel in SETTINGS:
        means = _mean_scores(family, n_snapshots, snr_db, channel)
        rhos = (stats.spearmanr(means[score], means[metric]).statistic for score, metric in PAIRS)
        print_line(
            family, str(n_snapshots), f"{snr_db} dB", ", ".join(channel), *(f"{rho:.2f}" for rho in rhos)
        )


def _mean_scores(family: str, n_snapshots: int, snr_db: float, channel: dict) -> pd.DataFrame:
    """Each method's mean of each metric, signed so that smaller is better."""
    sizes = {"antennas": ANTENNAS, "n_snapshots": RECORDED_SNAPSHOTS}
    simulated, rows = asfest.simulate(family, snr_db=snr_db, channel=channel, **sizes), []
    with tempfile.TemporaryDirectory() as folder:
        file, split = Path(folder, "recordings.npz"), {"training": 0, "validation": 0, "test": 1}
        np.savez(file, snapshots=simulated.snapshots)
        recorded = asfest.simulate(file, antennas=ANTENNAS, n_snapshots=n_snapshots, split=split)
        for method in METHODS:
            covariance = asfest.channel_covariance(recorded.snapshots, method)
            by_user = covariance[np.argsort(recorded.user)]
            true = asfest.score(by_user, simulated, ["lmmse_loss_db"]).mean().to_pandas()
            row = asfest.score(covariance, recorded).mean().to_pandas().combine_first(true)
            beams = np.linalg.eigh(by_user).eigenvectors[..., -1:]
            reached = (beams.conj().mT @ simulated.true_covariance @ beams).real.ravel()
            best = np.linalg.eigvalsh(simulated.true_covariance)[:, -1]
            row["beamforming_loss_db"] = np.mean(
                10 * np.log10(best / reached)
            )  # at the uplink, faults included
            rows.append(row * np.where(row.index.isin(HIGHER_IS_BETTER), -1, 1))
    return pd.DataFrame(rows, METHODS)


BENCHMARKS = {"held-out": rank_correlations}
