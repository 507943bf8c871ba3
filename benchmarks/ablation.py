"""What each stage and each candidate of `auto` earns: its errors without that part, on simulated users."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from unittest.mock import patch

import numpy as np

import asfest
from asfest.estimators.auto.repair.stages import Errors, as_received
from asfest.learning.auto import blend
from asfest.learning.auto.path_mix import ray_clusters, reflections
from asfest.metrics import l1
from asfest.metrics.distances import matrix_nmse
from asfest.model.covariance import toeplitz
from asfest.model.families import mixed
from asfest.model.impairments import Channel, draw
from asfest.model.sampling import complex_normal
from asfest.seeds import generator
from benchmarks.accuracy import link_errors, observe
from benchmarks.measure import print_header, print_line

AUTO = import_module("asfest.estimators.auto")
ANTENNAS, USERS, NOISE = 32, 24, 0.01
CANDIDATES = ("the network", "the early stop", "the middle stop", "the late stop", "the clusters")


def stages() -> None:
    """Print the errors without each stage, where it should matter, and then without each candidate."""
    rng = generator(0, "benchmark", "stages")
    users = reflections(rng, USERS)
    users = replace(users, delay=rng.exponential(3e-8, users.power.shape))
    true = toeplitz(users.lags(ANTENNAS))

    def drawn(count: int = 64, **channel: float) -> tuple[np.ndarray, np.ndarray]:
        _, response, snapshots = draw(
            Channel(**channel), rng, rng, users, ANTENNAS, count, NOISE, with_snapshots=True
        )
        return snapshots, true if response is None else response @ true @ response.conj().mT

    band, _ = drawn(bandwidth_mhz=20)
    wide, _ = drawn(128, bandwidth_mhz=20, phase_error_deg=180)
    later = wide[..., 64:] @ wide[..., 64:].conj().mT / 64 - NOISE * np.eye(ANTENNAS)
    steady, order = 3 * complex_normal(rng, (USERS, ANTENNAS, 1)), rng.permutation(ANTENNAS)
    (plain, _), keyed = drawn(), (band * 1j ** rng.integers(0, 4, 64))[..., rng.permutation(64)]

    def without(name: str, stand_in: Callable[..., object]) -> object:
        return patch.object(AUTO, name, stand_in)

    def kept(observations: object, estimate: object, _: object) -> object:
        return estimate

    cases = {
        "count | subcarriers, keyed and shuffled": (
            keyed,
            true,
            without("by_count", lambda o, run: run(o, False)),
        ),
        "draws | subcarriers": (
            band,
            true,
            patch.object(import_module(f"{AUTO.__name__}.count"), "_condensed", lambda *_: None),
        ),
        "repair | errors of 5° and 0.5 dB": (
            *drawn(phase_error_deg=5, gain_error_db=0.5),
            without("as_received", lambda o, fit, *_, **__: as_received(o, fit, Errors.NONE)),
        ),
        "evidence | ports in a wrong order": (
            plain[:, order],
            true[:, order][:, :, order],
            without("as_received", lambda o, fit, errors, **_: as_received(o, fit, errors)),
        ),
        "check | the next band, uncalibrated": (wide[..., :64], later, without("checked", kept)),
        "steady part | a Rician user": (
            plain + steady,
            true + steady * steady.conj().mT,
            without("with_steady_part", kept),
        ),
    }
    print_header("stage", "on", "NMSE / error over no filter's, in dB", "without the stage")
    for name, (snapshots, truth, skipped) in cases.items():
        print_line(name, *(_errors(snapshots, truth, context) for context in (nullcontext(), skipped)))

    settings = [
        (f, t, snr) for f in (mixed, reflections, ray_clusters) for t, snr in ((16, 20), (64, 0), (4096, 20))
    ]
    print_header("without", "`l1` over the whole blend's: mean, most", "the same for the LMMSE loss")
    ratios = np.array([_without_candidates(family(rng, 48), *point) for family, *point in settings])
    for name, own in zip(CANDIDATES, ratios.transpose(1, 2, 0), strict=True):
        print_line(name, *(f"{np.exp(np.log(each).mean()):.2f}, {each.max():.2f}" for each in own))


def _errors(snapshots: np.ndarray, truth: np.ndarray, context: object) -> str:
    with context, warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
        found = asfest.channel_covariance(snapshots, noise_power=NOISE)
    passed = np.linalg.solve(found + NOISE * np.eye(ANTENNAS), found)
    missed = np.eye(ANTENNAS) - passed
    error = np.vdot(missed, missed @ truth).real / NOISE + np.vdot(passed, passed).real
    return f"{matrix_nmse(found, truth).mean():.2g} / {10 * np.log10(error / USERS / ANTENNAS):.1f}"


def _without_candidates(users: object, n_snapshots: int, snr_db: float) -> np.ndarray:
    """`l1` and the loss without each candidate, over those with all. The blend is not trained again."""
    observations, truth = observe(users, "stages", ANTENNAS, n_snapshots, snr_db)
    whole, errors = blend.outputs, []
    for dropped in range(-1, len(CANDIDATES)):

        def outputs(*inputs: object, dropped: int = dropped) -> tuple[np.ndarray, np.ndarray]:
            logits, gain = whole(*inputs)
            return logits - 99 * (np.arange(len(CANDIDATES)) == dropped), gain

        with patch.object(blend, "outputs", outputs):
            estimate = AUTO.auto(replace(observations, wants_covariance=True))
        errors.append((l1(estimate.power, truth.power).mean(), link_errors(estimate.covariance, truth)[0]))
    return np.divide(errors[1:], errors[0])


BENCHMARKS = {"auto-stages": stages}
