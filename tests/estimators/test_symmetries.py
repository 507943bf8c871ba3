"""What a change of units, of direction or of order must do to every estimator's answer, through the API.

Answers are compared as covariances. Every estimator has one, and it is unique where the ASF is not.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asfest
from asfest.estimators.registry import find_method, snapshot_methods
from asfest.model.asf import Ensemble
from asfest.model.sampling import draw_snapshots

ANTENNAS = 16
ROUNDING = 1e-3  # an iteration may stop one step apart
# Of rotation and mirror, where a wrong sign would give about 1.4. The networks learn these symmetries from
# examples, `ml` starts from one of them, and the long steps of `l2_published` magnify rounding.
INEXACT = {"cnn": 0.2, "auto": 0.2, "ml": 0.2, "l2_published": 0.02}

pytestmark = [
    pytest.mark.parametrize("name", snapshot_methods()),
    pytest.mark.filterwarnings("ignore::asfest.AsfestWarning"),
]
seeded = settings(max_examples=5, derandomize=True, database=None, deadline=None)


@st.composite
def recordings(draw):
    """Snapshots (M, T) of up to three clusters within |ξ| < 0.6, and their noise power."""
    cluster = st.tuples(st.floats(-0.5, 0.5), st.floats(0, 0.2), st.floats(0.1, 1))
    asf = Ensemble.flat(*zip(*draw(st.lists(cluster, min_size=1, max_size=3)), strict=True))
    rng, noise = np.random.default_rng(draw(st.integers(0, 2**32))), 10 ** draw(st.floats(-2.5, -0.5))
    return draw_snapshots(rng, asf.lags(ANTENNAS), noise, draw(st.integers(8, 64)))[0], noise


def covariance(name, trained, snapshots, noise):
    return asfest.channel_covariance(snapshots, name, noise_power=noise, **trained(name, ANTENNAS))


def distance(one, other):
    return np.linalg.norm(one - other) / np.linalg.norm(other)


def skip_if_trained(name):
    if name == "dnn" or find_method(name).description.train:
        pytest.skip("a study's training may prefer some directions")


@seeded
@given(recordings(), st.floats(-9, 9), st.floats(0, 2 * np.pi))
def test_a_complex_gain_scales_the_answer_by_its_power(name, trained, recording, decades, phase):
    (snapshots, noise), gain = recording, 10**decades * np.exp(1j * phase)
    scaled = covariance(name, trained, gain * snapshots, abs(gain) ** 2 * noise)
    assert distance(scaled, abs(gain) ** 2 * covariance(name, trained, *recording)) < ROUNDING


@seeded
@given(recordings(), st.integers(0, 2**32))
def test_the_order_of_independent_snapshots_changes_nothing(name, trained, recording, seed):
    shuffled = np.random.default_rng(seed).permutation(recording[0], axis=1)
    answers = (covariance(name, trained, snapshots, recording[1]) for snapshots in (shuffled, recording[0]))
    assert distance(*answers) < ROUNDING


@seeded
@given(recordings(), st.sampled_from([-2, -1, 1, 2]))
def test_a_rotation_in_xi_by_whole_beams_rotates_the_answer(name, trained, recording, beams):
    skip_if_trained(name)
    (snapshots, noise), ramp = recording, np.exp(2j * np.pi * beams / ANTENNAS * np.arange(ANTENNAS))
    rotated = covariance(name, trained, ramp[:, None] * snapshots, noise)
    expected = np.outer(ramp, ramp.conj()) * covariance(name, trained, *recording)
    assert distance(rotated, expected) < INEXACT.get(name, ROUNDING)


@seeded
@given(recordings(), st.booleans())
def test_a_mirrored_recording_gives_the_mirrored_answer(name, trained, recording, reverse):
    """Either the samples are conjugated, or the antennas are counted from the other end."""
    skip_if_trained(name)
    (snapshots, noise), plain = recording, covariance(name, trained, *recording)
    mirrored = covariance(name, trained, snapshots[::-1] if reverse else snapshots.conj(), noise)
    expected = plain[::-1, ::-1] if reverse else plain.conj()
    assert distance(mirrored, expected) < INEXACT.get(name, ROUNDING)
