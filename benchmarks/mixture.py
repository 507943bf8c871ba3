"""`gmm` beside `auto` and `sbl`, on the family that it was trained on, and its authors' channel estimator."""

import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.special import softmax

import asfest
from asfest.learning.mixture import bin_lags, fit_mixture, noisy_lags
from asfest.learning.weights import save_weights
from asfest.metrics import Truth
from asfest.model.covariance import toeplitz
from asfest.model.families import FAMILIES
from asfest.model.sampling import complex_normal
from asfest.seeds import generator
from benchmarks.array_draws import cell
from benchmarks.contest import VALIDATION_USERS, on_line
from benchmarks.measure import print_header, print_line

ANTENNAS, TRIALS, CHANNELS = 32, 200, 16  # the last are drawn of each user, for the filter that is not linear
POINTS = {"rect": ((4, -10), (64, 20)), "cdl": ((4, 0), (64, -10), (64, 20))}  # T, SNR in dB


def mixture() -> None:
    """Print uplink NMSE / LMMSE loss in dB."""
    print_header("family, T, SNR", "`auto`", "`sbl`", "`gmm`", "loss of the GMM snapshot by snapshot")
    for family, points in POINTS.items():
        test, validation = (
            FAMILIES[family](generator(0, "benchmark", family, purpose), count)
            for purpose, count in (("test", TRIALS), ("validation", 2 * VALIDATION_USERS))
        )
        components = _trained(family)
        with tempfile.TemporaryDirectory() as folder:
            save_weights(weights := Path(folder, "gmm.safetensors"), "gmm", components, {})
            for point in points:
                contest = replace(on_line(test, family, ANTENNAS, *point), validation_users=validation)
                errors = contest.tuned("auto"), contest.tuned("sbl"), contest.tuned("gmm", weights=weights)
                own = snapshot_by_snapshot(components, contest.test[1])
                print_line(
                    "`{}`, {}, {} dB".format(family, *point), *(cell(e[::2]) for e in errors), f"{own:.2g}"
                )


def snapshot_by_snapshot(components: dict[str, np.ndarray], truth: Truth) -> float:
    """The loss of ĥ = Σ p(k | y)·C_k(C_k + N₀I)⁻¹y, which sees one snapshot y and knows the signal power."""
    rng, noise, power = generator(0, "benchmark", "channels"), truth.noise_power[0], components["power"]
    models = toeplitz(noisy_lags(power @ bin_lags(power.shape[1], ANTENNAS, 0.5), 1.0, noise))
    precisions, log_odds = np.linalg.inv(models), np.log(components["prior"]) - np.linalg.slogdet(models)[1]
    error = least = 0.0
    for covariance in truth.covariance:
        values, vectors = np.linalg.eigh(covariance)
        channels = vectors * np.sqrt(values.clip(0)) @ complex_normal(rng, (ANTENNAS, CHANNELS))
        received = channels + np.sqrt(noise) * complex_normal(rng, channels.shape)
        whitened = precisions @ received
        posterior = softmax(log_odds[:, None] - np.vecdot(received, whitened, axis=-2).real, axis=0)
        error += (
            np.linalg.norm(received - noise * np.einsum("kt,kmt->mt", posterior, whitened) - channels) ** 2
        )
        least += CHANNELS * np.sum(noise * values / (values + noise))
    return 10 * np.log10(error / least)


def _trained(family: str) -> dict[str, np.ndarray]:
    def trials(count: int) -> list:
        return [asfest.simulate(family, antennas=ANTENNAS, n_snapshots=1, trials=count, purpose="training")]

    return fit_mixture(SimpleNamespace(antennas=ANTENNAS, seed=0, trials=trials))


BENCHMARKS = {"mixture": mixture}
